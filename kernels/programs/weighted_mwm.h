// mwm where faults have priors of their own, for the decoder or for each shot, or are erased. With
// equal priors it gives the answers of mwm, which is quicker.
#pragma once
#include "hdrg/erase.h"
#include "programs/mwm.h"

namespace hdrg {

struct WeightedMwmArguments : MwmArguments {
    const double* priors;  // by fault
    PriorSpec by_shot;
};

struct WeightedMwm : Mwm {
    using Arguments = WeightedMwmArguments;
    using Scratch =
        Together<Clusters, Fusions, Multiplicities, Lengths,
                 Neighbours<true, InTurn<Matching, Together<Erasures, Spans>>, Dijkstra>>;

    template <class Shot> static DEVICE void prepare(const Shot& shot) {
        team::once([&]() INLINE { prepare_links(shot.space); });
        tabulate_multiplicities(shot);
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        if (!shot.paused) begin(shot);
        iterate(shot);
    }

  private:
    template <class Shot> static DEVICE void begin(Shot& shot) {
        const bool charges = shot.arguments.hidden.verdicts == nullptr;
        const i32 erased = list_erased(shot, charges);
        if (shot.overflow) return;
        const bool joined = charges && erased > 0;
        if (team::rank() == 0) shot.space.scale[0].joined = joined;
        if (!joined) return list_anyons(shot);
        join_erased(shot, erased);
        shot.spend(4);
        if (shot.overflow) return;
        ++shot.iterations;
        journal_fusions(shot, 0);
        retire_neutral(shot);
    }
};

}  // namespace hdrg
