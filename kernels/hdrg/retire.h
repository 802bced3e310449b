// Ends an iteration. This is the one place where an HDRG decoder learns anything about charges.
#pragma once
#include "core/warm.h"

namespace hdrg {

template <class Shot> STEP void retire_neutral(Shot& shot) {
    const auto& space = shot.space;
    const i32* verdicts = shot.row(shot.arguments.hidden.verdicts, shot.checks + 1);
    const i32 modulus = i32(shot.arguments.modulus);
    const bool shortcuts = shot.arguments.shortcuts != 0;
    Pile<Index> staying(space.chosen), leaving(space.shortlist);
    team::each(shot.active, [&](i32 i) INLINE {
        const Index j = space.active[i];
        const Cluster cluster = space.clusters[j];
        const bool neutral = verdicts == nullptr
                                 ? (cluster.charge == 0) | (cluster.charge == modulus)
                                 : verdicts[cluster.check] == shot.iterations;
        staying.push_if((cluster.size > 0) & !neutral, j);
        leaving.push_if(((cluster.size > 0) & neutral) |
                            ((cluster.size == kOnBoundary) & !shortcuts),
                        cluster.check);
    });
    const auto warm_root = [&](Ahead ahead)
                               INLINE { warm_around(shot, space.shortlist[ahead.late], 1); };
    each_warmed(shot, 0, shot.size(leaving), warm_root, [&](i32 i) INLINE {
        const i32 root = space.shortlist[i];
        space.for_each_member(root, [&](i32 check) INLINE {
            space.sites.cell(check) = Index(shortcuts ? 2 * (root - check) : 0);
        });
    });
    shot.active = shot.size(staying);
    team::each(shot.active, [&](i32 i) INLINE { space.active[i] = space.chosen[i]; });
}

}  // namespace hdrg
