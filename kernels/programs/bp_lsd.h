// Beyond the paper: bp-lsd, for any check matrix. Belief propagation steers clusters, which grow
// until each is neutral. An ensemble of such runs gives the answer.
#pragma once
#include "hdrg/correct.h"
#include "lsd/choice.h"
#include "programs/traits.h"

namespace hdrg {

struct BpLsd : Traits {
    using Arguments = LsdArguments;
    using Scratch = Together<Clusters, Region, Runs, RunResults, ClusterGrowth>;

    struct State : RegionProgress {
        i32 runs, iterations;  // those that are done
    };

    static constexpr bool kReadsCharges = true, kOnGraphs = false, kOnMatrices = true;
    static constexpr i32 kLargestFixedDim = 3;
    static constexpr i32 kLeastTeam = kLanes * 32;  // a warp for each run
    static constexpr i32 kLargestTeam = kFixedDim == 0 ? 256 : 512;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments& arguments) {
        sizes.anyons = 1;
        sizes.entries = arguments.entries;
        sizes.biases = arguments.biases == nullptr ? 0 : sizes.dim - 1;
        sizes.runs = arguments.ensemble;
    }

    template <class Shot> static DEVICE void prepare(const Shot& shot) {
        if (shot.arguments.weights_vary == 0) weigh_faults(shot);
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        if (!shot.paused) choose_region(shot);
        shot.paused = false;
        Completion outcome = kCompleted;
        // At most two passes: beside the anyons, then on the whole code. An empty region needs
        // none.
        while (shot.check_count > 0) {
            outcome = run_ensemble(shot);
            shot.overflow = outcome == kClusterTooLarge;
            if (shot.paused || shot.overflow) return;
            if (shot.is_whole) break;
            if (outcome == kCompleted && trusts_nearby_correction(shot)) break;
            take_whole_code(shot);
            shot.runs = 0;
        }
        // Without an explanation the charges stay, and `conclude` reports the shot.
        i64 weight = outcome == kCompleted ? 0 : kInfinite;
        if (outcome == kCompleted && shot.runs > 0) {
            const i32 run = winning_run(shot, shot.runs);
            weight = shot.space.summaries[run].weight;
            apply(shot, run);
        }
        if (team::rank() == 0 && shot.arguments.correction_weights != nullptr)
            shot.arguments.correction_weights[shot.index] = weight;
        if (shot.arguments.may_fail != 0) clear_sites(shot);
        leave_region(shot);
        conclude(shot, 0, false);
    }

  private:
    static constexpr i32 kWorkPerValue = 4;  // of one iteration, against a launch's budget

    // Judges a correction that was found beside the anyons alone. Every part of that region needs a
    // fault, so one in each is the fewest possible. An error that leaves a part and returns has at
    // least three. Such a detour can serve several parts, so with two or three in a part, the total
    // must also be under half the distance.
    template <class Shot> static DEVICE bool trusts_nearby_correction(const Shot& shot) {
        if (uses_excluded_value(shot)) return false;
        const FaultCounts counts = count_faults_by_part(shot);
        if (counts.most_in_a_part <= 1) return true;
        return counts.most_in_a_part <= 3 && counts.total <= shot.arguments.correctable_faults;
    }

    // A value whose bias is 0 is less likely than many faults together, so no count can vouch for
    // it.
    template <class Shot> static DEVICE bool uses_excluded_value(const Shot& shot) {
        const float* biases = shot.arguments.biases;
        if (biases == nullptr) return false;
        const u8* best = values_of_run(shot, best_run(shot));
        bool found = false;
        each_region_fault(shot, [&](i32 fault) INLINE {
            if (best[fault] == 0) return;
            found |= is_zero(biases[i64(fault) * (shot.dim - 1) + best[fault] - 1]);
        });
        return team::any(found);
    }

    template <class Shot> static DEVICE void choose_region(Shot& shot) {
        if (shot.arguments.weights_vary != 0) {
            weigh_faults(shot);
            take_erasures(shot, [&](i32 fault) INLINE { weigh_as_erased(shot, fault); });
        }
        const bool is_sparse = are_sparse(count_anyons(shot), shot.checks);
        if (shot.arguments.tries_nearby != 0 && is_sparse) return take_nearby(shot);
        take_whole_code(shot);
    }

    // Adds kLanes runs at a time, until they are enough or the ensemble is full. It may pause.
    template <class Shot> static DEVICE Completion run_ensemble(Shot& shot) {
        for (;;) {
            const i32 first = shot.runs, end = lesser(first + kLanes, i32(shot.arguments.ensemble));
            const Propagated propagated = propagate_runs(shot, first / kLanes);
            shot.iterations += propagated.iterations;
            shot.spend(kWorkPerValue * propagated.iterations * shot.dim);
            i32 worst = kCompleted;
            team::each_by_squad(end - first, team::kWarp,
                                [&](const team::Squad& squad, i32 i) INLINE {
                                    if (worst != kCompleted) return;
                                    worst = complete_run(shot, squad, first + i, propagated);
                                    summarise(shot, squad, first + i);
                                });
            worst = team::greatest(worst);
            if (worst != kCompleted) return Completion(worst);
            const bool improved = improve_best(shot, first, end);
            shot.runs = end;
            if (end == shot.arguments.ensemble) return kCompleted;
            if (runs_are_enough(shot, end, improved)) return kCompleted;
            shot.paused = shot.exhausted();
            if (shot.paused) return kCompleted;
        }
    }

    template <class Shot>
    static DEVICE Completion complete_run(const Shot& shot, const team::Squad& squad, i32 run,
                                          Propagated propagated) {
        if constexpr (team::kSolo) {
            if (shot.dim == 2) return complete_run_at<2>(shot, squad, run, propagated);
            if (shot.dim == 3) return complete_run_at<3>(shot, squad, run, propagated);
        }
        return complete_run_at<kFixedDim>(shot, squad, run, propagated);
    }

    template <i32 kDim, class Shot>
    static STEP Completion complete_run_at(const Shot& shot, const team::Squad& squad, i32 run,
                                           Propagated propagated) {
        const i32 lane = propagated.lane_for(run);
        LocalStatistics<kDim, Shot> statistics(shot, squad, lane, values_of_run(shot, run));
        return statistics.complete(propagated.has_converged(lane));
    }

    template <class Shot> static STEP void apply(const Shot& shot, i32 run) {
        const u8* values = values_of_run(shot, run);
        each_region_fault(shot, [&](i32 fault) INLINE {
            if (values[fault] == 0) return;
            carry(shot, fault, values[fault], logical_values_of(shot));
            if (shot.arguments.corrections != nullptr) write(shot, fault, values[fault]);
        });
    }

    template <class Shot> static DEVICE void write(const Shot& shot, i32 fault, i32 value) {
        const Arguments& arguments = shot.arguments;
        if (arguments.model_edges == 0) {
            shot.row(arguments.corrections, shot.job.code.faults)[fault] = value;
            return;
        }
        i32* correction = shot.row(arguments.corrections, arguments.model_edges);
        ROLLED for (i32 i = arguments.split_start[fault]; i < arguments.split_start[fault + 1];
                    ++i) {
            const i32* part = arguments.split_rows + 2 * i64(i);
            atomic::add_mod(correction[part[0]], part[1] * value % shot.dim, shot.dim);
        }
    }
};

}  // namespace hdrg
