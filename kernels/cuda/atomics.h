// Memory that a block's threads share within a step. Only `publish` and `acquire` order anything
// else, and only within the block: no shot reads what another block writes.
#pragma once
#include "core/types.h"

namespace hdrg::atomic {

#ifdef __CUDACC__
// A volatile load of global memory would go past the L1 cache, which the whole block shares.
template <class T> DEVICE T peek(const T& cell) {
    if (__isShared(&cell)) return *static_cast<const volatile T*>(&cell);
    T value;
    if constexpr (sizeof(T) == 2) {
        asm volatile("ld.relaxed.cta.b16 %0, [%1];" : "=h"(value) : "l"(&cell) : "memory");
    } else if constexpr (sizeof(T) == 4) {
        asm volatile("ld.relaxed.cta.b32 %0, [%1];" : "=r"(value) : "l"(&cell) : "memory");
    } else {
        asm volatile("ld.relaxed.cta.b64 %0, [%1];" : "=l"(value) : "l"(&cell) : "memory");
    }
    return value;
}

template <class T> DEVICE void poke(T& cell, T value) { *static_cast<volatile T*>(&cell) = value; }

// Also sees what was written before the value was published.
template <class T> DEVICE T acquire(const T& cell) {
    const T value = peek(cell);
    asm volatile("fence.acq_rel.cta;" ::: "memory");
    return value;
}
#else
template <class T> DEVICE T peek(const T& cell) { return __atomic_load_n(&cell, __ATOMIC_RELAXED); }
template <class T> DEVICE void poke(T& cell, T value) {
    __atomic_store_n(&cell, value, __ATOMIC_RELAXED);
}
template <class T> DEVICE T acquire(const T& cell) {
    return __atomic_load_n(&cell, __ATOMIC_ACQUIRE);
}
#endif

// Compare and swap. Returns the value that it found.
template <class T> DEVICE T replace(T& cell, T expected, T value) {
    return atomicCAS(&cell, expected, value);
}
DEVICE i16 replace(i16& cell, i16 expected, i16 value) {
    return i16(atomicCAS(reinterpret_cast<u16*>(&cell), u16(expected), u16(value)));
}

template <class T> DEVICE bool publish(T& cell, T expected, T value) {
#ifdef __CUDACC__
    asm volatile("fence.acq_rel.cta;" ::: "memory");
    return replace(cell, expected, value) == expected;
#else  // ThreadSanitizer knows no fences
    return __atomic_compare_exchange_n(&cell, &expected, value, false, __ATOMIC_RELEASE,
                                       __ATOMIC_RELAXED);
#endif
}

// Replaces `cell` by `next(cell)`, and returns the value that it replaced.
template <class T, class Next> DEVICE T update(T& cell, Next next) {
    for (T seen = peek(cell);;) {
        const T found = replace(cell, seen, next(seen));
        if (found == seen) return seen;
        seen = found;
    }
}

template <class T> DEVICE T exchange(T& cell, T value) { return atomicExch(&cell, value); }
DEVICE i16 exchange(i16& cell, i16 value) {
    return update(cell, [=](i16) { return value; });
}

template <class T> DEVICE T add(T& cell, T amount) { return atomicAdd(&cell, amount); }
DEVICE i64 add(i64& cell, i64 amount) {
    return i64(atomicAdd(reinterpret_cast<u64*>(&cell), u64(amount)));
}

template <class T> DEVICE void lower(T& cell, T value) { atomicMin(&cell, value); }
template <class T> DEVICE void raise(T& cell, T value) { atomicMax(&cell, value); }
template <class T> DEVICE void mark(T& cell, T bits) { atomicOr(&cell, bits); }
template <class T> DEVICE void toggle(T& cell, T bits) {
    if (bits != 0) atomicXor(&cell, bits);
}

}  // namespace hdrg::atomic
