// A variant of localized statistics decoding (Hillmann and others, 2024), which turns one run's
// guess into a correction.
//
// A cluster starts at a check where the guess leaves charge. It takes in the bordering fault that
// the run is least sure of, again and again, until its own faults can explain its charges. A local
// search then makes that explanation lighter. Clusters grow one after another, each by one squad.
#pragma once
#include "lsd/elimination.h"
#include "lsd/runs.h"

namespace hdrg {

// A cluster that is neutral still grows by this share and these faults, which gives the search
// room.
constexpr i32 kSpareGrowthPercent = 50, kSpareFaults = 4;
constexpr i32 kSearchPasses = 2;

DEVICE i64 squads_in(i64 team_size) { return lesser<i64>(team_size / team::kWarp, kLanes); }

// Each array has a part for each squad.
struct ClusterGrowth {
    Array<u8> charges_left;  // by check
    Array<u8> fault_states;  // by fault: a FaultState
    Array<i32> seen_faults;  // those that the cluster has or borders on
    Array<u64> border;       // a heap of (certainty, fault)
    Array<u64> vectors;      // these four make up an EliminationSpace
    Array<i32> row_numbers, row_checks, pivots;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        const i64 squads = squads_in(sizes.team_size);
        const i64 capacity = cluster_capacity(sizes.dim, sizes.checks, sizes.capacity_factor);
        take(charges_left, squads * sizes.checks);
        take(fault_states, squads * sizes.faults, kClean);
        take(seen_faults, squads * sizes.faults);
        take(border, squads * sizes.faults);
        take(row_numbers, squads * sizes.checks, kClean);
        take(row_checks, squads * capacity);
        take(pivots, squads * capacity);
        take(vectors, squads * EliminationSpace::vector_words(sizes.dim, capacity));
    }
};

// A binary heap, with its least key on top. It is for one thread.
class KeyHeap {
  public:
    DEVICE explicit KeyHeap(u64* keys) : keys_(keys) {}
    DEVICE bool is_empty() const { return size_ == 0; }
    DEVICE void clear() { size_ = 0; }

    DEVICE void push(u64 key) {
        i32 hole = size_++;
        ROLLED for (; hole > 0 && key < keys_[(hole - 1) / 2]; hole = (hole - 1) / 2) {
            keys_[hole] = keys_[(hole - 1) / 2];
        }
        keys_[hole] = key;
    }

    DEVICE u64 pop() {
        const u64 least = keys_[0], last = keys_[--size_];
        i32 hole = 0;
        ROLLED for (i32 child = 1; child < size_; hole = child, child = 2 * hole + 1) {
            child += i32(keys_[child + 1] < keys_[child]);  // past the end lies `last` itself
            if (last <= keys_[child]) break;
            keys_[hole] = keys_[child];
        }
        keys_[hole] = last;
        return least;
    }

  private:
    u64* keys_;
    i32 size_ = 0;
};

// From best to worst.
enum Completion : i32 { kCompleted, kNoExplanation, kClusterTooLarge };

template <i32 kDim, class Shot> class LocalStatistics {
  public:
    // `values` gets the correction of the run in that lane, by fault.
    DEVICE LocalStatistics(const Shot& shot, const team::Squad& squad, i32 lane, u8* values)
        : shot_(shot), matrix_(shot.graph), squad_(squad), digits_(shot.dim), run_lane_(lane),
          values_(values), charges_left_(own_part(shot.space.charges_left, shot.checks)),
          states_(own_part(shot.space.fault_states, shot.job.code.faults)),
          seen_(own_part(shot.space.seen_faults, shot.job.code.faults)),
          border_(own_part(shot.space.border, shot.job.code.faults)),
          cluster_(squad, shot.graph, digits_, elimination_space()) {}

    DEVICE Completion complete(bool explains_syndrome) {
        take_guess();
        if (explains_syndrome) return kCompleted;
        find_charges_left();
        const i32* checks = shot_.space.region_checks;
        const auto is_charged = [&](i32 i) INLINE { return charges_left_[checks[i]] != 0; };
        ROLLED for (i32 i = 0;; ++i) {
            i = team::first_where(squad_, i, shot_.check_count, is_charged);
            if (i == shot_.check_count) return kCompleted;
            const Completion outcome = clear_cluster_at(checks[i]);
            if (outcome != kCompleted) return outcome;
        }
    }

  private:
    enum FaultState : u8 { kUnseen, kSeen, kPivot };

    template <class T> DEVICE T* own_part(const Array<T>& array, i64 length) const {
        return static_cast<T*>(array) + squad_.index() * length;
    }

    DEVICE EliminationSpace elimination_space() const {
        const ClusterGrowth& space = shot_.space;
        const i64 capacity =
            cluster_capacity(shot_.dim, shot_.checks, shot_.job.workspace.capacity_factor);
        return {own_part(space.vectors, EliminationSpace::vector_words(shot_.dim, capacity)),
                own_part(space.row_numbers, shot_.checks), own_part(space.row_checks, capacity),
                own_part(space.pivots, capacity), i32(capacity)};
    }

    DEVICE void take_guess() const {
        const float* likeliest = shot_.space.likeliest;
        team::each_in(squad_, shot_.fault_count, [&](i32 i) INLINE {
            const i32 fault = shot_.space.region_faults[i];
            values_[fault] = u8(likeliest[i64(fault) * kLanes + run_lane_]);
        });
    }

    DEVICE void find_charges_left() const {
        team::each_in(squad_, shot_.check_count, [&](i32 i) INLINE {
            const i32 check = shot_.space.region_checks[i];
            u32 left = shot_.space.sites.charge(check);
            matrix_.for_each_fault(check, [&](i32 fault, i32 entry) INLINE {
                if (shot_.space.in_region[fault] == 0) return;
                left += u32((digits_.dim() - entry) * values_[fault]);
            });
            charges_left_[check] = u8(left % u32(digits_.dim()));
        });
    }

    DEVICE Completion clear_cluster_at(i32 check) {
        seen_count_ = 0;
        border_.clear();
        add_check(check);
        grow();
        if (cluster_.has_overflowed()) return kClusterTooLarge;
        seen_count_ = team::ask_leader(squad_, [&]() INLINE { return seen_count_; });
        const bool is_neutral = cluster_.is_neutral();
        if (is_neutral) {
            cluster_.solve(values_);
            ROLLED for (i32 pass = 0; pass < kSearchPasses && lighten(); ++pass) {}
        }
        cluster_.clear([&](i32 cleared) INLINE { charges_left_[cleared] = 0; });
        team::each_in(squad_, seen_count_, [&](i32 i) INLINE { states_[seen_[i]] = kUnseen; });
        return is_neutral ? kCompleted : kNoExplanation;
    }

    // Stops when the cluster is neutral and has had its spare growth, or can grow no more.
    DEVICE void grow() {
        i32 enough = kNever;
        ROLLED for (i32 taken = 0; !cluster_.has_overflowed(); ++taken) {
            if (cluster_.is_neutral()) {
                enough = lesser(enough, taken + taken * kSpareGrowthPercent / 100 + kSpareFaults);
                if (taken >= enough) return;
            }
            const i32 fault = team::ask_leader(
                squad_, [&]() INLINE { return border_.is_empty() ? -1 : i32(u32(border_.pop())); });
            if (fault < 0) return;
            matrix_.for_each_check(fault, [&](i32 check, i32) INLINE {
                if (!cluster_.has(check)) add_check(check);
            });
            if (!cluster_.has_overflowed() && cluster_.add_fault(fault)) {
                team::by_leader(squad_, [&]() INLINE { states_[fault] = kPivot; });
            }
        }
    }

    // While a cluster grows, only the squad's leader keeps the border and the count of seen faults.
    DEVICE void add_check(i32 check) {
        cluster_.add_check(check, charges_left_[check]);
        team::by_leader(squad_, [&]() INLINE {
            matrix_.for_each_fault(check, [&](i32 fault, i32) INLINE {
                if (shot_.space.in_region[fault] == 0 || states_[fault] != kUnseen) return;
                states_[fault] = kSeen;
                seen_[seen_count_++] = fault;
                border_.push(key_of(fault));
            });
        });
    }

    // Orders faults by certainty, and then by number. The shift drops the sign bit of -0.
    DEVICE u64 key_of(i32 fault) const {
        return u64(float_bits(certainty_of(shot_, fault, run_lane_)) << 1) << 32 | u32(fault);
    }

    // Tries each fault that is no pivot, and changes it if that makes the correction lighter.
    // Returns whether any did.
    DEVICE bool lighten() {
        bool is_lighter = false;
        const auto gains = [&](i32 i) INLINE { return best_change(seen_[i]) != 0; };
        ROLLED for (i32 i = 0;; ++i) {
            i = team::first_where(squad_, i, seen_count_, gains);
            if (i == seen_count_) return is_lighter;
            is_lighter = true;
            const i32 row =
                team::ask_leader(squad_, [&]() INLINE { return apply_best_change(seen_[i]); });
            if (row != kNoRow) cluster_.replace_pivot(row, seen_[i]);
        }
    }

    // For one thread. Returns what to add to a fault for the lightest correction, which may be 0.
    DEVICE i32 best_change(i32 fault) const {
        if (states_[fault] == kPivot) return 0;
        const u64* exchange = cluster_.exchange_for(fault);
        if (exchange == nullptr) return 0;
        const i32 dim = digits_.dim();
        // By change: the total weight of the changed faults. A pivot falls by `loss` for each unit
        // of change. The fault itself rises by 1, which is a loss of dim - 1.
        i64 totals[kDim == 0 ? kLargestDenseDim : kDim];
        for (i32 change = 0; change < dim; ++change) totals[change] = 0;
        const Weights<kDim> weights(shot_);
        const auto weigh = [&](i32 changed, i32 loss) INLINE {
            i32 value = values_[changed];
            for (i32 change = 0; change < dim; ++change) {
                const i32 weight = weights.of_non_zero(changed, greater(value, 1));
                totals[change] += value == 0 ? 0 : weight;
                value = sum_mod(value, dim - loss, dim);
            }
        };
        weigh(fault, dim - 1);
        cluster_.for_each_row(exchange, [&](i32 row, i32 loss)
                                            INLINE { weigh(cluster_.pivot_of(row), loss); });
        i32 best = 0;
        i64 least = totals[0];
        for (i32 change = 1; change < dim; ++change) {
            best = totals[change] < least ? change : best;
            least = lesser(least, totals[change]);
        }
        return best;
    }

    // For one thread. Makes a fault's best change. If that clears a pivot, the fault should take
    // its place, so that later changes can undo this one in part. Returns that pivot's row, or
    // kNoRow.
    DEVICE i32 apply_best_change(i32 fault) const {
        const i32 dim = digits_.dim(), amount = best_change(fault);
        values_[fault] = u8(sum_mod(values_[fault], amount, dim));
        i32 leaving = kNoRow;
        cluster_.for_each_row(cluster_.exchange_for(fault), [&](i32 row, i32 loss) INLINE {
            const i32 pivot = cluster_.pivot_of(row);
            values_[pivot] = u8(sum_mod(values_[pivot], digits_.product(dim - loss, amount), dim));
            if (values_[pivot] != 0 || !digits_.is_unit(loss)) return;
            if (leaving == kNoRow || key_of(pivot) > key_of(cluster_.pivot_of(leaving))) {
                leaving = row;
            }
        });
        if (leaving == kNoRow || values_[fault] == 0) return kNoRow;
        states_[cluster_.pivot_of(leaving)] = kSeen;
        states_[fault] = kPivot;
        return leaving;
    }

    const Shot& shot_;
    const Matrix& matrix_;
    const team::Squad& squad_;
    Digits<kDim> digits_;
    i32 run_lane_;
    u8 *values_, *charges_left_, *states_;
    i32* seen_;
    i32 seen_count_ = 0;
    KeyHeap border_;
    Elimination<kDim> cluster_;
};

}  // namespace hdrg
