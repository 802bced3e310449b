// ABCB, after a first step that removes anyons whose charges cancel along one short path: a
// shortest path with the offset (1, 0), (1, 1), (2, 0) or (2, 1), in any two axes.
#pragma once
#include "matching/greedy.h"
#include "programs/abcb.h"

namespace hdrg {

struct AbcbEnhanced : Hdrg<AbcbEnhanced> {
    using Arguments = HdrgArguments;
    using Scratch =
        Together<Clusters, Chosen, Fusions, Within<Chebyshev, false>, InTurn<Spans, Candidates>>;

    static constexpr bool kNeedsLattice = true;
    static constexpr bool kReadsCharges = true;

    template <class Shot> static DEVICE void cluster(Shot& shot) {
        if (shot.iterations == 1) remove_short_paths(shot);
        const bool removed_some = shot.iterations == 1 && shot.epochs > 0;
        if (!removed_some && !shot.overflow) Abcb::cluster(shot);
    }

  private:
    // A route has three bits for each step's direction, with the first step highest.
    static DEVICE i32 direction_at(i32 route, i32 length, i32 step) {
        return route >> 3 * (length - 1 - step) & 7;
    }

    template <class Shot> static STEP void remove_short_paths(Shot& shot) {
        release_all(shot);
        Epoch<false, Shot> epoch(shot);
        for (i32 length = 1; length <= 3; ++length) {
            Pile<Candidate> found(shot.space.candidates);
            team::each(shot.anyons, [&](i32 anyon) INLINE {
                if (shot.space.claims[anyon].taken != 0) return;
                const Cluster& start = shot.space.clusters[anyon];
                extend<0>(shot, found, {{anyon, kBoundary, kBoundary, kBoundary}, length, 0},
                          start.check, start.charge);
            });
            take_greedily(shot, shot.size(found),
                          [&](const Candidate& path) INLINE { fuse_path(shot, epoch, path); });
        }
        epoch.close();
    }

    // A candidate's rank is its length. Its members are the two ends, then the anyons between.
    template <i32 kSteps, class Shot>
    static DEVICE void extend(const Shot& shot, Pile<Candidate>& found, const Candidate& path,
                              i32 node, i32 charge) {
        const Place at = shot.graph.place(node);
        for (i32 direction = 0; direction < (shot.graph.timed() ? 6 : 4); ++direction) {
            const i32 next = shot.graph.hop(node, at, direction).node;
            if (next == kNoNode || next == shot.checks) continue;
            const i32 there = shot.space.sites.charge(next);
            const i32 sum = sum_mod(charge, there, shot.dim);
            const bool last = kSteps + 1 == path.rank;
            if (last && sum != 0) continue;
            const i32 anyon = there == 0 ? kBoundary : shot.space.sites.cell(next) >> 1;
            if (anyon != kBoundary && shot.space.claims[anyon].taken != 0) continue;
            if (!may_follow<kSteps>(shot, path.route, direction)) continue;
            Candidate longer = path;
            longer.route = 8 * path.route + direction;
            if (last) {
                longer.members[1] = anyon;
                if (anyon > path.members[0]) found.push(longer);  // each path once
            } else if constexpr (kSteps < 2) {
                longer.members[2 + kSteps] = anyon;
                extend<kSteps + 1>(shot, found, longer, next, sum);
            }
        }
    }

    template <i32 kSteps, class Shot>
    static DEVICE bool may_follow(const Shot& shot, i32 route, i32 direction) {
        i32 repeats = 0;
        for (i32 step = 0; step < kSteps; ++step) {
            const i32 earlier = direction_at(route, kSteps, step);
            if (earlier == (direction ^ 1)) return false;
            repeats += i32(earlier == direction);
        }
        // Two steps along one axis are not a shortest path round a torus below L = 4.
        if (repeats > 0 && direction < 4 && shot.graph.periodic() && shot.graph.width() < 4)
            return false;
        return kSteps < 2 || repeats + i32(route >> 3 == (route & 7)) == 1;
    }

    template <class Shot>
    static DEVICE void fuse_path(const Shot& shot, Epoch<false, Shot>& epoch,
                                 const Candidate& path) {
        i32 edges[3] = {};
        i32 node = check_of(shot, path.members[0]);
        for (i32 step = 0; step < path.rank; ++step) {
            const Hop hop = shot.graph.hop(node, shot.graph.place(node),
                                           direction_at(path.route, i32(path.rank), step));
            edges[step] = hop.edge;
            node = hop.node;
            const i32 anyon = path.members[step + 1 == path.rank ? 1 : 2 + step];
            if (anyon != kBoundary) epoch.fuse_along(anyon, path.members[0], edges, step + 1);
        }
    }
};

}  // namespace hdrg
