// Finds the loop that changes a logical, and that belief propagation objects to least.
//
// To add one amount to each fault round a loop turns a correction into another. That costs the sum
// of those changes' LLRs. For each amount, this grows a tree of the cheapest paths from the
// boundary, or from a root in each part that has none. Each further fault then closes one loop.
// At dim 2 those include the cheapest loop through the boundary. Otherwise the result is a bound.
#pragma once
#include "belief/decisions.h"
#include "core/digits.h"

namespace hdrg {

struct GapArguments {
    i64 root_count;
    const i32* roots;        // a check in each part that does not reach the boundary
    const u64* class_words;  // by fault: its entries in the logicals, as packed digits
    // What bp reported of each fault, and its correction.
    BY_SHOT const i16* reported_llrs;
    BY_SHOT CHARGES const i32* reported_values;
    BY_SHOT CHARGES const i32* corrections;
    BY_SHOT i64* loop_costs;  // in the units of an LLR, or kInfinite if no loop is possible
};

struct TreeNode {
    u64 path;           // the length from the root, and in the low bits the edge that leads here
    u64 logical_class;  // of that path, as packed digits
    i32 depth;
    i32 round;  // the last in which it was listed
};

struct PathTree {
    Array<TreeNode> nodes;  // by check, and then the boundary
    Buffer<i32> front, next_front;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(nodes, sizes.checks + 1);
        take(front, sizes.checks);
        take(next_front, sizes.checks);
    }
};

template <class Shot> class LoopSearch {
  public:
    // Above kLargestDenseDim a fault has one LLR for all amounts, so one search is enough.
    DEVICE LoopSearch(Shot& shot, i32 amount)
        : shot_(shot), spec_(shot.arguments), digits_(shot.dim), nodes_(shot.space.nodes),
          faults_(i32(shot.job.code.faults)), ways_(ways_of(shot.dim)), amount_(amount),
          llrs_(shot.row(spec_.reported_llrs, i64(faults_) * ways_)),
          likeliest_(shot.row(spec_.reported_values, faults_)),
          correction_(shot.row(spec_.corrections, faults_)) {}

    // Collective.
    DEVICE i64 cheapest_loop() {
        team::each(shot_.checks + 1, [&](i32 node) INLINE {
            nodes_[node] = {node == shot_.checks ? 0 : kUnreached, 0, 0, -1};
        });
        team::each(i32(spec_.root_count), [&](i32 i) INLINE { nodes_[spec_.roots[i]].path = 0; });
        sweep([&](i32 from, i32 edge, i32 to) INLINE { return shorten(from, edge, to); });
        sweep([&](i32 from, i32 edge, i32 to) INLINE { return descend(from, edge, to); });
        i64 least = kInfinite;
        team::each(2 * faults_, [&](i32 edge) INLINE {
            if (closes_logical_loop(edge)) least = lesser(least, cost_of_loop(edge));
        });
        least = team::least(least);
        return least < kImpossibleCost / 2 ? least : kInfinite;
    }

  private:
    // A length is an LLR in coarse steps, so that the longest path still fits above its edge.
    static constexpr i32 kEdgeBits = 29, kLlrsPerStep = 64, kLongestEdge = 511;
    static constexpr u64 kUnreached = ~0ULL;
    static constexpr i64 kImpossibleCost = i64(1) << 35;

    DEVICE i32 start_of(i32 edge) const { return end_of(shot_.graph, edge ^ 1); }
    DEVICE i32 edge_into(i32 node) const {
        return i32(nodes_[node].path & ((1U << kEdgeBits) - 1));
    }

    DEVICE i32 llr(i32 fault, i32 value) const {
        const i32 added = sum_mod(value, negate_mod(likeliest_[fault], shot_.dim), shot_.dim);
        return added == 0 ? 0 : llrs_[i64(fault) * ways_ + way_for(added, ways_)];
    }

    // Of carrying the amount along an edge. It is negative where that gives a likelier value.
    DEVICE i64 cost(i32 edge) const {
        const i32 fault = edge >> 1, value = correction_[fault], dim = shot_.dim;
        if (llrs_[i64(fault) * ways_] == kForbidden) return kImpossibleCost;
        if (ways_ == 1 && value != likeliest_[fault]) return -llr(fault, value);
        const i32 added = (edge & 1) == 0 ? amount_ : dim - amount_;
        return llr(fault, sum_mod(value, added, dim)) - llr(fault, value);
    }

    DEVICE u64 class_after(i32 from, i32 edge) const {
        const u64 word = spec_.class_words[edge >> 1], before = nodes_[from].logical_class;
        if (word == 0) return before;
        const i32 added = (edge & 1) == 0 ? amount_ : shot_.dim - amount_;
        return digits_.sum(before, digits_.multiple(word, added));
    }

    // Calls `step(from, edge, to)` on the edges that leave the boundary and the roots, and again on
    // those that leave each `to` for which it returns true.
    template <class Step> DEVICE void sweep(Step step) {
        Buffer<i32> front = shot_.space.front, next_front = shot_.space.next_front;
        Pile<i32> first(front);
        const auto take = [&](Pile<i32>& pile, i32 from, i32 edge, i32 to) INLINE {
            if (to == shot_.checks || !step(from, edge, to)) return;
            if (atomic::exchange(nodes_[to].round, round_) != round_) pile.push(to);
        };
        ++round_;
        team::each(i32(spec_.root_count), [&](i32 i) INLINE { first.push(spec_.roots[i]); });
        team::each(shot_.job.code.has_boundary != 0 ? 2 * faults_ : 0, [&](i32 edge) INLINE {
            if (start_of(edge) != shot_.checks) return;
            take(first, shot_.checks, edge, end_of(shot_.graph, edge));
        });
        for (i32 count = shot_.size(first); count > 0; swap(front, next_front)) {
            Pile<i32> next(next_front);
            ++round_;
            team::each(count, [&](i32 i) INLINE {
                shot_.graph.for_each_edge(front[i], [&](i32 to, i32 edge)
                                                        INLINE { take(next, front[i], edge, to); });
            });
            count = shot_.size(next);
        }
    }

    // A step of Bellman and Ford's search. Ties go by the edge, so the tree is always the same.
    DEVICE bool shorten(i32 from, i32 edge, i32 to) const {
        const i64 steps = 1 + greater<i64>(cost(edge), 0) / kLlrsPerStep;
        const u64 before = atomic::peek(nodes_[from].path) >> kEdgeBits;
        const u64 path = (before + u64(lesser<i64>(steps, kLongestEdge))) << kEdgeBits | u32(edge);
        if (path >= atomic::peek(nodes_[to].path)) return false;
        atomic::lower(nodes_[to].path, path);
        return true;
    }

    // A step down the finished tree.
    DEVICE bool descend(i32 from, i32 edge, i32 to) const {
        if (nodes_[to].path == 0 || edge_into(to) != edge) return false;
        nodes_[to].logical_class = class_after(from, edge);
        nodes_[to].depth = nodes_[from].depth + 1;
        return true;
    }

    DEVICE bool closes_logical_loop(i32 edge) const {
        return class_after(start_of(edge), edge) != nodes_[end_of(shot_.graph, edge)].logical_class;
    }

    // The loop runs down the tree to the edge's start, along the edge, and up from its end.
    DEVICE i64 cost_of_loop(i32 edge) const {
        i64 total = cost(edge);
        i32 start = start_of(edge), end = end_of(shot_.graph, edge);
        ROLLED while (start != end) {
            if (nodes_[start].depth >= nodes_[end].depth) {
                total += cost(edge_into(start));
                start = start_of(edge_into(start));
            } else {
                total += cost(edge_into(end) ^ 1);
                end = start_of(edge_into(end));
            }
        }
        return total;
    }

    Shot& shot_;
    const GapArguments& spec_;
    Digits<0> digits_;
    TreeNode* nodes_;
    i32 faults_, ways_, amount_, round_ = 0;
    const i16* llrs_;
    const i32 *likeliest_, *correction_;
};

}  // namespace hdrg
