// Between two iterations, faults that err together change each other's odds.
#pragma once
#include "belief/odds.h"
#include "codes/table.h"

namespace hdrg {

struct Correlations {
    Array<float> given_odds;  // by fault, and then kLanes zeros
    Array<float> erred;       // by fault: the chance, by its checks and its own odds

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(given_odds, sizes.faults + kLanes);
        take(erred, sizes.faults + kLanes);
    }
};

// Only a circuit has them, and its graph is a table. So a lattice's kernels leave them out.
template <class Shot, class Graph> DEVICE bool has_correlated_faults(const Shot&, const Graph&) {
    return false;
}

template <class Shot> DEVICE bool has_correlated_faults(const Shot& shot, const Table&) {
    return shot.arguments.correlations.correlated_start != nullptr;
}

template <class Shot> DEVICE bool is_correlated(const Shot& shot) {
    return shot.job.code.partners != nullptr || has_correlated_faults(shot, shot.graph);
}

// Visits the first of each kWidth faults.
template <class Shot, class Visit> DEVICE void each_width_of_faults(const Shot& shot, Visit visit) {
    team::each((i32(shot.job.code.faults) + kWidth - 1) / kWidth,
               [&](i32 i) INLINE { visit(i * kWidth); });
}

// Tells each fault what its partner's checks say.
template <class Shot, class Method>
DEVICE void hear_partners(const Shot& shot, const Method& method) {
    const i32* partners = shot.job.code.partners;
    const float* alone = odds_of(shot);
    float* given = shot.space.given_odds;
    each_width_of_faults(shot, [&](i32 first) INLINE {
        float zero[kWidth];
        store(zero, method.chance_of_zero(first));
        for (i32 lane = 0; lane < lesser(kWidth, i32(shot.job.code.faults) - first); ++lane) {
            const i32 partner = partners[first + lane];
            if (partner != first + lane)
                given[partner] = odds_given(alone[partner], zero[lane], shot.dim);
        }
    });
}

// Tells each fault what the checks of its correlated faults say. One that is erased stays as it is.
template <class Shot, class Method>
DEVICE void hear_correlated_faults(const Shot& shot, const Method& method) {
    const float* alone = odds_of(shot);
    float *erred = shot.space.erred, *given = shot.space.given_odds;
    each_width_of_faults(shot, [&](i32 first) INLINE {
        const Floats zero = method.chance_of_zero(first);
        const Floats other = (zero < 1 ? 1.0F - zero : splat(0)) * load(alone + first);
        const Floats chance = other / (zero + other + 1e-30F);
        store(erred + first, chance < 1e-12F ? splat(0) : chance);
    });
    const CorrelationSpec& spec = shot.arguments.correlations;
    each_width_of_faults(shot, [&](i32 first) INLINE {
        const i32 group = first / kLanes;
        Floats factor = load(spec.lone_shares + first);
        for (i32 row = spec.correlated_start[group]; row < spec.correlated_start[group + 1];
             ++row) {
            const i64 place = i64(row) * kLanes + first % kLanes;
            factor += load(spec.correlated_weights + place) * gather([&](i32 lane) INLINE {
                          return erred[spec.correlated_faults[place + lane]];
                      });
        }
        const i32* faults = spec.correlated_order + first;
        const Floats own = gather([&](i32 lane) INLINE { return alone[faults[lane]]; });
        const Floats scaled = own * factor;
        float odds[kWidth];
        store(odds, own >= 1 ? own : scaled > 1 ? splat(1) : scaled);
        UNROLL for (i32 lane = 0; lane < kWidth; ++lane) given[faults[lane]] = odds[lane];
    });
}

}  // namespace hdrg
