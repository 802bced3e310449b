// Grows the clusters that belief propagation left charged, until they are neutral. A fault is
// crossed once the growth from its two ends covers its doubt.
#pragma once
#include "belief/propagate.h"
#include "steps/anyons.h"
#include "steps/span.h"

namespace hdrg {

constexpr i32 kLeastGrowth = kDoubtUnit / 6;  // finer steps take longer, and gain nothing

// Every check is a cluster here, numbered as itself. Its vertex holds its radius in `nearest`,
// and in `mark` whether it has joined the list of checks that can grow. A cluster stops,
// still charged, once it has more than `largest` checks.
template <class Graph> STEP void grow_until_neutral(Shot<Graph>& shot, i32 largest) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    const Site* sites = space.sites;
    const auto growing_on = [&](i32 cluster) INLINE {
        return cluster != kBoundary && space.clusters[cluster].charge != 0 &&
               space.clusters[cluster].size <= largest;
    };
    Pile<i32> seeds(space.shortlist);
    team::each(shot.checks, [&](i32 check) INLINE {
        plant(shot, check, check);
        vertices[check].nearest = 0;
        vertices[check].mark = i32(sites[check].charge != 0);
        seeds.push_if(sites[check].charge != 0, check);
    });
    shot.anyons = shot.checks;
    i32 count = shot.size(seeds), growth = kLeastGrowth;
    for (bool flipped = false; !shot.overflow; flipped = !flipped) {
        const i32* border = flipped ? space.chosen.items : space.shortlist.items;
        Pile<i32> next(flipped ? space.shortlist : space.chosen), growing(space.active);
        team::each(count, [&](i32 i) INLINE {
            const bool grows = growing_on(sites[border[i]].cell >> 1);
            vertices[border[i]].nearest += choose(grows, growth, 0);
            growing.push_if(grows, border[i]);
            next.push_if(!grows, border[i]);
        });
        Pile<Link> links(space.links);
        i32 slack = kNever;
        team::each(shot.size(growing), [&](i32 i) INLINE {
            const i32 check = space.active[i], cell = sites[check].cell;
            bool on_border = false;
            shot.graph.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
                const bool outside = sites[other].cell != cell, real = other != shot.checks;
                const i32 doubt = space.doubt[edge >> 1];
                const i32 left = choose(
                    outside, doubt - vertices[check].nearest - (real ? vertices[other].nearest : 0),
                    kNever);
                on_border |= outside;
                slack = lesser(slack, left);
                if (left > 0) return;
                links.push({check, real ? other : kBoundary, 0, 0, edge, 0, 0, doubt});
                if (real && atomic::exchange(vertices[other].mark, 1) == 0) next.push(other);
            });
            next.push_if(on_border, check);
        });
        count = shot.size(next);
        shot.links = shot.size(links);
        slack = i32(team::least(slack));
        if (slack == kNever) return;
        growth = greater(kLeastGrowth, slack / 2);
        if (shot.links > 0) span_links<Manhattan>(shot, kInfinite);
    }
}

}  // namespace hdrg
