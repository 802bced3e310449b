// A program's scratch is made of parts, and each part declares its arrays once. That one
// declaration is read three times: to lay a slot out, to find the arrays in it, and to clear them.
//
// A `hot` array is probed at random, and lives in shared memory in the compact form. A `clean`
// array is all zeros between two shots. Any other starts as garbage.
#pragma once
#include "core/job.h"
#include "core/pile.h"

namespace hdrg {

enum Placing : i32 { kPlain = 0, kHot = 1, kClean = 2 };

constexpr i32 kMostArrays = 56;

// The host reads the first three words.
struct Layout {
    i64 plan_bytes, slot_bytes, shared_bytes;
    i64 copy_of_shared;  // where the slot keeps shared memory from one launch to the next
    Offset offsets[kMostArrays];
    i32 counts[kMostArrays];
};

// What sets the arrays' sizes. At dim 3 near the threshold, nearly all shots fit a factor of 1.
struct Sizes {
    i64 dim, checks, faults, capacity_factor, team_size;
    i64 anyons;  // the most that a shot may have
    // For belief propagation: its messages, the floats of one, 1 if it has an ensemble, and the
    // most faults of a check if it has local subproblems.
    i64 places = 0, floats = 0, rivals = 0, degree = 0;
    i64 biases = 0;             // of a fault: dim - 1 if a decoder weighs each value
    i64 entries = 0, runs = 0;  // for bp-lsd: of the check matrix, and of the ensemble

    DEVICE i64 of_checks(i64 percent) const {
        return capacity_factor * (checks * percent / 100 + 64);
    }
    // As that on a lattice, and more on a denser graph.
    DEVICE i64 of_edges(i64 percent) const {
        return capacity_factor * (greater(checks, faults / 3) * percent / 100 + 64);
    }
};

template <class... Parts> struct Together : Parts... {
    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        (Parts::declare(take, sizes), ...);
    }
};

// Two parts that are never in use at once, and so share their memory.
template <class First, class Second> struct InTurn : First, Second {
    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take.overlap([&]() INLINE { First::declare(take, sizes); },
                     [&]() INLINE { Second::declare(take, sizes); });
    }
};

DEVICE constexpr bool in_shared_memory(i32 placing) { return kCompact && (placing & kHot) != 0; }

class Measurer {
  public:
    DEVICE explicit Measurer(Layout& layout) : layout_(layout) {}

    template <class T>
    DEVICE void operator()(Array<T>& /*array*/, i64 count, i32 placing = kPlain) {
        const i64 unit = in_shared_memory(placing) ? 16 : kLine;
        i64& end = in_shared_memory(placing) ? shared_ : slot_;
        layout_.offsets[next_] = Offset(end / kOffsetUnit);
        layout_.counts[next_++] = i32(lesser<i64>(count, kNever));
        end += (count * i64(sizeof(T)) + unit - 1) / unit * unit;
    }

    template <class T> DEVICE void operator()(Buffer<T>& buffer, i64 count, i32 placing = kPlain) {
        const i64 capacity = lesser<i64>(count, kLongestList);
        (*this)(buffer.items, capacity + 1, placing);
        layout_.counts[next_ - 1] = i32(capacity);
    }

    template <class First, class Second> DEVICE void overlap(First first, Second second) {
        i64 slot = slot_, shared = shared_;
        first();
        swap(slot, slot_), swap(shared, shared_);
        second();
        slot_ = greater(slot, slot_), shared_ = greater(shared, shared_);
    }

    DEVICE void finish() {
        layout_.shared_bytes = shared_;
        layout_.copy_of_shared = slot_;
        layout_.slot_bytes = slot_ + (shared_ + kLine - 1) / kLine * kLine;
    }

  private:
    static constexpr i64 kLine = 128;

    Layout& layout_;
    i32 next_ = 0;
    // Shared memory begins with the buffers' fills.
    i64 slot_ = 0, shared_ = team::kSolo ? 0 : kMostArrays * sizeof(i32);
};

// Calls `visit(array, count, placing)` for each array, once it points into the slot.
template <class Visit> class Binder {
  public:
    DEVICE Binder(const Layout& layout, u8* slot, Visit visit)
        : layout_(layout), slot_(slot), visit_(visit) {}

    template <class T>
    DEVICE void operator()(Array<T>& array, i64 /*count*/, i32 placing = kPlain) {
        const bool shared = in_shared_memory(placing);
        point(array, shared ? team::shared_memory() : slot_, layout_.offsets[next_], shared);
        visit_(array, layout_.counts[next_++], placing);
    }

    template <class T> DEVICE void operator()(Buffer<T>& buffer, i64 count, i32 placing = kPlain) {
        buffer.number = next_;
        buffer.capacity = layout_.counts[next_];
        (*this)(buffer.items, count, placing);
    }

    template <class First, class Second> DEVICE void overlap(First first, Second second) {
        first(), second();
    }

  private:
    const Layout& layout_;
    u8* slot_;
    Visit visit_;
    i32 next_ = 0;
};

template <class Scratch, class Visit>
DEVICE void bind(Scratch& scratch, const Layout& layout, u8* slot, Visit visit) {
    Binder<Visit> take(layout, slot, visit);
    scratch.declare(take, Sizes{});
}

}  // namespace hdrg
