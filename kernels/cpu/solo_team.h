// A team of one thread: barriers vanish, and atomics are plain arithmetic.
#pragma once
#include "core/types.h"

#define TEAM_SHARED

namespace hdrg::team {

constexpr bool kSolo = true;

DEVICE i32 rank() { return 0; }
DEVICE i32 size() { return 1; }
DEVICE void barrier() {}
DEVICE i64 least(i64 mine) { return mine; }
DEVICE i64 total(i64 mine) { return mine; }

// Calls `place(i, sum of width(j) for j < i)` for each i, and returns the whole sum.
template <class Width, class Place> DEVICE i32 scan(i32 count, Width width, Place place) {
    i32 sum = 0;
    for (i32 i = 0; i < count; ++i) {
        const i32 own = width(i);
        place(i, sum);
        sum += own;
    }
    return sum;
}

}  // namespace hdrg::team

namespace hdrg::atomic {

template <class T> DEVICE T peek(const T& cell) { return cell; }
template <class T> DEVICE T exchange(T& cell, T value) {
    swap(cell, value);
    return value;
}
template <class T> DEVICE T add(T& cell, T amount) { return exchange(cell, T(cell + amount)); }
template <class T> DEVICE void lower(T& cell, T value) { cell = lesser(cell, value); }
template <class T> DEVICE void raise(T& cell, T value) { cell = greater(cell, value); }
DEVICE void toggle(u64& cell, u64 bits) { cell ^= bits; }
template <class T> DEVICE bool publish(T& cell, T /*expected*/, T value) {
    cell = value;
    return true;
}

}  // namespace hdrg::atomic
