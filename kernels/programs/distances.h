// The dense matrix of Manhattan distances between a shot's anyons.
#pragma once
#include "programs/hdrg.h"

namespace hdrg {

struct Distances : Traits {
    static constexpr bool kNeedsLattice = true;

    template <class Graph> static DEVICE void advance(Shot<Graph>& shot) {
        const PercolationSpec& spec = shot.job.percolation;
        const Graph& graph = shot.graph;
        const auto magnitude = [](i32 offset) INLINE { return greater(offset, -offset); };
        list_anyons(shot);
        for (i32 j = 0; j < shot.anyons; ++j) {
            i32* row = spec.matrices + spec.matrix_start[shot.index] + i64(j) * shot.anyons;
            const Place from = graph.place(shot.check_of(j));
            team::each(shot.anyons, [&](i32 k) INLINE {
                const Place to = graph.place(shot.check_of(k));
                row[k] = magnitude(graph.offset(from.x, to.x)) +
                         magnitude(graph.offset(from.y, to.y)) + magnitude(to.t - from.t);
            });
        }
        clear_sites(shot);
    }
};

}  // namespace hdrg
