// Growth is crude, so an ensemble grows again under tilted LLRs. Where two corrections differ,
// each connected region of the difference has no syndrome, and can be taken from either. Taking
// the lighter one whole would gain less and less as L grows.
#pragma once
#include "belief/decisions.h"
#include "core/random.h"
#include "core/union_find.h"

namespace hdrg {

struct Ensemble {
    struct Region {
        i32 parent;
        i64 gain;  // at a root: how much lighter the rival is
    };

    Array<Charge> rival;
    Array<i16> tilted_llrs;
    Array<Region> regions;  // by check

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(rival, sizes.rivals * sizes.faults);
        take(tilted_llrs, sizes.rivals * sizes.faults * ways_of(i32(sizes.dim)));
        take(regions, sizes.rivals * sizes.checks);
    }
};

// Each fault's LLRs are scaled by 1/4 to 7/4. Less gains less, and more gains no more.
template <class Shot> STEP void start_rival(const Shot& shot, i32 run) {
    const auto& space = shot.space;
    const i32 ways = ways_of(shot.dim);
    team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
        const i32 factor = 64 + below(mix(u64(run) << 32 | u32(fault)), 385);
        space.rival[fault] = space.likeliest[fault];
        for (i64 i = i64(fault) * ways; i < i64(fault + 1) * ways; ++i) {
            const i32 llr = space.llrs[i];
            space.tilted_llrs[i] =
                i16(llr == kForbidden ? llr : lesser(llr * factor >> 8, kForbidden - 1));
        }
    });
}

// A value weighs its LLR, and its prior's too. Near the threshold, either alone fails more often.
template <class Shot> STEP void take_lighter_regions(const Shot& shot) {
    const auto& space = shot.space;
    Ensemble::Region* regions = space.regions;
    const auto each_difference = [&](auto visit) INLINE {
        team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
            if (space.rival[fault] == space.guess[fault]) return;
            const Ends ends = shot.graph.ends(fault);
            visit(fault, lesser(ends.tail, ends.head), greater(ends.tail, ends.head));
        });
    };
    const float* biases = biases_of(shot);
    const auto weight = [&](i32 fault, i32 value) INLINE {
        i32 prior = value == 0 ? 0 : space.prior_llrs[fault];
        if (value != 0 && biases != nullptr)
            prior -= llr_of(biases[bias_offset(fault, value, shot.dim)] + kLeastValueOdds);
        return llr_of_value(shot, fault, value) + prior;
    };
    team::each(shot.checks, [&](i32 check) INLINE { regions[check] = {check, 0}; });
    each_difference([&](i32 /*fault*/, i32 check, i32 other) INLINE {
        if (other != shot.checks) unite(regions, check, other);
    });
    each_difference([&](i32 fault, i32 check, i32 /*other*/) INLINE {
        atomic::add(regions[find_root(regions, check)].gain,
                    i64(weight(fault, space.guess[fault]) - weight(fault, space.rival[fault])));
    });
    each_difference([&](i32 fault, i32 check, i32 /*other*/) INLINE {
        if (regions[find_root(regions, check)].gain > 0) space.guess[fault] = space.rival[fault];
    });
}

}  // namespace hdrg
