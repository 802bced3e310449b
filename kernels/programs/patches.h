// bp at low p: a glance at the patch round the anyons, and only if that fails, the whole code.
#pragma once
#include "belief/patch.h"
#include "programs/belief.h"

namespace hdrg {

template <class Whole> struct WithPatches : Whole {
    using Scratch = Together<typename Whole::Scratch, Patch>;

    static constexpr i32 kLargestTeam = 256;

    static DEVICE void choose_sizes(Sizes& sizes, const BeliefArguments& arguments) {
        Whole::choose_sizes(sizes, arguments);
        sizes.degree = arguments.patch_degree;
        sizes.places = greater(sizes.places, Patch::most_seats(sizes.checks) * sizes.degree);
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const BeliefArguments& arguments = shot.arguments;
        if (!shot.paused && arguments.patch_degree != 0 && arguments.posteriors == nullptr) {
            if (glance_at_patch(shot)) return conclude(shot, 0, false);
            if (shot.overflow) return;
        }
        Whole::advance(shot);
    }

  private:
    // Returns whether that settled the shot. If not, it has changed nothing.
    template <class Shot> static STEP bool glance_at_patch(Shot& shot) {
        const auto& space = shot.space;
        const PatchSize size = mark_patch(shot);
        bool settled = size.checks == 0;
        i32 faults = 0;
        if (!settled && size.checks <= Patch::most_checks(shot.checks)) {
            with_patch(shot, size.checks, [&](auto& patch) INLINE {
                patch.run = Whole::kGlance;
                Whole::glance_at(patch);
                settled = Whole::complete(patch, &space.guess[0], &space.doubts[0]);
                shot.overflow = patch.overflow;
                if (!patch.overflow) clear_sites(patch);
                faults = i32(patch.job.code.faults);
                settled = settled &&
                          weight_of(shot, size.lone_pairs, faults) <= shot.arguments.patch_weight;
                if (settled) Whole::report_confidence(patch, shot.index);
            });
            shot.spend(2);
        }
        if (size.checks > 0) unmark_patch(shot);
        if (!settled) return false;
        i32* correction = shot.row(shot.arguments.corrections, shot.job.code.faults);
        team::each(size.lone_pairs + faults, [&](i32 i) INLINE {
            const i32 own = i - size.lone_pairs;
            const Patch::LonePair one =
                own < 0 ? space.lone_pairs[i]
                        : Patch::LonePair{space.code_faults[own], space.guess[own]};
            if (one.value == 0) return;
            carry(shot, one.fault, one.value, logical_values_of(shot));
            if (correction != nullptr) correction[one.fault] = one.value;
        });
        shot.iterations = 1;
        return true;
    }

    template <class Shot> static DEVICE i32 weight_of(const Shot& shot, i32 pairs, i32 faults) {
        i32 weight = 0;
        team::each(pairs,
                   [&](i32 i) INLINE { weight += i32(shot.space.lone_pairs[i].value != 0); });
        team::each(faults, [&](i32 fault) INLINE { weight += i32(shot.space.guess[fault] != 0); });
        return team::total(weight);
    }
};

}  // namespace hdrg
