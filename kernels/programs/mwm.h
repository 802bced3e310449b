// The decoder of Hutter, Loss and Wootton: fuse the pairs of a minimum-weight matching.
#pragma once
#include "programs/hdrg.h"
#include "steps/neighbours.h"
#include "steps/subgraphs.h"

namespace hdrg {

struct Mwm : Hdrg<Mwm> {
    static constexpr bool kShortcuts = true;
    static constexpr bool kTunedForTorus = true;
    static DEVICE Needs needs(const Job& /*job*/) { return {true, true, false, 0}; }

    template <class Graph> static DEVICE void cluster(Shot<Graph>& shot) {
        if (shot.paused) {
            take_answers(shot);
        } else {
            find_neighbours(shot);
            if (shot.overflow) return;
            weigh_vertices(shot);
            journal_weights(shot);
            const Core core = fold_leaves(shot, list_gains(shot));
            shot.chosen = 0;
            if (core.count > 0) match_subgraphs(shot, core);
            if (shot.hard > 0) delegate(shot, 1 - core.side);
        }
        shot.paused = shot.hard > 0;
        if (shot.paused || shot.overflow) return;
        unfold_leaves(shot);
        fuse_pairs<Manhattan>(shot);
    }
};

}  // namespace hdrg
