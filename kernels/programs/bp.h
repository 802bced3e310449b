// Beyond the paper: belief propagation over Z_dim, then weighted cluster growth. An ensemble does
// that again with perturbed priors, and keeps the likeliest correction.
#pragma once
#include "belief/grow.h"
#include "programs/hdrg.h"

namespace hdrg {

struct Bp : Traits {
    static constexpr bool kReadsCharges = true;
    static constexpr bool kTunedForTorus = true;
    static DEVICE Needs needs(const Job& job) {
        return {false, false, false, message_floats(job.code.dim)};
    }

    template <class Graph> static DEVICE void advance(Shot<Graph>& shot) {
        const Space& space = shot.space;
        const i32 faults = i32(shot.job.code.faults);
        team::each(shot.checks,
                   [&](i32 check) INLINE { space.syndrome[check] = space.sites[check].charge; });
        i64 lightest = kInfinite;
        const BeliefSpec& spec = shot.job.belief;
        const bool glance = spec.glance != 0 && spec.posteriors == nullptr;
        for (i32 run = glance ? kGlance : 0; run < spec.ensemble && lightest != kSettled; ++run) {
            const i64 weight = attempt(shot, run);
            if (shot.overflow) return;
            if (weight >= lightest) continue;
            lightest = weight;
            team::each(faults,
                       [&](i32 fault) INLINE { space.best_guess[fault] = space.guess[fault]; });
        }
        apply(shot, space.best_guess, logical_values_of(shot));
        if (i32* correction = shot.row(shot.job.batch.corrections, faults)) {
            team::each(faults,
                       [&](i32 fault) INLINE { correction[fault] = space.best_guess[fault]; });
        }
        conclude(shot);
    }

  private:
    static constexpr float kLargestTilt = 0.25F;  // scales odds by up to 5/3 either way
    static constexpr i32 kGlance = -1;            // as a run
    static constexpr i64 kSettled = -kInfinite;   // as a weight

    // Leaves a correction in `guess`, and the sites as they were. Returns -log of its probability.
    template <class Graph> static DEVICE i64 attempt(Shot<Graph>& shot, i32 run) {
        const Job& job = shot.job;
        const Space& space = shot.space;
        set_priors(job, space, run);
        propagate(job, space, run == kGlance,
                  shot.row(job.belief.posteriors, job.code.faults * message_floats(job.code.dim)));
        apply(shot, space.guess, nullptr);
        grow_until_neutral(shot, run == kGlance ? i32(job.belief.glance) : kNever);
        if (shot.overflow) return 0;
        push_charges(shot, space.guess, nullptr);
        const bool unsettled = run == kGlance && !only_small_clusters(shot);
        const bool uncleared = clear_sites(shot);
        load_charges(shot, space.syndrome);
        shot.anyons = shot.fusions = shot.path_edges = shot.epochs = 0;
        ++shot.iterations;
        if (run == kGlance) return unsettled || uncleared ? kInfinite : kSettled;
        if (job.belief.ensemble == 1) return 0;
        i64 weight = 0;
        team::each(i32(job.code.faults), [&](i32 fault) INLINE {
            if (space.guess[fault] != 0) weight -= i64(kUnit * logarithm(job.belief.odds[fault]));
        });
        return team::total(weight);
    }

    // A small cluster is seldom neutral by chance, and is too small to wind. But any cluster can
    // end on the boundary.
    template <class Graph> static DEVICE bool only_small_clusters(const Shot<Graph>& shot) {
        bool doubtful = false;
        team::each(shot.fusions, [&](i32 f) INLINE {
            const i32 survivor = shot.space.fusions[f].survivor;
            doubtful |= survivor == kBoundary ||
                        shot.space.clusters[survivor].size > shot.job.belief.glance;
        });
        return !team::any(doubtful);
    }

    template <class Graph>
    static STEP void apply(const Shot<Graph>& shot, const i32* values, i32* logical_values) {
        team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
            if (values[fault] != 0) carry(shot, fault, values[fault], logical_values);
        });
    }

    static STEP void set_priors(const Job& job, const Space& space, i32 run) {
        const BeliefSpec& spec = job.belief;
        team::each(i32(job.code.faults), [&](i32 fault) INLINE {
            const float tilt =
                run <= 0
                    ? 0
                    : kLargestTilt * (float(mix(u64(run) << 32 | u32(fault)) >> 48) / 32768 - 1);
            space.odds[fault] = lesser(1.0F, spec.odds[fault] * (1 + tilt) / (1 - tilt));
        });
        team::each(i32(spec.ports) * kLanes, [&](i32 place) INLINE {
            space.port_odds[place] =
                spec.port_faults[place] < 0 ? 0 : space.odds[spec.port_faults[place]];
        });
    }
};

}  // namespace hdrg
