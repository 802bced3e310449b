// The search behind bp's confidence. It takes what bp reported of each shot, and no syndrome.
#pragma once
#include "belief/gap.h"
#include "programs/traits.h"

namespace hdrg {

struct LogicalGap : Traits {
    using Arguments = GapArguments;
    using Scratch = Together<Clusters, PathTree>;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { sizes.anyons = 1; }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        i64 least = kInfinite;
        ROLLED for (i32 amount = 1; amount <= ways_of(shot.dim); ++amount) {
            least = lesser(least, LoopSearch<Shot>(shot, amount).least_gap());
            shot.spend(kEffort);
        }
        if (team::rank() == 0) shot.arguments.logical_gaps[shot.index] = least;
    }

  private:
    static constexpr i32 kEffort = 8;  // of one search, in iterations of mwm
};

}  // namespace hdrg
