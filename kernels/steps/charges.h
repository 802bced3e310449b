// Moves charge between sites, and keeps the logical values in step.
#pragma once
#include "codes/lattice.h"
#include "core/warm.h"

namespace hdrg {

template <class Graph> DEVICE void add_charge(const Shot<Graph>& shot, i32 check, i32 amount) {
    if (check == shot.checks) return;  // the boundary absorbs any charge
    const i32 before = atomic::add_mod(shot.space.sites[check].charge, amount, shot.dim);
    const bool flips = (before == 0) != (sum_mod(before, amount, shot.dim) == 0);
    atomic::toggle(shot.space.charged[check >> 6], u64(flips) << (check & 63));
}

// Carries `amount` of charge from a fault's tail to its head. That undoes an error of that value.
template <class Graph>
DEVICE void carry(const Shot<Graph>& shot, i32 fault, i32 amount, i32* logical_values) {
    const Ends ends = shot.graph.ends(fault);
    add_charge(shot, ends.tail, negate_mod(amount, shot.dim));
    add_charge(shot, ends.head, amount);
    shot.graph.for_each_logical(fault, [&](i32 logical, i32 coefficient) INLINE {
        if (logical_values == nullptr) return;
        atomic::add_mod(logical_values[logical], amount * coefficient % shot.dim, shot.dim);
    });
}

template <class Graph> DEVICE i32* logical_values_of(const Shot<Graph>& shot) {
    return shot.row(shot.job.batch.logical_values, shot.job.code.logicals);
}

// Sets the sites' charges from a dense row.
template <class Graph> STEP void load_charges(const Shot<Graph>& shot, const i32* syndrome) {
#ifndef HDRG_BLOCK_TEAM
    Site* sites = shot.space.sites;
    u64* charged = shot.space.charged;
    const i32 checks = shot.checks;
    for (i32 first = 0; first < checks; first += 64) {
        const i32 count = lesser(64, checks - first);
        unsigned char flags[64] = {};
        for (i32 i = 0; i < count; ++i) flags[i] = syndrome[first + i] != 0;
        u64 word = 0;
        for (i32 i = 0; i < 64; i += 8) {
            u64 bytes = 0;
            __builtin_memcpy(&bytes, flags + i, 8);
            word |= bytes * 0x0102040810204080ULL >> 56 << i;  // gathers eight flags
        }
        charged[first >> 6] = word;
        for (; word != 0; word &= word - 1) {
            sites[first + lowest_bit(word)].charge = syndrome[first + lowest_bit(word)];
        }
    }
#else
    team::each(shot.checks, [&](i32 check) {
        if (syndrome[check] != 0) add_charge(shot, check, syndrome[check]);
    });
#endif
}

}  // namespace hdrg
