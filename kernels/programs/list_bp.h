// bp above kLargestDenseDim, where a message lists its highest values.
#pragma once
#include "belief/checks.h"
#include "belief/lists.h"
#include "belief/spikes.h"
#include "programs/patches.h"

namespace hdrg {

// A GPU reserves each thread's stack for the longest list, so long ones have a kernel of their own.
constexpr i32 kShortList = 32;
constexpr i32 kLongList = 256;

template <i32 kMostSpikes> struct BpByLists : BeliefProgram<BpByLists<kMostSpikes>, Messages> {
    template <class Shot> static DEVICE bool glance_at(Shot& shot) {
        using Few = SpikeAlgebra<3>;
        return propagate_by<ByChecks<Few>>(shot, Few(shot.dim), kGlanceSweeps);
    }

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool glance) {
        if (glance) return glance_at(shot);
        using Lists = ListAlgebra<kMostSpikes>;
        const Lists algebra(shot.dim, i32(shot.arguments.floats) - 1);
        return propagate_by<ByChecks<Lists>>(shot, algebra,
                                             is_correlated(shot) ? Sweeps{12, 8} : Sweeps{8, 4});
    }
};

struct ListBp : WithPatches<BpByLists<kShortList>> {
    using Arguments = BeliefArguments;
};

struct LongListBp : BpByLists<kLongList> {
    using Arguments = BeliefArguments;
};

}  // namespace hdrg
