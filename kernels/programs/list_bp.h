// bp above kLargestDenseDim, where a message lists its highest values.
#pragma once
#include "belief/lists.h"
#include "belief/spikes.h"
#include "programs/bp.h"

namespace hdrg {

struct ListBp : BeliefProgram<ListBp, Messages> {
    using Arguments = BeliefArguments;

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool glance) {
        using Few = SpikeAlgebra<3>;
        if (glance) return propagate_by<ByChecks<Few>>(shot, Few(shot.dim), kGlanceSweeps);
        const ListAlgebra algebra(shot.dim, i32(shot.arguments.floats) - 1);
        return propagate_by<ByChecks<ListAlgebra>>(
            shot, algebra, is_correlated(shot) ? Sweeps{12, 8} : Sweeps{8, 4});
    }
};

}  // namespace hdrg
