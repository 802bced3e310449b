// Beyond the paper: bp up to kLargestDenseDim, where a message has every value.
#pragma once
#include "belief/checks.h"
#include "programs/patches.h"

namespace hdrg {

struct Bp : BeliefProgram<Bp, Messages> {
    using Arguments = BeliefArguments;

    static constexpr bool kTuned = true;
    static constexpr i32 kLargestFixedDim = 5;

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool glance) {
        if constexpr (team::kSolo) {
            if (shot.dim == 2) return propagate_at<2>(shot, glance);
            if (shot.dim == 3) return propagate_at<3>(shot, glance);
        }
        return propagate_at<kFixedDim>(shot, glance);
    }

    template <class Shot> static DEVICE void glance_at(Shot& shot) { propagate(shot, true); }

  private:
    // 24 or 48 sweeps fail no less often at L = 48, at dim 3 or 11, and hardly with partners.
    template <i32 kDim, class Shot> static DEVICE bool propagate_at(Shot& shot, bool glance) {
        return propagate_by<ByChecks<DenseAlgebra<kDim>>>(shot, DenseAlgebra<kDim>(shot.dim),
                                                          glance ? kGlanceSweeps : Sweeps{12, 8});
    }
};

// It has kernels of its own, as they take three times as long to compile.
struct PatchBp : WithPatches<Bp> {
    using Arguments = BeliefArguments;

    static constexpr bool kTuned = false;
    static constexpr i32 kLargestFixedDim = 3;
};

}  // namespace hdrg
