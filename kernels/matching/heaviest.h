// Matches the hard subgraphs greedily: edges are taken by falling gain, while both ends are free.
//
// That needs no sort. An edge that is the heaviest at both its ends is sure to be taken, so each
// round takes all of those at once, and drops the edges that they block. Equal gains go by the
// higher cluster at the other end. That is a strict order, so the threads' timing does not matter.
#pragma once
#include "matching/fold.h"

namespace hdrg {

struct HeaviestEdges {
    Array<u64> heaviest;  // by cluster: the gain of that edge, and its other end

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(heaviest, sizes.anyons);
    }
};

// The gains already subtract what folded leaves would earn. Returns how many links are chosen now.
template <class Shot> STEP i32 match_greedily(Shot& shot, Core core, i32 chosen_before) {
    const auto& space = shot.space;
    team::each(shot.active, [&](i32 i) INLINE { space.heaviest[space.active[i]] = 0; });
    Pile<Index> chosen(space.chosen, chosen_before);
    while (core.count > 0) {
        const Gain* gains = space.gains_on(core.side).items;
        const auto compete = [&](i32 i) INLINE {
            const Gain edge = gains[i];
            atomic::raise(space.heaviest[edge.a], offer(edge.gain, edge.b));
            atomic::raise(space.heaviest[edge.b], offer(edge.gain, edge.a));
        };
        each_edge(shot, gains, core.count, compete, space.heaviest);
        const auto take_if_heaviest = [&](i32 i) INLINE {
            const Gain edge = gains[i];
            const bool first = won(space.heaviest[edge.a], edge.b);
            const bool second = won(space.heaviest[edge.b], edge.a);
            if (!(first & second)) return;
            space.taken[edge.a] = space.taken[edge.b] = 1;
            chosen.push(edge.link);
        };
        each_edge(shot, gains, core.count, take_if_heaviest, space.heaviest);
        core.side = 1 - core.side;
        Pile<Gain> kept(space.gains_on(core.side));
        const auto keep_if_free = [&](i32 i) INLINE {
            const Gain edge = gains[i];
            const bool free = (space.taken[edge.a] | space.taken[edge.b]) == 0;
            if (!team::kSolo && !free) return;
            atomic::poke(space.heaviest[edge.a], u64(0));
            atomic::poke(space.heaviest[edge.b], u64(0));
            kept.push_if(free, edge);
        };
        each_edge(shot, gains, core.count, keep_if_free, space.taken, space.heaviest);
        core.count = shot.size(kept);
    }
    return shot.size(chosen);
}

}  // namespace hdrg
