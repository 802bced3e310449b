// Paths that are kept as trees of entries. Each entry knows its `parent`, and the `step` there.
// Entry 0 stands for every source itself.
#pragma once
#include "core/types.h"

namespace hdrg {

// Visits the edges from an entry back to its source.
template <class Metric, class Graph, class Entries, class Visit>
DEVICE void walk_back(const Graph& graph, const Entries& entries, i32 entry, Visit visit) {
    for (; entry != 0; entry = entries[entry].parent) {
        Metric::for_each_edge_of(graph, entries[entry].step, visit);
    }
}

// A link's path is a, near, step, far, b, with `before` edges up to near. Calls
// `put(position, edge)` for each of its edges.
template <class Metric, class Graph, class Entries, class Link, class Put>
DEVICE void trace_link(const Graph& graph, const Entries& entries, const Link& link, i32 before,
                       Put put) {
    i32 after = before;
    Metric::for_each_edge_of(graph, link.step, [&](i32 edge) INLINE { put(after++, edge); });
    if ((link.near | link.far) == 0) return;
    walk_back<Metric>(graph, entries, link.near, [&](i32 edge) INLINE { put(--before, edge ^ 1); });
    walk_back<Metric>(graph, entries, link.far, [&](i32 edge) INLINE { put(after++, edge); });
}

}  // namespace hdrg
