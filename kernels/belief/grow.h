// Grows the clusters that belief propagation left charged, until they are neutral. A fault is
// crossed once the growth from its two ends covers its doubt.
#pragma once
#include "belief/propagate.h"
#include "steps/anyons.h"
#include "steps/span.h"

namespace hdrg {

constexpr i32 kLeastGrowth = kDoubtUnit / 6;  // finer steps take longer, and gain nothing

struct Growth {
    // A fault that has been crossed. Its weight is its doubt.
    struct alignas(4 * sizeof(Index)) Link {
        Index a, b;
        Edge step;
        Index weight;
    };

    struct alignas(8) Reach {
        i32 radius;
        i32 listed;  // whether the check has joined the list of those that can grow
    };

    Array<Reach> reaches;  // by check, and for the boundary
    Buffer<Link> links;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(reaches, sizes.checks + 1);
        take(links, sizes.of_edges(100));
    }

    template <class Graph> static DEVICE i32 edges_of(const Graph&, const Link&) { return 1; }

    template <class Graph, class Put>
    static DEVICE void trace(const Graph& /*graph*/, const Link& link, Put put) {
        put(0, link.step);
    }
};

// Every check is a cluster here, numbered as itself. A cluster stops, still charged, once it has
// more than `largest` checks.
template <class Shot> STEP void grow_until_neutral(Shot& shot, i32 largest) {
    const auto& space = shot.space;
    Growth::Reach* reaches = space.reaches;
    const Sites sites = space.sites;
    const auto growing_on = [&](i32 cluster) INLINE {
        return cluster != kBoundary && space.clusters[cluster].charge != 0 &&
               space.clusters[cluster].size <= largest;
    };
    Buffer<Index> border = space.shortlist, next_border = space.chosen;
    Pile<Index> seeds(border);
    if (team::rank() == 0) reaches[shot.checks] = {0, 1};
    team::each(shot.checks, [&](i32 check) INLINE {
        const bool charged = sites.charge(check) != 0;
        plant(shot, check, check);
        reaches[check] = {0, i32(charged)};
        seeds.push_if(charged, Index(check));
    });
    shot.anyons = shot.checks;
    i32 count = shot.size(seeds), growth = kLeastGrowth;
    for (; !shot.overflow; swap(border, next_border)) {
        Pile<Index> next(next_border), growing(space.active);
        team::each(count, [&](i32 i) INLINE {
            const Index check = border[i];
            const bool grows = growing_on(sites.cell(check) >> 1);
            if (team::kSolo || grows) reaches[check].radius += choose(grows, growth, 0);
            growing.push_if(grows, check);
            next.push_if(!grows, check);
        });
        Pile<Growth::Link> links(space.links);
        i32 slack = kNever;
        team::each(shot.size(growing), [&](i32 i) INLINE {
            const i32 check = space.active[i], cell = sites.cell(check);
            const i32 radius = reaches[check].radius;
            const auto left_of = [&](i32 other, i32 edge) INLINE {
                const i32 doubt = space.doubt[edge >> 1];
                return choose((sites.cell(other) != cell) & (doubt != kForbidden),
                              doubt - radius - reaches[other].radius, kNever);
            };
            i32 least = kNever;
            shot.graph.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
                least = lesser(least, left_of(other, edge));
            });
            slack = lesser(slack, least);
            next.push_if(least != kNever, Index(check));
            if (least > 0) return;
            shot.graph.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
                if (left_of(other, edge) > 0) return;
                links.push({Index(check), Index(other == shot.checks ? kBoundary : other),
                            Edge(edge), space.doubt[edge >> 1]});
                if (atomic::exchange(reaches[other].listed, 1) == 0) next.push(Index(other));
            });
        });
        count = shot.size(next);
        const i32 crossed = shot.size(links);
        slack = team::least(slack);
        if (slack == kNever) return;
        growth = greater(kLeastGrowth, slack / 2);
        if (crossed > 0) span_links(shot, crossed, kInfinite);
    }
}

}  // namespace hdrg
