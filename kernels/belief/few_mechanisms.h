// Looks for one or two mechanisms of a circuit that explain a whole syndrome.
//
// Belief propagation can be misled by a circuit's short loops, even where one mechanism has
// happened. That is rare, but at low p it would set the failure rate. This search is exhaustive.
#pragma once
#include "belief/odds.h"
#include "codes/table.h"
#include "hdrg/charges.h"

namespace hdrg {

constexpr i32 kMostMechanismFaults = 6;
constexpr i32 kMechanismBits = 22;

// Two mechanisms and their weight, packed so that the lightest is the least. The mechanism 0 has
// no faults, and so stands for none.
using Explanation = i64;
constexpr Explanation kUnexplained = i64(1) << 62;

DEVICE Explanation explanation_of(const MechanismSpec& spec, i32 a, i32 b) {
    const i64 weight = spec.mechanism_weights[a] + spec.mechanism_weights[b];
    return (weight << kMechanismBits | lesser(a, b)) << kMechanismBits | greater(a, b);
}

// The faults of two mechanisms, and values for them that clear the checks which they touch.
template <class Shot> class MechanismValues {
  public:
    DEVICE MechanismValues(const Shot& shot, Explanation explanation) : shot_(shot) {
        const i64 mask = (i64(1) << kMechanismBits) - 1;
        add_faults(i32(explanation & mask));
        add_faults(i32(explanation >> kMechanismBits & mask));
        if (shot.arguments.mechanisms.free_values != 0) solve();
    }

    DEVICE bool clear_their_checks() const {
        ROLLED for (i32 i = 0; i < count_; ++i) {
            if (charge_left(ends_[i].tail) != 0 || charge_left(ends_[i].head) != 0) return false;
        }
        return true;
    }

    DEVICE void write_to(Charge* by_fault) const {
        ROLLED for (i32 i = 0; i < count_; ++i) by_fault[faults_[i]] = Charge(values_[i]);
    }

  private:
    // A mechanism of Stim's flips all its faults, so one that both have is flipped back.
    DEVICE void add_faults(i32 mechanism) {
        const MechanismSpec& spec = shot_.arguments.mechanisms;
        const i32 end = spec.mechanism_fault_start[mechanism + 1];
        ROLLED for (i32 row = spec.mechanism_fault_start[mechanism]; row < end; ++row) {
            const i32 fault = spec.mechanism_faults[row];
            i32 i = 0;
            while (i < count_ && faults_[i] != fault) ++i;
            values_[i] = i32(i == count_ && spec.free_values == 0);
            faults_[i] = fault;
            ends_[i] = shot_.graph.ends(fault);
            count_ = greater(count_, i + 1);
        }
    }

    // A check with one open fault fixes its value. Where none is left, the open faults form a loop,
    // and the first of them stays zero.
    DEVICE void solve() {
        u32 open = (1U << count_) - 1;
        while (open != 0) {
            const u32 before = open;
            ROLLED for (i32 i = 0; i < count_; ++i) {
                if ((open >> i & 1) == 0) continue;
                const u32 others = open & ~(1U << i);
                if (is_leaf(ends_[i].tail, others)) {
                    values_[i] = charge_left(ends_[i].tail);
                    open = others;
                } else if (is_leaf(ends_[i].head, others)) {
                    values_[i] = negate_mod(charge_left(ends_[i].head), shot_.dim);
                    open = others;
                }
            }
            if (open == before) open &= open - 1;
        }
    }

    DEVICE bool is_leaf(i32 check, u32 others) const {
        ROLLED for (i32 i = 0; i < count_; ++i) {
            const bool touches = ends_[i].tail == check || ends_[i].head == check;
            if (touches && (others >> i & 1) != 0) return false;
        }
        return check != shot_.checks;
    }

    DEVICE i32 charge_left(i32 check) const {
        if (check == shot_.checks) return 0;
        const i32 dim = shot_.dim;
        i32 charge = shot_.space.syndrome[check];
        ROLLED for (i32 i = 0; i < count_; ++i) {
            if (ends_[i].tail == check) charge = sum_mod(charge, negate_mod(values_[i], dim), dim);
            if (ends_[i].head == check) charge = sum_mod(charge, values_[i], dim);
        }
        return charge;
    }

    const Shot& shot_;
    i32 count_ = 0;
    i32 faults_[2 * kMostMechanismFaults], values_[2 * kMostMechanismFaults];
    Ends ends_[2 * kMostMechanismFaults];
};

template <class Shot> class MechanismSearch {
  public:
    // The anyons' checks are in the shortlist.
    DEVICE MechanismSearch(const Shot& shot, i32 anyons)
        : shot_(shot), spec_(shot.arguments.mechanisms), anyons_(anyons) {}

    // Collective. Some mechanism of any explanation touches the first anyon.
    DEVICE Explanation lightest(bool of_two) const {
        const i32 anyon = shot_.space.shortlist[0];
        Explanation best = kUnexplained;
        team::each(spec_.check_mechanism_start[anyon], spec_.check_mechanism_start[anyon + 1],
                   [&](i32 row) INLINE {
                       const i32 first = spec_.check_mechanisms[row];
                       const i32 missed = anyons_ - anyons_of(first, 0);
                       if (of_two) {
                           try_seconds(first, missed, best);
                       } else if (missed == 0) {
                           try_pair(first, 0, best);
                       }
                   });
        return team::least(best);
    }

  private:
    // The second touches each anyon that the first misses, or else some check of the first.
    DEVICE void try_seconds(i32 first, i32 missed, Explanation& best) const {
        if (missed > spec_.most_mechanism_checks) return;
        i32 row = spec_.mechanism_check_start[first], end = spec_.mechanism_check_start[first + 1];
        if (missed > 0) {
            row = 0;
            while (touches(first, shot_.space.shortlist[row])) ++row;
            end = row + 1;
        }
        ROLLED for (; row < end; ++row) {
            const i32 check = missed > 0 ? shot_.space.shortlist[row] : spec_.mechanism_checks[row];
            const i32 last = spec_.check_mechanism_start[check + 1];
            ROLLED for (i32 i = spec_.check_mechanism_start[check]; i < last; ++i) {
                const i32 second = spec_.check_mechanisms[i];
                if (anyons_of(second, first) == missed) try_pair(first, second, best);
            }
        }
    }

    DEVICE void try_pair(i32 first, i32 second, Explanation& best) const {
        const Explanation own = explanation_of(spec_, first, second);
        const i64 heaviest = second == 0 ? spec_.heaviest_single : spec_.heaviest_pair;
        if (own >= best || own >> 2 * kMechanismBits > heaviest) return;
        if (MechanismValues<Shot>(shot_, own).clear_their_checks()) best = own;
    }

    // Counts the anyons that a mechanism touches, and another does not.
    DEVICE i32 anyons_of(i32 mechanism, i32 other) const {
        const i32 end = spec_.mechanism_check_start[mechanism + 1];
        i32 count = 0;
        ROLLED for (i32 row = spec_.mechanism_check_start[mechanism]; row < end; ++row) {
            const i32 check = spec_.mechanism_checks[row];
            if (shot_.space.syndrome[check] != 0 && !touches(other, check)) ++count;
        }
        return count;
    }

    DEVICE bool touches(i32 mechanism, i32 check) const {
        const i32 end = spec_.mechanism_check_start[mechanism + 1];
        ROLLED for (i32 row = spec_.mechanism_check_start[mechanism]; row < end; ++row) {
            if (spec_.mechanism_checks[row] == check) return true;
        }
        return false;
    }

    const Shot& shot_;
    const MechanismSpec& spec_;
    i32 anyons_;
};

// Only a circuit has mechanisms, and its graph is a table. So a lattice's kernels leave them out.
template <class Shot, class Graph> DEVICE Explanation explain_by_few(Shot&, const Graph&) {
    return kUnexplained;
}

template <class Shot> STEP Explanation explain_by_few(Shot& shot, const Table&) {
    const MechanismSpec& spec = shot.arguments.mechanisms;
    if (spec.mechanism_weights == nullptr) return kUnexplained;
    Pile<Index> anyons(shot.space.shortlist);
    team::each(shot.checks, [&](i32 check) INLINE {
        anyons.push_if(shot.space.syndrome[check] != 0, Index(check));
    });
    const i32 count = shot.size(anyons);
    if (count == 0) return explanation_of(spec, 0, 0);
    const MechanismSearch<Shot> search(shot, count);
    Explanation found = kUnexplained;
    ROLLED for (i32 size = 1; size <= spec.most_mechanisms && found == kUnexplained; ++size) {
        if (count <= size * spec.most_mechanism_checks) found = search.lightest(size == 2);
    }
    return found;
}

template <class Shot, class Graph> DEVICE void guess_by(const Shot&, const Graph&, Explanation) {}

template <class Shot> STEP void guess_by(const Shot& shot, const Table&, Explanation explanation) {
    Charge* guess = shot.space.guess;
    team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE { guess[fault] = 0; });
    team::once([&]() INLINE { MechanismValues<Shot>(shot, explanation).write_to(guess); });
}

}  // namespace hdrg
