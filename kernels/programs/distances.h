// The dense matrix of Manhattan distances between a shot's anyons.
#pragma once
#include "hdrg/anyons.h"
#include "programs/traits.h"

namespace hdrg {

struct DistancesArguments {
    const i64* matrix_start;  // by shot
    i32* matrices;
};

struct Distances : Traits {
    using Arguments = DistancesArguments;
    using Scratch = Clusters;

    static constexpr bool kNeedsLattice = true;
    static constexpr i32 kRowsAnEffort = 32;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { sizes.anyons = sizes.checks; }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const Arguments& spec = shot.arguments;
        const auto& graph = shot.graph;
        const auto magnitude = [](i32 offset) INLINE { return greater(offset, -offset); };
        if (!shot.paused) list_anyons(shot);
        for (shot.paused = false; shot.active > 0 && !shot.paused; shot.paused = shot.exhausted()) {
            const i32 j = --shot.active;
            i32* row = spec.matrices + spec.matrix_start[shot.index] + i64(j) * shot.anyons;
            const Place from = graph.place(check_of(shot, j));
            team::each(shot.anyons, [&](i32 k) INLINE {
                const Place to = graph.place(check_of(shot, k));
                row[k] = magnitude(graph.offset(from.x, to.x)) +
                         magnitude(graph.offset(from.y, to.y)) + magnitude(to.t - from.t);
            });
            if (j % kRowsAnEffort == 0) shot.spend(1);
        }
        if (!shot.paused) clear_sites(shot);
    }
};

}  // namespace hdrg
