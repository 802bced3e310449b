// Bravyi and Haah: in iteration n, link all clusters within Chebyshev distance 2^n.
#pragma once
#include "hdrg/span.h"
#include "hdrg/within.h"
#include "programs/hdrg.h"

namespace hdrg {

struct BravyiHaah : Hdrg<BravyiHaah> {
    using Arguments = HdrgArguments;
    using Scratch = Together<Clusters, Chosen, Fusions, Within<Chebyshev, false>, Spans>;

    static constexpr bool kNeedsLattice = true;

    template <class Shot> static DEVICE void cluster(Shot& shot) {
        const i32 links = next_stage(shot, [](i64 length) {
            return make_length(1LL << bit_length(u64(steps_of(length) - 1)), kAnyExcess);
        });
        span_links(shot, links, shot.stage);
    }
};

}  // namespace hdrg
