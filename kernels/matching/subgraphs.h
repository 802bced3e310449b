// Splits what folding left into subgraphs, and matches the narrow ones.
#pragma once
#include "core/union_find.h"
#include "matching/fold.h"
#include "matching/narrow.h"

namespace hdrg {

// A vertex of the core. Only a root uses the fields after the first.
struct alignas(16) Branch {
    i32 parent;     // in a union-find
    i32 last_edge;  // plus one: the head of a list
    i32 edges;      // how many
    i32 pass;       // where the edges of its pass begin, or kHard
};

constexpr i32 kHard = kFull;
// Each squad has a table, and wider ones need fewer.
constexpr i32 kLeastSquad = team::kWarp < 16 ? team::kWarp : kCompact ? 8 : 16;

struct Subgraphs {
    Array<Branch> branches;
    Array<PassVertex> pass_vertices;
    Buffer<PassEdge> pass_edges;
    Array<Weight> pass_tables;  // one for each squad

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(branches, sizes.anyons);
        take(pass_vertices, sizes.anyons);
        take(pass_edges, sizes.of_edges(13) + kPassEdges / 2);
        take(pass_tables, sizes.team_size / kLeastSquad << kPassLanes);
    }
};

// Takes the leaves' prices off the core's gains, and shortlists the roots of its subgraphs.
template <class Shot> DEVICE i32 split_core(Shot& shot, Core core) {
    const auto& space = shot.space;
    Branch* branches = space.branches;
    Gain* gains = space.gains_on(core.side).items;
    const auto plant = [&](i32 vertex) INLINE {
        atomic::poke(branches[vertex].parent, vertex);
        atomic::poke(branches[vertex].last_edge, 0);
        atomic::poke(branches[vertex].edges, 0);
        atomic::poke(space.pass_vertices[vertex].lane, Index(0));
        atomic::poke(space.pass_vertices[vertex].edges_to_come, Index(space.degrees[vertex]));
        return amount_of(space.prices[vertex]);
    };
    const auto reduce = [&](i32 i)
                            INLINE { gains[i].gain -= plant(gains[i].a) + plant(gains[i].b); };
    each_edge(shot, gains, core.count, reduce, space.prices, space.degrees, branches,
              space.pass_vertices);
    const auto join = [&](i32 i) INLINE { unite(branches, gains[i].a, gains[i].b); };
    each_edge(shot, gains, core.count, join, branches);
    Pile<Index> roots(space.shortlist);
    team::each(core.count, [&](i32 i) INLINE {
        const i32 root = find_root(branches, gains[i].a);
        const i32 next = atomic::exchange(branches[root].last_edge, i + 1);
        atomic::add(branches[root].edges, 1);
        gains[i].next = Index(next);
        roots.push_if(next == 0, Index(root));
    });
    return shot.size(roots);
}

struct Matched {
    i32 chosen;
    bool any_hard;
};

// Gives each subgraph that is small enough a pass, with its edges in any order.
template <class Shot> DEVICE void gather_passes(Shot& shot, Core core, i32 roots) {
    const auto& space = shot.space;
    const Gain* gains = space.gains_on(core.side).items;
    Pile<PassEdge> pass_edges(space.pass_edges);
    team::each(roots, [&](i32 r) INLINE {
        Branch& root = space.branches[space.shortlist[r]];
        i32 i = root.pass = root.edges > kPassEdges ? kHard : pass_edges.reserve(root.edges);
        if (i == kHard) return;
        ROLLED for (i32 e = root.last_edge; e != 0; ++i) {
            const Gain edge = gains[e - 1];
            space.pass_edges[i] = {edge.a, edge.b, edge.link, {}, edge.gain, 0};
            e = edge.next;
        }
    });
    shot.size(pass_edges);
}

template <class Shot> STEP Matched match_subgraphs(Shot& shot, Core core) {
    const auto& space = shot.space;
    const i32 roots = split_core(shot, core);
    gather_passes(shot, core, roots);
    const i32 width = greater(kLeastSquad, team::size() / roots);
    team::each_by_squad(roots, width, [&](const team::Squad& squad, i32 r) INLINE {
        const Branch root = space.branches[space.shortlist[r]];
        if (root.pass == kHard) return;
        PassEdge* edges = &space.pass_edges[root.pass];
        if (plan_pass(squad, edges, root.edges, space.pass_vertices)) {
            Weight* table = &space.pass_tables[squad.index() << kPassLanes];
            pass_forward(squad, edges, root.edges, table);
        } else if (squad.lane() == 0) {
            space.branches[space.shortlist[r]].pass = kHard;
        }
    });
    Pile<Index> chosen(space.chosen);
    bool any_hard = false;
    team::each(roots, [&](i32 r) INLINE {
        const Branch root = space.branches[space.shortlist[r]];
        any_hard |= root.pass == kHard;
        if (root.pass == kHard) return;
        pass_back(&space.pass_edges[root.pass], root.edges, [&](const PassEdge& edge) INLINE {
            space.taken[edge.a] = space.taken[edge.b] = 1;
            chosen.push(edge.link);
        });
    });
    return {shot.size(chosen), team::any(any_hard)};
}

DEVICE bool is_in_hard_subgraph(const Subgraphs& space, i32 vertex) {
    return space.branches[find_root(space.branches, vertex)].pass == kHard;
}

// Makes the edges of the hard subgraphs the whole core.
template <class Shot> STEP void keep_hard(Shot& shot, Core& core) {
    const auto& space = shot.space;
    const Gain* gains = space.gains_on(core.side).items;
    core.side = 1 - core.side;
    Pile<Gain> hard(space.gains_on(core.side));
    team::each(core.count, [&](i32 i) INLINE {
        hard.push_if(is_in_hard_subgraph(space, gains[i].a), gains[i]);
    });
    core.count = shot.size(hard);
}

}  // namespace hdrg
