// Turns the contacts between floods into links, for a block: each thread takes a contact.
#pragma once
#include "cuda/block_dijkstra.h"

namespace hdrg {

template <class Shot> DEVICE i32 distance_of(const Shot& shot, Contact contact, i32 c, i32 levels) {
    const auto& space = shot.space;
    if constexpr (Shot::Scratch::kByLength) {
        return space.distance_of(contact.near) + length_of(shot, space.contact_steps[c]) +
               space.distance_of(contact.far);
    } else {
        return space.level_of(contact.near, levels) + 1 + space.level_of(contact.far, levels);
    }
}

// The first contact of each pair of clusters to reach the hash table leads the others.
template <class Shot> DEVICE void find_pairs(Shot& shot, i32 count, i32 levels) {
    const Floods& space = shot.space;
    constexpr Index kVacant = -1;
    const i32 places = count + count / 4 + 1;
    Pile<Pair> pairs(space.pairs);
    team::each(places, [&](i32 i) { space.leaders[i] = kVacant; });
    team::each(count, [&](i32 c) {
        const Contact contact = space.contacts[c];
        Share share{1, distance_of(shot, contact, c, levels), 0};
        if constexpr (Shot::Scratch::kWeighs)
            share.paths = count_product(space.counts[contact.near], space.counts[contact.far]);
        const u32 hash = u32(contact.source) * 0x9E3779B1U + u32(contact.other) * 0x85EBCA6BU;
        for (i32 i = i32(u64(hash) * u32(places) >> 32);; i = i + 1 == places ? 0 : i + 1) {
            const Index leader = atomic::replace(space.leaders[i], kVacant, Index(c));
            share.pair = Index(leader == kVacant ? pairs.push({}) : ~leader);
            if (leader == kVacant) break;
            const Contact first = space.contacts[leader];
            if (first.source == contact.source && first.other == contact.other) break;
        }
        space.shares[c] = share;
    });
    shot.size(pairs);
}

// Visits the edges from an entry back to its source, and returns their number.
template <class Shot, class Put>
DEVICE i32 retrace(const Shot& shot, i32 entry, i32 source, Put put) {
    const Sites sites = shot.space.sites;
    for (i32 depth = 0;;) {
        const u64 way = shot.space.ways_back[entry];
        put(depth++, edge_of(way));
        if constexpr (kCompact && !Shot::Scratch::kByLength) {
            entry = parent_of(way);
            if (entry == 0) return depth;
        } else {
            const i32 check = end_of(shot.graph, edge_of(way)), cell = sites.cell(check);
            if (is_active(cell)) return depth;
            entry = shot.space.find(sites.cell(Floods::node_of(check, cell)), source);
        }
    }
}

// The edges on each side of a contact's step.
struct Depths {
    i32 near, far;
};

template <class Shot> DEVICE Depths depths_of(const Shot& shot, Contact contact, i32 distance) {
    if constexpr (Shot::Scratch::kByLength) {
        const auto depth = [&](i32 entry, i32 source) {
            const i32 least = least_length(shot), level = shot.space.distance_of(entry);
            return level < 2 * least ? i32(level > 0)
                                     : retrace(shot, entry, source, [](i32, i32) {});
        };
        return {depth(contact.near, contact.source), depth(contact.far, contact.other)};
    } else {  // a step into another flood leaves the last level
        const i32 near = (contact.far == 0 ? distance : shot.space.nearest[contact.source]) - 1;
        return {near, distance - 1 - near};
    }
}

// Writes down a contact's path, and returns what its link keeps of it.
template <class Shot>
DEVICE i32 record_route(const Shot& shot, Pile<Edge>& routes, Contact contact, i32 step,
                        Depths depths) {
    if (depths.near + depths.far == 0) return step;
    const i32 begin = routes.reserve(depths.near + 1 + depths.far);
    if (begin == kFull) return 0;
    Edge* middle = &shot.space.routes[begin + depths.near];
    *middle = Edge(step);
    if (depths.near > 0) {
        retrace(shot, contact.near, contact.source,
                [&](i32 depth, i32 edge) { middle[-1 - depth] = Edge(edge ^ 1); });
    }
    if (depths.far > 0) {
        retrace(shot, contact.far, contact.other,
                [&](i32 depth, i32 edge) { middle[1 + depth] = Edge(edge); });
    }
    return begin;
}

// Only a pair's shortest contacts count. Their paths are summed in the units of the largest, which
// is exact, so that the order does not matter.
template <class Shot> DEVICE i32 join_floods(Shot& shot, i32 count, i32 known_links) {
    constexpr bool kWeighs = Shot::Scratch::kWeighs;
    const auto& space = shot.space;
    team::each_again(0, count, [&](i32 c) {
        Share share = space.shares[c];
        if (share.pair < 0) space.shares[c].pair = share.pair = space.shares[~share.pair].pair;
        atomic::raise(space.pairs[share.pair].rank, rank_of(share.distance, share.paths));
    });
    team::each(count, [&](i32 c) {
        const Share share = space.shares[c];
        const i32 step = space.contact_steps[c];
        Pair& pair = space.pairs[share.pair];
        const u64 rank = rank_of(share.distance, share.paths), highest = pair.rank;
        if (rank >> 32 != highest >> 32) return;
        if constexpr (kWeighs) atomic::add(pair.sum, in_units_of(highest << 32, share.paths));
        if (rank == highest) atomic::raise(pair.best, way_of(share.paths, step));
    });
    Pile<Links::Link> links(space.links, known_links);
    Pile<Edge> routes(space.routes);
    team::each_again(0, count, [&](i32 c) {
        const Share share = space.shares[c];
        const i32 step = space.contact_steps[c];
        const Pair pair = space.pairs[share.pair];
        if (edge_of(pair.best) != step) return;
        const Contact contact = space.contacts[c];
        const Weight weight =
            path_weight(shot, share.distance, make_count(pair.sum, u32(pair.rank)));
        if (contact.other == contact.source) {
            space.vertices[contact.source].weight = weight;
        } else {
            const Depths depths = depths_of(shot, contact, share.distance);
            const i32 route = kWeighs ? record_route(shot, routes, contact, step, depths) : 0;
            const i32 edges = depths.near + 1 + depths.far;
            links.push({contact.source, contact.other, Index(edges), Edge(route), weight});
        }
    });
    shot.size(routes);
    return shot.size(links);
}

template <class Shot> DEVICE i32 link_lonely(Shot& shot, Adjacency found) {
    const auto& space = shot.space;
    FloodEnds ends{};
    if constexpr (Shot::Scratch::kByLength) {
        ends = BlockDijkstra<Shot>(shot).run(found.lonely);
    } else {
        ends = BlockFloods<Shot>(shot).run(found.lonely);
    }
    if (!shot.overflow) find_pairs(shot, ends.contacts, ends.levels);
    if (shot.overflow) return 0;
    const i32 links = join_floods(shot, ends.contacts, found.links);
    team::each(found.lonely + 1, ends.entries,
               [&](i32 e) { atomic::poke(space.sites.cell(space.nodes[e]), Index(0)); });
    return links;
}

}  // namespace hdrg
