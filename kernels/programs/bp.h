// Beyond the paper: belief propagation over Z_dim, then weighted cluster growth. An ensemble does
// that again with perturbed priors, and keeps the likeliest correction. A vote by logical class is
// worse than that, and a weighted vote no better.
#pragma once
#include "belief/grow.h"
#include "programs/traits.h"
#include "steps/correct.h"

namespace hdrg {

struct Bp : Traits {
    using Arguments = BeliefArguments;

    struct Ensemble {
        Array<Charge> best_guess;

        template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
            take(best_guess, sizes.faults);
        }
    };

    using Scratch = Together<Clusters, Chosen, Decisions, Ensemble, ShotOdds,
                             InTurn<Messages, Together<Fusions, Growth, Spans>>>;

    struct State : FusionProgress {
        i32 run, sweeps;  // those that are done
        i64 lightest;     // the weight of the best guess
    };

    static constexpr bool kReadsCharges = true;
    static constexpr bool kTuned = true;
    static constexpr i32 kLargestFixedDim = 5;
    static constexpr i32 kLargestTeam = kFixedDim == 0 ? 256 : 512;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments& arguments) {
        sizes.anyons = sizes.checks;
        sizes.places = kLanes * arguments.ports;
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const auto& space = shot.space;
        const Arguments& arguments = shot.arguments;
        const i32 faults = i32(shot.job.code.faults);
        if (!shot.paused) {
            const bool low = !has_own_odds(arguments.by_shot) || fill_shot_odds(shot);
            team::each(shot.checks + 1, [&](i32 check) INLINE {
                space.syndrome[check] = space.sites.charge(check);
            });
            shot.run =
                low && arguments.glance != 0 && arguments.posteriors == nullptr ? kGlance : 0;
            shot.lightest = kInfinite;
        }
        for (; shot.run < arguments.ensemble && shot.lightest != kSettled; ++shot.run) {
            shot.paused = !propagate(shot, shot.run == kGlance, shot.run);
            if (shot.paused) return;
            const i64 weight = complete_guess(shot);
            if (shot.overflow) return;
            if (weight >= shot.lightest) continue;
            shot.lightest = weight;
            team::each(faults,
                       [&](i32 fault) INLINE { space.best_guess[fault] = space.guess[fault]; });
        }
        apply(shot, space.best_guess, logical_values_of(shot));
        if (i32* correction = shot.row(arguments.corrections, faults)) {
            team::each(faults,
                       [&](i32 fault) INLINE { correction[fault] = space.best_guess[fault]; });
        }
        conclude(shot, 0, false);
    }

  private:
    static constexpr i32 kGlance = -1;           // as a run
    static constexpr i64 kSettled = -kInfinite;  // as a weight

    // Makes `guess` a correction, and leaves the sites as they were. Returns -log of its chance.
    template <class Shot> static DEVICE i64 complete_guess(Shot& shot) {
        const auto& space = shot.space;
        const Arguments& arguments = shot.arguments;
        const bool glance = shot.run == kGlance;
        apply(shot, space.guess, nullptr);
        grow_until_neutral(shot, glance ? i32(arguments.glance) : kNever);
        if (shot.overflow) return 0;
        push_charges(shot, &space.guess[0], nullptr);
        const bool unsettled = glance && !only_small_clusters(shot);
        const bool uncleared = clear_sites(shot);
        load_charges(shot, &space.syndrome[0]);
        shot.anyons = shot.epochs = 0;
        ++shot.iterations;
        shot.spend(8);
        if (glance) return unsettled || uncleared ? kInfinite : kSettled;
        if (arguments.ensemble == 1) return 0;
        return weight_of_guess(shot);
    }

    // A qudit counts once, whichever of its two faults are set.
    template <class Shot> static DEVICE i64 weight_of_guess(const Shot& shot) {
        const float* odds = odds_of(shot);
        i64 weight = 0;
        team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
            if (shot.space.guess[fault] == 0) return;
            const i32 partner = partner_of(shot, fault);
            if (partner < fault && shot.space.guess[partner] != 0) return;
            const float own = partner == fault ? odds[fault] : odds_given(odds[fault], 1, shot.dim);
            weight -= i64(kUnit * logarithm(own));
        });
        return team::total(weight);
    }

    // A small cluster is seldom neutral by chance, and is too small to wind. But any cluster can
    // end on the boundary.
    template <class Shot> static DEVICE bool only_small_clusters(const Shot& shot) {
        bool doubtful = false;
        team::each(shot.space.end_of_epoch(shot.epochs).fusions, [&](i32 f) INLINE {
            const i32 survivor = shot.space.fusions[f].survivor;
            doubtful |=
                survivor == kBoundary || shot.space.clusters[survivor].size > shot.arguments.glance;
        });
        return !team::any(doubtful);
    }

    template <class Shot>
    static STEP void apply(const Shot& shot, const Charge* values, i32* logical_values) {
        team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
            if (values[fault] != 0) carry(shot, fault, values[fault], logical_values);
        });
    }
};

}  // namespace hdrg
