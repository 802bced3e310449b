// Makes each anyon a cluster of its own, and clears them all away when the shot is done.
#pragma once
#include "core/clusters.h"

namespace hdrg {

template <class Shot> DEVICE void plant(const Shot& shot, i32 anyon, i32 check) {
    const Clusters& space = shot.space;
    space.sites.cell(check) = Index(active_cell(anyon));
    space.clusters[anyon] = {Index(check), space.sites.charge(check), 1};
    space.active[anyon] = Index(anyon);
}

template <class Shot> STEP void list_anyons(Shot& shot, const Word* charged) {
    const i32 most = shot.space.active.capacity;
    shot.anyons = shot.active = team::scan(
        shot.checks / kWordBits + 1, [&](i32 word) INLINE { return count_ones(charged[word]); },
        [&](i32 word, i32 anyon) INLINE {
            if (anyon + count_ones(charged[word]) > most) return;
            for (Word bits = charged[word]; bits != 0; bits &= bits - 1) {
                const i32 check = kWordBits * word + lowest_bit(bits);
                if constexpr (team::kSolo)
                    plant(shot, anyon++, check);
                else
                    shot.space.active[anyon++] = Index(check);
            }
        });
    shot.overflow = shot.anyons > most;
    if (team::kSolo || shot.overflow) return;
    // With a thread for each anyon, a warp's loads and stores lie together.
    team::each(shot.anyons, [&](i32 j) INLINE { plant(shot, j, shot.space.active[j]); });
}

template <class Shot> DEVICE void list_anyons(Shot& shot) { list_anyons(shot, shot.space.charged); }

// Returns whether any charge was left, other than `harmless`.
template <class Shot> STEP bool clear_sites(const Shot& shot, i32 harmless = 0) {
    const Sites sites = shot.space.sites;
    const Cluster* clusters = shot.space.clusters;
    bool left = false;
    team::each(shot.checks / kWordBits + 1, [&](i32 word) INLINE {
        Word& charged = shot.space.charged[word];
        for (Word bits = charged; bits != 0; bits &= bits - 1) {
            Charge& charge = sites.charge(kWordBits * word + lowest_bit(bits));
            left |= charge != harmless;
            charge = 0;
        }
        charged = 0;
    });
    team::each(shot.anyons, [&](i32 anyon) INLINE { sites.clear(clusters[anyon].check); });
    return team::any(left);
}

}  // namespace hdrg
