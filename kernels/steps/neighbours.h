// The sparse distance matrix: each cluster's nearest-neighbour distance d_j, and every pair with
// d_jk < d_j + d_k, with its number of shortest paths and the likeliest of them.
//
// Cluster j floods to radius d_j - 1. Each such path then leaves j's flood by one step that lands
// in k's, so the steps between floods count every path once. The boundary is a neighbour when it
// is no further than d_j, and d_j is at most twice its distance.
#pragma once
#include "steps/flood.h"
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
        team::each(shot.anyons, [&](i32 j) INLINE {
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
        team::each(shot.active, [&](i32 i) INLINE {
            const i32 j = space.active[i];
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

// Counts the paths into an entry, in a fixed order, and notes what it touches.
template <class Graph>
DEVICE void survey(const Shot<Graph>& shot, Pile<Contact>& contacts, i32 index) {
    const Site* sites = shot.space.sites;
    Entry* entries = shot.space.entries.items;
    const i32 source = entries[index].source, node = entries[index].node;
    const i32 level = entries[index].level;
    const bool shortcut = shot.job.decoder.shortcuts != 0 && sites[node].next != 0;
    Count paths = 0, most = 0;
    i32 parent = 0, step = 0, nearest = kNever;
    for_each_step_from<Manhattan>(shot, node, shortcut, [&](i32 other, i32 edge) INLINE {
        const i32 cell = sites[other].cell;
        if (is_active(cell)) {
            if (cell >> 1 == source) {
                ++paths;
                if (most == 0) most = 1, step = edge;
                return;
            }
            nearest = lesser(nearest, cell >> 1 == kBoundary ? 2 * (level + 1) : level + 1);
            note_contact(shot, contacts, source, {cell >> 1, index, 0, edge, 0});
            return;
        }
        const i32 target = other + (cell >> 1);
        if (target == node) return;
        for (i32 e = sites[target].flood; e != 0; e = entries[e].next) {
            if (entries[e].source != source) {
                note_contact(shot, contacts, source, {entries[e].source, index, e, edge, 0});
            } else if (entries[e].level < level) {
                paths = count_sum(paths, entries[e].paths);
                if (entries[e].paths > most) most = entries[e].paths, parent = e, step = edge;
            }
        }
    });
    entries[index].parent = parent;
    entries[index].step = step;
    entries[index].paths =
        shortcut ? count_product(paths, Count(shot.job.decoder.modulus - 1)) : paths;
    atomic::lower(shot.space.vertices[source].nearest, nearest);
}

template <class Graph> STEP void flood_to_nearest(Shot<Graph>& shot, i32 lonely) {
    const Space& space = shot.space;
    const bool shortcuts = shot.job.decoder.shortcuts != 0;
    Pile<Entry> entries(space.entries, 1);
    Pile<Contact> contacts(space.contacts, 1);
    const auto spread = [&](i32 source, i32 node, bool whole_cluster, i32 level) INLINE {
        for_each_step_from<Manhattan>(shot, node, whole_cluster, [&](i32 other, i32) INLINE {
            const i32 cell = space.sites[other].cell;
            if (!is_active(cell)) enter(shot, entries, source, other + (cell >> 1), level);
        });
    };
    team::each(lonely, [&](i32 i) INLINE {
        spread(space.shortlist[i], space.clusters[space.shortlist[i]].check, true, 1);
    });
    shot.entries = 1;
    for (i32 level = 1, end = shot.size(entries); shot.entries < end; ++level) {
        team::each(shot.entries, end, [&](i32 e) INLINE {
            if (team::kSolo || space.entries[e].source != kNoSource) survey(shot, contacts, e);
        });
        team::each(shot.entries, end, [&](i32 e) INLINE {
            const i32 source = space.entries[e].source;
            if (!team::kSolo && source == kNoSource) return;
            if (space.vertices[source].nearest == level + 1) return;
            spread(source, space.entries[e].node, shortcuts, level + 1);
        });
        shot.entries = end;
        end = shot.size(entries);
    }
    shot.size(contacts);
}

// Turns one cluster's contacts into links. They come in any order, so first find each link's
// largest count, and then sum in its units.
template <class Graph> DEVICE void join(const Shot<Graph>& shot, Pile<Link>& links, i32 j) {
    const Space& space = shot.space;
    const Entry* entries = space.entries.items;
    const i32 nearest = space.vertices[j].nearest;
    LinkRow row(space.links, links, j);
    // Of two clusters, the one with the larger flood holds their link.
    const auto for_each_contact = [&](auto to_nearest, auto to_link) INLINE {
        for (i32 c = space.vertices[j].chain; c != 0; c = space.contacts[c].next) {
            const Contact& contact = space.contacts[c];
            const i32 k = contact.other, level = entries[contact.near].level;
            if (k != kBoundary && level != nearest - 1) continue;
            const Count paths =
                count_product(entries[contact.near].paths, entries[contact.far].paths);
            if (k != kBoundary) {
                if (contact.far == 0) to_nearest(paths);
                const i32 theirs = space.vertices[k].nearest;
                if (theirs > nearest || (theirs == nearest && k > j)) continue;
            } else if (space.vertices[j].mark != 0) {
                continue;  // it touches the boundary, and has that link already
            }
            to_link(contact, row.find(k), level + entries[contact.far].level + 1, paths);
        }
    };
    Count most = 0;
    for_each_contact([&](Count paths) INLINE { most = greater(most, paths); },
                     [&](const Contact& contact, Link* link, i32 distance, Count paths) INLINE {
                         if (link == nullptr) return row.add(contact, paths, 0);
                         const i32 known = shot.length(*link);
                         if (distance > known || (distance == known && paths < link->paths)) return;
                         if (distance == known && paths == link->paths && contact.step > link->step)
                             return;
                         reroute(*link, contact);
                         link->paths = paths;
                     });
    u64 sum = 0;
    for_each_contact([&](Count paths) INLINE { sum += in_units_of(most, paths); },
                     [&](const Contact&, Link* link, i32 distance, Count paths) INLINE {
                         if (link == nullptr || distance != shot.length(*link)) return;
                         link->weight += Weight(in_units_of(link->paths, paths));
                     });
    row.for_each([&](Link& link) INLINE {
        link.paths = make_count(u64(link.weight), exponent_of(link.paths));
        link.weight = path_weight(shot, shot.length(link), link.paths);
    });
    if (sum != 0)
        space.vertices[j].weight = path_weight(shot, nearest, make_count(sum, exponent_of(most)));
    space.vertices[j].chain = 0;
}

template <class Graph> STEP void join_floods(Shot<Graph>& shot, i32 lonely) {
    Pile<Link> links(shot.space.links, shot.links);
    team::each(lonely, [&](i32 i) INLINE { join(shot, links, shot.space.shortlist[i]); });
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
