// A team works on one shot: a thread block on the GPU, one thread on the CPU. A squad is a few
// neighbouring threads of a team, which share one item of work.
//
// Every collective call of the team ends in a barrier, so one step never overlaps the next. Within
// a step, threads share memory only through the atomics, or within a squad across its `sync`.
#pragma once
#include "core/form.h"

#ifdef HDRG_BLOCK_TEAM
#include "cuda/atomics.h"
#include "cuda/block_team.h"
#else
#include "cpu/solo_team.h"
#endif

namespace hdrg::team {

template <class Body> DEVICE void each(i32 begin, i32 end, Body body) {
    ROLLED for (i32 i = begin + rank(); i < end; i += size()) body(i);
    barrier();
}

template <class Body> DEVICE void each(i32 count, Body body) { each(0, count, body); }

// For a pass over what the one before has touched: a block meets first what is still in its cache.
template <class Body> DEVICE void each_again(i32 begin, i32 end, Body body) {
    if constexpr (kSolo) return each(begin, end, body);
    ROLLED for (i32 i = end - 1 - rank(); i >= begin; i -= size()) body(i);
    barrier();
}

// Gives each item to a squad of about `width` threads.
template <class Body> DEVICE void each_by_squad(i32 count, i32 width, Body body) {
    const Squad squad(width);
    ROLLED for (i32 i = squad.index(); i < count; i += squad.count()) body(squad, i);
    barrier();
}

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

template <class T> DEVICE T least(T mine) {
    return reduce(mine, [](T a, T b) INLINE { return lesser(a, b); });
}

template <class T> DEVICE T total(T mine) {
    return reduce(mine, [](T a, T b) INLINE { return a + b; });
}

}  // namespace hdrg::team

namespace hdrg::atomic {

// Returns the value that it replaced.
template <class T> DEVICE i32 add_mod(T& cell, i32 amount, i32 dim) {
    return update(cell, [&](T seen) INLINE { return T(sum_mod(seen, amount, dim)); });
}

}  // namespace hdrg::atomic
