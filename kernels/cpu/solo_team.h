// A team of one thread: barriers vanish, and atomics are plain arithmetic.
#pragma once
#include "core/types.h"

namespace hdrg::team {

constexpr bool kSolo = true;
constexpr i32 kWarp = 1;

DEVICE i32 rank() { return 0; }
DEVICE i32 size() { return 1; }
DEVICE void barrier() {}
DEVICE u8* shared_memory() { return nullptr; }
DEVICE bool any(bool mine) { return mine; }
template <class T, class Combine> DEVICE T reduce(T mine, Combine /*combine*/) { return mine; }
template <class Ask> DEVICE i64 ask(Ask question) { return question(); }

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

struct Squad {
    DEVICE explicit Squad(i32 /*width*/) {}
    static DEVICE i32 lane() { return 0; }
    static DEVICE i32 size() { return 1; }
    static DEVICE i32 index() { return 0; }
    static DEVICE i32 count() { return 1; }
    static DEVICE void sync() {}
    static DEVICE u32 ballot(bool mine) { return u32(mine); }
    static DEVICE i32 running_sum(i32 mine) { return mine; }
    static DEVICE i32 of_last(i32 mine) { return mine; }
    template <class T, class Combine> static DEVICE T reduce(T mine, Combine /*combine*/) {
        return mine;
    }
};

}  // namespace hdrg::team

namespace hdrg::atomic {

template <class T> DEVICE T peek(const T& cell) { return cell; }
template <class T> DEVICE T acquire(const T& cell) { return cell; }
template <class T> DEVICE void poke(T& cell, T value) { cell = value; }
template <class T> DEVICE T exchange(T& cell, T value) {
    swap(cell, value);
    return value;
}
template <class T> DEVICE T replace(T& cell, T expected, T value) {
    cell = value;
    return expected;
}
template <class T> DEVICE bool publish(T& cell, T /*expected*/, T value) {
    cell = value;
    return true;
}
template <class T, class Next> DEVICE T update(T& cell, Next next) {
    return exchange(cell, next(cell));
}
template <class T> DEVICE T add(T& cell, T amount) { return exchange(cell, T(cell + amount)); }
template <class T> DEVICE void lower(T& cell, T value) { cell = lesser(cell, value); }
template <class T> DEVICE void raise(T& cell, T value) { cell = greater(cell, value); }
template <class T> DEVICE void mark(T& cell, T bits) { cell |= bits; }
template <class T> DEVICE void toggle(T& cell, T bits) { cell ^= bits; }

}  // namespace hdrg::atomic
