// The torus and the plane, by arithmetic. gpu_hdrg/codes/lattice.py draws the conventions.
//
// Every graph offers the same three calls. An edge is a fault and a direction: 2 * fault from tail
// to head, 2 * fault + 1 back. The node after the last check is the boundary.
#pragma once
#include "core/job.h"

namespace hdrg {

struct Ends {
    i32 tail, head;
};

struct Hop {
    i32 node, edge;
};

struct Place {
    i32 x, y, t;
};

constexpr i32 kNoNode = -1;

// The node that an edge leads to.
template <class Graph> DEVICE i32 end_of(const Graph& graph, i32 edge) {
    const Ends ends = graph.ends(edge >> 1);
    return (edge & 1) != 0 ? ends.tail : ends.head;
}

// Divides numbers below 2^29 by a multiplication.
class Divisor {
  public:
    DEVICE explicit Divisor(i64 divisor)
        : shift_(29 + u32(bit_length(u64(divisor)))),
          factor_(u32((1ULL << shift_) / greater(divisor, 1LL) + 1)) {}
    DEVICE i32 operator()(i32 value) const { return i32(u64(u32(value)) * factor_ >> shift_); }

  private:
    u32 shift_, factor_;
};

// With both halves, each round has two layers, and `t` counts the layers.
//
// kFlatTorus promises a torus with one layer, which lets the compiler drop the other cases.
template <bool kFlatTorus> class BasicLattice {
  public:
    DEVICE explicit BasicLattice(const CodeSpec& code)
        : size_(i32(code.size)), width_(size_ - i32(code.periodic == 0)),
          layers_(i32(code.rounds * code.halves)), layer_(size_ * width_),
          round_(layer_ * i32(code.halves)), layer_faults_(size_ * size_ + width_ * width_),
          open_end_(code.open_end != 0), timed_(code.rounds > 1 || open_end_), by_size_(size_),
          by_width_(width_), by_layer_(layer_), by_layer_faults_(layer_faults_),
          checks_(layer_ * layers_) {}

    DEVICE bool periodic() const { return kFlatTorus || width_ == size_; }
    DEVICE bool timed() const { return !kFlatTorus && timed_; }
    DEVICE i32 width() const { return kFlatTorus ? size_ : width_; }
    DEVICE i32 boundary() const { return kFlatTorus ? layer_ * layers_ : checks_; }

    DEVICE Place place(i32 node) const {
        const i32 t = kFlatTorus ? 0 : by_layer_(node);
        const i32 y = by_width_(node - t * layer_);
        return {node - t * layer_ - y * width(), y, t};
    }

    // The shortest way from one coordinate to another. At half the size, it stays off the seam.
    DEVICE i32 offset(i32 from, i32 to) const {
        const i32 direct = to - from;
        if (!periodic()) return direct;
        return direct + size_ * (i32(2 * direct < -size_) - i32(2 * direct > size_));
    }

    // Directions 0 to 5 are +x, -x, +y, -y, +t, -t. Where there is no edge, the node is kNoNode.
    DEVICE Hop hop(i32 node, Place at, i32 direction) const {
        const i32 across = at.t * layer_faults_ + at.y * size_ + at.x + i32(!periodic());
        const i32 along = at.t * layer_faults_ + size_ * size_ + at.y * width() + at.x;
        const i32 measurement = layers_ * layer_faults_ + node;
        switch (direction) {
        case 0:
            if (at.x < width() - 1) return {node + 1, 2 * across};
            return {periodic() ? node + 1 - size_ : boundary(), 2 * across};
        case 1:
            if (at.x > 0) return {node - 1, 2 * across - 1};
            if (periodic()) return {node - 1 + size_, 2 * (across + size_) - 1};
            return {boundary(), 2 * across - 1};
        case 2:
            if (at.y < size_ - 1) return {node + width(), 2 * along};
            return {periodic() ? node + size_ - layer_ : kNoNode, 2 * along};
        case 3:
            if (at.y > 0) return {node - width(), 2 * (along - width()) + 1};
            return {periodic() ? node - size_ + layer_ : kNoNode, 2 * (along - size_ + layer_) + 1};
        case 4:
            if (node + round_ < boundary()) return {node + round_, 2 * measurement};
            return {open_end_ ? boundary() : kNoNode, 2 * measurement};
        default:
            return {node >= round_ ? node - round_ : kNoNode, 2 * (measurement - round_) + 1};
        }
    }

    template <class Visit> DEVICE void for_each_edge(i32 node, Visit visit) const {
        const Place at = place(node);
#ifdef __CUDACC__
        UNROLL for (i32 direction = 0; direction < 6; ++direction) {
            if (direction == 4 && !timed()) break;
            const Hop next = hop(node, at, direction);
            if (kFlatTorus || next.node != kNoNode) visit(next.node, next.edge);
        }
#else
        const Hop hops[] = {hop(node, at, 0), hop(node, at, 1), hop(node, at, 2),
                            hop(node, at, 3), hop(node, at, 4), hop(node, at, 5)};
        if constexpr (kFlatTorus) {
            UNROLL for (i32 i = 0; i < 4; ++i) visit(hops[i].node, hops[i].edge);
        } else {
            for (i32 i = 0; i < (timed() ? 6 : 4); ++i) {
                if (hops[i].node != kNoNode) visit(hops[i].node, hops[i].edge);
            }
        }
#endif
    }

    DEVICE Ends ends(i32 fault) const {
        if (timed() && fault >= layers_ * layer_faults_) {
            const i32 tail = fault - layers_ * layer_faults_;
            return {tail, lesser(tail + round_, boundary())};
        }
        const DataFault data = locate(fault);
        if (periodic()) {
            const i32 tail = data.t * layer_ + data.index;
            const i32 stride = choose(data.vertical, size_, 1);
            return {tail, tail + stride - choose(data.on_cut, stride * size_, 0)};
        }
        const i32 node = data.t * layer_ + data.index;
        if (data.vertical) return {node, node + width_};
        const i32 head = node - data.row;
        return {data.index == data.row * size_ ? boundary() : head - 1,
                data.on_cut ? boundary() : head};
    }

    template <class Visit> DEVICE void for_each_logical(i32 fault, Visit visit) const {
        if (timed() && fault >= layers_ * layer_faults_) return;
        const DataFault data = locate(fault);
        const bool dual = !kFlatTorus && round_ != layer_ && (data.t & 1) != 0;
        if (data.on_cut) visit(i32(data.vertical) + (i32(dual) << i32(periodic())), 1);
    }

  private:
    struct DataFault {
        i32 t, index, row;
        bool vertical, on_cut;
    };

    DEVICE DataFault locate(i32 fault) const {
        const i32 t = kFlatTorus ? 0 : by_layer_faults_(fault);
        const bool vertical = fault - t * layer_faults_ >= size_ * size_;
        const i32 index = fault - t * layer_faults_ - choose(vertical, size_ * size_, 0);
        const i32 row = by_size_(index);
        // The plane has too few vertical faults to reach the last row.
        return {t, index, row, vertical, choose(vertical, row, index - row * size_) == size_ - 1};
    }

    i32 size_, width_, layers_;
    i32 layer_, round_;  // in checks
    i32 layer_faults_;
    bool open_end_, timed_;
    Divisor by_size_, by_width_, by_layer_, by_layer_faults_;
    i32 checks_;  // as a kernel's parameter it takes no register, and as a product it would
};

using Torus = BasicLattice<true>;
using Lattice = BasicLattice<false>;

}  // namespace hdrg
