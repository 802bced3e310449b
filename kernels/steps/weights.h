// The paper's pairing, tag-along, abstaining and vertex weights.
#pragma once
#include "core/warm.h"

namespace hdrg {

constexpr Weight kEpsilon = kUnit / 10000;

// log(multiplicity) / beta. Each path can carry any of the dim - 1 charges.
DEVICE Weight discount(const Job& job, Count paths) {
    const double log_multiplicity =
        count_logarithm(count_product(paths, Count(job.decoder.modulus - 1)));
    const double units = log_multiplicity * job.decoder.inverse_beta * double(kUnit);
    return Weight(2 * units + 1) / 2;
}

template <class Graph>
DEVICE Weight path_weight(const Shot<Graph>& shot, i32 distance, Count paths) {
    if (paths < kTabledCounts) return distance * kUnit - shot.space.header->discounts[paths];
    return distance * kUnit - discount(shot.job, paths);
}

// Interpolates between the abstaining weight (too low) and the tag-along weight (too high). It
// never falls below the first, or no pair would fuse.
DEVICE Weight vertex_weight(Weight lightest_edge, Weight tag_along, double lam) {
    const Weight abstaining = (lightest_edge >> 1) + kEpsilon;
    return abstaining + Weight(lam * double(greater<Weight>(tag_along - abstaining, 0)));
}

template <class Graph> STEP void weigh_vertices(const Shot<Graph>& shot) {
    Vertex* vertices = shot.space.vertices;
    const Link* links = shot.space.links.items;
    const i32* active = shot.space.active.items;
    const double lam = shot.job.decoder.lam;
    each_edge(shot, links, shot.links, [&](i32 i) INLINE {
        const Link& link = links[i];
        if (link.b == kBoundary) {  // the cluster faces its mirror image
            atomic::lower(vertices[link.a].lightest, 2 * link.weight);
            atomic::lower(vertices[link.a].weight, link.weight);
        } else {
            atomic::lower(vertices[link.a].lightest, link.weight);
            atomic::lower(vertices[link.b].lightest, link.weight);
        }
    });
    team::each(shot.active, [&](i32 i) INLINE {
        Vertex& vertex = vertices[active[i]];
        vertex.weight = vertex_weight(vertex.lightest, vertex.weight, lam);
    });
}

}  // namespace hdrg
