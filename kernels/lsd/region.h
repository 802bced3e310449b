// The arguments of bp-lsd, its faults' weights, and the region of the code that a shot is decoded
// on. That is the whole code, or with few anyons just the checks beside them.
#pragma once
#include "belief/lanes.h"
#include "codes/matrix.h"
#include "sampling/priors.h"

namespace hdrg {

struct LsdArguments {
    i64 ensemble;
    i64 tries_nearby;        // whether a shot with few anyons is first decoded beside them alone
    i64 correctable_faults;  // under half of the shortest logical error that is known
    i64 weights_vary;        // from shot to shot
    const double* priors;    // by fault
    // By fault and non-zero value: its chance over their mean. A shot's own take their place.
    OPTIONAL const float* biases;
    i64 entries;  // of the check matrix
    // Checks of one colour share no fault, and the schedule lists them colour by colour. These
    // colours are unrelated to a colour code's.
    i64 colours;
    const i32* colour_start;       // by colour: its first place in the schedule
    const i32* schedule;           // by place: its check
    const i32* place_in_schedule;  // by check
    const u64* class_words;        // by fault: its entries in the logicals, as packed digits
    // For a model that has a graph. The faults here are then its whole mechanisms, and a correction
    // is written as the edges that they split into.
    OPTIONAL i64 model_edges;
    NEEDED_WITH(model_edges) const i32* split_start;  // by fault
    NEEDED_WITH(model_edges) const i32* split_rows;   // (edge, multiple)
    PriorSpec by_shot;
    OPTIONAL BY_SHOT CHARGES i32* corrections;
    OPTIONAL BY_SHOT i64* correction_weights;  // or kInfinite, where there is none
    OPTIONAL i64 may_fail;                     // then a shot with no correction is no error
};

// A non-zero value's weight is minus the logarithm of its odds, in these units.
constexpr i32 kWeightUnit = 1024;
constexpr i32 kImpossible = kNever;  // the weight of a fault whose prior is 0

struct Region {
    Array<i32> weights;              // by fault, and with biases by non-zero value
    Array<i32> region_checks;        // in the order of the schedule
    Array<i32> region_colour_start;  // by colour: its first place in that list
    Buffer<i32> region_faults;       // those that can happen, and have all their checks in it
    Array<u8> in_region;             // by fault
    Array<Word> nearby;              // one bit for each place in the schedule

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(weights, sizes.faults * greater<i64>(sizes.biases, 1));
        take(region_checks, sizes.checks);
        take(region_colour_start, sizes.checks + 1);
        take(region_faults, sizes.faults);
        take(in_region, sizes.faults, kClean);
        take(nearby, sizes.checks / kWordBits + 1, kClean);
    }
};

struct RegionProgress : Progress {
    i32 check_count, fault_count;  // of the region
    Flag is_whole;
};

// With more than one anyon in 24 checks, the checks beside them would seldom do.
DEVICE bool are_sparse(i32 anyons, i32 checks) { return anyons * 24 <= checks; }

// Reads the weights of a shot's faults. kDim fixes dim at compile time, or is 0.
template <i32 kDim = kFixedDim> class Weights {
  public:
    template <class Shot>
    DEVICE explicit Weights(const Shot& shot)
        : weights_(shot.space.weights),
          each_(kDim == 2 || shot.arguments.biases == nullptr ? 1 : shot.dim - 1) {}

    DEVICE i32 per_fault() const { return kDim == 2 ? 1 : each_; }
    DEVICE i32& of_non_zero(i32 fault, i32 value) const {
        return weights_[i64(fault) * per_fault() + lesser(value, per_fault()) - 1];
    }
    DEVICE i32 of(i32 fault, i32 value) const { return value == 0 ? 0 : of_non_zero(fault, value); }
    DEVICE bool is_possible(i32 fault) const { return of_non_zero(fault, 1) != kImpossible; }

  private:
    i32* weights_;
    i32 each_;
};

// A bias of 0 forbids nothing: its value gets the least odds that any may have.
DEVICE i32 weight_of_prior(double p, i32 dim, double bias) {
    constexpr double kLeastOdds = 1e-15, kMostOdds = 1e6;
    const double odds = lesser(p / (dim - 1) / greater(1 - p, 1e-300), kMostOdds);
    return i32(-kWeightUnit * logarithm(greater(odds * bias, kLeastOdds)));
}

template <class Shot> STEP void weigh_faults(const Shot& shot) {
    const Weights<> weights(shot);
    const i32 faults = i32(shot.job.code.faults), each = weights.per_fault();
    const float* given = shot.row(shot.arguments.by_shot.given_biases, i64(faults) * each);
    const float* biases = given != nullptr ? given : shot.arguments.biases;
    with_priors(shot, shot.arguments.priors, [&](const auto* priors) INLINE {
        team::each(faults, [&](i32 fault) INLINE {
            ROLLED for (i32 value = 1; value <= each; ++value) {
                const double bias = biases == nullptr ? 1 : biases[i64(fault) * each + value - 1];
                weights.of_non_zero(fault, value) =
                    is_zero(priors[fault]) ? kImpossible
                                           : weight_of_prior(priors[fault], shot.dim, bias);
            }
        });
    });
}

template <class Shot> DEVICE void weigh_as_erased(const Shot& shot, i32 fault) {
    const Weights<> weights(shot);
    ROLLED for (i32 value = 1; value <= weights.per_fault(); ++value) {
        weights.of_non_zero(fault, value) = 0;
    }
}

template <class Shot> DEVICE i32 count_anyons(const Shot& shot) {
    i32 count = 0;
    team::each(shot.checks / kWordBits + 1,
               [&](i32 word) INLINE { count += count_ones(shot.space.charged[word]); });
    return team::total(count);
}

template <class Shot> STEP void take_whole_code(Shot& shot) {
    const Region& space = shot.space;
    const LsdArguments& arguments = shot.arguments;
    team::each(shot.checks, [&](i32 i) INLINE { space.region_checks[i] = arguments.schedule[i]; });
    team::each(i32(arguments.colours) + 1, [&](i32 colour) INLINE {
        space.region_colour_start[colour] = arguments.colour_start[colour];
    });
    Pile<i32> faults(space.region_faults);
    team::each(i32(shot.job.code.faults), [&](i32 fault) INLINE {
        const bool is_possible = Weights<>(shot).is_possible(fault);
        space.in_region[fault] = u8(is_possible);
        faults.push_if(is_possible, fault);
    });
    shot.check_count = shot.checks;
    shot.fault_count = shot.size(faults);
    shot.is_whole = true;
}

// Lists the checks that have an anyon, or share a fault with one, and marks them as `nearby`.
template <class Shot> DEVICE void list_nearby_checks(Shot& shot) {
    const auto& space = shot.space;
    const LsdArguments& arguments = shot.arguments;
    const i32 words = shot.checks / kWordBits + 1;
    const auto mark = [&](i32 check, i32 /*entry*/) INLINE {
        const i32 place = arguments.place_in_schedule[check];
        atomic::mark(space.nearby[place / kWordBits], bit_of(place));
    };
    team::each(words, [&](i32 word) INLINE {
        for (Word bits = space.charged[word]; bits != 0; bits &= bits - 1) {
            const i32 anyon = kWordBits * word + lowest_bit(bits);
            mark(anyon, 0);
            shot.graph.for_each_fault(
                anyon, [&](i32 fault, i32) INLINE { shot.graph.for_each_check(fault, mark); });
        }
    });
    shot.check_count = team::scan(
        words, [&](i32 word) INLINE { return count_ones(space.nearby[word]); },
        [&](i32 word, i32 next) INLINE {
            for (Word bits = space.nearby[word]; bits != 0; bits &= bits - 1) {
                const i32 place = kWordBits * word + lowest_bit(bits);
                space.region_checks[next++] = arguments.schedule[place];
            }
        });
    team::each(i32(arguments.colours) + 1, [&](i32 colour) INLINE {
        i32 low = 0, high = shot.check_count;
        while (low < high) {
            const i32 middle = (low + high) / 2;
            const i32 place = arguments.place_in_schedule[space.region_checks[middle]];
            if (place < arguments.colour_start[colour]) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        space.region_colour_start[colour] = low;
    });
}

template <class Shot> STEP void take_nearby(Shot& shot) {
    const Region& space = shot.space;
    const Matrix& matrix = shot.graph;
    list_nearby_checks(shot);
    Pile<i32> faults(space.region_faults);
    team::each(shot.check_count, [&](i32 i) INLINE {
        const i32 check = space.region_checks[i];
        matrix.for_each_fault(check, [&](i32 fault, i32) INLINE {
            // Each fault is listed by its first check alone.
            if (matrix.in_column(matrix.column_start(fault)).index != check) return;
            bool is_inside = Weights<>(shot).is_possible(fault);
            matrix.for_each_check(fault, [&](i32 other, i32) INLINE {
                const i32 place = shot.arguments.place_in_schedule[other];
                is_inside &= (space.nearby[place / kWordBits] & bit_of(place)) != 0;
            });
            if (!is_inside) return;
            space.in_region[fault] = 1;
            faults.push(fault);
        });
    });
    shot.fault_count = shot.size(faults);
    shot.is_whole = false;
    team::each(shot.checks / kWordBits + 1, [&](i32 word) INLINE { space.nearby[word] = 0; });
}

template <class Shot, class Body> DEVICE void each_region_fault(const Shot& shot, Body body) {
    team::each(shot.fault_count, [&](i32 i) INLINE { body(shot.space.region_faults[i]); });
}

template <class Shot> DEVICE void leave_region(const Shot& shot) {
    each_region_fault(shot, [&](i32 fault) INLINE { shot.space.in_region[fault] = 0; });
}

}  // namespace hdrg
