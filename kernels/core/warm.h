// A large shot does not fit in a CPU's cache, so its loops ask for their memory ahead of time. A
// GPU hides that wait behind its other threads, and none of this is compiled for it.
#pragma once
#include "core/shot.h"

namespace hdrg {

constexpr i32 kChecksInCache = 1 << 15;

template <class T> DEVICE void warm([[maybe_unused]] const T& item) {
#ifndef HDRG_BLOCK_TEAM
    __builtin_prefetch(&item);
    if constexpr (sizeof(T) > 16) __builtin_prefetch(reinterpret_cast<const char*>(&item + 1) - 1);
#endif
}

// The sites of a check's own row, and of the nearest rows of a lattice.
template <class Graph> DEVICE void warm_around(const Shot<Graph>& shot, i32 check, i32 rows) {
    for (i32 row = -rows; row <= rows; ++row) {
        warm(shot.space
                 .sites[greater(0, lesser(check + row * i32(shot.job.code.size), shot.checks))]);
    }
}

// Item `soon` comes up shortly, and may read what was warmed for it as `late`, and so on.
struct Ahead {
    i32 soon, late, last;
};

// As team::each, and calls `prepare(Ahead)` before each item.
template <class Graph, class Prepare, class Body>
DEVICE void each_warmed(const Shot<Graph>& shot, i32 begin, i32 end, Prepare prepare, Body body) {
    const bool cold = team::kSolo && shot.checks > kChecksInCache;
    team::each(begin, end, [&](i32 i) INLINE {
        if (cold)
            prepare(
                Ahead{lesser(i + 6, end - 1), lesser(i + 14, end - 1), lesser(i + 24, end - 1)});
        body(i);
    });
}

// Over a list of clusters, each of which looks at `rows` rows around its root.
template <class Graph, class Body>
DEVICE void each_cluster(const Shot<Graph>& shot, const i32* list, i32 count, i32 rows, Body body) {
    const Space& space = shot.space;
    each_warmed(
        shot, 0, count,
        [&](Ahead ahead) INLINE {
            warm(space.clusters[list[ahead.late]]);
            warm(space.vertices[list[ahead.soon]]);
            warm_around(shot, space.clusters[list[ahead.soon]].check, rows);
        },
        [&](i32 i) INLINE { body(list[i]); });
}

// Over a list of links or gains, each of which looks at its two vertices.
template <class Graph, class Edge, class Body>
DEVICE void each_edge(const Shot<Graph>& shot, const Edge* edges, i32 count, Body body) {
    each_warmed(
        shot, 0, count,
        [&](Ahead ahead) INLINE {
            warm(edges[lesser(ahead.last + 24, count - 1)]);
            warm(shot.space.vertices[edges[ahead.late].a]);
            warm(shot.space.vertices[greater(edges[ahead.late].b, 0)]);
        },
        body);
}

}  // namespace hdrg
