// Expanding diamonds: fuse pairs, within a Manhattan radius that grows by one.
#pragma once
#include "programs/hdrg.h"
#include "steps/greedy.h"
#include "steps/within.h"

namespace hdrg {

struct Diamonds : Hdrg<Diamonds> {
    static DEVICE Needs needs(const Job& /*job*/) { return {true, false, true, 0}; }

    template <class Graph> static DEVICE void cluster(Shot<Graph>& shot) {
        const Space& space = shot.space;
        next_stage<Manhattan, true>(shot, [](i64 length) { return length | kAnyExcess; });
        if (shot.overflow) return;
        Pile<Candidate> pairs(space.candidates[0]);
        team::each(shot.links, [&](i32 i) INLINE {
            const Link& link = space.links[i];
            pairs.push_if(link.weight <= shot.stage,
                          {{link.a, link.b, kBoundary, kBoundary}, link.weight, i});
        });
        release_all(shot);
        Pile<i32> chosen(space.chosen);
        take_greedily(shot, shot.size(pairs),
                      [&](const Candidate& pair) INLINE { chosen.push(pair.route); });
        shot.chosen = shot.size(chosen);
        fuse_pairs<Manhattan>(shot);
    }
};

}  // namespace hdrg
