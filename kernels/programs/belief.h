// The loop of every form of bp: belief propagation over Z_dim, then weighted cluster growth.
#pragma once
#include "belief/ensemble.h"
#include "belief/few_mechanisms.h"
#include "belief/grow.h"
#include "belief/propagate.h"
#include "hdrg/correct.h"
#include "programs/traits.h"

namespace hdrg {

// Well below the threshold a short run often explains the whole syndrome, for an early exit.
constexpr Iterations kShortRunIterations{4, 2};

// `Program::propagate` fills the decisions, in the scratch `Tables`.
template <class Program, class Tables> struct BeliefProgram : Traits {
    using Scratch = Together<
        Clusters, Chosen, Decisions, ShotOdds,
        InTurn<Together<Tables, Correlations>, Together<Fusions, Growth, Spans, Ensemble>>>;

    struct State : FusionProgress {
        i32 run, bp_iterations;  // those that are done
        Explanation explanation;
    };

    static constexpr bool kReadsCharges = true;
    static constexpr i32 kLargestTeam = kFixedDim == 0 ? 256 : 512;

    static DEVICE void choose_sizes(Sizes& sizes, const BeliefArguments& arguments) {
        sizes.anyons = sizes.checks;
        sizes.places = kLanes * arguments.ports;
        sizes.floats = arguments.floats;
        sizes.biases = arguments.biases == nullptr ? 0 : sizes.dim - 1;
        sizes.rivals = i64(arguments.ensemble > 1);
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const auto& space = shot.space;
        const BeliefArguments& arguments = shot.arguments;
        const i32 faults = i32(shot.job.code.faults);
        if (!shot.paused) {
            const bool low = !has_own_odds(arguments.by_shot) || fill_shot_odds(shot);
            team::each(shot.checks + 1, [&](i32 check) INLINE {
                space.syndrome[check] = space.sites.charge(check);
            });
            shot.run = low && arguments.early_exit_size != 0 && !reports_beliefs(arguments)
                           ? kShortRun
                           : 0;
            shot.explanation = explain_by_few(shot, shot.graph);
        }
        // A shot that is explained needs its beliefs only to report them.
        const bool explained = shot.explanation != kUnexplained;
        bool settled = explained && !reports_beliefs(arguments);
        for (; shot.run < arguments.ensemble && !settled; ++shot.run) {
            const bool rival = shot.run > 0;
            shot.paused =
                rival ? shot.exhausted() : !Program::propagate(shot, shot.run == kShortRun);
            if (shot.paused) return;
            if (explained) break;
            if (rival) start_rival(shot, shot.run);
            settled = complete(shot, rival ? &space.rival[0] : &space.guess[0],
                               rival ? &space.tilted_llrs[0] : &space.llrs[0]);
            if (shot.overflow) return;
            if (rival) take_lighter_regions(shot);
        }
        if (explained) guess_by(shot, shot.graph, shot.explanation);
        if (explained || !is_only_run(shot, shot.run - 1))
            apply(shot, space.guess, logical_values_of(shot));
        if (i32* correction = shot.row(arguments.corrections, faults)) {
            team::each(faults, [&](i32 fault) INLINE { correction[fault] = space.guess[fault]; });
        }
        conclude(shot, 0, false);
    }

  protected:
    static constexpr i32 kShortRun = -1;  // as a run

    template <class Shot> static DEVICE bool is_only_run(const Shot& shot, i32 run) {
        return run == 0 && shot.arguments.ensemble == 1;
    }

    // Makes `values` a correction. The only run applies it, and any other leaves the sites as they
    // were. Returns whether that was a short run which needs no more.
    template <class Shot> static DEVICE bool complete(Shot& shot, Charge* values, const i16* llrs) {
        const bool is_short_run = shot.run == kShortRun;
        const auto logical_values = [&]() INLINE {
            return is_only_run(shot, shot.run) ? logical_values_of(shot) : nullptr;
        };
        apply(shot, values, logical_values());
        grow_until_neutral(shot, llrs, is_short_run ? i32(shot.arguments.early_exit_size) : kNever);
        if (shot.overflow) return false;
        push_charges(shot, values, logical_values());
        ++shot.iterations;
        shot.spend(8);
        if (is_only_run(shot, shot.run)) return false;
        const bool small = is_short_run && only_small_clusters(shot);
        const bool uncleared = clear_sites(shot);
        load_charges(shot, &shot.space.syndrome[0]);
        shot.anyons = shot.epochs = 0;
        return small && !uncleared;
    }

  private:
    BeliefProgram() = default;
    friend Program;

    // A small cluster is seldom neutral by chance, and is too small to wind. But any cluster can
    // end on the boundary.
    template <class Shot> static DEVICE bool only_small_clusters(const Shot& shot) {
        bool suspect = false;
        team::each(shot.space.end_of_epoch(shot.epochs).fusions, [&](i32 f) INLINE {
            const i32 survivor = shot.space.fusions[f].survivor;
            suspect |= survivor == kBoundary ||
                       shot.space.clusters[survivor].size > shot.arguments.early_exit_size;
        });
        return !team::any(suspect);
    }

    template <class Shot>
    static STEP void apply(const Shot& shot, const Charge* values, i32* logical_values) {
        team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
            if (values[fault] != 0) carry(shot, fault, values[fault], logical_values);
        });
    }
};

}  // namespace hdrg
