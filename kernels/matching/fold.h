// Folds leaves, which is an exact reduction of the matching.
//
// A leaf offers its one edge's gain to its stem. The best offer becomes the stem's price, which
// lowers the gain of all its other edges. In the end the leaf gets the stem, if that is still free.
#pragma once
#include "core/random.h"
#include "hdrg/weights.h"

namespace hdrg {

constexpr i32 kFoldRounds = 24;
constexpr i32 kLeafBits = 26;
constexpr Weight kLargestGain = 1LL << 37;  // 137,000 steps: it shares a word with a leaf

struct alignas(kCompact ? 16 : 8) Gain {
    Index a, b, link;
    Index next;  // in the same subgraph, plus one
    Weight gain;
};

struct alignas(kCompact ? 8 : 4) Fold {
    Index leaf, stem, link;
};

struct Folds {
    // By active cluster. They lie apart, as most passes look at only one of them.
    Array<u64> prices;  // the gain of its best folded leaf, and that leaf
    Array<i32> degrees;
    Array<u8> taken;
    Buffer<Gain> gains, other_gains;
    Buffer<Fold> folds;
    Array<i32> fold_ends;  // by round

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(prices, sizes.anyons);
        take(degrees, sizes.anyons);
        take(taken, sizes.anyons);
        take(gains, sizes.of_edges(41));
        take(other_gains, sizes.of_edges(41));
        take(folds, sizes.of_checks(25));
        take(fold_ends, kFoldRounds + 2, kHot);
    }

    DEVICE Buffer<Gain> gains_on(i32 side) const { return side == 0 ? gains : other_gains; }
};

// What folding leaves: `count` edges, in the gains on one side.
struct Core {
    i32 side, count;
    i32 fold_rounds;
};

DEVICE u64 offer(Weight gain, i32 leaf) { return u64(gain) << kLeafBits | u64(leaf); }
DEVICE Weight amount_of(u64 price) { return Weight(price >> kLeafBits); }
DEVICE bool won(u64 price, i32 leaf) { return (price & ((1U << kLeafBits) - 1)) == u64(leaf); }

// Lists the edges that gain. A cluster's private partner on the boundary is a leaf from the start.
template <class Shot> STEP i32 list_gains(Shot& shot, i32 count) {
    const auto& space = shot.space;
    const Vertex* vertices = space.vertices;
    const auto links = space.links.items;
    team::each(shot.active, [&](i32 i) INLINE {
        const i32 j = space.active[i];
        space.prices[j] = 0, space.degrees[j] = 0, space.taken[j] = 0;
    });
    Pile<Gain> gains(space.gains);
    Pile<Fold> folds(space.folds);
    const auto list = [&](i32 i) INLINE {
        const auto link = links[i];
        const Index a = link.a, b = link.b;
        const Weight gain = lesser(kLargestGain, vertices[a].weight - link.weight +
                                                     (b == kBoundary ? 0 : vertices[b].weight));
        const Weight untied = gain + tie_break(space.clusters[a].check, check_of(shot, b));
        if (b != kBoundary) {
            if (!team::kSolo && gain <= 0) return;
            gains.push_if(gain > 0, {a, b, Index(i), 0, untied});
            atomic::add(space.degrees[a], i32(gain > 0));
            atomic::add(space.degrees[b], i32(gain > 0));
        } else if (gain > 0) {
            space.prices[a] = offer(untied, a);
            folds.push({a, a, Index(i)});
        }
    };
    each_edge(shot, links, count, list, vertices, space.degrees);
    const i32 folded = shot.size(folds);
    team::once([&]() INLINE { space.fold_ends[0] = 0, space.fold_ends[1] = folded; });
    return shot.size(gains);
}

// Moves the edges that still gain to the other side.
template <class Shot> DEVICE void prune(Shot& shot, Core& core) {
    const Folds& space = shot.space;
    const Gain* gains = shot.space.gains_on(core.side).items;
    core.side = 1 - core.side;
    Pile<Gain> kept(shot.space.gains_on(core.side));
    const auto sift = [&](i32 i) INLINE {
        const Gain edge = gains[i];
        const bool gone =
            edge.gain <= amount_of(space.prices[edge.a]) + amount_of(space.prices[edge.b]);
        if (team::kSolo || gone) {
            atomic::add(space.degrees[edge.a], -i32(gone));
            atomic::add(space.degrees[edge.b], -i32(gone));
        }
        kept.push_if(!gone, edge);
    };
    each_edge(shot, gains, core.count, sift, space.prices, space.degrees);
    core.count = shot.size(kept);
}

// All leaves of a round fold at once, so the order of the edges does not matter.
template <class Shot> STEP Core fold_leaves(Shot& shot, i32 count) {
    const Folds& space = shot.space;
    Core core{0, count, 1};
    i32 folded = team::read(space.fold_ends[1]);
    if (folded > 0) prune(shot, core);
    Pile<Fold> folds(space.folds, folded);
    while (core.count > 0 && core.fold_rounds <= kFoldRounds) {
        const Gain* gains = space.gains_on(core.side).items;
        const auto fold = [&](i32 i) INLINE {
            const Gain edge = gains[i];
            const bool from_a = space.degrees[edge.a] == 1;
            const bool folding = from_a | (space.degrees[edge.b] == 1);
            if (!team::kSolo && !folding) return;
            const i32 leaf = choose<i32>(from_a, edge.a, edge.b), stem = edge.a ^ edge.b ^ leaf;
            const u64 bid = offer(edge.gain - amount_of(space.prices[leaf]), leaf);
            atomic::raise(space.prices[stem], choose<u64>(folding, bid, 0));
            folds.push_if(folding, {Index(leaf), Index(stem), edge.link});
        };
        each_edge(shot, gains, core.count, fold, space.prices, space.degrees);
        const i32 before = folded;
        folded = shot.size(folds);
        if (folded <= before) break;
        ++core.fold_rounds;
        if (team::rank() == 0) space.fold_ends[core.fold_rounds] = folded;
        prune(shot, core);
    }
    return core;
}

// Completes the matching of the core, from the last fold to the first. Returns how many links are
// chosen in all.
template <class Shot> STEP i32 unfold_leaves(Shot& shot, i32 fold_rounds, i32 chosen_in_core) {
    const auto& space = shot.space;
    Pile<Index> chosen(space.chosen, chosen_in_core);
    for (i32 round = fold_rounds; round > 0; --round) {
        team::each(space.fold_ends[round - 1], space.fold_ends[round], [&](i32 i) INLINE {
            const Fold fold = space.folds[i];
            const i32 matched =
                i32(won(space.prices[fold.stem], fold.leaf)) & ~space.taken[fold.stem];
            space.taken[fold.leaf] = u8(matched);
            chosen.push_if(matched != 0, fold.link);
        });
    }
    return shot.size(chosen);
}

}  // namespace hdrg
