// A large shot does not fit in a CPU's cache, so its loops ask for their memory ahead of time. A
// GPU hides that wait behind its other threads, and none of this is compiled for it.
#pragma once
#include "core/clusters.h"

namespace hdrg {

constexpr i32 kChecksInCache = 1 << 15;

template <class T> DEVICE void warm([[maybe_unused]] const T& item) {
#ifndef HDRG_BLOCK_TEAM
    __builtin_prefetch(&item);
    if constexpr (sizeof(T) > 16) __builtin_prefetch(reinterpret_cast<const char*>(&item + 1) - 1);
#endif
}

// The sites of a check's own row, and of the nearest rows of a lattice.
template <class Shot> DEVICE void warm_around(const Shot& shot, i32 check, i32 rows) {
    const i32 size = i32(shot.job.code.size);
    for (i32 row = -rows; row <= rows; ++row) {
        warm(shot.space.sites.cell(greater(0, lesser(check + row * size, shot.checks))));
    }
}

// Item `soon` comes up shortly, and may read what was warmed for it as `late`, and so on.
struct Ahead {
    i32 soon, late, last;
};

// As team::each, and calls `prepare(Ahead)` before each item.
template <class Shot, class Prepare, class Body>
DEVICE void each_warmed(const Shot& shot, i32 begin, i32 end, Prepare prepare, Body body) {
    const bool cold = team::kSolo && shot.checks > kChecksInCache;
    team::each(begin, end, [&](i32 i) INLINE {
        if (cold)
            prepare(
                Ahead{lesser(i + 12, end - 1), lesser(i + 28, end - 1), lesser(i + 48, end - 1)});
        body(i);
    });
}

// Over a list of clusters, each of which looks at its vertex and at `rows` rows around its root.
template <class Shot, class Body>
DEVICE void each_cluster(const Shot& shot, const Index* list, i32 count, i32 rows, Body body) {
    const auto& space = shot.space;
    each_warmed(
        shot, 0, count,
        [&](Ahead ahead) INLINE {
            warm(space.clusters[list[ahead.late]]);
            warm(space.vertices[list[ahead.soon]]);
            warm(space.nearest[list[ahead.soon]]);
            warm_around(shot, space.clusters[list[ahead.soon]].check, rows);
        },
        [&](i32 i) INLINE { body(list[i]); });
}

// Over a list of edges, each of which looks at its two ends in some arrays by cluster.
template <class Shot, class Edges, class Body, class... Records>
DEVICE void each_edge(const Shot& shot, const Edges& edges, i32 count, Body body,
                      const Records&... records) {
    each_warmed(
        shot, 0, count,
        [&](Ahead ahead) INLINE {
            warm(edges[lesser(ahead.last + 24, count - 1)]);
            (warm(records[edges[ahead.late].a]), ...);
            (warm(records[greater<i32>(edges[ahead.late].b, 0)]), ...);
        },
        body);
}

}  // namespace hdrg
