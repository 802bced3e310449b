// Takes candidates greedily by rank, and then by position. In parallel, that is: take each one
// that outranks all that it overlaps, and repeat.
#pragma once
#include "steps/span.h"

namespace hdrg {

template <class Visit> DEVICE void for_each_cluster(const Candidate& candidate, Visit visit) {
    for (const i32 member : candidate.members) {
        if (member != kBoundary) visit(member);
    }
}

// The candidates are in `space.candidates[0]`. Marks the clusters of each winner as taken.
template <class Graph, class Take>
DEVICE void take_greedily(Shot<Graph>& shot, i32 count, Take take) {
    Vertex* vertices = shot.space.vertices;
    for (i32 side = 0; count > 0; side = 1 - side) {
        const Candidate* candidates = shot.space.candidates[side].items;
        const auto better = [&](i32 i, i32 j) INLINE {
            const Candidate &mine = candidates[i], &other = candidates[j];
            if (mine.rank != other.rank) return mine.rank < other.rank;
            if (mine.members[0] != other.members[0]) return mine.members[0] < other.members[0];
            if (mine.members[1] != other.members[1])
                return u32(mine.members[1]) < u32(other.members[1]);
            return mine.route < other.route;
        };
        team::each(count, [&](i32 i) INLINE {
            for_each_cluster(candidates[i],
                             [&](i32 j) INLINE { atomic::exchange(vertices[j].chain, kNoChoice); });
        });
        team::each(count, [&](i32 i) INLINE {
            for_each_cluster(candidates[i],
                             [&](i32 j) INLINE { prefer(vertices[j].chain, i, better); });
        });
        team::each(count, [&](i32 i) INLINE {
            bool wins = true;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { wins &= vertices[j].chain == i; });
            if (!wins) return;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { vertices[j].taken = 1; });
            take(candidates[i]);
        });
        Pile<Candidate> kept(shot.space.candidates[1 - side]);
        team::each(count, [&](i32 i) INLINE {
            bool free = true;
            for_each_cluster(candidates[i], [&](i32 j) INLINE { free &= vertices[j].taken == 0; });
            kept.push_if(free, candidates[i]);
        });
        count = shot.size(kept);
    }
}

template <class Graph> DEVICE void release_all(const Shot<Graph>& shot) {
    team::each(shot.active,
               [&](i32 i) INLINE { shot.space.vertices[shot.space.active[i]].taken = 0; });
}

}  // namespace hdrg
