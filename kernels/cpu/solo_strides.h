// The steps out of a flood, for one thread. With AVX2, a torus's four directions go at once.
#pragma once
#include "codes/lattice.h"
#include "core/clusters.h"
#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace hdrg {

// The entry that it leaves is in a list of its own.
struct Stride {
    i32 target, edge;
};

struct StrideLists {
    Stride* strides;
    i32* nears;
    i32 last;  // the lists have room for four from here
};

// Lists the steps from a check to nodes that have no entry from `first` on. Returns whether one
// leads onto an active cluster other than that of the cell `own`.
template <class Graph> class Strider {
  public:
    DEVICE Strider(const Graph& graph, Sites sites, StrideLists lists)
        : graph_(graph), sites_(sites), lists_(lists) {}

    DEVICE bool list(i32 check, i32 near, i32 first, i32 own, i32& count) const {
        i32 touches = 0;
        graph_.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
            const i32 cell = sites_.cell(other), target = other + (cell >> 1 & ((cell & 1) - 1));
            const i32 at = lesser(count, lists_.last);
            count += i32(sites_.flood(target) < first) & ~cell;
            touches |= cell & i32(cell != own);
            lists_.strides[at] = {target, edge}, lists_.nears[at] = near;
        });
        return touches != 0;
    }

  private:
    const Graph graph_;
    const Sites sites_;
    const StrideLists lists_;
};

#ifdef __AVX2__
using Four = i32 __attribute__((vector_size(16)));

// For each set of the four directions: the lanes of (targets, edges) that make its strides.
struct StrideLanes {
    alignas(32) i32 of[16][8] = {};

    constexpr StrideLanes() noexcept {
        for (i32 set = 0; set < 16; ++set) {
            for (i32 direction = 0, at = 0; direction < 4; ++direction) {
                if ((set >> direction & 1) == 0) continue;
                of[set][at++] = direction;
                of[set][at++] = direction + 4;
            }
        }
    }
};
constexpr StrideLanes kStrideLanes;

template <> class Strider<const Torus> {
  public:
    DEVICE Strider(const Torus& graph, Sites sites, StrideLists lists)
        : Strider(graph, sites, lists, graph.width(), graph.boundary()) {}

    DEVICE bool list(i32 check, i32 near, i32 first, i32 own, i32& count) const {
        const Place place = graph_.place(check);
        const Four here = Four{} + check, seam = Four{place.x, place.x, place.y, place.y} == seams_;
        const Four others = here + steps_ + (seam & wraps_);
        const Four edges =
            2 * Four(_mm_blend_epi32(__m128i(here), __m128i(others), 10)) + first_edges_;
        const Four cells = read(&sites_.cell(0), others), active = cells << 31 >> 31;
        const Four targets = others + (cells >> 1 & ~active);
        const i32 fresh = signs((read(&sites_.flood(0), targets) < first) & ~active);
        __m256i lanes;
        __builtin_memcpy(&lanes, kStrideLanes.of[fresh], sizeof lanes);
        const __m256i both = _mm256_set_m128i(__m128i(edges), __m128i(targets));
        const __m256i strides = _mm256_permutevar8x32_epi32(both, lanes);
        const Four nears = Four{} + near;
        const i32 at = lesser(count, lists_.last);
        __builtin_memcpy(static_cast<void*>(lists_.strides + at), &strides, sizeof strides);
        __builtin_memcpy(lists_.nears + at, &nears, sizeof nears);
        count += count_ones(u32(fresh));
        return signs(active & (cells != own)) != 0;
    }

  private:
    DEVICE Strider(const Torus& graph, Sites sites, StrideLists lists, i32 size, i32 checks)
        : graph_(graph), sites_(sites), lists_(lists), seams_{size - 1, 0, size - 1, 0},
          steps_{1, -1, size, -size}, wraps_{-size, size, -checks, checks},
          first_edges_{0, 1, 2 * checks, 2 * checks + 1} {}

    static DEVICE i32 signs(Four lanes) { return _mm_movemask_ps(__m128(lanes)); }

    // One field of four sites. AVX2's own gather is slower.
    static DEVICE Four read(const i32* field, Four checks) {
        const Four words = checks * Sites::kWords;
        return Four{field[u32(words[0])], field[u32(words[1])], field[u32(words[2])],
                    field[u32(words[3])]};
    }

    const Torus graph_;
    const Sites sites_;
    const StrideLists lists_;
    const Four seams_, steps_, wraps_, first_edges_;
};
#endif

}  // namespace hdrg
