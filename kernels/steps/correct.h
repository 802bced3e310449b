// Turns fusions into a correction, and checks it.
#pragma once
#include "steps/anyons.h"
#include "steps/charges.h"

namespace hdrg {

// From the last fusion to the first, pushes the absorbed cluster's present charge along the
// recorded path. Charge that a path leaves inside a shortcut moves on when that cluster's own,
// earlier fusions come up.
template <class Graph>
STEP void push_charges(const Shot<Graph>& shot, i32* correction, i32* logical_values) {
    const Space& space = shot.space;
    const Site* sites = space.sites;
    const i32 dim = shot.dim;
    const auto warm_root = [&](Ahead ahead)
                               INLINE { warm_around(shot, space.fusions[ahead.late].last, 1); };
    for (i32 epoch = shot.epochs; epoch > 0; --epoch) {
        const i32 begin = space.epoch_ends[epoch - 1], end = space.epoch_ends[epoch];
        each_warmed(shot, begin, end, warm_root, [&](i32 f) INLINE {
            Fusion& fusion = space.fusions[f];
            i32 amount = sites[fusion.last].charge;
            for (i32 check = fusion.first; check != fusion.last; check += sites[check].next) {
                amount = sum_mod(amount, sites[check].charge, dim);
            }
            fusion.amount = amount;
        });
        each_warmed(shot, begin, end, warm_root, [&](i32 f) INLINE {
            const Fusion fusion = space.fusions[f];
            for (i32 i = fusion.begin; i < fusion.end; ++i) {
                const i32 edge = space.paths[i];
                const i32 value =
                    choose((edge & 1) != 0, negate_mod(fusion.amount, dim), fusion.amount);
                carry(shot, edge >> 1, value, logical_values);
                if (correction != nullptr) atomic::add_mod(correction[edge >> 1], value, dim);
            }
        });
    }
}

template <class Graph> DEVICE void mark_crossed(const Shot<Graph>& shot) {
    i32* crossed = shot.row(shot.job.batch.crossed, shot.job.code.faults);
    if (crossed == nullptr) return;
    team::each(shot.path_edges,
               [&](i32 i) INLINE { atomic::exchange(crossed[shot.space.paths[i] >> 1], 1); });
}

// The sites hold the syndrome minus that of the correction, so any charge left is a fault of ours.
template <class Graph> STEP void conclude(const Shot<Graph>& shot) {
    const Job& job = shot.job;
    const bool uncleared = clear_sites(shot) && job.decoder.verdicts == nullptr;
    const i32* logical_values = logical_values_of(shot);
    bool wrong = false;
    team::each(i32(job.code.logicals), [&](i32 i) INLINE { wrong |= logical_values[i] != 0; });
    const bool failed = team::any(wrong);
    team::once([&]() INLINE {
        if (uncleared) atomic::raise(job.workspace.status[kUncleared], shot.index + 1);
        i32* outcome = shot.row(job.batch.outcomes, kOutcomeWords);
        outcome[kVerdict] = i32(failed);
        outcome[kIterations] = shot.iterations;
        outcome[kVertices] = shot.vertices;
        outcome[kDelegated] = shot.delegated;
    });
}

}  // namespace hdrg
