// Sum-product belief propagation over Z_dim on any check matrix, for kLanes runs at once.
//
// Each run scales each fault's weight by a random factor of its own. That breaks the ties between
// equivalent errors, on which belief propagation would stall, and makes the runs differ.
#pragma once
#include "belief/dense.h"
#include "lsd/region.h"

namespace hdrg {

constexpr i32 kRunIterations = 12;
// So many converged runs of a group make the others needless, unless the shot's anyons are few or
// sparse. The first to converge may miss a lighter error, which on such shots would set an error
// floor.
constexpr i32 kEnoughConverged = 2, kFewAnyons = 12;
// Once the guesses leave only one charge for so many anyons, and an iteration no longer halves
// those, clusters finish the job at less cost.
constexpr i32 kAnyonsPerChargeLeft = 6;
// The factors lie within the spread of their mean. A mean above 1 leans the runs towards light
// errors, and that raises the thresholds of the colour code and Haah's.
constexpr float kMeanFactor = 1.3F, kFactorSpread = 0.325F;

// Each array has kLanes values for each item. Odds are those of a non-zero value against zero.
struct Runs {
    Array<float> check_messages;  // by entry and value: the odds that a check gives to a fault
    Array<float> fault_odds;      // by fault and non-zero value: its prior times all its messages
    Array<float> log_odds_sums;   // the same, summed over the iterations
    Array<float> likeliest;       // by fault: its value of the highest odds

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(check_messages, kLanes * sizes.entries * sizes.dim);
        take(fault_odds, kLanes * sizes.faults * (sizes.dim - 1));
        take(log_odds_sums, kLanes * sizes.faults * (sizes.dim - 1));
        take(likeliest, kLanes * sizes.faults);
    }
};

// log2 and exp2 from a float's bits, which are linear between powers of two. They are off by at
// most 0.09 in the exponent, and are the same on every device. An octave is a unit of log2.
constexpr i32 kBitsOfOne = 0x3f800000;
constexpr float kBitsPerOctave = 0x1p23F;

DEVICE Floats linear_log2(Floats x) {
    return floats_from(bits_in(x) - kBitsOfOne) / kBitsPerOctave;
}
DEVICE Floats linear_exp2(Floats x) {
    return floats_with(truncated(x * kBitsPerOctave) + kBitsOfOne);
}

struct Propagated {
    i32 iterations;
    u32 converged;  // a bit for each run whose guess explains the syndrome
    bool has_enough;

    DEVICE bool has_converged(i32 lane) const { return (converged >> lane & 1) != 0; }

    // Returns the lane whose guess a run goes on from. A needless run repeats one that converged.
    DEVICE i32 lane_for(i32 run) const {
        const i32 own = run % kLanes;
        return has_enough && !has_converged(own) ? lowest_bit(converged) : own;
    }
};

// kDim fixes dim at compile time, or is 0.
template <i32 kDim, class Shot> class Propagation {
  public:
    DEVICE explicit Propagation(const Shot& shot)
        : shot_(shot), matrix_(shot.graph), algebra_(shot.dim),
          messages_(shot.space.check_messages), odds_(shot.space.fault_odds),
          sums_(shot.space.log_odds_sums), likeliest_(shot.space.likeliest),
          in_region_(shot.space.in_region),
          most_odds_(kDim == 2 || shot.arguments.biases == nullptr ? kMostOdds
                                                                   : kMostOdds * kMostOdds) {}

    // Leaves each run's guess in `likeliest`. A run keeps the first guess that explains the
    // syndrome. If it has none, it guesses by the sums.
    DEVICE Propagated run(i32 group) const {
        constexpr u32 kAllLanes = (1U << kLanes) - 1;
        start(group);
        u32 converged = 0;
        const i32 anyons = count_anyons(shot_);
        const bool needs_all = anyons <= kFewAnyons || are_sparse(anyons, shot_.checks);
        const i32 enough = needs_all ? kLanes : kEnoughConverged;
        i32 iteration = 0, left_before = anyons * kLanes;
        while (iteration < kRunIterations) {
            ++iteration;
            update_all_checks(group, iteration == 1);
            each_fault([&](i32 fault, i32 lane) INLINE {
                add_to_sums(fault, lane);
                guess(odds_, 1, fault, lane, converged);
            });
            const ChargesLeft left = find_charges_left();
            converged |= kAllLanes & ~left.lanes;
            if (count_ones(converged) >= enough) return {iteration, converged, true};
            const bool are_few = left.count * kAnyonsPerChargeLeft <= anyons * kLanes;
            if (are_few && 2 * left.count > left_before) break;
            left_before = left.count;
        }
        each_fault([&](i32 fault, i32 lane) INLINE { guess(sums_, 0, fault, lane, converged); });
        return {iteration, converged, false};
    }

  private:
    using Distribution = typename DenseAlgebra<kDim>::Message;
    static constexpr i32 kVectorsPerItem = kLanes / kWidth;
    // With these bounds, no value that matters is a denormal, which a GPU would flush.
    static constexpr float kLeastChance = 1e-7F, kLeastOdds = 1e-30F, kMostOdds = 1e12F;

    DEVICE i32 dim() const { return algebra_.floats(); }
    DEVICE i32 times(i32 entry, i32 value) const {
        return kDim == 2 ? value : i32(u32(entry * value) % u32(dim()));
    }

    DEVICE float* of_fault(float* array, i32 fault, i32 value, i32 lane) const {
        return array + (i64(fault) * (dim() - 1) + value - 1) * kLanes + lane;
    }
    DEVICE float* message(i32 entry, i32 value, i32 lane) const {
        return messages_ + (i64(entry) * dim() + value) * kLanes + lane;
    }

    template <class Body> DEVICE void each_fault(Body body) const {
        team::each(shot_.fault_count * kVectorsPerItem, [&](i32 i) INLINE {
            body(shot_.space.region_faults[i / kVectorsPerItem], i % kVectorsPerItem * kWidth);
        });
    }

    template <class Body> DEVICE void each_check(i32 begin, i32 end, Body body) const {
        team::each(begin * kVectorsPerItem, end * kVectorsPerItem, [&](i32 i) INLINE {
            body(shot_.space.region_checks[i / kVectorsPerItem], i % kVectorsPerItem * kWidth);
        });
    }

    DEVICE void start(i32 group) const {
        each_fault([&](i32 fault, i32 lane) INLINE {
            const u64 random = mix(mix(u64(group) << 32 | u32(fault + 1)));
            const Floats bytes =
                gather([&](i32 i) INLINE { return float(u8(random >> 8 * (lane + i))); });
            const Floats factors = kMeanFactor + (bytes - 127.5F) * (kFactorSpread / 127.5F);
            for (i32 value = 1; value < dim(); ++value) {
                const i32 weight = Weights<kDim>(shot_).of_non_zero(fault, value);
                const float octaves = float(weight) / float(kWeightUnit * kLog2);
                store(of_fault(odds_, fault, value, lane), linear_exp2(factors * -octaves));
                store(of_fault(sums_, fault, value, lane), Floats{});
            }
        });
    }

    // Each group of runs begins at another colour.
    DEVICE void update_all_checks(i32 group, bool is_first) const {
        const i32 colours = i32(shot_.arguments.colours);
        const i32* starts = shot_.space.region_colour_start;
        ROLLED for (i32 turn = 0; turn < colours; ++turn) {
            const i32 colour = (group + turn) % colours;
            each_check(starts[colour], starts[colour + 1],
                       [&](i32 check, i32 lane) INLINE { update_check(check, lane, is_first); });
        }
    }

    // Makes two passes over the row. The first divides each fault's old message out of its odds,
    // and stores in that message's place the distribution of the earlier faults' total charge. The
    // second goes backwards, and convolves that with the later faults' total, which gives the new
    // message.
    CALLED_ON_GPU void update_check(i32 check, i32 lane, bool is_first) const {
        const i32 begin = matrix_.row_start(check), end = matrix_.row_start(check + 1);
        Distribution before, after, own, others;
        set_certain(before, negate_mod(shot_.space.sites.charge(check), dim()));
        ROLLED for (i32 i = begin; i < end; ++i) {
            const MatrixEntry entry = matrix_.in_row(i);
            if (in_region_[entry.index] == 0) continue;
            for (i32 value = 1; value < dim() && !is_first; ++value) {
                float* odds = of_fault(odds_, entry.index, value, lane);
                store(odds, load(odds) / load(message(i, value, lane)));
            }
            charge_of(entry, lane, own);
            for (i32 v = 0; v < dim(); ++v) store(message(i, v, lane), before.at[v]);
            add_to(before, own);
        }
        set_certain(after, 0);
        ROLLED for (i32 i = end - 1; i >= begin; --i) {
            const MatrixEntry entry = matrix_.in_row(i);
            if (in_region_[entry.index] == 0) continue;
            charge_of(entry, lane, own);
            for (i32 v = 0; v < dim(); ++v) before.at[v] = load(message(i, v, lane));
            algebra_.convolve(before, after, others);
            const Floats scale = 1.0F / (others.at[0] + kLeastChance);
            for (i32 value = 1; value < dim(); ++value) {
                const i32 needed = negate_mod(times(entry.value, value), dim());
                const Floats given = (chance_of(others, needed) + kLeastChance) * scale;
                float* odds = of_fault(odds_, entry.index, value, lane);
                store(message(i, value, lane), given);
                store(odds, clamped(load(odds) * given, kLeastOdds, most_odds_));
            }
            if (most_odds_ > kMostOdds) scale_down_together(entry.index, lane);
            add_to(after, own);
        }
    }

    // Where 0 is very unlikely, to cap each value's odds alone would lose what their biases say.
    DEVICE void scale_down_together(i32 fault, i32 lane) const {
        Floats largest = splat(kMostOdds);
        for (i32 value = 1; value < dim(); ++value) {
            const Floats odds = load(of_fault(odds_, fault, value, lane));
            largest = odds > largest ? odds : largest;
        }
        const Floats scale = kMostOdds / largest;
        for (i32 value = 1; value < dim(); ++value) {
            float* odds = of_fault(odds_, fault, value, lane);
            store(odds, clamped(load(odds) * scale, kLeastOdds, kMostOdds));
        }
    }

    DEVICE void set_certain(Distribution& distribution, i32 value) const {
        for (i32 v = 0; v < dim(); ++v) distribution.at[v] = splat(float(v == value));
    }

    DEVICE void add_to(Distribution& sum, const Distribution& term) const {
        Distribution total;
        algebra_.convolve(sum, term, total);
        for (i32 v = 0; v < dim(); ++v) sum.at[v] = total.at[v];
    }

    // A GPU keeps a short array in registers only if no variable indexes it.
    static constexpr bool kInRegisters = kDim != 0 && !team::kSolo;

    DEVICE Floats chance_of(const Distribution& distribution, i32 value) const {
        if constexpr (!kInRegisters) return distribution.at[value];
        Floats chance = distribution.at[0];
        for (i32 v = 1; v < dim(); ++v) chance = v == value ? distribution.at[v] : chance;
        return chance;
    }

    // Finds the distribution of the charge that a fault adds to a check.
    DEVICE void charge_of(MatrixEntry entry, i32 lane, Distribution& charge) const {
        Floats total = splat(1);
        for (i32 value = 1; value < dim(); ++value) {
            total += load(of_fault(odds_, entry.index, value, lane));
        }
        const Floats scale = 1.0F / total;
        for (i32 v = 0; v < dim(); ++v) charge.at[v] = splat(kLeastChance);
        charge.at[0] += scale;
        for (i32 value = 1; value < dim(); ++value) {
            const Floats chance = load(of_fault(odds_, entry.index, value, lane)) * scale;
            const i32 added = times(entry.value, value);
            if constexpr (kInRegisters) {
                static_assert(kDim <= 3, "at a composite dim, a value may add a charge of 0");
                for (i32 v = 1; v < dim(); ++v) charge.at[v] += v == added ? chance : Floats{};
            } else {
                charge.at[added] += chance;
            }
        }
    }

    DEVICE void add_to_sums(i32 fault, i32 lane) const {
        for (i32 value = 1; value < dim(); ++value) {
            float* sum = of_fault(sums_, fault, value, lane);
            store(sum, load(sum) + linear_log2(load(of_fault(odds_, fault, value, lane))));
        }
    }

    // Takes the value of the highest score, in the lanes that are not `kept`.
    DEVICE void guess(float* scores, float score_of_zero, i32 fault, i32 lane, u32 kept) const {
        Floats best = splat(score_of_zero), chosen{};
        for (i32 value = 1; value < dim(); ++value) {
            const Floats score = load(of_fault(scores, fault, value, lane));
            chosen = score > best ? splat(float(value)) : chosen;
            best = score > best ? score : best;
        }
        float* likeliest = likeliest_ + i64(fault) * kLanes + lane;
        if (kept != 0) {
            const Floats keeps =
                gather([&](i32 i) INLINE { return float(kept >> (lane + i) & 1); });
            chosen = keeps > Floats{} ? load(likeliest) : chosen;
        }
        store(likeliest, chosen);
    }

    struct ChargesLeft {
        u32 lanes;  // a bit for each run whose guess does not explain the syndrome
        i32 count;  // of the checks where it does not, summed over the runs
    };

    DEVICE ChargesLeft find_charges_left() const {
        i32 lanes = 0, count = 0;
        each_check(0, shot_.check_count, [&](i32 check, i32 lane) INLINE {
            Floats sum = splat(float(dim() - shot_.space.sites.charge(check)));
            matrix_.for_each_fault(check, [&](i32 fault, i32 entry) INLINE {
                if (in_region_[fault] == 0) return;
                sum += load(likeliest_ + i64(fault) * kLanes + lane) * float(entry);
            });
            const Ints multiples = truncated((sum + 0.5F) * (1 / float(dim())));
            const Floats left = sum - floats_from(multiples) * float(dim());
            lanes |= nonzero_lanes(left) << lane;
            count += count_ones(u64(nonzero_lanes(left)));
        });
        lanes = team::reduce(lanes, [](i32 a, i32 b) INLINE { return a | b; });
        return {u32(lanes), team::total(count)};
    }

    const Shot& shot_;
    const Matrix& matrix_;
    DenseAlgebra<kDim> algebra_;
    float *messages_, *odds_, *sums_, *likeliest_;
    const u8* in_region_;
    float most_odds_;  // of one value, before any scaling down
};

template <i32 kDim, class Shot> STEP Propagated propagate_runs_at(const Shot& shot, i32 group) {
    return Propagation<kDim, Shot>(shot).run(group);
}

// Propagates the runs from kLanes * group on.
template <class Shot> DEVICE Propagated propagate_runs(const Shot& shot, i32 group) {
    if constexpr (team::kSolo) {
        if (shot.dim == 2) return propagate_runs_at<2>(shot, group);
        if (shot.dim == 3) return propagate_runs_at<3>(shot, group);
        if (shot.dim == 5) return propagate_runs_at<5>(shot, group);
    }
    return propagate_runs_at<kFixedDim>(shot, group);
}

// How sure a run is of a fault: the lead of its likeliest value over the next. It is never below 0.
template <class Shot> DEVICE float certainty_of(const Shot& shot, i32 fault, i32 lane) {
    const float* sums = shot.space.log_odds_sums;
    sums += i64(fault) * (shot.dim - 1) * kLanes + lane;
    float best = greater(sums[0], 0.0F), second = lesser(sums[0], 0.0F);
    ROLLED for (i32 value = 2; value < shot.dim; ++value) {
        const float sum = sums[i64(value - 1) * kLanes];
        second = greater(second, lesser(best, sum));
        best = greater(best, sum);
    }
    return best - second;
}

}  // namespace hdrg
