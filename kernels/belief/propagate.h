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

// Fills the decisions. Returns false if the launch must end first, and goes on at the next call.
template <class Method, class Shot, class Algebra>
STEP bool propagate_by(Shot& shot, const Algebra& algebra, Iterations iterations) {
    const bool correlated = is_correlated(shot);
    const float* odds = correlated ? &shot.space.given_odds[0] : odds_of(shot);
    const Method method(shot, algebra, odds);
    for (; shot.bp_iterations < iterations.count; ++shot.bp_iterations) {
        if (shot.exhausted()) return false;
        if (shot.bp_iterations == 0) {
            const float* alone = odds_of(shot);
            team::each(correlated ? i32(shot.job.code.faults) + kLanes : 0,
                       [&](i32 fault) INLINE { shot.space.given_odds[fault] = alone[fault]; });
            method.start();
        } else if (has_correlated_faults(shot, shot.graph)) {
            hear_correlated_faults(shot, method);
        } else if (correlated) {
            hear_partners(shot, method);
        }
        method.iterate(shot.bp_iterations == 0 || correlated);
        const i32 added = shot.bp_iterations - (iterations.count - iterations.averaged);
        if (added >= 0) method.add_beliefs(added == 0);
        shot.spend(method.effort());
    }
    shot.bp_iterations = 0;
    decide(shot, algebra, shot.space.beliefs, odds);
    return true;
}

}  // namespace hdrg
