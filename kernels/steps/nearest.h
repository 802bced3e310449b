// Floods each cluster that touches no other, up to one step short of its nearest neighbour, and
// notes the steps from its last level into other floods. cpu/solo_nearest.h does the same, faster,
// for one thread.
#pragma once
#include "steps/flood.h"

namespace hdrg {

// Of two clusters, the one with the larger flood holds their link.
DEVICE bool holds_link(const Vertex* vertices, i32 j, i32 k) {
    return 2 * vertices[k].nearest + i32(k >= j) <= 2 * vertices[j].nearest;
}

// A cluster faces its mirror image across the boundary.
DEVICE i32 distance_to(i32 cluster, i32 level) { return (level + 1) << i32(cluster == kBoundary); }

template <class Graph> DEVICE bool is_shortcut(const Shot<Graph>& shot, i32 node) {
    return (shot.job.decoder.shortcuts != 0) & (shot.space.sites[node].next != 0);
}

// A string may change its charge at each shortcut.
template <class Graph> DEVICE Count through(const Shot<Graph>& shot, i32 node, Count paths) {
    return count_product(
        paths, choose<Count>(is_shortcut(shot, node), Count(shot.job.decoder.modulus - 1), 1));
}

// Sums the paths into an entry in a fixed order. Its parent brings the most, by the lowest edge.
// `touch(cluster, edge)` hears of each step onto another active cluster, or the boundary.
template <class Graph, class Touch>
DEVICE void count_paths(const Shot<Graph>& shot, Entry& entry, Touch touch) {
    const Site* sites = shot.space.sites;
    const Entry* entries = shot.space.entries.items;
    Count paths = 0, most = 0;
    const auto arrive = [&](i32 from, i32 edge) INLINE {
        const Count count = entries[from].paths;
        paths = count_sum(paths, count);
        if (count < most || (count == most && edge > entry.step)) return;
        most = count, entry.parent = from, entry.step = edge;
    };
    for_each_step_from<Manhattan>(
        shot, entry.node, is_shortcut(shot, entry.node), [&](i32 other, i32 edge) INLINE {
            const i32 cell = sites[other].cell;
            if (cell == active_cell(entry.source)) return arrive(0, edge);
            if (is_active(cell)) return touch(cell >> 1, edge);
            for (i32 e = sites[other + (cell >> 1)].flood; e != 0; e = entries[e].next) {
                if (entries[e].source == entry.source && entries[e].level < entry.level)
                    arrive(e, edge);
            }
        });
    entry.paths = through(shot, entry.node, paths);
}

// `near` is on its flood's last level, and `edge` leads from it to `target`.
template <class Graph>
DEVICE void meet(const Shot<Graph>& shot, Pile<Contact>& contacts, i32 near, i32 edge, i32 target) {
    const Entry* entries = shot.space.entries.items;
    const i32 source = entries[near].source;
    for (i32 e = atomic::peek(shot.space.sites[target].flood); e != 0; e = entries[e].next) {
        if (holds_link(shot.space.vertices, source, entries[e].source)) {
            note_contact(shot, contacts, source, {entries[e].source, near, e, edge, 0});
        }
    }
}

#ifdef HDRG_BLOCK_TEAM
template <class Graph> STEP void flood_to_nearest(Shot<Graph>& shot, i32 lonely) {
    const Space& space = shot.space;
    Pile<Entry> entries(space.entries, 1);
    Pile<Contact> contacts(space.contacts, 1);
    const auto go_on = [&](i32 source, i32 index, i32 node, i32 level) {
        const bool last = space.vertices[source].nearest == level + 1;
        for_each_step_from<Manhattan>(
            shot, node, level == 0 || is_shortcut(shot, node), [&](i32 other, i32 edge) {
                const i32 cell = space.sites[other].cell, target = other + (cell >> 1);
                if (is_active(cell) || target == node) return;
                if (last) return meet(shot, contacts, index, edge, target);
                enter(shot, entries, source, target, level + 1);
            });
    };
    team::each(lonely,
               [&](i32 i) { go_on(space.shortlist[i], 0, shot.check_of(space.shortlist[i]), 0); });
    shot.entries = 1;
    for (i32 end = shot.size(entries); shot.entries < end; end = shot.size(entries)) {
        team::each(shot.entries, end, [&](i32 e) {
            Entry& entry = space.entries[e];
            if (entry.source == kNoSource) return;
            count_paths(shot, entry, [&](i32 cluster, i32 edge) {
                atomic::lower(space.vertices[entry.source].nearest,
                              distance_to(cluster, entry.level));
                note_contact(shot, contacts, entry.source, {cluster, e, 0, edge, 0});
            });
        });
        team::each(shot.entries, end, [&](i32 e) {
            const Entry& entry = space.entries[e];
            if (entry.source != kNoSource) go_on(entry.source, e, entry.node, entry.level);
        });
        shot.entries = end;
    }
    shot.size(contacts);
}
#endif

}  // namespace hdrg
