// Returns the sampled shots as they are.
#pragma once
#include "programs/hdrg.h"

namespace hdrg {

struct Draw : Traits {
    template <class Graph> static DEVICE void advance(Shot<Graph>& shot) {
        i32* syndrome = shot.row(shot.job.batch.sampled_syndromes, shot.checks);
        list_anyons(shot);
        team::each(shot.anyons, [&](i32 anyon) INLINE {
            syndrome[shot.space.clusters[anyon].check] = shot.space.clusters[anyon].charge;
        });
        clear_sites(shot);
    }
};

}  // namespace hdrg
