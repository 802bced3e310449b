// The paper's pairing, tag-along, abstaining and vertex weights.
#pragma once
#include "core/count.h"
#include "core/warm.h"

namespace hdrg {

constexpr Weight kEpsilon = kUnit / 10000;
constexpr i32 kTabledCounts = 256;
// Where faults have lengths: that of one step, and that of a fault that cannot happen.
constexpr i32 kStep = 4;
constexpr i32 kAbsent = 255;

// An active cluster, within one iteration.
struct alignas(16) Vertex {
    Weight weight;    // the tag-along weight, and then the vertex weight
    Weight lightest;  // of its edges
};

struct Discounts {
    Array<Weight> discounts;  // by count

    template <class Take> DEVICE void declare(Take& take, const Sizes& /*sizes*/) {
        take(discounts, kTabledCounts);
    }
};

// In place of those, where beta changes from shot to shot.
struct Multiplicities {
    Array<double> log_multiplicities;  // by count

    template <class Take> DEVICE void declare(Take& take, const Sizes& /*sizes*/) {
        take(log_multiplicities, kTabledCounts);
    }
};

// Each path can carry any of the dim - 1 charges.
template <class Shot> DEVICE double log_multiplicity(const Shot& shot, Count paths) {
    return count_logarithm(count_product(paths, Count(shot.arguments.modulus - 1)));
}

DEVICE Weight discount(double log_multiplicity, double inverse_beta) {
    return Weight(2 * (log_multiplicity * inverse_beta * double(kUnit)) + 1) / 2;
}

template <class Shot> DEVICE Weight discount(const Shot& shot, Count paths) {
    return discount(log_multiplicity(shot, paths), shot.arguments.inverse_beta);
}

template <class Shot> DEVICE void tabulate_multiplicities(const Shot& shot) {
    team::each(1, kTabledCounts, [&](i32 paths) {
        shot.space.log_multiplicities[paths] = log_multiplicity(shot, Count(paths));
    });
}

template <class Shot> DEVICE void tabulate_discounts(const Shot& shot) {
    team::each(1, kTabledCounts,
               [&](i32 paths) { shot.space.discounts[paths] = discount(shot, Count(paths)); });
}

template <class Shot> DEVICE i32 length_of(const Shot& shot, i32 edge) {
    if constexpr (Shot::Scratch::kByLength) return shot.space.lengths[edge >> 1];
    return 1;
}

template <class Shot> DEVICE i32 least_length(const Shot& shot) {
    if constexpr (Shot::Scratch::kByLength) return shot.space.scale[0].least_length;
    return 1;
}

// A program that does not weigh its links finds only their lengths.
template <class Shot> DEVICE Weight path_weight(const Shot& shot, i32 distance, Count paths) {
    if constexpr (Shot::Scratch::kByLength) {
        const double log = paths < kTabledCounts ? shot.space.log_multiplicities[paths]
                                                 : log_multiplicity(shot, paths);
        return distance * (kUnit / kStep) - discount(log, shot.space.scale[0].inverse_beta);
    } else if constexpr (Shot::Scratch::kWeighs) {
        if (paths < kTabledCounts) return distance * kUnit - shot.space.discounts[paths];
        return distance * kUnit - discount(shot, paths);
    } else {
        return 0;
    }
}

// Interpolates between the abstaining weight (too low) and the tag-along weight (too high). It
// never falls below the first, or no pair would fuse.
DEVICE Weight vertex_weight(Weight lightest_edge, Weight tag_along, double lam) {
    const Weight abstaining = (lightest_edge >> 1) + kEpsilon;
    return abstaining + Weight(lam * double(greater<Weight>(tag_along - abstaining, 0)));
}

template <class Shot> STEP void weigh_vertices(const Shot& shot, i32 count) {
    Vertex* vertices = shot.space.vertices;
    const auto links = shot.space.links.items;
    const Index* active = shot.space.active.items;
    const double lam = shot.arguments.lam;
    const auto offer = [&](i32 i) INLINE {
        const auto link = links[i];
        if (link.b == kBoundary) {  // the cluster faces its mirror image
            atomic::lower(vertices[link.a].lightest, 2 * link.weight);
            atomic::lower(vertices[link.a].weight, link.weight);
        } else {
            atomic::lower(vertices[link.a].lightest, link.weight);
            atomic::lower(vertices[link.b].lightest, link.weight);
        }
    };
    each_edge(shot, links, count, offer, vertices);
    team::each(shot.active, [&](i32 i) INLINE {
        Vertex& vertex = vertices[active[i]];
        vertex.weight = vertex_weight(vertex.lightest, vertex.weight, lam);
    });
}

}  // namespace hdrg
