// Makes one answer of the corrections of all runs.
//
// Two corrections differ in connected parts, each of which has no syndrome. So the best one takes
// from each run every part in which that run is lighter. Equivalent corrections add up their
// chances, so at the end a class of many light ones can outvote it.
#pragma once
#include "core/union_find.h"
#include "lsd/statistics.h"

namespace hdrg {

// Once so many runs are each as light as the best, a lighter correction is unlikely.
constexpr i32 kEnoughAsLight = 3;
// The best correction's class is settled once the runs in other classes are at most this share of
// those after the first kLanes. So the first kLanes must all agree.
constexpr i32 kDissentPercent = 40;

struct RunSummary {
    i64 weight;
    u64 fingerprint;    // equal corrections have equal ones
    u64 logical_class;  // its logical values, as packed digits
    i64 is_repeat;      // of an earlier run
};

struct PartNode {
    i32 parent;
    i64 total;  // of its part, if it is the root
};

// The best correction is kept as one more run, after the ensemble's last.
struct RunResults {
    Array<u8> run_values;  // by run and fault
    Array<RunSummary> summaries;
    Array<PartNode> parts;  // by check

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(summaries, sizes.runs + 1);
        take(parts, sizes.checks);
        take(run_values, (sizes.runs + 1) * sizes.faults);
    }
};

template <class Shot> DEVICE u8* values_of_run(const Shot& shot, i32 run) {
    return static_cast<u8*>(shot.space.run_values) + run * shot.job.code.faults;
}

template <class Shot> DEVICE i32 best_run(const Shot& shot) { return i32(shot.arguments.ensemble); }

template <class Shot> STEP void summarise(const Shot& shot, const team::Squad& squad, i32 run) {
    const Digits<kFixedDim> digits(shot.dim);
    const u8* values = values_of_run(shot, run);
    RunSummary own{};
    team::each_in(squad, shot.fault_count, [&](i32 i) INLINE {
        const i32 fault = shot.space.region_faults[i], value = values[fault];
        if (value == 0) return;
        own.weight += Weights<>(shot).of_non_zero(fault, value);
        own.fingerprint += mix(mix(u64(value) << 32 | u32(fault)));
        const u64 logicals = digits.multiple(shot.arguments.class_words[fault], value);
        own.logical_class = digits.sum(own.logical_class, logicals);
    });
    own.weight = squad.reduce(own.weight, [](i64 a, i64 b) INLINE { return a + b; });
    own.fingerprint = squad.reduce(own.fingerprint, [](u64 a, u64 b) INLINE { return a + b; });
    own.logical_class =
        squad.reduce(own.logical_class, [&](u64 a, u64 b) INLINE { return digits.sum(a, b); });
    team::by_leader(squad, [&]() INLINE { shot.space.summaries[run] = own; });
}

// Marks each of these runs whose correction an earlier run has.
template <class Shot> DEVICE void find_repeats(const Shot& shot, i32 begin, i32 end) {
    RunSummary* summaries = shot.space.summaries;
    team::each(begin, end, [&](i32 run) INLINE {
        ROLLED for (i32 earlier = 0; earlier < run; ++earlier) {
            if (summaries[earlier].fingerprint == summaries[run].fingerprint) {
                summaries[run].is_repeat = 1;
            }
        }
    });
}

template <class Shot> DEVICE i64& total_of_part(const Shot& shot, i32 fault) {
    PartNode* parts = shot.space.parts;
    const i32 check = shot.graph.in_column(shot.graph.column_start(fault)).index;
    return parts[find_root(parts, check)].total;
}

// Joins the region's checks into parts, by the faults that are `wanted`, and sums `amount(fault)`
// over each part.
template <class Shot, class Wanted, class Amount>
DEVICE void sum_over_parts(const Shot& shot, Wanted wanted, Amount amount) {
    const Matrix& matrix = shot.graph;
    PartNode* parts = shot.space.parts;
    team::each(shot.check_count, [&](i32 i) INLINE {
        parts[shot.space.region_checks[i]] = {shot.space.region_checks[i], 0};
    });
    each_region_fault(shot, [&](i32 fault) INLINE {
        if (!wanted(fault)) return;
        const i32 first = matrix.in_column(matrix.column_start(fault)).index;
        matrix.for_each_check(fault, [&](i32 check, i32) INLINE { unite(parts, first, check); });
    });
    each_region_fault(shot, [&](i32 fault) INLINE {
        if (wanted(fault)) atomic::add(total_of_part(shot, fault), i64(amount(fault)));
    });
}

template <class Shot> STEP void take_lighter_parts(const Shot& shot, i32 run) {
    u8* best = values_of_run(shot, best_run(shot));
    const u8* offered = values_of_run(shot, run);
    if (run == 0) {
        return each_region_fault(shot, [&](i32 fault) INLINE { best[fault] = offered[fault]; });
    }
    const auto differs = [&](i32 fault) INLINE {
        if (best[fault] == offered[fault]) return false;
        return shot.graph.column_start(fault) < shot.graph.column_start(fault + 1);
    };
    sum_over_parts(shot, differs, [&](i32 fault) INLINE {
        const Weights<> weights(shot);
        return weights.of(fault, best[fault]) - weights.of(fault, offered[fault]);
    });
    each_region_fault(shot, [&](i32 fault) INLINE {
        if (differs(fault) && total_of_part(shot, fault) > 0) best[fault] = offered[fault];
    });
}

struct FaultCounts {
    i64 total, most_in_a_part;
};

// Counts the best correction's faults, in all and in each connected part of the region.
template <class Shot> STEP FaultCounts count_faults_by_part(const Shot& shot) {
    const u8* best = values_of_run(shot, best_run(shot));
    sum_over_parts(
        shot, [](i32) INLINE { return true; }, [&](i32 fault) INLINE { return best[fault] != 0; });
    i64 total = 0, most = 0;
    team::each(shot.check_count, [&](i32 i) INLINE {
        const i64 own = shot.space.parts[shot.space.region_checks[i]].total;
        total += own;
        most = greater(most, own);
    });
    total = team::total(total);
    return {total, team::greatest(most)};
}

// Lets the best correction take from each of these runs. Returns whether that made it lighter.
template <class Shot> DEVICE bool improve_best(const Shot& shot, i32 begin, i32 end) {
    const RunSummary* summaries = shot.space.summaries;
    const i64 weight_before = begin == 0 ? kInfinite : summaries[best_run(shot)].weight;
    find_repeats(shot, begin, end);
    ROLLED for (i32 run = begin; run < end; ++run) {
        if (summaries[run].is_repeat == 0) take_lighter_parts(shot, run);
    }
    team::each_by_squad(1, team::kWarp, [&](const team::Squad& squad, i32) INLINE {
        summarise(shot, squad, best_run(shot));
    });
    return summaries[best_run(shot)].weight < weight_before;
}

// Whether further runs would hardly change the answer. So a small code or an easy shot takes few
// runs. On a large code near its threshold, each run is poor somewhere, and the best needs many.
template <class Shot> DEVICE bool runs_are_enough(const Shot& shot, i32 runs, bool best_improved) {
    const RunSummary* summaries = shot.space.summaries;
    const RunSummary best = summaries[best_run(shot)];
    i32 as_light = 0, in_another_class = 0;
    team::each(runs, [&](i32 run) INLINE {
        as_light += i32(summaries[run].weight == best.weight);
        in_another_class += i32(summaries[run].logical_class != best.logical_class);
    });
    as_light = team::total(as_light);
    in_another_class = team::total(in_another_class);
    if (shot.job.code.logicals == 0) return as_light == runs || !best_improved;
    if (runs > kLanes && as_light >= kEnoughAsLight) return true;
    return 100 * in_another_class <= kDissentPercent * (runs - kLanes);
}

// Returns the lightest run of the likeliest class, among the first `runs` and the best.
template <class Shot> STEP i32 winning_run(const Shot& shot, i32 runs) {
    const RunSummary* summaries = shot.space.summaries;
    const RunSummary best = summaries[best_run(shot)];
    // A correction's vote is its chance, where the best one's is 2^20. No run is lighter than that.
    const auto vote_of = [&](const RunSummary& own) INLINE {
        const float octaves = float(best.weight - own.weight) / float(kWeightUnit * kLog2);
        const float bounded = lesser(greater(octaves + 20, 0.0F), 20.0F);
        // About 2^bounded - 1, so that a run which is 2^20 times less likely has no vote.
        return i64(float_of(u32(i32(bounded * kBitsPerOctave) + kBitsOfOne))) - 1;
    };
    const auto votes_for = [&](u64 logical_class) INLINE {
        i64 votes = logical_class == best.logical_class ? vote_of(best) : 0;
        ROLLED for (i32 run = 0; run < runs; ++run) {
            const RunSummary& own = summaries[run];
            if (own.is_repeat != 0 || own.fingerprint == best.fingerprint) continue;
            if (own.logical_class == logical_class) votes += vote_of(own);
        }
        return votes;
    };
    i64 most = 0;
    team::each(runs, [&](i32 run)
                         INLINE { most = greater(most, votes_for(summaries[run].logical_class)); });
    most = team::greatest(most);
    if (most <= votes_for(best.logical_class)) return best_run(shot);
    constexpr i64 kRuns = 1 << 16;  // more than any ensemble
    i64 lightest = kInfinite;
    team::each(runs, [&](i32 run) INLINE {
        if (votes_for(summaries[run].logical_class) < most) return;
        lightest = lesser(lightest, (summaries[run].weight - best.weight) * kRuns + run);
    });
    return i32(team::least(lightest) & (kRuns - 1));
}

}  // namespace hdrg
