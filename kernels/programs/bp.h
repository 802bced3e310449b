// Beyond the paper: bp up to kLargestDenseDim, where a message has every value.
#pragma once
#include "belief/checks.h"
#include "programs/subproblem_first.h"

namespace hdrg {

struct Bp : BeliefProgram<Bp, Messages> {
    using Arguments = BeliefArguments;

    static constexpr bool kTuned = true;
    static constexpr i32 kLargestFixedDim = 5;

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool is_short_run) {
        if constexpr (team::kSolo) {
            if (shot.dim == 2) return propagate_at<2>(shot, is_short_run);
            if (shot.dim == 3) return propagate_at<3>(shot, is_short_run);
        }
        return propagate_at<kFixedDim>(shot, is_short_run);
    }

    template <class Shot> static DEVICE void propagate_briefly(Shot& shot) {
        propagate(shot, true);
    }

  private:
    // 24 or 48 iterations fail no less often at L = 48, at dim 3 or 11, and hardly with partners.
    template <i32 kDim, class Shot> static DEVICE bool propagate_at(Shot& shot, bool is_short_run) {
        return propagate_by<ByChecks<DenseAlgebra<kDim>>>(shot, DenseAlgebra<kDim>(shot.dim),
                                                          is_short_run ? kShortRunIterations
                                                                       : Iterations{12, 8});
    }
};

// It has kernels of its own, as they take three times as long to compile.
struct LocalBp : SubproblemFirst<Bp> {
    using Arguments = BeliefArguments;

    static constexpr bool kTuned = false;
    static constexpr i32 kLargestFixedDim = 3;
};

}  // namespace hdrg
