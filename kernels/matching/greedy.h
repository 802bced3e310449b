// Takes candidates greedily by rank, and then by position. In parallel, that is: take each one
// that outranks all that it overlaps, and repeat.
#pragma once
#include "core/clusters.h"
#include "core/prefer.h"

namespace hdrg {

// Up to four clusters that would fuse. Unused places hold kBoundary.
struct Candidate {
    i32 members[4];
    i64 rank;
    i32 route;  // a link, or the directions of a short path
};

struct Claim {
    i32 best;  // of the candidates that want the cluster
    i32 taken;
};

struct Candidates {
    Buffer<Candidate> candidates, other_candidates;
    Array<Claim> claims;  // by cluster

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(candidates, sizes.of_edges(60));
        take(other_candidates, sizes.of_edges(60));
        take(claims, sizes.anyons);
    }
};

template <class Visit> DEVICE void for_each_cluster(const Candidate& candidate, Visit visit) {
    for (const i32 member : candidate.members) {
        if (member != kBoundary) visit(member);
    }
}

// Of the first `count` candidates. Marks the clusters of each winner as taken.
template <class Shot, class Take> DEVICE void take_greedily(Shot& shot, i32 count, Take take) {
    Claim* claims = shot.space.claims;
    Buffer<Candidate> candidates = shot.space.candidates, other = shot.space.other_candidates;
    for (; count > 0; swap(candidates, other)) {
        const auto better = [&](i32 i, i32 j) INLINE {
            const Candidate &mine = candidates[i], &rival = candidates[j];
            if (mine.rank != rival.rank) return mine.rank < rival.rank;
            if (mine.members[0] != rival.members[0]) return mine.members[0] < rival.members[0];
            if (mine.members[1] != rival.members[1])
                return u32(mine.members[1]) < u32(rival.members[1]);
            return mine.route < rival.route;
        };
        team::each(count, [&](i32 i) INLINE {
            for_each_cluster(candidates[i],
                             [&](i32 j) INLINE { atomic::poke(claims[j].best, kNoChoice); });
        });
        team::each(count, [&](i32 i) INLINE {
            for_each_cluster(candidates[i],
                             [&](i32 j) INLINE { prefer(claims[j].best, i, better); });
        });
        team::each(count, [&](i32 i) INLINE {
            bool wins = true;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { wins &= claims[j].best == i; });
            if (!wins) return;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { claims[j].taken = 1; });
            take(candidates[i]);
        });
        Pile<Candidate> kept(other);
        team::each(count, [&](i32 i) INLINE {
            bool free = true;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { free &= claims[j].taken == 0; });
            kept.push_if(free, candidates[i]);
        });
        count = shot.size(kept);
    }
}

template <class Shot> DEVICE void release_all(const Shot& shot) {
    team::each(shot.active,
               [&](i32 i) INLINE { shot.space.claims[shot.space.active[i]].taken = 0; });
}

}  // namespace hdrg
