// Matches a narrow subgraph exactly, by dynamic programming along a pass of its edges. One squad
// does that.
//
// A vertex is open from its first edge in the pass to its last, and holds a lane meanwhile. For
// each set of open lanes, the table has the best gain so far that leaves those vertices free.
#pragma once
#include "core/team.h"

namespace hdrg {

constexpr i32 kPassLanes = 8;
constexpr i32 kPassEdges = 192;  // planning a pass takes quadratic time

struct alignas(4) Lanes {
    u8 ends, rest;  // those of an edge's ends, and the other open ones
    u8 opened;      // by this edge
    u8 after;       // those that stay open
};

struct alignas(kCompact ? 16 : 8) PassEdge {
    Index a, b, link;
    Lanes lanes;
    Weight gain;
    u64 taken;  // by state of the other lanes: whether the best matching has this edge
};

struct alignas(2 * sizeof(Index)) PassVertex {
    Index lane;  // as a bit, or 0 before its first edge
    Index edges_to_come;
};

// Gives lanes to the ends of the next edge. If there are none left, the edge gets no ends.
DEVICE void open_lanes(PassEdge& edge, u32 before, PassVertex* vertices) {
    PassVertex a = vertices[edge.a], b = vertices[edge.b];
    a.lane = Index(choose<i32>(a.lane == 0, i32(~before & (before + 1)), a.lane));
    u32 open = before | u32(a.lane);
    b.lane = Index(choose<i32>(b.lane == 0, i32(~open & (open + 1)), b.lane));
    open |= u32(b.lane);
    const u32 ends = choose(open >> kPassLanes == 0, u32(a.lane | b.lane), 0U);
    const u32 closed = u32(choose<i32>(--a.edges_to_come == 0, a.lane, 0) |
                           choose<i32>(--b.edges_to_come == 0, b.lane, 0));
    edge.lanes = {u8(ends), u8(open & ~ends), u8(open & ~before), u8(open & ~closed)};
    vertices[edge.a] = a, vertices[edge.b] = b;
}

// Orders the edges to keep few vertices open, whatever order they came in. Returns false if the
// lanes run out.
DEVICE bool plan_pass(const team::Squad& squad, PassEdge* edges, i32 count, PassVertex* vertices) {
    u32 open = 0;
    ROLLED for (i32 i = 0; i < count; ++i) {
        u64 best = ~0ULL;
        i32 next = i;
        ROLLED for (i32 e = i + squad.lane(); e < count; e += squad.size()) {
            const PassVertex a = vertices[edges[e].a], b = vertices[edges[e].b];
            // Open as few as possible, and then finish the open vertex that is nearest its end.
            const u32 opens = u32(a.lane == 0) + u32(b.lane == 0);
            const u32 left = u32(lesser<i32>(a.edges_to_come, 31)) << (a.lane != 0 ? 5 : 0);
            const u32 right = u32(lesser<i32>(b.edges_to_come, 31)) << (b.lane != 0 ? 5 : 0);
            const u64 key = u64(opens << 10 | ((left + right) & 1023)) << 52 |
                            u64(edges[e].a) << 26 | u64(edges[e].b);
            next = choose(key < best, e, next);
            best = lesser(key, best);
        }
        const bool mine =
            squad.reduce(best, [](u64 a, u64 b) INLINE { return lesser(a, b); }) == best;
        squad.sync();
        if (mine) {
            PassEdge edge = edges[next];
            edges[next] = edges[i];
            open_lanes(edge, open, vertices);
            edges[i] = edge;
        }
        squad.sync();
        const Lanes lanes = edges[i].lanes;
        if (lanes.ends == 0) return false;
        open = lanes.after;
    }
    return true;
}

// The subsets of a set in rising order: the one with this number.
DEVICE u32 nth_subset(u32 set, i32 number) {
    u32 subset = 0;
    ROLLED for (; number != 0; number >>= 1, set &= set - 1) subset |=
        set & -set & -u32(number & 1);
    return subset;
}

// Fills in each edge's `taken`. `best` has room for every set of lanes.
DEVICE void pass_forward(const team::Squad& squad, PassEdge* edges, i32 count, Weight* best) {
    if (squad.lane() == 0) best[0] = 0;
    ROLLED for (i32 i = 0; i < count; ++i) {
        squad.sync();
        const Lanes lanes = edges[i].lanes;
        const Weight gain = edges[i].gain;
        const u32 ends = lanes.ends, rest = lanes.rest, known = ~u32(lanes.opened);
        const u32 one = ends & -ends, two = ends ^ one;
        const i32 states = 1 << count_ones(rest);
        const u32 stride =
            nth_subset(rest, team::kSolo || states > squad.size() ? squad.size() : 0);
        u32 set = nth_subset(rest, squad.lane());
        u64 taken = 0;
        ROLLED for (i32 first = 0; first < states; first += squad.size()) {
            bool gains = false;
            if (first + squad.lane() < states) {
                // A lane that opens here has been free so far.
                const Weight both_free = best[set | (ends & known)], without = best[set];
                const Weight one_free = best[set | (one & known)];
                const Weight two_free = best[set | (two & known)];
                gains = both_free + gain > without;
                best[set] = greater(without, both_free + gain);
                best[set | one] = one_free;
                best[set | two] = two_free;
                best[set | ends] = both_free;
            }
            taken |= u64(squad.ballot(gains)) << first;
            set = ((set | ~rest) + stride) & rest;
        }
        if (squad.lane() == 0) edges[i].taken = taken;
    }
    squad.sync();
}

// Calls `take(edge)` for each edge of the best matching.
template <class Take> DEVICE void pass_back(const PassEdge* edges, i32 count, Take take) {
    u32 needed = 0;
    ROLLED for (i32 i = count - 1; i >= 0; --i) {
        const PassEdge edge = edges[i];
        i32 number = 0;
        ROLLED for (u32 left = needed & edge.lanes.rest; left != 0; left &= left - 1) {
            number |= 1 << count_ones(edge.lanes.rest & ((left & -left) - 1));
        }
        if ((needed & edge.lanes.ends) == 0 && (edge.taken >> number & 1) != 0) {
            take(edge);
            needed |= edge.lanes.ends;
        }
        needed &= ~u32(edge.lanes.opened);
    }
}

}  // namespace hdrg
