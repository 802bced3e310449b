// The sweeps of belief propagation, by any method: checks.h or plaquettes.h. A method has
//   start, sweep     which take the odds that it was made with, as they are at that time
//   chance_of_zero   of kWidth faults, by all but their own odds
//   add_beliefs      which adds each fault's posterior to its `beliefs`, or at `first` to zero
//   effort           what a sweep costs
#pragma once
#include "belief/correlate.h"
#include "belief/decisions.h"

namespace hdrg {

// On a lattice, messages circle round short loops and swing. Averaging the last sweeps evens that.
struct Sweeps {
    i32 count, averaged;
};

// Fills the decisions. Returns false if the launch must end first, and goes on at the next call.
template <class Method, class Shot, class Algebra>
STEP bool propagate_by(Shot& shot, const Algebra& algebra, Sweeps sweeps) {
    const bool correlated = is_correlated(shot);
    const float* odds = correlated ? &shot.space.given_odds[0] : odds_of(shot);
    const Method method(shot, algebra, odds);
    for (; shot.sweeps < sweeps.count; ++shot.sweeps) {
        if (shot.exhausted()) return false;
        if (shot.sweeps == 0) {
            const float* alone = odds_of(shot);
            team::each(correlated ? i32(shot.job.code.faults) + kLanes : 0,
                       [&](i32 fault) INLINE { shot.space.given_odds[fault] = alone[fault]; });
            method.start();
        } else if (has_kin(shot, shot.graph)) {
            hear_kin(shot, method);
        } else if (correlated) {
            hear_partners(shot, method);
        }
        method.sweep(shot.sweeps == 0 || correlated);
        const i32 added = shot.sweeps - (sweeps.count - sweeps.averaged);
        if (added >= 0) method.add_beliefs(added == 0);
        shot.spend(method.effort());
    }
    shot.sweeps = 0;
    decide(shot, algebra, shot.space.beliefs, odds);
    return true;
}

}  // namespace hdrg
