// Lists that a whole team appends to. The order of the items depends on the threads' timing, so
// no result may depend on it.
#pragma once
#include "core/array.h"
#include "core/team.h"

namespace hdrg {

// Holds `capacity` items and one spare, which takes the writes that do not fit.
template <class T> struct Buffer {
    Array<T> items;
    i32 number;  // of its fill, among the first words of shared memory
    i32 capacity;

    DEVICE T& operator[](i32 i) const { return items[i]; }
};

constexpr i32 kFull = -1;

template <class T> class Pile {
  public:
    // Collective. Keeps the buffer's first `kept` items.
    DEVICE explicit Pile(const Buffer<T>& buffer, i32 kept = 0) : buffer_(buffer), fill_(kept) {
        if constexpr (!team::kSolo) team::once([&]() { fill() = kept; });
    }

    // The index of the first of `count` new items, or kFull.
    DEVICE i32 reserve(i32 count) {
        const i32 first = atomic::add(fill(), count);
        if (first + count <= buffer_.capacity) return first;
        atomic::lower(fill(), kNever + 1);  // so that the count cannot wrap
        return kFull;
    }

    DEVICE i32 push(const T& item) {
        const i32 index = reserve(1);
        if (index != kFull) buffer_[index] = item;
        return index;
    }

    // A lone thread does not branch. The index means something only if the item was wanted.
    DEVICE i32 push_if(bool wanted, const T& item) {
        if constexpr (team::kSolo) {
            const i32 index = lesser(fill_, buffer_.capacity);
            buffer_[index] = item;
            fill_ += i32(wanted);
            return index;
        }
        return wanted ? push(item) : kFull;
    }

    // Collective. If items were lost, sets `overflow` and calls the pile empty.
    DEVICE i32 size(bool& overflow) {
        const i32 count = team::read(fill());
        overflow |= count > buffer_.capacity;
        return count > buffer_.capacity ? 0 : count;
    }

  private:
    DEVICE i32& fill() {
        if constexpr (team::kSolo) return fill_;
        return reinterpret_cast<i32*>(team::shared_memory())[buffer_.number];
    }

    Buffer<T> buffer_;
    i32 fill_;  // a lone thread counts in a register
};

}  // namespace hdrg
