// Makes each anyon a cluster of its own, and clears them all away when the shot is done.
#pragma once
#include "core/shot.h"

namespace hdrg {

template <class Graph> DEVICE void plant(const Shot<Graph>& shot, i32 anyon, i32 check) {
    Site& site = shot.space.sites[check];
    site.cell = active_cell(anyon);
    shot.space.clusters[anyon] = {check, site.charge, 1};
    shot.space.active[anyon] = anyon;
}

template <class Graph> STEP void list_anyons(Shot<Graph>& shot) {
    const u64* charged = shot.space.charged;
    shot.anyons = shot.active = team::scan(
        shot.checks / 64 + 1, [&](i32 word) INLINE { return count_ones(charged[word]); },
        [&](i32 word, i32 anyon) INLINE {
            for (u64 bits = charged[word]; bits != 0; bits &= bits - 1) {
                plant(shot, anyon++, 64 * word + lowest_bit(bits));
            }
        });
}

// Returns whether any charge was left.
template <class Graph> STEP bool clear_sites(const Shot<Graph>& shot) {
    Site* sites = shot.space.sites;
    const Cluster* clusters = shot.space.clusters;
    bool left = false;
    team::each(shot.checks / 64 + 1, [&](i32 word) INLINE {
        u64& charged = shot.space.charged[word];
        for (; charged != 0; charged &= charged - 1) {
            Site& site = sites[64 * word + lowest_bit(charged)];
            left |= site.charge != shot.job.decoder.modulus;
            site.charge = 0;
        }
    });
    team::each(shot.anyons, [&](i32 anyon) INLINE { sites[clusters[anyon].check] = {}; });
    return team::any(left);
}

}  // namespace hdrg
