// Bravyi and Haah: in iteration n, link all clusters within Chebyshev distance 2^n.
#pragma once
#include "programs/hdrg.h"
#include "steps/span.h"
#include "steps/within.h"

namespace hdrg {

struct BravyiHaah : Hdrg<BravyiHaah> {
    static constexpr bool kNeedsLattice = true;

    template <class Graph> static DEVICE void cluster(Shot<Graph>& shot) {
        next_stage<Chebyshev, false>(shot, [](i64 length) {
            return make_length(1LL << bit_length(u64(steps_of(length) - 1)), kAnyExcess);
        });
        span_links<Chebyshev>(shot, shot.stage);
    }
};

}  // namespace hdrg
