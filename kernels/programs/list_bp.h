// bp above kLargestDenseDim, where a message lists its highest values.
#pragma once
#include "belief/checks.h"
#include "belief/lists.h"
#include "belief/spikes.h"
#include "programs/subproblem_first.h"

namespace hdrg {

// A GPU reserves each thread's stack for the longest list, so long ones have a kernel of their own.
constexpr i32 kShortList = 32;
constexpr i32 kLongList = 256;

template <i32 kMostSpikes> struct BpByLists : BeliefProgram<BpByLists<kMostSpikes>, Messages> {
    template <class Shot> static DEVICE bool propagate_briefly(Shot& shot) {
        using Few = SpikeAlgebra<3>;
        return propagate_by<ByChecks<Few>>(shot, Few(shot.dim), kShortRunIterations);
    }

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool is_short_run) {
        if (is_short_run) return propagate_briefly(shot);
        using Lists = ListAlgebra<kMostSpikes>;
        const Lists algebra(shot.dim, i32(shot.arguments.floats) - 1);
        return propagate_by<ByChecks<Lists>>(
            shot, algebra, is_correlated(shot) ? Iterations{12, 8} : Iterations{8, 4});
    }
};

struct ListBp : SubproblemFirst<BpByLists<kShortList>> {
    using Arguments = BeliefArguments;
};

struct LongListBp : BpByLists<kLongList> {
    using Arguments = BeliefArguments;
};

}  // namespace hdrg
