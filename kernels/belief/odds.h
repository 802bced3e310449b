// The odds of each fault: the chance of one non-zero value over that of zero. 0 forbids a fault.
#pragma once
#include "belief/dense.h"
#include "steps/priors.h"

namespace hdrg {

// Which faults of a circuit err together. A fault's odds are multiplied by its share that errs
// alone, plus a weighted sum of the chances that its kin have erred.
struct KinSpec {
    const float* lone_shares;  // by fault, and then kLanes zeros
    const i32* kin_start;      // by kLanes faults: their first row
    const i32* kin_faults;     // by row and lane
    const float* kin_weights;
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
    i64 glance;  // try a short run first, and accept it if no cluster has more checks than this
    double glance_odds;  // but only if all of a shot's own odds are below these
    double least_odds;   // other than 0
    double most_odds;
    i64 floats;  // of a message
    i64 colours;
    i64 ports;                // in units of kLanes
    const i32* colour_start;  // by colour: its first group
    const i32* group_start;   // by group: its first port
    const i32* group_checks;  // by group and lane
    const i32* port_faults;   // by port and lane, or the one after the last
    const i32* port_sources;  // by port and lane: the port and lane at the fault's other end
    const i32* fault_ports;   // by kLanes faults: their tails' ports and lanes, then their heads'
    const float* odds;        // by fault, and then kLanes zeros
    const float* port_odds;   // the same by port and lane, or 0
    i64 patch_degree;         // the most faults of a check, or 0 to cut no patch
    i64 patch_weight;         // the most faults in a correction that has come from a patch
    const i32* check_colours;
    KinSpec kin;
    MechanismSpec mechanisms;
    PriorSpec by_shot;
    float* posteriors;  // by shot, fault and float of a message
    i32* corrections;
    double* confidence;
};

struct ShotOdds {
    Array<float> shot_odds;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(shot_odds, sizes.faults + kLanes);
    }
};

DEVICE bool has_own_odds(const PriorSpec& spec) { return has_priors(spec) || has_erasures(spec); }

template <class Shot> DEVICE const float* odds_of(const Shot& shot) {
    return has_own_odds(shot.arguments.by_shot) ? &shot.space.shot_odds[0] : shot.arguments.odds;
}

// Returns whether they are all low enough for a glance.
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
    take_erasures(shot, [&](i32 fault) INLINE { odds[fault] = 1; });
    bool high = false;
    team::each(faults, [&](i32 fault) INLINE { high |= odds[fault] >= float(spec.glance_odds); });
    return !team::any(high);
}

// For a qudit whose X and Z faults each have the odds `alone`: those of one, given the chance by
// all other evidence that its partner is zero.
DEVICE float odds_given(float alone, float partner_zero, i32 dim) {
    return alone / (alone + float(dim) * partner_zero * (1 - alone) + 1e-30F);
}

}  // namespace hdrg
