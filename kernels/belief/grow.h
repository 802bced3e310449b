// Grows the clusters that belief propagation left charged, until they are neutral. A cluster grows
// in the way of its charge alone. A fault is crossed once the growth from its two ends covers its
// LLR of the amount that they would move over it.
#pragma once
#include "belief/decisions.h"
#include "hdrg/anyons.h"
#include "hdrg/span.h"

namespace hdrg {

constexpr i32 kLeastGrowth = kLlrUnit / 6;  // finer steps take longer, and gain nothing

struct Growth {
    // A fault that has been crossed. Its weight is its LLR.
    struct alignas(4 * sizeof(Index)) Link {
        Index a, b;
        Edge step;
        Index weight;
    };

    // For each check and the boundary: whether it has joined the list of those that can grow, and
    // then its radius in each way.
    Array<i32> reaches;
    Buffer<Link> links;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(reaches, (sizes.checks + 1) * (ways_of(i32(sizes.dim)) + 1));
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
template <class Shot> STEP void grow_until_neutral(Shot& shot, const i16* llrs, i32 largest) {
    const auto& space = shot.space;
    const i32 ways = ways_of(shot.dim);
    i32* reaches = space.reaches;
    const auto listed = [&](i32 check) INLINE -> i32& { return reaches[i64(check) * (ways + 1)]; };
    const auto radius = [&](i32 check, i32 way)
                            INLINE -> i32& { return (&listed(check))[way + 1]; };
    const Sites sites = space.sites;
    const auto growing_charge = [&](i32 cluster) INLINE {
        if (cluster == kBoundary) return 0;
        const Cluster own = space.clusters[cluster];
        return choose<i32>(own.size <= largest, own.charge, 0);
    };
    Buffer<Index> border = space.shortlist, next_border = space.chosen;
    Pile<Index> seeds(border);
    team::each(shot.checks + 1, [&](i32 check) INLINE {
        const bool charged = sites.charge(check) != 0;
        if (check < shot.checks) plant(shot, check, check);
        listed(check) = i32(charged || check == shot.checks);
        for (i32 way = 0; way < ways; ++way) radius(check, way) = 0;
        seeds.push_if(charged, Index(check));
    });
    shot.anyons = shot.checks;
    i32 count = shot.size(seeds), growth = kLeastGrowth;
    for (; !shot.overflow; swap(border, next_border)) {
        Pile<Index> next(next_border), growing(space.active);
        team::each(count, [&](i32 i) INLINE {
            const Index check = border[i];
            const i32 charge = growing_charge(sites.cell(check) >> 1);
            const bool grows = charge != 0;
            if (grows) radius(check, way_for(charge, ways)) += growth;
            growing.push_if(grows, check);
            next.push_if(!grows, check);
        });
        Pile<Growth::Link> links(space.links);
        i32 slack = kNever;
        team::each(shot.size(growing), [&](i32 i) INLINE {
            const i32 check = space.active[i], cell = sites.cell(check);
            const i32 out = way_for(space.clusters[cell >> 1].charge, ways), back = ways - 1 - out;
            const i32 reach = radius(check, out);
            const auto llr_at = [&](i32 edge) INLINE {
                return llrs[i64(edge >> 1) * ways + choose((edge & 1) != 0, back, out)];
            };
            const auto left_of = [&](i32 other, i32 edge) INLINE {
                const i32 llr = llr_at(edge);
                return choose((sites.cell(other) != cell) & (llr != kForbidden),
                              llr - reach - radius(other, back), kNever);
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
                            Edge(edge), llr_at(edge)});
                if (atomic::exchange(listed(other), 1) == 0) next.push(Index(other));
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
