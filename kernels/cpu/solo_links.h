// Turns the contacts between floods into links, for one thread: one cluster after another.
#pragma once
#include "cpu/solo_dijkstra.h"

namespace hdrg {

template <class Shot> STEP i32 flood_to_nearest(Shot& shot, i32 lonely) {
    if constexpr (Shot::Scratch::kByLength) {
        return SoloDijkstra<Shot>(shot).run(lonely);
    } else {
        return SoloFloods<Shot>(shot).run(lonely);
    }
}

// A flood by length notes each cluster that it touches, before it knows how far it will reach.
template <class Shot>
DEVICE bool is_within_reach(const Shot& shot, i32 j, i32 k, i32 level, i32 distance) {
    if constexpr (!Shot::Scratch::kByLength) return true;
    const i32 nearest = shot.space.nearest[j], least = least_length(shot);
    const bool inner = is_inner(level, nearest, least);
    return inner &
           is_close(distance, nearest, k == kBoundary ? least : shot.space.nearest[k], least);
}

// While a link is gathered, `paths` counts those of its best contact, and `weight` sums them all.
// Counts with an exponent are summed in a second pass, in the units of each link's largest.
template <class Shot> DEVICE void join(const Shot& shot, Pile<Links::Link>& pile, i32 j) {
    const auto& space = shot.space;
    const Entry* entries = space.entries.items;
    Links::Link* links = space.links.items;
    LinkRow<typename Shot::Scratch> row(space, pile);
    const auto distance_of = [&](const auto& path) INLINE {
        return entries[path.near].level + length_of(shot, path.step) + entries[path.far].level;
    };
    const auto length = [&](i32 i) INLINE { return distance_of(links[i]); };
    const auto for_each_contact = [&](auto to_nearest, auto to_link) INLINE {
        for (i32 c = space.last_contacts[j]; c != 0; c = space.contacts[c].next) {
            const Contact& contact = space.contacts[c];
            const Entry &near = entries[contact.near], &far = entries[contact.far];
            const Count paths = count_product(near.paths, far.paths);
            const i32 k = contact.other, distance = distance_of(contact);
            if (!is_within_reach(shot, j, k, near.level, distance)) continue;
            const bool nearest = (contact.far == 0) & (distance == space.nearest[j]);
            if (k != kBoundary) to_nearest(choose<Count>(nearest, paths, 0));
            if (k == kBoundary ? space.walled[j] : !holds_link(space.nearest, j, k)) continue;
            to_link(contact, row.find(k), distance, paths);
        }
    };
    Count most = 0, largest = 0;
    u64 sum = 0;
    const auto gather = [&](const Contact& contact, i32 i, i32 distance, Count paths) INLINE {
        largest = greater(largest, paths);
        if (i == kFull) {
            return row.add(
                {j, contact.other, contact.near, contact.far, contact.step, 0, 0, u32(paths)},
                paths);
        }
        Links::Link& link = links[i];
        const i32 known = length(i);
        if (distance > known) return;
        link.weight = choose<Weight>(distance == known, link.weight, 0) + u32(paths);
        if ((distance < known) | (paths > link.paths) |
            ((paths == link.paths) & (contact.step < link.step))) {
            link.near = contact.near, link.far = contact.far, link.step = contact.step;
            link.paths = paths;
        }
    };
    for_each_contact([&](Count paths) INLINE { most = greater(most, paths), sum += u32(paths); },
                     gather);
    if (exponent_of(greater(most, largest)) != 0) {
        sum = 0;
        row.for_each([&](i32 i) INLINE { links[i].weight = 0; });
        for_each_contact([&](Count paths) INLINE { sum += in_units_of(most, paths); },
                         [&](const Contact&, i32 i, i32 distance, Count paths) INLINE {
                             if (i == kFull || distance != length(i)) return;
                             links[i].weight += Weight(in_units_of(links[i].paths, paths));
                         });
    }
    row.for_each([&](i32 i) INLINE {
        const Count paths = make_count(u64(links[i].weight), exponent_of(links[i].paths));
        links[i].weight = path_weight(shot, length(i), paths);
    });
    if (sum == 0) return;
    const Count ways = make_count(sum, exponent_of(most));
    space.vertices[j].weight = path_weight(shot, space.nearest[j], ways);
}

template <class Shot> STEP i32 join_floods(Shot& shot, Adjacency found) {
    const auto& space = shot.space;
    Pile<Links::Link> links(space.links, found.links);
    const auto last_contact = [&](i32 i) INLINE -> const Contact& {
        return space.contacts[space.last_contacts[space.shortlist[i]]];
    };
    each_warmed(
        shot, 0, found.lonely,
        [&](Ahead ahead) INLINE {
            warm(space.vertices[space.shortlist[ahead.last]]);
            warm(space.last_contacts[space.shortlist[ahead.last]]);
            warm(last_contact(ahead.late));
            warm(space.entries[last_contact(ahead.soon).near]);
        },
        [&](i32 i) INLINE { join(shot, links, space.shortlist[i]); });
    return shot.size(links);
}

template <class Shot> DEVICE i32 link_lonely(Shot& shot, Adjacency found) {
    shot.space.contacts[0] = {};
    const i32 entries = flood_to_nearest(shot, found.lonely);
    if (shot.overflow) return 0;
    const i32 links = join_floods(shot, found);
    drain_floods(shot, entries);
    return links;
}

}  // namespace hdrg
