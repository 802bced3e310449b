// The floods for a block: all at once, one level at a time. Threads share out the checks of a
// level, not the searches, so one large search or cluster keeps the whole block busy.
#pragma once
#include "hdrg/adjacent.h"

namespace hdrg {

// What outlasts the search.
struct Links {
    // An element of the sparse distance matrix.
    struct alignas(kCompact ? 16 : 8) Link {
        Index a, b, edges;
        Edge step;  // of a path of one edge, or else where its best path begins in `routes`
        Weight weight;
    };

    Buffer<Link> links;
    Buffer<Edge> routes;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(links, sizes.of_edges(46));
        take(routes, sizes.of_edges(kCompact ? 40 : 20));
    }

    static DEVICE Link adjacent(i32 a, i32 b, i32 edge, Weight weight) {
        return {Index(a), Index(b), 1, Edge(edge), weight};
    }

    template <class Graph> static DEVICE i32 edges_of(const Graph& /*graph*/, const Link& link) {
        return link.edges;
    }

    template <class Graph, class Put>
    DEVICE void trace(const Graph& /*graph*/, const Link& link, Put put) const {
        if (link.edges == 1) return put(0, link.step);
        ROLLED for (i32 i = 0; i < link.edges; ++i) put(i, routes[link.step + i]);
    }
};

DEVICE void prepare_links(const Links& /*space*/) {}

// An entry is a node that a search has reached, and lies in four arrays. Entry 0 stands for the
// far end of a step onto a cluster, and the next ones are the sources themselves.
struct alignas(2 * sizeof(Index)) Visit {
    Index source;
    Index next;  // at the same node
};
constexpr i32 kNoSource = -2;  // of an entry that lost the race to be listed

// A check of an entry's cluster, other than its root.
struct alignas(2 * sizeof(Index)) Member {
    Index entry, check;
};

// A step from the search of `source` onto a cluster, or into that cluster's search. Where `other`
// is the source again, it counts towards the tag-along weight.
struct alignas(4 * sizeof(Index)) Contact {
    Index source, other, near, far;
};

// What a contact brings to its pair.
struct alignas(16) Share {
    Count paths;
    i32 distance;
    Index pair;  // or at first, where another contact leads the pair, the complement of that one
};

// All the contacts between two clusters.
struct Pair {
    u64 rank;  // the highest
    u64 sum;   // of the paths of that distance, in the units of that exponent
    u64 best;  // the most paths among them, by the lowest step
};

struct Draft {
    Index next;
    u32 paths;
};

struct Floods {
    using Found = Links;
    static constexpr bool kByLength = false;

    Buffer<Visit> visits;
    Array<Index> nodes;
    Array<Count> counts;
    Array<u64> ways_back;      // the count of the parent, and the edge there
    Buffer<Index> level_ends;  // the entries come level by level
    Buffer<Member> members;
    Buffer<Contact> contacts;
    Array<Edge> contact_steps;
    Array<Share> shares;   // by contact
    Array<Index> leaders;  // a hash table of contacts, one for each pair
    Buffer<Pair> pairs;
    Array<Draft> drafts;  // by link

    static DEVICE i64 most_entries(const Sizes& sizes) {
        return lesser<i64>(sizes.of_checks(kCompact ? 170 : 130) + 128, kMostEntries);
    }

    // `more` scales the lists of members and contacts.
    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes, i64 more = 1) {
        const i64 entries = most_entries(sizes);
        const i64 steps =
            lesser<i64>(more * sizes.of_edges(kCompact ? 40 : 24) + 128, kLongestList);
        const auto searching = [&]() INLINE {
            take(visits, entries);
            take(nodes, entries);
            take(counts, entries);
            take(ways_back, entries);
            take(contacts, steps);
            take(level_ends, sizes.of_checks(1), kHot);
            take(members, more * sizes.of_checks(kCompact ? 25 : 8));
            take(contact_steps, steps);
            take(shares, steps);
            take(leaders, steps + steps / 4 + 1);
            take(pairs, steps / 2);
        };
        take.overlap([&]() INLINE { take(drafts, sizes.of_edges(46)); }, searching);
    }

    template <class Space> static DEVICE Draft& draft_of(const Space& space, i32 link) {
        return space.drafts[link];
    }

    // A node's cell is zero at rest. During a search it holds the node's first entry, as an offset
    // that no root can have, so that one load tells a thread all that it needs.
    static constexpr i32 kMostEntries = kLongestList / (kCompact ? 2 : 1) - kMostChecks;
    static DEVICE Index listing(i32 entry) { return Index(2 * (kMostChecks + entry)); }
    static DEVICE i32 first_entry(i32 cell) { return greater((cell >> 1) - kMostChecks, 0); }
    static DEVICE i32 node_of(i32 check, i32 cell) {
        return cell < 2 * kMostChecks ? check + (cell >> 1) : check;
    }

    DEVICE i32 level_of(i32 entry, i32 levels) const {
        i32 level = 0;
        ROLLED for (i32 stride = power_of_two_within(levels); stride > 0; stride /= 2) {
            const i32 last = lesser(level + stride, levels) - 1;
            level = entry >= level_ends[last] ? last + 1 : level;
        }
        return level;
    }

    // The entry of a source in a node's list, or 0.
    DEVICE i32 find(i32 cell, i32 source) const {
        i32 e = first_entry(cell);
        while (e != 0) {
            const Visit visit = visits[e];
            if (visit.source == source) break;
            e = visit.next;
        }
        return e;
    }
};

// Orders the ways into a node, or between two clusters: the most paths, and then the lowest edge.
// The compact form has room for the entry that it comes from, which is 0 for the source.
DEVICE u64 way_of(Count paths, i32 edge, i32 parent = 0) {
    return paths << 32 | (kCompact ? ~u32(edge) << 16 | u32(parent) : ~u32(edge));
}
DEVICE i32 edge_of(u64 way) { return i32(~u32(way) >> (kCompact ? 16 : 0)); }
DEVICE i32 parent_of(u64 way) { return u16(way); }

// Orders paths: the least distance, and there the largest exponent of their count.
DEVICE u64 rank_of(i32 distance, Count paths) {
    return u64(~u32(distance)) << 32 | exponent_of(paths);
}

struct FloodEnds {
    i32 entries, levels, contacts;
};

// Returns whether they fit.
template <class Shot> DEVICE bool plant_sources(Shot& shot, i32 lonely) {
    const auto& space = shot.space;
    shot.overflow |= lonely >= space.visits.capacity;
    if (shot.overflow) return false;
    team::each(lonely + 1, [&](i32 e) {
        const Index source = e == 0 ? Index(0) : space.shortlist[e - 1];
        space.visits[e] = {source, 0};
        space.nodes[e] = space.clusters[source].check;
        space.counts[e] = 1;
    });
    return true;
}

struct Entered {
    i32 entry;  // or 0, if there was no room
    bool first;
};

// Lists the source at the node, with what `fill(entry)` writes, unless another thread gets there
// first.
template <class Space, class Fill>
DEVICE Entered enter(const Space& space, Pile<Visit>& visits, i32 source, i32 node, Index list,
                     Fill fill) {
    const i32 mine = visits.reserve(1);
    if (mine == kFull) return {0, true};
    space.nodes[mine] = Index(node);
    fill(mine);
    while (true) {
        space.visits[mine] = {Index(source), Index(Floods::first_entry(list))};
        if (atomic::publish(space.sites.cell(node), list, Floods::listing(mine)))
            return {mine, true};
        list = atomic::acquire(space.sites.cell(node));
        const i32 rival = space.find(list, source);
        if (rival == 0) continue;
        space.visits[mine].source = kNoSource;
        return {rival, false};
    }
}

template <class Shot> class BlockFloods {
  public:
    DEVICE explicit BlockFloods(Shot& shot)
        : shot_(shot), space_(shot.space), sites_(shot.space.sites) {}

    DEVICE FloodEnds run(i32 lonely) {
        if (!plant_sources(shot_, lonely)) return {};
        Pile<Visit> visits(space_.visits, lonely + 1);
        Pile<Contact> contacts(space_.contacts);
        for (end_ = lonely + 1; begin_ < end_ && !shot_.overflow; ++level_) {
            if (team::rank() == 0) space_.level_ends[level_] = Index(end_);
            const i32 further = open_level();
            team::each(begin_, end_ + further, [&](i32 i) {
                const Member member =
                    i < end_ ? Member{Index(i), space_.nodes[i]} : space_.members[i - end_];
                spread(visits, contacts, member.entry, member.check);
            });
            begin_ = end_;
            end_ = shot_.size(visits);
            shot_.overflow |= level_ == space_.level_ends.capacity;
        }
        return {end_, level_, shot_.size(contacts)};
    }

  private:
    static constexpr bool kCounts = Shot::Scratch::kWeighs;

    // Completes the level's counts, and finds the floods that it ends. Returns how many members
    // its clusters have besides their roots.
    DEVICE i32 open_level() {
        Pile<Member> members(space_.members);
        const bool whole_clusters = level_ == 0 || takes_shortcuts(shot_);
        team::each_again(begin_, end_, [&](i32 e) {
            const i32 source = space_.visits[e].source, node = space_.nodes[e];
            Count paths = kCounts ? space_.counts[e] : 0;
            if (source == kNoSource) return;
            const i32 next = kCounts && whole_clusters && holds_anyon(node) ? sites_.next(node) : 0;
            if (level_ > 0) {
                look_around(source, node);
                const bool rounds = exponent_of(paths) != 0;
                if (rounds) paths = recount(e, source, node, next != 0);
                if (rounds || next != 0) space_.counts[e] = through(shot_, next != 0, paths);
            }
            for (i32 check = node + next; check != node;) {
                const i32 onward = sites_.next(check);
                members.push({Index(e), Index(check)});
                check += onward;
            }
        });
        const i32 count = shot_.size(members);
        if (level_ == 0 || count == 0) return count;
        team::each(count, [&](i32 i) {
            const Member member = space_.members[i];
            look_around(space_.visits[member.entry].source, member.check);
        });
        return count;
    }

    // The bitmap stays in the cache, and spares most entries a load that would miss it.
    DEVICE bool holds_anyon(i32 check) const {
        return (shot_.space.charged[u32(check) / kWordBits] >> u32(check) % kWordBits & 1) != 0;
    }

    DEVICE void look_around(i32 source, i32 check) const {
        i32 highest = -kNever;  // of the cells that it touches. The boundary's is below the others.
        shot_.graph.for_each_edge(check, [&](i32 other, i32) {
            const i32 cell = sites_.cell(other);
            const bool touches = is_active(cell & i32(cell != active_cell(source)));
            highest = greater(highest, touches ? cell : -kNever);
        });
        if (highest != -kNever)
            atomic::lower(shot_.space.nearest[source], distance_to(highest >> 1, level_ + 1));
    }

    DEVICE Count recount(i32 entry, i32 source, i32 node, bool shortcut) const {
        Arrivals arrivals{};
        for_each_step_from<Manhattan>(shot_, node, shortcut, [&](i32 other, i32 edge) {
            const i32 cell = sites_.cell(other);
            if (cell == active_cell(source)) return arrivals.add(1, 0, edge);
            if (is_active(cell)) return;
            const i32 e = space_.find(sites_.cell(Floods::node_of(other, cell)), source);
            if (e != 0 && e < begin_) arrivals.add(space_.counts[e], e, edge);
        });
        space_.ways_back[entry] = way_of(0, arrivals.edge, arrivals.parent);
        return arrivals.paths;
    }

    // Takes each step from one check of an entry: onto the next level, or from the last level into
    // the floods beyond.
    DEVICE void spread(Pile<Visit>& visits, Pile<Contact>& contacts, i32 entry, i32 check) const {
        const i32 source = space_.visits[entry].source;
        const Count paths = kCounts ? space_.counts[entry] : 0;
        if (source == kNoSource) return;
        const i32 nearest = shot_.space.nearest[source];
        const auto note = [&](i32 other, i32 far, i32 edge) {
            const i32 c = contacts.push({Index(source), Index(other), Index(entry), Index(far)});
            if (c != kFull) space_.contact_steps[c] = Edge(edge);
        };
        const auto holds = [&](i32 other) {
            return holds_link(source, nearest, other, shot_.space.nearest[other]);
        };
        const auto way = [&](i32 edge) { return way_of(paths, edge ^ 1, level_ == 0 ? 0 : entry); };
        shot_.graph.for_each_edge(check, [&](i32 other, i32 edge) {
            const Index cell = atomic::acquire(sites_.cell(other));
            if (is_active(cell)) {
                const i32 cluster = cell >> 1;
                if (cluster == source) return;
                if (cluster == kBoundary ? !shot_.space.walled[source] : holds(cluster))
                    note(cluster, 0, edge);
                if (kCounts && cluster != kBoundary) note(source, 0, edge);
                return;
            }
            const i32 node = Floods::node_of(other, cell);
            const Index list = node == other ? cell : atomic::acquire(sites_.cell(node));
            i32 own = space_.find(list, source);
            if (own == 0 && nearest == level_ + 1) {
                for (i32 e = Floods::first_entry(list); e != 0;) {
                    const Visit visit = space_.visits[e];
                    if (e < end_ && holds(visit.source)) note(visit.source, e, edge);
                    e = visit.next;
                }
                return;
            }
            if (own == 0) {
                const Entered entered = enter(shot_.space, visits, source, node, list, [&](i32 e) {
                    if constexpr (!kCounts) return;
                    space_.counts[e] = as_summand(paths);
                    space_.ways_back[e] = way(edge);
                });
                if (entered.first) return;
                own = entered.entry;
            }
            if (!kCounts || own < end_) return;
            atomic::add(space_.counts[own], as_summand(paths));
            atomic::raise(space_.ways_back[own], way(edge));
        });
    }

    Shot& shot_;
    const Floods& space_;
    const Sites sites_;
    i32 level_ = 0, begin_ = 1, end_ = 1;  // the level, and its entries
};

}  // namespace hdrg
