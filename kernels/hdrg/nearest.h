// What the two forms of the floods share: cpu/solo_floods.h and cuda/block_floods.h.
//
// Each cluster that touches no other floods up to one step short of its nearest neighbour. Floods
// overlap, so each node lists the entries that have reached it. A neutral cluster is one node, at
// its root: that is a shortcut.
#pragma once
#include "codes/metric.h"
#include "hdrg/weights.h"

namespace hdrg {

// By active cluster, within one iteration.
struct Vertices {
    Array<Vertex> vertices;
    Array<i32> nearest;  // the distance to its nearest neighbour
    Array<bool> walled;  // if it touches no cluster: whether it touches the boundary

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(vertices, sizes.anyons);
        take(nearest, sizes.anyons);
        take(walled, sizes.anyons);
    }
};

// Of two clusters, the one with the larger flood holds their link.
DEVICE bool holds_link(i32 j, i32 nearest_to_j, i32 k, i32 nearest_to_k) {
    return 2 * nearest_to_k + i32(k >= j) <= 2 * nearest_to_j;
}

DEVICE bool holds_link(const i32* nearest, i32 j, i32 k) {
    return holds_link(j, nearest[j], k, nearest[k]);
}

// By length, with s the least one, pairs are linked up to d_j + d_k - s. A flood lists the nodes
// below d_j, but steps on only from the *inner* ones, up to d_j - s. Each path of a pair then
// *crosses* from j's inner nodes, by one step, to a node that k has listed.
DEVICE bool is_inner(i32 distance, i32 nearest, i32 least) { return distance <= nearest - least; }

DEVICE bool is_close(i32 distance, i32 nearest_to_j, i32 nearest_to_k, i32 least) {
    return distance <= nearest_to_j + nearest_to_k - least;
}

// And is not too long for any link that the flood could hold.
DEVICE bool is_crossing(i32 from, i32 to, i32 nearest, i32 least) {
    const bool leaves = u32(nearest - least - from) < u32(to - from);
    return leaves & is_close(to + least, nearest, nearest, least);
}

// A cluster faces its mirror image across the boundary.
DEVICE i32 distance_to(i32 cluster, i32 distance) { return distance << i32(cluster == kBoundary); }

template <class Shot> DEVICE bool takes_shortcuts(const Shot& shot) {
    if constexpr (Shot::Scratch::kWeighs) return shot.arguments.shortcuts != 0;
    return false;
}

template <class Shot> DEVICE bool is_shortcut(const Shot& shot, i32 node) {
    const bool joined = shot.space.sites.next(node) != 0;
    return takes_shortcuts(shot) & joined;
}

// A string may change its charge at each shortcut.
template <class Shot> DEVICE Count through(const Shot& shot, bool shortcut, Count paths) {
    if constexpr (Shot::Scratch::kWeighs) {
        return count_product(paths, choose<Count>(shortcut, Count(shot.arguments.modulus - 1), 1));
    }
    return paths;
}

// Counts are summed as plain integers, and a sum that is too large for that shows an exponent.
DEVICE Count as_summand(Count count) { return lesser(count, 1ULL << 32); }

// The paths into a node. Its parent brings the most, by the lowest edge.
struct Arrivals {
    Count paths, most;
    i32 parent, edge;

    // A sum with an exponent rounds, so these come in a fixed order.
    DEVICE void add(Count count, i32 from, i32 by) {
        paths = count_sum(paths, count);
        if (count < most || (count == most && by > edge)) return;
        most = count, parent = from, edge = by;
    }
};

}  // namespace hdrg
