// Lets many threads offer items for one place.
#pragma once
#include "core/team.h"

namespace hdrg {

constexpr i32 kNoChoice = -1;

// Makes `choice` the best index that any thread offers, by a strict order.
template <class Better> DEVICE void prefer(i32& choice, i32 index, Better better) {
    for (i32 seen = atomic::peek(choice); seen == kNoChoice || better(index, seen);) {
        const i32 found = atomic::replace(choice, seen, index);
        if (found == seen) return;
        seen = found;
    }
}

}  // namespace hdrg
