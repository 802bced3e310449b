// Batcher's bitonic sort, on every lane at once. Its steps do not depend on the data.
#pragma once
#include "belief/lanes.h"

namespace hdrg {

constexpr i32 kSortedAtOnce = 8;  // in registers. A list's length is this times a power of two.

DEVICE void put_in_order(Ints& high, Ints& low) {
    const Ints a = high, b = low;
    high = a > b ? a : b;
    low = a < b ? a : b;
}

// The last steps of a merge, within each stretch of kSortedAtOnce, or with kWhole all of a sort.
template <bool kWhole> DEVICE void sort_stretches(Ints* list, i32 count) {
    ROLLED for (i32 first = 0; first < count; first += kSortedAtOnce) {
        Ints own[kSortedAtOnce];
        const auto step = [&](i32 flip) INLINE {
            UNROLL for (i32 i = 0; i < kSortedAtOnce; ++i) {
                if (i < (i ^ flip)) put_in_order(own[i], own[i ^ flip]);
            }
        };
        UNROLL for (i32 i = 0; i < kSortedAtOnce; ++i) own[i] = list[first + i];
        if constexpr (kWhole) step(1), step(3), step(1);
        step(kWhole ? 7 : 4), step(2), step(1);
        UNROLL for (i32 i = 0; i < kSortedAtOnce; ++i) list[first + i] = own[i];
    }
}

// Sorts each stretch of `length`, which falls and then rises, or the reverse.
DEVICE void merge_stretches(Ints* list, i32 count, i32 length) {
    ROLLED for (i32 gap = length / 2; gap >= kSortedAtOnce; gap /= 2) {
        ROLLED for (i32 i = 0; i < count; i = (i + kSortedAtOnce + gap) & ~gap) {
            UNROLL for (i32 k = 0; k < kSortedAtOnce; ++k)
                put_in_order(list[i + k], list[i + k + gap]);
        }
    }
    sort_stretches<false>(list, count);
}

DEVICE void sort_bitonic(Ints* list, i32 count) { merge_stretches(list, count, count); }

SHARED_CODE void sort_falling(Ints* list, i32 count) {
    sort_stretches<true>(list, count);
    ROLLED for (i32 half = kSortedAtOnce; half < count; half *= 2) {
        ROLLED for (i32 i = 0; i < count; i = (i + kSortedAtOnce + half) & ~half) {
            const i32 mirror = i ^ (2 * half - 1);
            UNROLL for (i32 k = 0; k < kSortedAtOnce; ++k)
                put_in_order(list[i + k], list[mirror - k]);
        }
        merge_stretches(list, count, half);
    }
}

}  // namespace hdrg
