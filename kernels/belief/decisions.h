// What propagation starts from, and what it comes to: each fault's likeliest value, and its LLRs.
// An LLR, or log-likelihood ratio, is log2 of how much less likely another value is.
#pragma once
#include "belief/odds.h"

namespace hdrg {

constexpr i32 kLlrUnit = 256;
constexpr i32 kForbidden = 32767;  // the LLR of a fault that cannot happen

// Up to kLargestDenseDim a fault has an LLR for each amount that could be added to it. Above, it
// has just that of its second value.
DEVICE i32 ways_of(i32 dim) {
    return kFixedDim != 0 ? kFixedDim - 1 : dim <= kLargestDenseDim ? dim - 1 : 1;
}

// For a non-zero amount.
DEVICE i32 way_for(i32 amount, i32 ways) { return lesser(amount, ways) - 1; }

// The bits of a float are its logarithm to base 2, to within 0.09.
DEVICE i16 llr_of(float ratio) {
    return i16((i32(float_bits(ratio)) - i32(float_bits(1))) / ((1 << 23) / kLlrUnit));
}

struct Decisions {
    Array<Charge> syndrome;
    Array<Charge> guess;      // by fault
    Array<i16> llrs;          // by fault and way
    Array<Charge> likeliest;  // for an ensemble: the first guess
    Array<i16> prior_llrs;    // for an ensemble: of any value but zero, before its bias

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(syndrome, sizes.checks + 1);
        take(guess, sizes.faults);
        take(llrs, sizes.faults * ways_of(i32(sizes.dim)));
        take(likeliest, sizes.rivals * sizes.faults);
        take(prior_llrs, sizes.rivals * sizes.faults);
    }
};

// `beliefs` are laid out as messages are.
template <class Algebra, class Shot>
STEP void decide(const Shot& shot, const Algebra& algebra, const float* beliefs,
                 const float* odds) {
    const Decisions& space = shot.space;
    const i32 faults = i32(shot.job.code.faults), floats = algebra.floats();
    const i32 ways = Algebra::kDense ? floats - 1 : 1;
    team::each(faults, [&](i32 fault) INLINE {
        const float* belief = beliefs + message_offset(fault, floats);
        const Decision decision = algebra.decide(belief);
        const bool possible = odds[fault] != 0;
        space.guess[fault] = Charge(possible ? decision.value : 0);
        for (i32 way = 0; way < ways; ++way) {
            const float other = Algebra::kDense
                                    ? belief[i64(sum_mod(decision.value, way + 1, floats)) * kLanes]
                                    : decision.second;
            space.llrs[i64(fault) * ways + way] =
                possible ? llr_of((decision.best + 1e-17F) / (other + 1e-17F)) : i16(kForbidden);
        }
    });
    if (shot.arguments.ensemble > 1) {
        team::each(faults, [&](i32 fault) INLINE {
            space.likeliest[fault] = space.guess[fault];
            space.prior_llrs[fault] = i16(-llr_of(odds[fault] + 1e-17F));
        });
    }
    if (i16* llrs = shot.row(shot.arguments.reported_llrs, i64(faults) * ways)) {
        team::each(faults, [&](i32 fault) INLINE {
            shot.row(shot.arguments.reported_values, faults)[fault] = space.guess[fault];
            for (i64 i = i64(fault) * ways; i < i64(fault + 1) * ways; ++i) llrs[i] = space.llrs[i];
        });
    }
    if (float* posteriors = shot.row(shot.arguments.posteriors, i64(faults) * floats)) {
        team::each(faults, [&](i32 fault) INLINE {
            for (i64 i = 0; i < floats; ++i)
                posteriors[i64(fault) * floats + i] =
                    beliefs[message_offset(fault, floats) + i * kLanes];
        });
    }
}

// That of any value.
template <class Shot> DEVICE i32 llr_of_value(const Shot& shot, i32 fault, i32 value) {
    const i32 ways = ways_of(shot.dim);
    const i32 added = sum_mod(value, negate_mod(shot.space.likeliest[fault], shot.dim), shot.dim);
    return added == 0 ? 0 : shot.space.llrs[i64(fault) * ways + way_for(added, ways)];
}

}  // namespace hdrg
