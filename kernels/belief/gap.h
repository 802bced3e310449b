// Estimates a shot's logical gap from bp's beliefs.
//
// To add one value, the *amount*, to each fault round a loop turns a correction into another. If
// the loop changes a logical, the LLRs of those changes tell how much less likely that one is. For
// each amount, this grows a tree of the cheapest paths from the boundary, or from a root in each
// part that has none. Each further fault then closes one loop. At dim 2 those include the cheapest
// loop through the boundary. Otherwise the best of them is an upper bound.
#pragma once
#include "belief/decisions.h"
#include "core/digits.h"

namespace hdrg {

constexpr i32 kGapUnit = 4096;  // for each factor of 2 in the chances

struct GapArguments {
    // A fault's LLR is the cost of the cheapest loop through it, so the LLRs along a loop count
    // each fault's own cost several times: as often as the loop has faults, but at most this often.
    i64 most_times_counted;
    const u64* class_words;  // by fault: its entries in the logicals, as packed digits
    // What bp reported of each fault, and its correction.
    BY_SHOT const i16* reported_llrs;
    BY_SHOT CHARGES const i32* reported_values;
    BY_SHOT CHARGES const i32* corrections;
    BY_SHOT i64* logical_gaps;  // in the unit above, or kInfinite if no loop is possible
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
    DEVICE i64 least_gap() {
        team::each(shot_.checks + 1,
                   [&](i32 node) INLINE { nodes_[node] = {kUnreached, 0, 0, 0}; });
        for (i32 root = shot_.checks; root != kNever; root = next_root()) {
            team::once([&]() INLINE { nodes_[root].path = 0; });
            sweep(root, [&](i32 from, i32 edge, i32 to) INLINE { return shorten(from, edge, to); });
            sweep(root, [&](i32 from, i32 edge, i32 to) INLINE { return descend(from, edge, to); });
        }
        i64 least = kInfinite;
        team::each(2 * faults_, [&](i32 edge) INLINE {
            if (closes_logical_loop(edge)) least = lesser(least, gap_of_loop(edge));
        });
        return team::least(least);
    }

  private:
    // A length is an LLR in coarse steps, so that the longest path still fits above its edge.
    static constexpr i32 kEdgeBits = 29, kLlrsPerStep = 64;
    static constexpr u64 kUnreached = ~0ULL;

    DEVICE i32 start_of(i32 edge) const { return end_of(shot_.graph, edge ^ 1); }
    DEVICE i32 edge_into(i32 node) const {
        return i32(nodes_[node].path & ((1U << kEdgeBits) - 1));
    }

    DEVICE bool is_possible(i32 edge) const { return llrs_[i64(edge >> 1) * ways_] != kForbidden; }

    DEVICE i32 llr(i32 fault, i32 value) const {
        const i32 added = sum_mod(value, negate_mod(likeliest_[fault], shot_.dim), shot_.dim);
        return added == 0 ? 0 : llrs_[i64(fault) * ways_ + way_for(added, ways_)];
    }

    // Of carrying the amount along an edge. It is negative where that gives a likelier value.
    DEVICE i32 cost(i32 edge) const {
        const i32 fault = edge >> 1, value = correction_[fault], dim = shot_.dim;
        // With one LLR for all amounts, a change is taken to lead back to the likeliest value.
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

    // Collective. Returns a check on a logical that no tree has reached, or kNever.
    DEVICE i32 next_root() const {
        i32 root = kNever;
        team::each(faults_, [&](i32 fault) INLINE {
            if (spec_.class_words[fault] == 0 || !is_possible(2 * fault)) return;
            const i32 tail = start_of(2 * fault);
            if (nodes_[tail].path == kUnreached) root = lesser(root, tail);
        });
        return team::least(root);
    }

    // Calls `step(from, edge, to)` on the edges that leave the root, and again on those that leave
    // each `to` for which it returns true.
    template <class Step> DEVICE void sweep(i32 root, Step step) {
        Buffer<i32> front = shot_.space.front, next_front = shot_.space.next_front;
        Pile<i32> first(front);
        const auto take = [&](Pile<i32>& pile, i32 from, i32 edge, i32 to) INLINE {
            if (to == shot_.checks || !is_possible(edge) || !step(from, edge, to)) return;
            if (atomic::exchange(nodes_[to].round, round_) != round_) pile.push(to);
        };
        ++round_;
        if (root != shot_.checks) {
            team::once([&]() INLINE { first.push(root); });
        } else if (shot_.job.code.has_boundary != 0) {  // which has no list of its edges
            team::each(2 * faults_, [&](i32 edge) INLINE {
                if (start_of(edge) == root) take(first, root, edge, end_of(shot_.graph, edge));
            });
        }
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
        const i32 steps = 1 + greater(cost(edge), 0) / kLlrsPerStep;
        const u64 before = atomic::peek(nodes_[from].path) >> kEdgeBits;
        const u64 path = (before + u64(steps)) << kEdgeBits | u32(edge);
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
        const i32 start = start_of(edge);
        if (!is_possible(edge) || nodes_[start].path == kUnreached) return false;
        return class_after(start, edge) != nodes_[end_of(shot_.graph, edge)].logical_class;
    }

    // The loop runs down the tree to the edge's start, along the edge, and up from its end.
    DEVICE i64 gap_of_loop(i32 edge) const {
        i64 total = cost(edge), length = 1;
        i32 start = start_of(edge), end = end_of(shot_.graph, edge);
        ROLLED for (; start != end; ++length) {
            if (nodes_[start].depth >= nodes_[end].depth) {
                total += cost(edge_into(start));
                start = start_of(edge_into(start));
            } else {
                total += cost(edge_into(end) ^ 1);
                end = start_of(edge_into(end));
            }
        }
        return total * (kGapUnit / kLlrUnit) / lesser(length, spec_.most_times_counted);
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
