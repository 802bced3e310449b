// Returns the sampled shots as they are.
#pragma once
#include "hdrg/anyons.h"
#include "programs/traits.h"
#include "sampling/priors.h"

namespace hdrg {

struct DrawArguments {
    PriorSpec by_shot;
    BY_SHOT CHARGES i32* sampled_syndromes;
    OPTIONAL BY_SHOT u8* sampled_erasures;
};

struct Draw : Traits {
    using Arguments = DrawArguments;
    using Scratch = Clusters;

    static constexpr bool kOnMatrices = true;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { sizes.anyons = sizes.checks; }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        i32* syndrome = shot.row(shot.arguments.sampled_syndromes, shot.checks);
        u8* erased = shot.row(shot.arguments.sampled_erasures, shot.job.code.faults);
        take_erasures(shot, [&](i32 fault) INLINE { erased[fault] = 1; });
        list_anyons(shot);
        team::each(shot.anyons, [&](i32 anyon) INLINE {
            syndrome[shot.space.clusters[anyon].check] = shot.space.clusters[anyon].charge;
        });
        clear_sites(shot);
    }
};

}  // namespace hdrg
