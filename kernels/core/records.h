// The records that a shot keeps. Anyons are numbered in the order of their checks, and a cluster
// takes the number of its root: the anyon at which its charge is gathered.
#pragma once
#include "core/count.h"

namespace hdrg {

using Weight = i64;
constexpr Weight kUnit = 1000000;  // the weight of one step

constexpr i32 kBoundary = -1;  // the boundary, as a cluster

// A check. All zeros means vacuum, so a finished shot clears only what it touched.
struct Site {
    i32 cell;    // 2 * cluster + 1 if active or boundary, else 2 * (root check - this check)
    i32 flood;   // the first entry here
    i32 next;    // the next member of the cluster's ring, minus this check
    i32 charge;  // the syndrome, minus what is corrected so far
};

DEVICE i32 active_cell(i32 cluster) { return 2 * cluster + 1; }
DEVICE bool is_active(i32 cell) { return (cell & 1) != 0; }

struct Cluster {
    i32 check;
    i32 charge;
    i32 size;  // or one of the two fates below
};
constexpr i32 kAbsorbed = 0, kOnBoundary = -1;

// An active cluster, within one iteration.
struct Vertex {
    Weight weight;    // the tag-along weight, and then the vertex weight
    Weight lightest;  // of its edges
    u64 price;        // the gain of its best folded leaf, and that leaf
    i32 nearest;      // the distance to its nearest neighbour
    i32 chain;        // the head of a list: its contacts, then its subgraph's edges
    i32 degree;
    i32 parent;  // in a union-find
    i32 taken;
    i32 mark;
};

// A node, or a whole neutral cluster, that a search from `source` has reached. Entry 0 stands for
// every source itself.
struct Entry {
    i32 source, node, level;
    i32 next;    // at the same node
    i32 parent;  // one level nearer to the source
    i32 step;    // to the parent
    u64 paths;   // their Count, or their least excess
};

// A step out of a search, as a lone thread lists them.
struct Stride {
    i32 near, edge, target;
};

// A step from one search into another.
struct Contact {
    i32 other, near, far, step, next;
};

// An element of the sparse distance matrix, with the best path: a, near, step, far, b.
struct Link {
    i32 a, b, near, far, step;
    i32 next;  // with the same `a`
    u64 paths;
    Weight weight;
};

struct Gain {
    i32 a, b, link;
    i32 next;  // in the same subgraph
    Weight gain;
};

struct Fold {
    i32 leaf, stem, link;
};

// An edge of a narrow subgraph, in the order that the matcher sweeps them.
struct SweptEdge {
    i32 a, b, link;
    u32 lanes;  // three masks: the lanes of its ends, the other open lanes, and those that it opens
    Weight gain;
    u64 taken;  // by state of the other lanes: whether the best matching has this edge
};

// Up to four clusters that would fuse. Unused places hold kBoundary.
struct Candidate {
    i32 members[4];
    i64 rank;
    i32 route;  // a link, or the directions of a short path
};

struct Fusion {
    i32 first, last;  // the absorbed members stay together in the ring. The last is their root.
    i32 begin, end;   // the recorded path, away from the absorbed cluster
    i32 survivor;
    i32 amount;
};

}  // namespace hdrg
