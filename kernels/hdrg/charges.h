// Moves charge between sites, and keeps the logical values in step.
#pragma once
#include "codes/lattice.h"
#include "codes/matrix.h"
#include "core/warm.h"

namespace hdrg {

template <class Shot> DEVICE void add_charge(const Shot& shot, i32 check, i32 amount) {
    if (check == shot.checks) return;  // the boundary absorbs any charge
    const i32 before = atomic::add_mod(shot.space.sites.charge(check), amount, shot.dim);
    const bool flips = (before == 0) != (sum_mod(before, amount, shot.dim) == 0);
    atomic::toggle(shot.space.charged[u32(check) / kWordBits],
                   choose<Word>(flips, bit_of(check), 0));
}

template <class Shot>
DEVICE void add_to_logicals(const Shot& shot, i32 fault, i32 amount, i32* logical_values) {
    shot.graph.for_each_logical(fault, [&](i32 logical, i32 coefficient) INLINE {
        if (logical_values == nullptr) return;
        const i32 change = coefficient == 1 ? amount : amount * coefficient % shot.dim;
        atomic::add_mod(logical_values[logical], change, shot.dim);
    });
}

template <class Shot, class Graph>
DEVICE void carry_on(const Graph& graph, const Shot& shot, i32 fault, i32 amount,
                     i32* logical_values) {
    const Ends ends = graph.ends(fault);
    add_to_logicals(shot, fault, amount, logical_values);
    add_charge(shot, ends.tail, negate_mod(amount, shot.dim));
    add_charge(shot, ends.head, amount);
}

template <class Shot>
DEVICE void carry_on(const Matrix& matrix, const Shot& shot, i32 fault, i32 amount,
                     i32* logical_values) {
    add_to_logicals(shot, fault, amount, logical_values);
    for_each_charge(matrix, fault, negate_mod(amount, shot.dim), shot.dim,
                    [&](i32 check, i32 charge) INLINE { add_charge(shot, check, charge); });
}

// Undoes an error of that amount. On a graph, that carries charge from a fault's tail to its head.
template <class Shot>
DEVICE void carry(const Shot& shot, i32 fault, i32 amount, i32* logical_values) {
    carry_on(shot.graph, shot, fault, amount, logical_values);
}

template <class Shot> DEVICE i32* logical_values_of(const Shot& shot) {
    return shot.row(shot.job.batch.logical_values, shot.job.code.logicals);
}

#ifndef HDRG_BLOCK_TEAM
// A bit for each of 16 values that is not zero.
template <class Value> DEVICE u64 flags_of(const Value* from) {
    char flags[16];
    for (i32 i = 0; i < 16; ++i) flags[i] = char(-i32(from[i] != 0));
#ifdef __SSE2__
    char __attribute__((vector_size(16))) bytes;
    __builtin_memcpy(&bytes, flags, sizeof bytes);
    return u64(__builtin_ia32_pmovmskb128(bytes));
#else
    u64 halves[2];
    __builtin_memcpy(halves, flags, sizeof halves);
    const auto gathered = [](u64 eight) {
        return (eight & 0x0101010101010101ULL) * 0x0102040810204080ULL >> 56;
    };
    return gathered(halves[0]) | gathered(halves[1]) << 8;
#endif
}
#endif

// Sets the charges of clean sites from a dense row.
template <class Shot, class Value> STEP void load_charges(const Shot& shot, const Value* syndrome) {
    const Sites sites = shot.space.sites;
    Word* charged = shot.space.charged;
    const i32 checks = shot.checks;
#ifndef HDRG_BLOCK_TEAM
    for (i32 first = 0; first < checks; first += 64) {
        u64 word = 0;
        const i32 count = lesser(64, checks - first);
        if (count == 64) {
            UNROLL for (i32 i = 0; i < 64; i += 16) word |= flags_of(syndrome + first + i) << i;
        } else {
            for (i32 i = 0; i < count; ++i) word |= u64(syndrome[first + i] != 0) << i;
        }
        charged[first >> 6] = word;
        while (word != 0) {  // by fours, which seldom mispredicts. The last check fills them up.
            UNROLL for (i32 i = 0; i < 4; ++i, word &= word - 1) {
                const i32 check = first + lowest_bit(word | 1ULL << (count - 1));
                sites.charge(check) = Charge(syndrome[check]);
            }
        }
    }
#else
    // A warp asks for several words' worth before it waits for the first.
    constexpr i32 kStretch = 4 * kWordBits, kLoads = kStretch / team::kWarp;
    const i32 stretches = (checks + kStretch - 1) / kStretch;
    team::each_by_squad(stretches, team::kWarp, [&](const team::Squad& warp, i32 stretch) {
        const i32 first = stretch * kStretch + warp.lane();
        Charge values[kLoads];
        UNROLL for (i32 i = 0; i < kLoads; ++i) {
            values[i] = Charge(syndrome[lesser(first + i * team::kWarp, checks - 1)]);
        }
        UNROLL for (i32 i = 0; i < kLoads; ++i) {
            const i32 check = first + i * team::kWarp;
            if (check < checks) sites.charge(check) = values[i];
            const Word bits = warp.ballot(check < checks && values[i] != 0);
            if (warp.lane() == 0)
                atomic::toggle(charged[u32(check) / kWordBits], bits << u32(check) % kWordBits);
        }
    });
#endif
}

template <class Shot> DEVICE void load_syndrome(const Shot& shot) {
    const Batch& batch = shot.job.batch;
    if (batch.charge_bytes == 1) {
        load_charges(shot, shot.row(static_cast<const u8*>(batch.syndromes), shot.checks));
    } else if (batch.charge_bytes == 2) {
        load_charges(shot, shot.row(static_cast<const u16*>(batch.syndromes), shot.checks));
    } else {
        load_charges(shot, shot.row(static_cast<const u32*>(batch.syndromes), shot.checks));
    }
}

}  // namespace hdrg
