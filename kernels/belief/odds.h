// The odds of each fault: the chance of one non-zero value over that of zero. 0 forbids a fault.
#pragma once
#include "belief/biases.h"
#include "sampling/priors.h"

namespace hdrg {

// Which faults of a circuit err together. A fault's odds are multiplied by its share that errs
// alone, plus a weighted sum of the chances that its correlated faults have erred.
struct CorrelationSpec {
    // The faults, from those with the most correlated faults down, so that a group has few gaps.
    const i32* correlated_order;
    const float* lone_shares;      // in that order, and then kLanes zeros
    const i32* correlated_start;   // by kLanes of those: their first row
    const i32* correlated_faults;  // by row and lane
    const float* correlated_weights;
};

// A circuit's mechanisms, each as the faults that it can touch. A weight is minus the logarithm of
// a chance. See few_mechanisms.h.
struct MechanismSpec {
    i64 most_mechanisms;  // in an explanation: 1 or 2, and under half the distance
    i64 heaviest_single;  // a heavier explanation is left to belief propagation
    i64 heaviest_pair;
    i64 most_mechanism_checks;
    i64 free_values;  // as in sdim's. Otherwise a mechanism flips each of its faults.
    const i32* mechanism_weights;
    const i32* mechanism_fault_start;
    const i32* mechanism_faults;
    const i32* mechanism_check_start;
    const i32* mechanism_checks;
    const i32* check_mechanism_start;
    const i32* check_mechanisms;
};

struct BeliefArguments {
    i64 ensemble;
    // Try a short run first, and accept it if no cluster has more checks than this.
    i64 early_exit_size;
    double early_exit_odds;  // but only if all of a shot's own odds are below these
    double least_odds;       // other than 0
    double most_odds;
    const float* odds;             // by fault, and then kLanes zeros
    OPTIONAL const float* biases;  // of those faults. A shot's own take their place.
    i64 colours;
    i64 ports;                // in units of kLanes
    const i32* colour_start;  // by colour: its first group

    // The tables of checks.h.
    OPTIONAL const i32* group_start;                   // by group: its first port
    NEEDED_WITH(group_start) i64 floats;               // of a message
    NEEDED_WITH(group_start) const i32* group_checks;  // by group and lane
    NEEDED_WITH(group_start) const i32* check_colours;
    // By port and lane: its fault or the one after the last, that fault's odds or 0, and the port
    // and lane at the fault's other end.
    NEEDED_WITH(group_start) const i32* port_faults;
    NEEDED_WITH(group_start) const float* port_odds;
    NEEDED_WITH(group_start) const i32* port_sources;
    // By kLanes faults: their tails' ports and lanes, then their heads'.
    NEEDED_WITH(group_start) const i32* fault_ports;

    // For a local subproblem: the most faults of a check, and the most that its correction may
    // weigh. Without `fault_weights`, each fault weighs 1.
    OPTIONAL i64 subproblem_degree;
    NEEDED_WITH(subproblem_degree) i64 subproblem_weight;
    OPTIONAL const i32* fault_weights;

    NEEDED_WITH(correlated_start) CorrelationSpec correlations;
    NEEDED_WITH(most_mechanisms) MechanismSpec mechanisms;
    PriorSpec by_shot;
    OPTIONAL BY_SHOT CHARGES i32* corrections;
    // Reports of the beliefs. With any of these, no shot exits early.
    OPTIONAL BY_SHOT float* posteriors;   // by fault and float of a message
    OPTIONAL BY_SHOT i16* reported_llrs;  // by fault and way
    NEEDED_WITH(reported_llrs) BY_SHOT CHARGES i32* reported_values;  // the likeliest
};

DEVICE bool reports_beliefs(const BeliefArguments& arguments) {
    return arguments.posteriors != nullptr || arguments.reported_llrs != nullptr;
}

struct ShotOdds {
    Array<float> shot_odds, shot_biases;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(shot_odds, sizes.faults + kLanes);
        take(shot_biases, sizes.biases * (sizes.faults + i64(2) * kLanes));
    }
};

DEVICE bool has_own_odds(const PriorSpec& spec) { return has_priors(spec) || has_erasures(spec); }

template <class Shot> DEVICE const float* odds_of(const Shot& shot) {
    return has_own_odds(shot.arguments.by_shot) ? &shot.space.shot_odds[0] : shot.arguments.odds;
}

// Returns null if all non-zero values are alike.
template <class Shot> DEVICE const float* biases_of(const Shot& shot) {
    const BeliefArguments& spec = shot.arguments;
    if (kFixedDim == 2 || spec.biases == nullptr) return nullptr;
    return has_own_odds(spec.by_shot) ? &shot.space.shot_biases[0] : spec.biases;
}

template <class Shot> DEVICE void fill_shot_biases(const Shot& shot) {
    const i32 faults = i32(shot.job.code.faults), dim = shot.dim;
    const float* given = shot.row(shot.arguments.by_shot.given_biases, i64(faults) * (dim - 1));
    team::each(faults + kLanes, [&](i32 fault) INLINE {
        ROLLED for (i32 value = 1; value < dim; ++value) {
            const i64 place = bias_offset(fault, value, dim);
            shot.space.shot_biases[place] = given != nullptr && fault < faults
                                                ? given[i64(fault) * (dim - 1) + value - 1]
                                                : shot.arguments.biases[place];
        }
    });
}

// Returns whether they are all low enough for a short run.
template <class Shot> STEP bool fill_shot_odds(const Shot& shot) {
    const BeliefArguments& spec = shot.arguments;
    const i32 faults = i32(shot.job.code.faults);
    float* odds = shot.space.shot_odds;
    team::each(has_priors(spec.by_shot) ? faults : 0, faults + kLanes,
               [&](i32 fault) INLINE { odds[fault] = spec.odds[fault]; });
    with_priors(shot, nullptr, [&](const auto* priors) INLINE {
        team::each(priors == nullptr ? 0 : faults, [&](i32 fault) INLINE {
            const double p = priors[fault], own = p / (shot.dim - 1) / greater(1 - p, 1e-300);
            const float bounded =
                greater(float(lesser(own, spec.most_odds)), float(spec.least_odds));
            odds[fault] = is_zero(priors[fault]) ? 0 : bounded;
        });
    });
    if (spec.biases != nullptr) fill_shot_biases(shot);
    take_erasures(shot, [&](i32 fault) INLINE {
        odds[fault] = 1;
        ROLLED for (i32 value = 1; value < shot.dim && spec.biases != nullptr; ++value) {
            shot.space.shot_biases[bias_offset(fault, value, shot.dim)] = 1;
        }
    });
    bool high = false;
    team::each(faults,
               [&](i32 fault) INLINE { high |= odds[fault] >= float(spec.early_exit_odds); });
    return !team::any(high);
}

// For a qudit whose X and Z faults each have the odds `alone`: those of one, given the chance by
// all other evidence that its partner is zero.
DEVICE float odds_given(float alone, float partner_zero, i32 dim) {
    return alone / (alone + float(dim) * partner_zero * (1 - alone) + 1e-30F);
}

}  // namespace hdrg
