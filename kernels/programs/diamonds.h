// Expanding diamonds: fuse pairs, within a Manhattan radius that grows by one.
#pragma once
#include "hdrg/within.h"
#include "matching/greedy.h"
#include "programs/hdrg.h"

namespace hdrg {

struct Diamonds : Hdrg<Diamonds> {
    using Arguments = HdrgArguments;
    using Scratch = Together<Clusters, Chosen, Fusions, Within<Manhattan, true>, Candidates>;

    template <class Shot> static DEVICE void cluster(Shot& shot) {
        const auto& space = shot.space;
        const i32 links = next_stage(shot, [](i64 length) { return length | kAnyExcess; });
        if (shot.overflow) return;
        Pile<Candidate> pairs(space.candidates);
        team::each(links, [&](i32 i) INLINE {
            const auto& link = space.links[i];
            pairs.push_if(link.weight <= shot.stage,
                          {{link.a, link.b, kBoundary, kBoundary}, link.weight, i});
        });
        release_all(shot);
        Pile<Index> chosen(space.chosen);
        take_greedily(shot, shot.size(pairs),
                      [&](const Candidate& pair) INLINE { chosen.push(Index(pair.route)); });
        fuse_pairs(shot, shot.size(chosen));
    }
};

}  // namespace hdrg
