// What counts as one step of a search. A step has an id, and an excess: how many edges it takes
// beyond the first.
#pragma once
#include "codes/lattice.h"

namespace hdrg {

// Each edge is a step.
struct Manhattan {
    template <class Graph, class Visit>
    static DEVICE void for_each_step(const Graph& graph, i32 node, Visit visit) {
        graph.for_each_edge(node, visit);
    }

    static DEVICE i32 excess(i32 /*step*/) { return 0; }

    template <class Graph, class Visit>
    static DEVICE void for_each_edge_of(const Graph& /*graph*/, i32 step, Visit visit) {
        visit(step);
    }
};

// Diagonal steps too, in space and time. A step is 27 * node + three digits in base 3, one for
// each axis: stay, forward, back.
struct Chebyshev {
    template <class Graph, class Visit>
    static DEVICE void for_each_step(const Graph& graph, i32 node, Visit visit) {
        const Place at = graph.place(node);
        // What each digit adds to the node's index. A diagonal never leaves the checks.
        const auto shift = [&](i32 axis, i32 digit) INLINE {
            if (digit == 0) return 0;
            const i32 other = graph.hop(node, at, 2 * axis + digit - 1).node;
            return other == kNoNode            ? kNowhere
                   : other == graph.boundary() ? kOutside
                                               : other - node;
        };
        for (i32 t = 0; t < (graph.timed() ? 3 : 1); ++t) {
            const i32 dt = shift(2, t);
            for (i32 y = 0; y < 3; ++y) {
                const i32 dy = shift(1, y);
                for (i32 x = i32(t + y == 0); x < 3; ++x) {
                    const i32 dx = shift(0, x), digits = 9 * t + 3 * y + x;
                    const i32 worst = lesser(dx, lesser(dy, dt));
                    if (worst == kNowhere || (worst == kOutside && excess(digits) > 0)) continue;
                    visit(worst == kOutside ? graph.boundary() : node + dx + dy + dt,
                          27 * node + digits);
                }
            }
        }
    }

    static DEVICE i32 excess(i32 step) {
        return i32(step % 3 != 0) + i32(step / 3 % 3 != 0) + i32(step / 9 % 3 != 0) - 1;
    }

    template <class Graph, class Visit>
    static DEVICE void for_each_edge_of(const Graph& graph, i32 step, Visit visit) {
        i32 node = step / 27;
        for (i32 axis = 0, digits = step % 27; digits != 0; ++axis, digits /= 3) {
            if (digits % 3 == 0) continue;
            const Hop next = graph.hop(node, graph.place(node), 2 * axis + digits % 3 - 1);
            visit(next.edge);
            node = next.node;
        }
    }

  private:
    static constexpr i32 kOutside = -kNever, kNowhere = -kNever - 1;
};

}  // namespace hdrg
