// Matches a narrow subgraph exactly, by dynamic programming along a sweep of its edges.
//
// A vertex is open from its first edge in the sweep to its last, and holds a lane meanwhile. For
// each set of open lanes, the table has the best gain so far that leaves those vertices free.
#pragma once
#include "core/records.h"

namespace hdrg {

constexpr i32 kSweepLanes = 8;
constexpr i32 kSweepEdges = 192;  // planning a sweep takes quadratic time

// Orders the edges to keep few vertices open, whatever order they came in. Returns false if the
// lanes run out. A vertex's `mark` is its lane's bit, and its `degree` counts the edges to come.
DEVICE bool plan_sweep(SweptEdge* edges, i32 count, Vertex* vertices) {
    u32 open = 0;
    for (i32 i = 0; i < count; ++i) {
        u64 best = ~0ULL;
        i32 next = i;
        for (i32 e = i; e < count; ++e) {
            const Vertex &a = vertices[edges[e].a], &b = vertices[edges[e].b];
            // Open as few as possible, and then finish the open vertex that is nearest its end.
            const u64 opens = u64(a.mark == 0) + u64(b.mark == 0);
            const u64 left = u64(lesser(a.degree, 31)) << (a.mark != 0 ? 5 : 0);
            const u64 right = u64(lesser(b.degree, 31)) << (b.mark != 0 ? 5 : 0);
            const u64 key = opens << 62 | ((left + right) & 1023) << 52 | u64(edges[e].a) << 26 |
                            u64(edges[e].b);
            next = choose(key < best, e, next);
            best = lesser(key, best);
        }
        swap(edges[i], edges[next]);
        const u32 before = open;
        Vertex &a = vertices[edges[i].a], &b = vertices[edges[i].b];
        a.mark = choose(a.mark == 0, i32(~open & (open + 1)), a.mark);
        open |= u32(a.mark);
        b.mark = choose(b.mark == 0, i32(~open & (open + 1)), b.mark);
        open |= u32(b.mark);
        if (open >> kSweepLanes != 0) return false;
        const u32 ends = u32(a.mark | b.mark);
        edges[i].lanes = ends | (open & ~ends) << 8 | (open & ~before) << 16;
        open &= ~u32(choose(--a.degree == 0, a.mark, 0) | choose(--b.degree == 0, b.mark, 0));
    }
    return true;
}

// Calls `take(edge)` for each edge of the best matching.
template <class Take> DEVICE void match_along_sweep(SweptEdge* edges, i32 count, Take take) {
    Weight best[1 << kSweepLanes];
    best[0] = 0;
    for (i32 i = 0; i < count; ++i) {
        const u32 ends = edges[i].lanes & 255, rest = edges[i].lanes >> 8 & 255;
        const u32 known = ~(edges[i].lanes >> 16), one = ends & -ends, two = ends ^ one;
        u64 taken = 0, bit = 1;
        u32 set = 0;
        do {  // over the subsets of `rest`, in rising order
            // A lane that opens here has been free so far.
            const Weight both_free = best[set | (ends & known)];
            const Weight one_free = best[set | (one & known)], two_free = best[set | (two & known)];
            const Weight with_edge = both_free + edges[i].gain;
            taken |= choose<u64>(with_edge > best[set], bit, 0);
            best[set] = greater(best[set], with_edge);
            best[set | one] = one_free;
            best[set | two] = two_free;
            best[set | ends] = both_free;
            bit <<= 1;
            set = (set - rest) & rest;
        } while (set != 0);
        edges[i].taken = taken;
    }
    u32 needed = 0;
    for (i32 i = count - 1; i >= 0; --i) {
        const u32 ends = edges[i].lanes & 255, rest = edges[i].lanes >> 8 & 255;
        u32 subset = 0;
        for (i32 lane = kSweepLanes - 1; lane >= 0; --lane) {
            const u32 counts = rest >> lane & 1;
            subset = subset << counts | (needed >> lane & counts);
        }
        if ((needed & ends) == 0 && (edges[i].taken >> subset & 1) != 0) {
            take(edges[i]);
            needed |= ends;
        }
        needed &= ~(edges[i].lanes >> 16);
    }
}

}  // namespace hdrg
