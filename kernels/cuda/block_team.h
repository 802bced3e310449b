// A team that is a thread block. It uses no warp-level call, so CPU threads can emulate it.
#pragma once
#include "core/types.h"

#define TEAM_SHARED __shared__

namespace hdrg::team {

constexpr bool kSolo = false;
constexpr i32 kLargest = 128;

DEVICE i32 rank() { return i32(threadIdx.x); }
DEVICE i32 size() { return i32(blockDim.x); }
DEVICE void barrier() { __syncthreads(); }

template <class Combine> DEVICE i64 reduce(i64 mine, i64 identity, Combine combine) {
    __shared__ i64 cell;
    if (rank() == 0) cell = identity;
    barrier();
    if (mine != identity) combine(&cell);
    barrier();
    const i64 result = cell;
    barrier();
    return result;
}

DEVICE i64 least(i64 mine) {
    return reduce(mine, kInfinite, [&](i64* cell) { atomicMin(cell, mine); });
}

DEVICE i64 total(i64 mine) {
    return reduce(mine, 0, [&](i64* cell) { atomicAdd(reinterpret_cast<u64*>(cell), u64(mine)); });
}

// NOLINTBEGIN(clang-analyzer-security.ArrayBound): the launch bounds keep size() within kLargest
// Calls `place(i, sum of width(j) for j < i)` for each i, and returns the whole sum.
template <class Width, class Place> DEVICE i32 scan(i32 count, Width width, Place place) {
    __shared__ i32 sums[kLargest];
    i32 before = 0;
    for (i32 tile = 0; tile < count; tile += size()) {
        const i32 i = tile + rank();
        const i32 own = i < count ? width(i) : 0;
        i32 sum = own;
        for (i32 stride = 1; stride < size(); stride *= 2) {
            sums[rank()] = sum;
            barrier();
            if (rank() >= stride) sum += sums[rank() - stride];
            barrier();
        }
        sums[rank()] = sum;
        if (i < count) place(i, before + sum - own);
        barrier();
        before += sums[size() - 1];
        barrier();
    }
    return before;
}
// NOLINTEND(clang-analyzer-security.ArrayBound)

}  // namespace hdrg::team

namespace hdrg::atomic {

// Whoever peeks at a published value also sees what its thread wrote before publishing it.
template <class T> DEVICE T peek(const T& cell) {
#ifdef __CUDACC__
    const T value = *static_cast<const volatile T*>(&cell);
    __threadfence_block();
    return value;
#else
    return __atomic_load_n(&cell, __ATOMIC_ACQUIRE);
#endif
}

// Compare and swap.
template <class T> DEVICE bool publish(T& cell, T expected, T value) {
    __threadfence_block();
    return atomicCAS(&cell, expected, value) == expected;
}

template <class T> DEVICE T exchange(T& cell, T value) { return atomicExch(&cell, value); }
DEVICE i32 add(i32& cell, i32 amount) { return atomicAdd(&cell, amount); }
DEVICE i64 add(i64& cell, i64 amount) {
    return i64(atomicAdd(reinterpret_cast<u64*>(&cell), u64(amount)));
}
template <class T> DEVICE void lower(T& cell, T value) { atomicMin(&cell, value); }
template <class T> DEVICE void raise(T& cell, T value) { atomicMax(&cell, value); }
DEVICE void toggle(u64& cell, u64 bits) {
    if (bits != 0) atomicXor(&cell, bits);
}

}  // namespace hdrg::atomic
