// Anwar, Brown, Campbell and Browne: link at Chebyshev distance r and Manhattan distance r + s,
// for (r, s) = (1, 0), (1, 1), (2, 0), (2, 1), ...
#pragma once
#include "hdrg/span.h"
#include "hdrg/within.h"
#include "programs/hdrg.h"

namespace hdrg {

struct Abcb : Hdrg<Abcb> {
    using Arguments = HdrgArguments;
    using Scratch = Together<Clusters, Chosen, Fusions, Within<Chebyshev, false>, Spans>;

    static constexpr bool kNeedsLattice = true;

    template <class Shot> static DEVICE void cluster(Shot& shot) {
        const i64 other_axes = shot.graph.timed() ? 2 : 1;
        const i32 links = next_stage(shot, [=](i64 length) {
            const i64 r = steps_of(length);
            return (length & kAnyExcess) <= other_axes * r ? length : make_length(r + 1, 0);
        });
        span_links(shot, links, shot.stage);
    }
};

}  // namespace hdrg
