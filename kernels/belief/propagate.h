// The iterations of belief propagation, by any method: checks.h or plaquettes.h. A method has
//   start, iterate   which take the odds that it was made with, as they are at that time
//   chance_of_zero   of kWidth faults, by all but their own odds
//   add_beliefs      which adds each fault's posterior to its `beliefs`, or at `first` to zero
//   effort           what an iteration costs
#pragma once
#include "belief/correlate.h"
#include "belief/decisions.h"

namespace hdrg {

// On a lattice, messages circle round short loops and swing, so the last iterations are averaged.
struct Iterations {
    i32 count, averaged;
};

// On a circuit, a pass over the faults costs as much as an iteration. So they hear each other, and
// their beliefs are averaged, only once in so many iterations. That fails no more often.
constexpr i32 kCircuitStride = 3;

// Fills the decisions. Returns false if the launch must end first, and goes on at the next call.
template <class Method, class Shot, class Algebra>
STEP bool propagate_by(Shot& shot, const Algebra& algebra, Iterations iterations) {
    const bool correlated = is_correlated(shot);
    const float* odds = correlated ? &shot.space.given_odds[0] : odds_of(shot);
    const Method method(shot, algebra, odds);
    const bool is_circuit = has_correlated_faults(shot, shot.graph);
    for (; shot.bp_iterations < iterations.count; ++shot.bp_iterations) {
        if (shot.exhausted()) return false;
        const i32 done = shot.bp_iterations, left = iterations.count - 1 - done;
        const bool hears = is_circuit ? done % kCircuitStride == 1 : correlated;
        if (done == 0) {
            const float* alone = odds_of(shot);
            team::each(correlated ? i32(shot.job.code.faults) + kLanes : 0,
                       [&](i32 fault) INLINE { shot.space.given_odds[fault] = alone[fault]; });
            method.start();
        } else if (hears && is_circuit) {
            hear_correlated_faults(shot, method);
        } else if (hears) {
            hear_partners(shot, method);
        }
        method.iterate(done == 0 || hears);
        if (left < iterations.averaged && (!is_circuit || left % kCircuitStride == 0)) {
            const bool is_first = left + (is_circuit ? kCircuitStride : 1) >= iterations.averaged;
            method.add_beliefs(is_first);
        }
        shot.spend(method.effort());
    }
    shot.bp_iterations = 0;
    decide(shot, algebra, shot.space.beliefs, odds);
    return true;
}

}  // namespace hdrg
