// Proposals for a Metropolis chain over errors. Each is reversible under the noise itself, so a
// chain that takes just those on which the decoder fails samples the failing errors.
//
// On a circuit, a chain's "faults" are the mechanisms, so that it keeps their correlations.
#pragma once
#include "sampling/mechanisms.h"

namespace hdrg {

// An error as a list, in no order: its weight, then each (fault, value).
template <class Word> struct ErrorList {
    Word* words;

    DEVICE Word& weight() const { return words[0]; }
    DEVICE Word& fault(i32 i) const { return words[2 * i + 1]; }
    DEVICE Word& value(i32 i) const { return words[2 * i + 2]; }

    DEVICE void append(i32 at, i32 amount) const {
        fault(weight()) = at;
        value(weight()++) = amount;
    }

    DEVICE void copy(ErrorList<const i32> other) const {
        const i32 count = 2 * other.weight() + 1;
        ROLLED for (i32 i = 0; i < count; ++i) words[i] = other.words[i];
    }
};

class Dice {
  public:
    DEVICE Dice(u64 key, u64 chain, u64 step) : key_(key), chain_(chain), draw_(step << 32) {}
    DEVICE Bits128 roll() { return philox(key_, {chain_, draw_++}); }

  private:
    u64 key_, chain_, draw_;
};

template <class Shot> DEVICE bool holds_mechanisms(const Shot& shot) {
    return shot.arguments.check_mechanisms != nullptr;
}

// A mechanism of sdim's has a multiple for each of its lines. Its value is the seed of those.
template <class Shot> DEVICE i32 fresh_value(const Shot& shot, i32 fault, u64 bits) {
    if (!holds_mechanisms(shot)) return error_value(shot, fault, bits);
    return shot.job.noise.model.uniform == 0 ? 1 : i32(bits >> 33);
}

// Calls `visit(fault, value)` for all that one entry of a list adds to the code's own faults.
template <class Shot, class Visit>
DEVICE void for_each_code_fault(const Shot& shot, i32 fault, i32 value, Visit visit) {
    if (!holds_mechanisms(shot)) return for_each_part(shot, fault, value, visit);
    const auto bits_for = [&](i32 line) INLINE {
        return philox(~shot.job.noise.key, {u64(value), u64(line)}).low;
    };
    for_each_effect(shot, fault, bits_for, visit);
}

// Draws every `stride`th fault anew. Returns whether there is anything to offer.
template <class Shot>
DEVICE bool redraw(const Shot& shot, Dice& dice, i32 stride, ErrorList<const i32> held,
                   ErrorList<i32> offer) {
    const auto& walk = shot.arguments;
    const i32 faults = i32(walk.choices), first = below(dice.roll().low, stride);
    ROLLED for (i32 i = 0; i < held.weight(); ++i) {
        if (held.fault(i) % stride != first) offer.append(held.fault(i), held.value(i));
    }
    bool changed = offer.weight() < held.weight();
    for (i64 fault = first - stride;;) {
        const Bits128 bits = dice.roll();
        const double skip = -logarithm(unit_interval(bits.low)) * walk.gap;
        fault += i64(stride) * (1 + (skip < faults ? i32(skip) : faults));
        if (fault >= faults) return changed;
        const double odds = walk.scale * walk.relative_odds[fault];
        const double kept = odds / (1 + odds) / (walk.scale / (1 + walk.scale));
        if (kept < 1 && unit_interval(dice.roll().low) > kept) continue;
        if (offer.weight() == walk.capacity) return false;
        offer.append(i32(fault), fresh_value(shot, i32(fault), bits.high));
        changed = true;
    }
}

// Another fault at one of this one's checks, as likely as the way back. Or else the same fault.
template <class Shot, class Graph>
DEVICE i32 neighbour_of(const Shot& shot, const Graph& graph, i32 fault, u64 bits) {
    const i32 check = end_of(graph, 2 * fault + i32(bits & 1));
    if (check == shot.checks) return fault;
    i32 others = 0, chosen = fault;
    graph.for_each_edge(check, [&](i32, i32 edge) INLINE { others += edge >> 1 != fault; });
    i32 turn = below(bits, others);
    graph.for_each_edge(check, [&](i32, i32 edge) INLINE {
        if (edge >> 1 != fault && turn-- == 0) chosen = edge >> 1;
    });
    return chosen;
}

// A lighter column stays put more often, so that each check is as likely from all its faults.
template <class Shot>
DEVICE i32 neighbour_of(const Shot& shot, const Matrix& matrix, i32 fault, u64 bits) {
    const i32 entry =
        matrix.column_start(fault) + below_many(mix(bits), i32(shot.job.code.heaviest_column));
    if (entry >= matrix.column_start(fault + 1)) return fault;
    const i32 check = matrix.in_column(entry).index, first = matrix.row_start(check);
    return matrix.in_row(first + below_many(bits, matrix.row_start(check + 1) - first)).index;
}

// The same for a mechanism, and the detectors that it can trip.
template <class Walk> DEVICE i32 neighbour_of_mechanism(const Walk& walk, i32 mechanism, u64 bits) {
    const i32 entry = walk.mechanism_check_start[mechanism] +
                      below_many(mix(bits), i32(walk.most_mechanism_checks));
    if (entry >= walk.mechanism_check_start[mechanism + 1]) return mechanism;
    const i32* start = walk.check_mechanism_start + walk.mechanism_checks[entry];
    return walk.check_mechanisms[start[0] + below_many(bits, start[1] - start[0])];
}

// Negates each of a value's two digits.
DEVICE i32 negated(i32 value, i32 dim) {
    return negate_mod(value % dim, dim) + dim * negate_mod(value / dim, dim);
}

// Moves one error a few faults along, and may change its value. At low p, where an added error is
// rare, this is what reshapes a failing string.
template <class Shot>
DEVICE bool move_error(const Shot& shot, Dice& dice, ErrorList<const i32> held,
                       ErrorList<i32> offer) {
    const Bits128 bits = dice.roll(), more = dice.roll();
    const i32 i = below(bits.low, held.weight()), from = held.fault(i), before = held.value(i);
    i32 to = from;
    ROLLED for (i32 hop = 1 + below(bits.high, 3); hop > 0; --hop) {
        const u64 random = dice.roll().low;
        to = holds_mechanisms(shot) ? neighbour_of_mechanism(shot.arguments, to, random)
                                    : neighbour_of(shot, shot.graph, to, random);
    }
    const double* odds = shot.arguments.relative_odds;
    if (unit_interval(more.low) * odds[from] > odds[to]) return false;
    if (is_paired(shot, from) != is_paired(shot, to)) return false;
    const i32 way = holds_mechanisms(shot) ? 0 : i32(bits.high & 3);
    const i32 value = way == 0   ? fresh_value(shot, to, more.high)
                      : way == 1 ? negated(before, shot.dim)
                                 : before;
    // A value that was not drawn from the shifts must be weighed by them.
    if (const NoiseSpec& noise = shot.job.noise; noise.shift_sums != nullptr && way != 0) {
        const double old = chance_of_shift(noise, from, shot.dim, before);
        if (unit_interval(more.high) * old > chance_of_shift(noise, to, shot.dim, value))
            return false;
    }
    ROLLED for (i32 j = 0; j < held.weight(); ++j) {
        if (held.fault(j) == to && (j != i || value == before)) return false;
    }
    offer.copy(held);
    offer.fault(i) = to;
    offer.value(i) = value;
    return true;
}

}  // namespace hdrg
