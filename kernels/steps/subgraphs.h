// Splits what folding left into subgraphs. Narrow ones are matched here; the rest go to the host.
#pragma once
#include "steps/fold.h"
#include "steps/narrow.h"

namespace hdrg {

DEVICE i32 find_root(Vertex* vertices, i32 vertex) {
    for (i32 parent = atomic::peek(vertices[vertex].parent); parent != vertex;) {
        const i32 above = atomic::peek(vertices[parent].parent);
        atomic::lower(vertices[vertex].parent, above);
        vertex = parent;
        parent = above;
    }
    return vertex;
}

// The lowest vertex becomes the root, in whatever order the threads come.
DEVICE void unite(Vertex* vertices, i32 a, i32 b) {
    do {
        a = find_root(vertices, a);
        b = find_root(vertices, b);
    } while (!atomic::publish(vertices[greater(a, b)].parent, greater(a, b), lesser(a, b)));
}

constexpr i32 kHard = -1;  // as a root's `chain`

// Matches the narrow subgraphs, and leaves the edges of the others in `space.gains[1 - side]`.
template <class Graph> STEP void match_subgraphs(Shot<Graph>& shot, Core core) {
    const Space& space = shot.space;
    Vertex* vertices = space.vertices;
    Gain* gains = space.gains[core.side].items;
    each_edge(shot, gains, core.count, [&](i32 i) INLINE {
        gains[i].gain -=
            amount_of(vertices[gains[i].a].price) + amount_of(vertices[gains[i].b].price);
        unite(vertices, gains[i].a, gains[i].b);
    });
    Pile<i32> roots(space.shortlist);
    team::each(core.count, [&](i32 i) INLINE {
        const i32 root = find_root(vertices, gains[i].a);
        gains[i].next = atomic::exchange(vertices[root].chain, i + 1);
        roots.push_if(gains[i].next == 0, root);
    });
    Pile<SweptEdge> swept(space.swept);
    Pile<i32> chosen(space.chosen);
    bool any_hard = false;
    team::each(shot.size(roots), [&](i32 r) INLINE {
        i32& chain = vertices[space.shortlist[r]].chain;
        i32 count = 0;
        for (i32 e = chain; e != 0 && count <= kSweepEdges; e = gains[e - 1].next) ++count;
        if (count <= kSweepEdges) {
            const i32 first = swept.reserve(count);
            if (first == kFull) return;
            SweptEdge* edges = &space.swept[first];
            for (i32 e = chain, i = 0; e != 0; e = gains[e - 1].next) {
                const Gain& edge = gains[e - 1];
                edges[i++] = {edge.a, edge.b, edge.link, 0, edge.gain, 0};
                vertices[edge.a].mark = vertices[edge.b].mark = 0;
            }
            if (plan_sweep(edges, count, vertices)) {
                return match_along_sweep(edges, count, [&](const SweptEdge& edge) INLINE {
                    vertices[edge.a].taken = vertices[edge.b].taken = 1;
                    chosen.push(edge.link);
                });
            }
        }
        chain = kHard;
        any_hard = true;
    });
    shot.size(swept);
    shot.chosen = shot.size(chosen);
    if (!team::any(any_hard)) return;
    Pile<Gain> hard(space.gains[1 - core.side]);
    team::each(core.count, [&](i32 i) INLINE {
        const i32 root = find_root(vertices, gains[i].a);
        hard.push_if(vertices[root].chain == kHard,
                     {gains[i].a, gains[i].b, gains[i].link, root, gains[i].gain});
    });
    shot.hard = shot.size(hard);
}

// Writes the hard edges to the outbox, and keeps them in `space.gains[0]` to await the answers.
template <class Graph> STEP void delegate(Shot<Graph>& shot, i32 side) {
    const Space& space = shot.space;
    const Workspace& workspace = shot.job.workspace;
    i64 start = 0;
    if (team::rank() == 0) start = atomic::add(workspace.status[kOutboxFill], i64(shot.hard));
    shot.outbox_start = team::total(start);
    shot.overflow |= shot.outbox_start + shot.hard > workspace.outbox_rows;
    if (shot.overflow) return;
    i64 vertices = 0;
    team::each(shot.hard, [&](i32 i) INLINE {
        const Gain edge = space.gains[0][i] = space.gains[side][i];
        i64* row = workspace.outbox + 3 * (shot.outbox_start + i);
        row[0] = shot.index << 32 | edge.next;
        row[1] = i64(edge.a) << 32 | edge.b;
        row[2] = edge.gain;
        vertices += i64(atomic::exchange(space.vertices[edge.a].mark, kHard) != kHard);
        vertices += i64(atomic::exchange(space.vertices[edge.b].mark, kHard) != kHard);
    });
    shot.delegated += i32(team::total(vertices));
}

template <class Graph> STEP void take_answers(Shot<Graph>& shot) {
    const Space& space = shot.space;
    Pile<i32> chosen(space.chosen, shot.chosen);
    team::each(shot.hard, [&](i32 i) INLINE {
        if (shot.job.workspace.answers[shot.outbox_start + i] == 0) return;
        const Gain& edge = space.gains[0][i];
        space.vertices[edge.a].taken = space.vertices[edge.b].taken = 1;
        chosen.push(edge.link);
    });
    shot.chosen = shot.size(chosen);
    shot.hard = 0;
}

}  // namespace hdrg
