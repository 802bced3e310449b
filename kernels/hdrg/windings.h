// A union-find that knows how many times the way to the root winds round the torus.
#pragma once
#include "core/team.h"

namespace hdrg {

// x + 2^19 * y, so that windings add as integers.
using Winding = i64;
constexpr i32 kWindingBits = 19, kParentBits = 26;

DEVICE Winding make_winding(i32 x, i32 y) { return x + y * (1LL << kWindingBits); }
DEVICE bool winds_x(Winding winding) { return winding % (1LL << kWindingBits) != 0; }
DEVICE bool winds_y(Winding winding) {
    return (winding + (1LL << (kWindingBits - 1))) >> kWindingBits != 0;
}

// A parent and the winding to it share one word, so that they change together.
class WindingForest {
  public:
    struct Way {
        i32 to;
        Winding winding;
    };

    DEVICE explicit WindingForest(u64* words) : words_(words) {}
    DEVICE void plant(i32 vertex) const { words_[vertex] = pack({vertex, 0}); }

    DEVICE Way to_root(i32 vertex) const {
        Way way{vertex, 0};
        for (Way up = parent(vertex); up.to != way.to; up = parent(way.to)) {
            const Way above = parent(up.to), skip{above.to, up.winding + above.winding};
            if (above.to == up.to) return {up.to, way.winding + up.winding};
            atomic::poke(words_[way.to], pack(skip));
            way = {skip.to, way.winding + skip.winding};
        }
        return way;
    }

    // Joins `a` to `b` by a link of this winding. Returns the winding of the cycle that it closes.
    DEVICE Winding unite(i32 a, i32 b, Winding link) const {
        while (true) {
            const Way from = to_root(a), to = to_root(b);
            const Winding between = link + to.winding - from.winding;
            if (from.to == to.to) return between;
            const i32 high = greater(from.to, to.to);
            const Way down{lesser(from.to, to.to), high == from.to ? between : -between};
            const u64 alone = pack({high, 0});
            if (atomic::replace(words_[high], alone, pack(down)) == alone) return 0;
        }
    }

  private:
    static DEVICE u64 pack(Way way) { return u64(way.winding) << kParentBits | u64(way.to); }

    DEVICE Way parent(i32 vertex) const {
        const u64 word = atomic::peek(words_[vertex]);
        return {i32(word & ((1U << kParentBits) - 1)), i64(word) >> kParentBits};
    }

    u64* words_;
};

}  // namespace hdrg
