// The sparse distance matrix: each cluster's nearest-neighbour distance d_j, and every pair with
// d_jk < d_j + d_k, with its number of shortest paths and the likeliest of them.
//
// Cluster j floods to radius d_j - 1. Each such path then leaves j's flood by one step that lands
// in k's, so the steps between floods count every path once. The boundary is a neighbour when it
// is no further than d_j, and d_j is at most twice its distance.
// hdrg/nearest.h has the same for faults of any length.
#pragma once
#ifdef HDRG_BLOCK_TEAM
#include "cuda/block_links.h"
#else
#include "cpu/solo_links.h"
#endif

namespace hdrg {

// `Later` is what a program needs only between one search and the next.
template <bool kWeighing, class Later, class Search = Floods>
struct Neighbours : Together<Vertices, typename Search::Found, InTurn<Search, Later>> {
    static constexpr bool kWeighs = kWeighing;

    DEVICE auto& draft(i32 link) const { return Search::draft_of(*this, link); }
};

// As many anyons as the links have room for. The percentages here are what 98% of shots need at the
// threshold of dim 3, and keep a slot of mwm within 100 bytes a check.
DEVICE void fit_neighbours(Sizes& sizes) {
    sizes.anyons = lesser(sizes.checks, sizes.of_checks(42));
}

// Two clusters that are alone share their nearest distance, so the later one holds their link. The
// other's flood would give only its weight, which a sole link does not need.
template <class Shot> DEVICE void spare_last_flood(const Shot& shot, Adjacency& found) {
    if constexpr (Shot::Scratch::kWeighs && !Shot::Scratch::kByLength) {
        if (shot.active != 2 || shot.job.code.has_boundary != 0) return;
        if (shot.arguments.journal != nullptr) return;
        found.lonely = 1;
        team::once([&]() INLINE {
            const Index one = shot.space.shortlist[0], other = shot.space.shortlist[1];
            shot.space.nearest[lesser(one, other)] = 0;
            shot.space.shortlist[0] = greater(one, other);
        });
    }
}

// Fills the vertices and the links, and returns the number of links.
template <class Shot> DEVICE i32 find_neighbours(Shot& shot) {
    Adjacency found = link_adjacent(shot);
    if (found.lonely == 0 || shot.overflow) return found.links;
    spare_last_flood(shot, found);
    return link_lonely(shot, found);
}

}  // namespace hdrg
