// Turns fusions into a correction, and checks it.
#pragma once
#include "hdrg/anyons.h"
#include "hdrg/charges.h"
#include "hdrg/fuse.h"

namespace hdrg {

// From the last fusion to the first, pushes the absorbed cluster's present charge along the
// recorded path. Charge that a path leaves inside a shortcut moves on when that cluster's own,
// earlier fusions come up.
template <class Shot, class Value>
STEP void push_charges(const Shot& shot, Value* correction, i32* logical_values) {
    const Fusions& space = shot.space;
    const Sites sites = shot.space.sites;
    const i32 dim = shot.dim;
    const auto warm_root = [&](i32 f) INLINE { warm_around(shot, space.fusions[f].last, 1); };
    for (i32 epoch = shot.epochs; epoch > 0; --epoch) {
        const EpochEnd begin = space.end_of_epoch(epoch - 1), end = space.end_of_epoch(epoch);
        each_warmed(
            shot, begin.fusions, end.fusions, [&](Ahead ahead) INLINE { warm_root(ahead.late); },
            [&](i32 f) INLINE {
                const Fusion fusion = space.fusions[f];
                i32 amount = sites.charge(fusion.last);
                for (i32 check = fusion.first; check != fusion.last; check += sites.next(check)) {
                    amount = sum_mod(amount, sites.charge(check), dim);
                }
                space.fusions[f].amount = Charge(amount);
            });
        each_warmed(
            shot, begin.steps, end.steps,
            [&](Ahead ahead) INLINE { warm_root(space.paths[ahead.late].fusion); },
            [&](i32 i) INLINE {
                const PathStep step = space.paths[i];
                const i32 amount = space.fusions[step.fusion].amount, fault = step.edge >> 1;
                const i32 value = choose((step.edge & 1) != 0, negate_mod(amount, dim), amount);
                carry(shot, fault, value, logical_values);
                if (correction != nullptr) atomic::add_mod(correction[fault], value, dim);
            });
    }
}

// Records the shot's iterations, and its verdict: it failed if any logical value is not 0. The
// sampler has already subtracted the error's logical values from the correction's.
//
// The sites hold the syndrome minus that of the correction. The shot is uncleared if any charge
// but the value `harmless` is left or, with `hidden` charges, if a cluster is still active. The
// status tells the host of the first such shot.
template <class Shot> STEP void conclude(const Shot& shot, i32 harmless, bool hidden) {
    const auto& job = shot.job;
    const bool charged = clear_sites(shot, harmless);
    const bool uncleared = hidden ? shot.active > 0 : charged;
    const i32* logical_values = logical_values_of(shot);
    bool wrong = false;
    team::each(i32(job.code.logicals), [&](i32 i) INLINE { wrong |= logical_values[i] != 0; });
    const bool failed = team::any(wrong);
    team::once([&]() INLINE {
        if (uncleared) atomic::raise(job.workspace.status[kUncleared], i64(kNever - shot.index));
        i32* outcome = shot.row(job.batch.outcomes, kOutcomeWords);
        outcome[kVerdict] = i32(failed);
        outcome[kIterations] = shot.iterations;
    });
}

// Adds to one of the shot's outcomes.
template <class Shot> DEVICE void report(const Shot& shot, Outcome outcome, i32 amount) {
    if (team::rank() == 0)
        atomic::add(shot.row(shot.job.batch.outcomes, kOutcomeWords)[outcome], amount);
}

}  // namespace hdrg
