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

// The next four are for a squad that works on one item step by step. All its threads make each
// call, and no call overlaps what comes before or after it.
template <class Body> DEVICE void each_in(const Squad& squad, i32 count, Body body) {
    squad.sync();
    ROLLED for (i32 i = squad.lane(); i < count; i += squad.size()) body(i);
    squad.sync();
}

// A squad's leader is its last thread.
template <class Body> DEVICE void by_leader(const Squad& squad, Body body) {
    squad.sync();
    if (squad.lane() == squad.size() - 1) body();
    squad.sync();
}

template <class Ask> DEVICE i32 ask_leader(const Squad& squad, Ask question) {
    i32 answer = 0;
    by_leader(squad, [&]() INLINE { answer = question(); });
    return squad.of_last(answer);
}

// Returns the first index from `begin` on that passes the test, or else `end`.
template <class Test> DEVICE i32 first_where(const Squad& squad, i32 begin, i32 end, Test test) {
    ROLLED for (; begin < end; begin += squad.size()) {
        const i32 own = begin + squad.lane();
        const u32 passed = squad.ballot(own < end && test(own));
        if (passed != 0) return begin + lowest_bit(passed);
    }
    return end;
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

template <class T> DEVICE T greatest(T mine) { return -least(-mine); }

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
