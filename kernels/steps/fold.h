// Folds leaves, which is an exact reduction of the matching.
//
// A leaf offers its one edge's gain to its stem. The best offer becomes the stem's price, which
// lowers the gain of all its other edges. In the end the leaf gets the stem, if that is still free.
#pragma once
#include "core/random.h"
#include "core/warm.h"

namespace hdrg {

constexpr i32 kLeafBits = 26;
constexpr Weight kLargestGain = 1LL << 37;  // 137,000 steps: it shares a word with a leaf

DEVICE u64 offer(Weight gain, i32 leaf) { return u64(gain) << kLeafBits | u64(leaf); }
DEVICE Weight amount_of(u64 price) { return Weight(price >> kLeafBits); }
DEVICE bool won(u64 price, i32 leaf) { return (price & ((1U << kLeafBits) - 1)) == u64(leaf); }

// Lists the edges that gain. A cluster's private partner on the boundary is a leaf from the start.
template <class Graph> STEP i32 list_gains(Shot<Graph>& shot) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    const Cluster* clusters = space.clusters;
    const Link* links = space.links.items;
    Pile<Gain> gains(space.gains[0]);
    Pile<Fold> folds(space.folds);
    each_edge(shot, links, shot.links, [&](i32 i) INLINE {
        const i32 a = links[i].a, b = links[i].b;
        const Weight gain = lesser(kLargestGain, vertices[a].weight - links[i].weight +
                                                     (b == kBoundary ? 0 : vertices[b].weight));
        const Weight untied = gain + tie_break(clusters[a].check, shot.check_of(b));
        if (b != kBoundary) {
            gains.push_if(gain > 0, {a, b, i, 0, untied});
            atomic::add(vertices[a].degree, i32(gain > 0));
            atomic::add(vertices[b].degree, i32(gain > 0));
        } else if (gain > 0) {
            vertices[a].price = offer(untied, a);
            folds.push({a, a, i});
        }
    });
    const i32 folded = shot.size(folds);
    team::once([&]() INLINE { space.header->fold_ends[1] = folded; });
    shot.fold_rounds = 1;
    return shot.size(gains);
}

// Moves the edges that still gain to the other list.
template <class Graph> DEVICE i32 prune(Shot<Graph>& shot, i32 side, i32 count) {
    Vertex* vertices = shot.space.vertices;
    const Gain* gains = shot.space.gains[side].items;
    Pile<Gain> kept(shot.space.gains[1 - side]);
    each_edge(shot, gains, count, [&](i32 i) INLINE {
        const Gain edge = gains[i];
        const bool gone =
            edge.gain <= amount_of(vertices[edge.a].price) + amount_of(vertices[edge.b].price);
        atomic::add(vertices[edge.a].degree, -i32(gone));
        atomic::add(vertices[edge.b].degree, -i32(gone));
        kept.push_if(!gone, edge);
    });
    return shot.size(kept);
}

// What is left: `count` edges in `space.gains[side]`.
struct Core {
    i32 side, count;
};

// All leaves of a round fold at once, so the order of the edges does not matter.
template <class Graph> STEP Core fold_leaves(Shot<Graph>& shot, i32 count) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    i32 side = 0, folded = team::read(space.header->fold_ends[1]);
    if (folded > 0) count = prune(shot, side, count), side = 1;
    Pile<Fold> folds(space.folds, folded);
    while (count > 0 && shot.fold_rounds <= kFoldRounds) {
        const Gain* gains = space.gains[side].items;
        each_edge(shot, gains, count, [&](i32 i) INLINE {
            const Gain edge = gains[i];
            const bool from_a = vertices[edge.a].degree == 1;
            const i32 leaf = choose(from_a, edge.a, edge.b), stem = edge.a ^ edge.b ^ leaf;
            const bool folding = vertices[leaf].degree == 1;
            if (!team::kSolo && !folding) return;
            const u64 bid = offer(edge.gain - amount_of(vertices[leaf].price), leaf);
            atomic::raise(vertices[stem].price, choose<u64>(folding, bid, 0));
            folds.push_if(folding, {leaf, stem, edge.link});
        });
        const i32 before = folded;
        folded = shot.size(folds);
        if (folded <= before) break;
        ++shot.fold_rounds;
        team::once([&]() INLINE { space.header->fold_ends[shot.fold_rounds] = folded; });
        count = prune(shot, side, count);
        side = 1 - side;
    }
    return {side, count};
}

// Completes the matching of the core, from the last fold to the first.
template <class Graph> STEP void unfold_leaves(Shot<Graph>& shot) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    const Fold* folds = space.folds.items;
    const i32* ends = space.header->fold_ends;
    Pile<i32> chosen(space.chosen, shot.chosen);
    for (i32 round = shot.fold_rounds; round > 0; --round) {
        team::each(ends[round - 1], ends[round], [&](i32 i) INLINE {
            const Fold fold = folds[i];
            const i32 matched =
                i32(won(vertices[fold.stem].price, fold.leaf)) & ~vertices[fold.stem].taken;
            vertices[fold.leaf].taken = matched;
            chosen.push_if(matched != 0, fold.link);
        });
    }
    shot.chosen = shot.size(chosen);
}

}  // namespace hdrg
