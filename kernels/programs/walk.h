// One step of Metropolis chains over failing errors. Each chain takes its last offer if the decoder
// failed on it, and makes a new one. A "shot" here is a flock of chains, with a thread for each.
#pragma once
#include "programs/traits.h"
#include "sampling/propose.h"

namespace hdrg {

constexpr i32 kFlock = 32;
constexpr i32 kMoves = 5;  // in 16 proposals. With more, the chains find light failures later.

struct WalkArguments {
    i64 choices;                  // the faults, or on a circuit the mechanisms
    const double* relative_odds;  // by fault, of which the largest is 1
    double scale;                 // the odds that 1 stands for
    double gap;                   // as in NoiseSpec, at those odds
    i64 capacity;                 // of an error's list
    i64 stride;                   // the typical one of a redraw
    i64 step;
    // On a circuit: the detectors that each mechanism can trip, and the reverse.
    OPTIONAL const i32* check_mechanisms;
    NEEDED_WITH(check_mechanisms) const i32* check_mechanism_start;
    NEEDED_WITH(check_mechanisms) const i32* mechanism_checks;
    NEEDED_WITH(check_mechanisms) const i32* mechanism_check_start;
    NEEDED_WITH(check_mechanisms) i64 most_mechanism_checks;
    // By chain, from the last step. With none, each offer is a fresh shot of the noise.
    OPTIONAL const i32* last_lists;  // the error that it holds, then its offer
    NEEDED_WITH(predictions) const i32* last_values;
    OPTIONAL const i32*
        predictions;  // the decoder's for the offers, unless the chains are to be copied
    OPTIONAL const i32* parents;  // whose errors they then take
    // By chain. An empty offer is one that cannot fail.
    BY_SHOT i32* lists;
    BY_SHOT i32* offered_values;  // of the logicals
    BY_SHOT i32* offered_syndromes;
    BY_SHOT i32* weights;
};

struct Walk : Traits {
    using Arguments = WalkArguments;
    using Scratch = Clusters;

    static constexpr bool kOnMatrices = true;

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const Arguments& walk = shot.arguments;
        const i64 width = 2 * walk.capacity + 1;
        const u64 flock = u64(shot.job.batch.numbers[shot.index]);
        team::each(kFlock, [&](i32 member) INLINE {
            const i64 chain = i64(shot.index) * kFlock + member;
            const ErrorList<i32> held{walk.lists + 2 * chain * width}, offer{held.words + width};
            if (walk.last_lists != nullptr)
                held.copy({walk.last_lists + inheritance(shot, chain) * width});
            walk.weights[chain] = held.weight();
            Dice dice(shot.job.noise.key, flock * kFlock + member, u64(walk.step));
            if (!propose(shot, dice, {held.words}, offer)) offer.weight() = 0;
            publish(shot, chain, {offer.words});
        });
    }

  private:
    // Which of the last step's lists a chain now holds.
    template <class Shot> static DEVICE i64 inheritance(const Shot& shot, i64 chain) {
        const Arguments& walk = shot.arguments;
        if (walk.predictions == nullptr) return 2 * i64(walk.parents[chain]);
        const i64 logicals = shot.job.code.logicals;
        bool failed = false;
        ROLLED for (i64 i = chain * logicals; i < (chain + 1) * logicals; ++i) {
            failed |= walk.last_values[i] != walk.predictions[i];
        }
        return 2 * chain + i64(failed);
    }

    template <class Shot>
    static DEVICE bool propose(const Shot& shot, Dice& dice, ErrorList<const i32> held,
                               ErrorList<i32> offer) {
        const bool fresh = shot.arguments.last_lists == nullptr;
        if (!fresh && held.weight() == 0) return false;  // it has never failed
        const Bits128 bits = dice.roll();
        if (!fresh && below(bits.low, 16) < kMoves) return move_error(shot, dice, held, offer);
        const i32 typical = i32(shot.arguments.stride);
        return redraw(shot, dice, fresh ? 1 : 1 + typical / 2 + below(bits.high, typical), held,
                      offer);
    }

    template <class Shot>
    static DEVICE void publish(const Shot& shot, i64 chain, ErrorList<const i32> offer) {
        i32* syndrome = shot.arguments.offered_syndromes + chain * shot.checks;
        i32* values = shot.arguments.offered_values + chain * shot.job.code.logicals;
        const i32 dim = shot.dim;
        const auto add = [&](i32 check, i32 amount) INLINE {
            if (check != shot.checks) syndrome[check] = sum_mod(syndrome[check], amount, dim);
        };
        const auto apply = [&](i32 fault, i32 value) INLINE {
            for_each_charge(shot.graph, fault, value, dim, add);
            shot.graph.for_each_logical(fault, [&](i32 logical, i32 coefficient) INLINE {
                values[logical] = sum_mod(values[logical], value * coefficient % dim, dim);
            });
        };
        ROLLED for (i32 i = 0; i < offer.weight(); ++i) {
            for_each_code_fault(shot, offer.fault(i), offer.value(i), apply);
        }
    }
};

}  // namespace hdrg
