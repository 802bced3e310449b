// bp at low p: a short run on the local subproblem round the anyons, and only if that fails, the
// whole code.
#pragma once
#include "belief/subproblem.h"
#include "programs/belief.h"

namespace hdrg {

template <class Whole> struct SubproblemFirst : Whole {
    using Scratch = Together<typename Whole::Scratch, Subproblem>;

    static constexpr i32 kLargestTeam = 256;

    static DEVICE void choose_sizes(Sizes& sizes, const BeliefArguments& arguments) {
        Whole::choose_sizes(sizes, arguments);
        sizes.degree = arguments.subproblem_degree;
        sizes.places =
            greater(sizes.places, Subproblem::most_positions(sizes.checks) * sizes.degree);
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const BeliefArguments& arguments = shot.arguments;
        if (!shot.paused && arguments.subproblem_degree != 0 && !reports_beliefs(arguments)) {
            if (solve_subproblem(shot)) return conclude(shot, 0, false);
            if (shot.overflow) return;
        }
        Whole::advance(shot);
    }

  private:
    // Returns whether that settled the shot. If not, it has changed nothing.
    template <class Shot> static STEP bool solve_subproblem(Shot& shot) {
        const auto& space = shot.space;
        const SubproblemSize size = mark_subproblem(shot);
        bool settled = size.checks == 0;
        i32 faults = 0;
        if (!settled && size.checks <= Subproblem::most_checks(shot.checks)) {
            with_subproblem(shot, size.checks, [&](auto& subproblem) INLINE {
                subproblem.run = Whole::kShortRun;
                Whole::propagate_briefly(subproblem);
                settled = Whole::complete(subproblem, &space.guess[0], &space.llrs[0]);
                shot.overflow = subproblem.overflow;
                if (!subproblem.overflow) clear_sites(subproblem);
                faults = i32(subproblem.job.code.faults);
            });
            shot.spend(2);
        }
        if (size.checks > 0) unmark_subproblem(shot);
        if (!settled) return false;
        // With weights, two faults can be likelier than a lone pair's, so even those are weighed.
        if (size.checks > 0 || shot.arguments.fault_weights != nullptr) {
            if (weight_of(shot, size.lone_pairs, faults) > shot.arguments.subproblem_weight)
                return false;
            if (uses_excluded_value(shot, size.lone_pairs, faults)) return false;
        }
        i32* correction = shot.row(shot.arguments.corrections, shot.job.code.faults);
        team::each(size.lone_pairs + faults, [&](i32 i) INLINE {
            const Subproblem::LonePair one = part_of_correction(shot, size.lone_pairs, i);
            if (one.value == 0) return;
            carry(shot, one.fault, one.value, logical_values_of(shot));
            if (correction != nullptr) correction[one.fault] = one.value;
        });
        shot.iterations = 1;
        return true;
    }

    // A value whose bias is 0 is less likely than many faults together, so no count can vouch for
    // it.
    template <class Shot>
    static DEVICE bool uses_excluded_value(const Shot& shot, i32 pairs, i32 faults) {
        const float* biases = shot.arguments.biases;
        if (biases == nullptr) return false;
        bool found = false;
        team::each(pairs + faults, [&](i32 i) INLINE {
            const auto [fault, value] = part_of_correction(shot, pairs, i);
            found |= value != 0 && is_zero(biases[bias_offset(fault, value, shot.dim)]);
        });
        return team::any(found);
    }

    // The lone pairs come first, and then the subproblem's faults.
    template <class Shot>
    static DEVICE Subproblem::LonePair part_of_correction(const Shot& shot, i32 pairs, i32 i) {
        if (i < pairs) return shot.space.lone_pairs[i];
        return {shot.space.code_faults[i - pairs], shot.space.guess[i - pairs]};
    }

    template <class Shot> static DEVICE i64 weight_of(const Shot& shot, i32 pairs, i32 faults) {
        const i32* weights = shot.arguments.fault_weights;
        i64 weight = 0;
        team::each(pairs + faults, [&](i32 i) INLINE {
            const auto [fault, value] = part_of_correction(shot, pairs, i);
            if (value != 0) weight += weights == nullptr ? 1 : weights[fault];
        });
        return team::total(weight);
    }
};

}  // namespace hdrg
