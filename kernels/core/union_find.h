// A union-find that a whole team shares, over any records with an i32 `parent`.
#pragma once
#include "core/team.h"

namespace hdrg {

template <class Nodes> DEVICE i32 find_root(const Nodes& nodes, i32 vertex) {
    for (i32 parent = atomic::peek(nodes[vertex].parent); parent != vertex;) {
        const i32 above = atomic::peek(nodes[parent].parent);
        if (team::kSolo || above != parent) atomic::lower(nodes[vertex].parent, above);
        vertex = parent;
        parent = above;
    }
    return vertex;
}

// The lowest vertex becomes the root, in whatever order the threads come.
template <class Nodes> DEVICE void unite(const Nodes& nodes, i32 a, i32 b) {
    i32 high = 0;
    do {
        a = find_root(nodes, a);
        b = find_root(nodes, b);
        high = greater(a, b);
    } while (a != b && atomic::replace(nodes[high].parent, high, lesser(a, b)) != high);
}

}  // namespace hdrg
