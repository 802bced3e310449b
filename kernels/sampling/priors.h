// What the decoder is told of one shot, beyond its syndrome: priors, and which faults were erased.
#pragma once
#include "sampling/sample.h"

namespace hdrg {

struct PriorSpec {
    OPTIONAL BY_SHOT const float* single_priors;  // by fault, in either precision
    OPTIONAL BY_SHOT const double* double_priors;
    // By fault and non-zero value: its chance over their mean. They come with priors.
    OPTIONAL BY_SHOT const float* given_biases;
    OPTIONAL BY_SHOT const u8* erased;  // by fault
    OPTIONAL double erasure_gap;        // as in NoiseSpec, where the shots are sampled
};

DEVICE bool has_priors(const PriorSpec& spec) {
    return spec.single_priors != nullptr || spec.double_priors != nullptr;
}

DEVICE bool has_erasures(const PriorSpec& spec) {
    return spec.erased != nullptr || spec.erasure_gap != 0;
}

// By their bits, as a GPU takes a denormal for zero.
DEVICE bool is_zero(float p) { return float_bits(p) << 1 == 0; }
DEVICE bool is_zero(double p) { return bits_of(p) << 1 == 0; }

// Calls `use(row)` with the shot's priors, or else with the decoder's.
template <class Shot, class Use>
DEVICE void with_priors(const Shot& shot, const double* own, Use use) {
    const PriorSpec& spec = shot.arguments.by_shot;
    const i64 faults = shot.job.code.faults;
    if (spec.single_priors != nullptr) return use(shot.row(spec.single_priors, faults));
    use(spec.double_priors != nullptr ? shot.row(spec.double_priors, faults) : own);
}

// Calls `visit(fault)` where a byte of a row is `wanted`, which few are. A lone thread tests eight
// at once.
template <class Visit> DEVICE void for_each_byte(const u8* row, i32 count, u8 wanted, Visit visit) {
    i32 done = 0;
#ifndef HDRG_BLOCK_TEAM
    constexpr u64 kOnes = 0x0101010101010101, kLowBits = 0x7f * kOnes;
    for (; done + 8 <= count; done += 8) {
        u64 word = 0;
        __builtin_memcpy(&word, row + done, 8);
        word ^= wanted * kOnes;
        for (u64 hits = ~(((word & kLowBits) + kLowBits) | word | kLowBits); hits != 0;
             hits &= hits - 1) {
            visit(done + lowest_bit(hits) / 8);
        }
    }
#endif
    team::each(done, count, [&](i32 i) INLINE {
        if (row[i] == wanted) visit(i);
    });
}

// Collective, and once for each shot: a sampled erasure gets its error here. A uniform value on top
// of any other error is uniform.
template <class Shot, class Visit> DEVICE void take_erasures(const Shot& shot, Visit visit) {
    const PriorSpec& spec = shot.arguments.by_shot;
    const CodeSpec& code = shot.job.code;
    if (spec.erased != nullptr)
        return for_each_byte(shot.row(spec.erased, code.faults), i32(code.faults), 1, visit);
    constexpr u64 kOwnStream = 1ULL << 63;
    const auto erase = [&](i32 fault, u64 bits, u64 /*spare*/) INLINE {
        const i32 values = is_paired(shot, fault) ? shot.dim * shot.dim : shot.dim;
        for_each_part(shot, fault, below_many(bits, values), [&](i32 part, i32 value) INLINE {
            commit_error(shot, part, value);
            visit(part);
        });
    };
    for_each_hit(shot, 0, i32(code.data_faults), spec.erasure_gap, kOwnStream, erase);
}

}  // namespace hdrg
