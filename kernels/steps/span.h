// Fuses everything that a set of links connects, along their minimum spanning forest (Boruvka).
#pragma once
#include "core/random.h"
#include "steps/fuse.h"

namespace hdrg {

constexpr i32 kNoChoice = -1;

// Makes `choice` the best index that any thread offers, by a strict order.
template <class Better> DEVICE void prefer(i32& choice, i32 index, Better better) {
    for (i32 seen = atomic::peek(choice); seen == kNoChoice || better(index, seen);) {
        if (atomic::publish(choice, seen, index)) return;
        seen = atomic::peek(choice);
    }
}

// Takes the links whose weight is at most `longest`.
template <class Metric, class Graph> STEP void span_links(Shot<Graph>& shot, Weight longest) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    const Link* links = space.links.items;
    Pile<Gain> first(space.gains[0]);
    each_edge(shot, links, shot.links, [&](i32 i) INLINE {
        const Link& link = links[i];
        // Ties in lattice order would make long chains, which fuse one link an epoch.
        const Weight rank =
            64 * link.weight + tie_break(shot.check_of(link.a), shot.check_of(link.b));
        first.push_if(link.weight <= longest, {link.a, link.b, i, 0, rank});
    });
    for (i32 side = 0, count = shot.size(first); !shot.overflow; side = 1 - side) {
        Pile<Gain> kept(space.gains[1 - side]);
        team::each(count, [&](i32 i) INLINE {
            Gain edge = space.gains[side][i];
            edge.a = shot.cluster_of(links[edge.link].a);
            edge.b = shot.cluster_of(links[edge.link].b);
            if (edge.a == edge.b) return;
            edge.next = i32(yields(shot, edge.a, edge.b));  // whether the link runs forward
            if (edge.next == 0) swap(edge.a, edge.b);
            atomic::exchange(vertices[edge.a].chain, kNoChoice);
            if (edge.b != kBoundary) atomic::exchange(vertices[edge.b].chain, kNoChoice);
            kept.push(edge);
        });
        count = shot.size(kept);
        if (count == 0) return;
        const Gain* edges = space.gains[1 - side].items;  // now `a` would yield to `b`
        const auto better = [&](i32 i, i32 j) INLINE {
            if (edges[i].gain != edges[j].gain) return edges[i].gain < edges[j].gain;
            const Link &mine = links[edges[i].link], &other = links[edges[j].link];
            if (mine.a != other.a) return mine.a < other.a;
            return mine.b != other.b ? mine.b < other.b : mine.step < other.step;
        };
        each_edge(shot, edges, count, [&](i32 i) INLINE {
            prefer(vertices[edges[i].a].chain, i, better);
            if (edges[i].b != kBoundary) prefer(vertices[edges[i].b].chain, i, better);
        });
        // A cluster moves along its best link, unless the cluster there would move too.
        Epoch<Metric, Graph> epoch(shot);
        each_edge(shot, edges, count, [&](i32 i) INLINE {
            const Gain& edge = edges[i];
            if (vertices[edge.a].chain != i) return;
            if (edge.b != kBoundary && edges[vertices[edge.b].chain].a == edge.b) return;
            epoch.fuse(edge.a, edge.b, links[edge.link], edge.next != 0);
        });
        epoch.close();
    }
}

}  // namespace hdrg
