// The sparse distance matrix: each cluster's nearest-neighbour distance d_j, and every pair with
// d_jk < d_j + d_k, with its number of shortest paths and the likeliest of them.
//
// Cluster j floods to radius d_j - 1. Each such path then leaves j's flood by one step that lands
// in k's, so the steps between floods count every path once. The boundary is a neighbour when it
// is no further than d_j, and d_j is at most twice its distance.
#pragma once
#include "cpu/solo_nearest.h"
#include "steps/weights.h"

namespace hdrg {

// Links clusters that touch, and shortlists those that touch none.
template <class Graph> STEP i32 link_adjacent(Shot<Graph>& shot) {
    const Space& space = shot.space;
    const Site* sites = space.sites;
    const Graph graph = shot.graph;
    Pile<Link> links(space.links);
    Pile<i32> lonely(space.shortlist);
    const auto finish = [&](i32 j, i32 touching) INLINE {
        const Weight tag_along = touching == 0 ? kInfinite : path_weight(shot, 1, Count(touching));
        space.vertices[j] = {tag_along, kInfinite, 0, choose(touching == 0, kNever, 1), 0, 0,
                             j,         0,         0};
        lonely.push_if(touching == 0, j);
    };
    const CodeSpec& code = shot.job.code;
    if (shot.fusions == 0 && code.parallel_edges == 0 && code.has_boundary == 0) {
        const Weight one_step = path_weight(shot, 1, 1);
        each_cluster(shot, space.active.items, shot.anyons, 1, [&](i32 j) INLINE {
            i32 touching = 0;
            graph.for_each_edge(space.clusters[j].check, [&](i32 node, i32 edge) INLINE {
                const i32 cell = sites[node].cell;
                touching += cell & 1;
                if ((edge & 1) == 0)
                    links.push_if(cell != 0, {j, cell >> 1, 0, 0, edge, 0, 1, one_step});
            });
            finish(j, touching);
        });
    } else {
        each_cluster(shot, space.active.items, shot.active, 1, [&](i32 j) INLINE {
            LinkRow row(space.links, links, j);
            i32 touching = 0;
            for_each_step_from<Manhattan>(shot, space.clusters[j].check, true,
                                          [&](i32 node, i32 edge) INLINE {
                                              const i32 cell = sites[node].cell, k = cell >> 1;
                                              touching += cell & i32(k != j) & i32(k != kBoundary);
                                              if ((cell & i32(k < j)) == 0) return;
                                              if (Link* link = row.find(k)) {
                                                  ++link->paths;
                                              } else {
                                                  row.add({k, 0, 0, edge, 0}, 1, 0);
                                              }
                                          });
            row.for_each([&](Link& link)
                             INLINE { link.weight = path_weight(shot, 1, link.paths); });
            finish(j, touching);
            if (touching == 0 && row.find(kBoundary) != nullptr) {
                space.vertices[j].nearest = 2;
                space.vertices[j].mark = 1;
            }
        });
    }
    shot.links = shot.size(links);
    return shot.size(lonely);
}

// Turns one cluster's contacts into links. They come in any order, so counts with an exponent are
// summed in a second pass, in the units of each link's largest.
template <class Graph> DEVICE void join(const Shot<Graph>& shot, Pile<Link>& links, i32 j) {
    const Space& space = shot.space;
    const Entry* entries = space.entries.items;
    Vertex& vertex = space.vertices[j];
    LinkRow row(space.links, links, j);
    const auto for_each_contact = [&](auto to_nearest, auto to_link) INLINE {
        for (i32 c = vertex.chain; c != 0; c = space.contacts[c].next) {
            const Contact& contact = space.contacts[c];
            const Entry &near = entries[contact.near], &far = entries[contact.far];
            const Count paths = count_product(near.paths, far.paths);
            const i32 k = contact.other;
            if (k != kBoundary) to_nearest(choose<Count>(contact.far == 0, paths, 0));
            // A cluster that touches the boundary has that link already.
            if (k == kBoundary ? vertex.mark != 0 : !holds_link(space.vertices, j, k)) continue;
            to_link(contact, row.find(k), near.level + far.level + 1, paths);
        }
    };
    Count most = 0, largest = 0;
    u64 sum = 0;
    for_each_contact([&](Count paths) INLINE { most = greater(most, paths), sum += u32(paths); },
                     [&](const Contact& contact, Link* link, i32 distance, Count paths) INLINE {
                         largest = greater(largest, paths);
                         if (link == nullptr) return row.add(contact, paths, u32(paths));
                         const i32 known = shot.length(*link);
                         if (distance > known) return;
                         link->weight =
                             choose<Weight>(distance == known, link->weight, 0) + u32(paths);
                         if ((distance < known) | (paths > link->paths) |
                             ((paths == link->paths) & (contact.step < link->step))) {
                             reroute(*link, contact);
                             link->paths = paths;
                         }
                     });
    if (exponent_of(greater(most, largest)) != 0) {
        sum = 0;
        row.for_each([](Link& link) INLINE { link.weight = 0; });
        for_each_contact([&](Count paths) INLINE { sum += in_units_of(most, paths); },
                         [&](const Contact&, Link* link, i32 distance, Count paths) INLINE {
                             if (link == nullptr || distance != shot.length(*link)) return;
                             link->weight += Weight(in_units_of(link->paths, paths));
                         });
    }
    row.for_each([&](Link& link) INLINE {
        link.paths = make_count(u64(link.weight), exponent_of(link.paths));
        link.weight = path_weight(shot, shot.length(link), link.paths);
    });
    if (sum != 0)
        vertex.weight = path_weight(shot, vertex.nearest, make_count(sum, exponent_of(most)));
    vertex.chain = 0;
}

template <class Graph> STEP void join_floods(Shot<Graph>& shot, i32 lonely) {
    Pile<Link> links(shot.space.links, shot.links);
    const Space& space = shot.space;
    each_warmed(
        shot, 0, lonely,
        [&](Ahead ahead) INLINE {
            warm(space.vertices[space.shortlist[ahead.last]]);
            warm(space.contacts[space.vertices[space.shortlist[ahead.late]].chain]);
            warm(space.entries[space.contacts[space.vertices[space.shortlist[ahead.soon]].chain]
                                   .near]);
        },
        [&](i32 i) INLINE { join(shot, links, space.shortlist[i]); });
    shot.links = shot.size(links);
}

template <class Graph> DEVICE void find_neighbours(Shot<Graph>& shot) {
    const i32 lonely = link_adjacent(shot);
    if (lonely == 0) return;
    flood_to_nearest(shot, lonely);
    if (shot.overflow) return;
    join_floods(shot, lonely);
    drain_floods(shot);
}

}  // namespace hdrg
