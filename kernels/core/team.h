// A team works on one shot: a thread block on the GPU, one thread on the CPU.
//
// Every collective call below ends in a barrier, so one step never overlaps the next. Within a
// step, threads share memory only through the atomics.
#pragma once
#include "core/types.h"

#ifdef HDRG_BLOCK_TEAM
#include "cuda/block_team.h"
#else
#include "cpu/solo_team.h"
#endif

namespace hdrg::team {

template <class Body> DEVICE void each(i32 begin, i32 end, Body body) {
    for (i32 i = begin + rank(); i < end; i += size()) body(i);
    barrier();
}

template <class Body> DEVICE void each(i32 count, Body body) { each(0, count, body); }

template <class Body> DEVICE void once(Body body) {
    if (rank() == 0) body();
    barrier();
}

// Reads a value that the next step may change.
template <class T> DEVICE T read(const T& shared) {
    const T value = shared;
    barrier();
    return value;
}

DEVICE bool any(bool mine) { return least(mine ? 0 : 1) == 0; }

}  // namespace hdrg::team

namespace hdrg::atomic {

// Replaces `cell` by `next(cell)`, and returns the value that it replaced.
template <class T, class Next> DEVICE T update(T& cell, Next next) {
    T seen = peek(cell);
    while (!publish(cell, seen, next(seen))) seen = peek(cell);
    return seen;
}

DEVICE i32 add_mod(i32& cell, i32 amount, i32 dim) {
    return update(cell, [&](i32 seen) INLINE { return sum_mod(seen, amount, dim); });
}

}  // namespace hdrg::atomic
