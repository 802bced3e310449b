// Gauss-Jordan elimination over Z_dim for one cluster, extended as the cluster grows.
//
// The cluster has a row for each of its checks. What is kept is the *transform*: the matrix of all
// row operations so far. A fault's reduced column is then the sum of a few of its columns, so the
// memory is the square of the checks, however many faults there are.
//
// A row is *open* until a fault becomes its pivot, and the cluster is neutral when the open rows
// have no charge. At a composite dim, a pivot may have no inverse. The multiple of its row in which
// it vanishes is then added as an *extra* open row, which gives the Howell form.
//
// One squad works on one cluster, and all its threads make each call.
#pragma once
#include "codes/matrix.h"
#include "core/digits.h"
#include "core/scratch.h"

namespace hdrg {

constexpr i32 kNoRow = -1;

// The most rows that a cluster may have. Each extra row takes a prime factor out of dim, and a dim
// up to 16 has at most four.
DEVICE i64 cluster_capacity(i64 dim, i64 checks, i64 capacity_factor) {
    const bool is_prime = dim < 4 || (dim % 2 != 0 && dim % 3 != 0);  // up to 24
    return lesser(is_prime ? checks : 5 * checks, 256 * capacity_factor);
}

// Where one squad's elimination lies in the scratch.
struct EliminationSpace {
    u64* vectors;
    i32* row_numbers;  // by check: its row plus 1, or 0
    i32* row_checks;   // by row: its check, or for an extra row, -1 minus the row that it is from
    i32* pivots;       // by row: its fault
    i32 capacity;

    // In order: the masks of open and of solved rows, dim multiples of the pivot's column, a
    // reduced column for each thread, the charges, and the transform's columns.
    static DEVICE i64 vector_words(i64 dim, i64 capacity) {
        return (3 + dim + team::kWarp + capacity) * words_for_digits(capacity, dim);
    }
};

template <i32 kDim> class Elimination {
  public:
    DEVICE Elimination(const team::Squad& squad, const Matrix& matrix, Digits<kDim> digits,
                       const EliminationSpace& space)
        : squad_(squad), matrix_(matrix), digits_(digits), space_(space),
          stride_(i32(words_for_digits(space.capacity, digits.dim()))) {}

    DEVICE bool has(i32 check) const { return space_.row_numbers[check] != 0; }
    DEVICE bool has_overflowed() const { return has_overflowed_; }
    DEVICE i32 pivot_of(i32 row) const { return space_.pivots[row]; }

    DEVICE bool is_neutral() const {
        u64 left = 0;
        ROLLED for (i32 i = 0; i < words_; ++i) left |= charges()[i] & open()[i];
        return left == 0;
    }

    DEVICE void add_check(i32 check, i32 charge) { add_row(check, charge); }

    // Takes in a fault whose checks it has. Returns whether that became a pivot.
    DEVICE bool add_fault(i32 fault) {
        for (;;) {
            reduce_together(fault);
            const OpenRows found = open_rows_of_column();
            if (found.best == kNoRow) return false;
            if (digits_.is_unit(digits_.at(column(), found.best))) {
                pivot_on(found.best, fault);
                return true;
            }
            if (found.count == 1) {
                pivot_without_inverse(found.best, fault);
                return true;
            }
            take_remainders(found.best);
        }
    }

    // Adds to the pivots' values what clears a neutral cluster's charges.
    DEVICE void solve(u8* values) {
        const i32 dim = digits_.dim();
        // First come the pivots with no inverse, latest first. The Howell form makes each division
        // exact.
        ROLLED for (i32 extra = rows_ - 1; extra >= 0 && has_extra_rows_; --extra) {
            if (space_.row_checks[extra] >= 0) continue;
            const i32 row = -1 - space_.row_checks[extra], fault = pivot_of(row);
            reduce_together(fault);
            team::by_leader(squad_, [&]() INLINE {
                const i32 charge = digits_.at(charges(), row);
                if (charge == 0) return;
                const i32 change = digits_.quotient(charge, digits_.at(column(), row));
                values[fault] = u8(sum_mod(values[fault], change, dim));
                for (i32 i = 0; i < words_; ++i) {
                    const u64 undone = digits_.multiple(column()[i], dim - change);
                    charges()[i] = digits_.sum(charges()[i], undone);
                }
            });
        }
        team::each_in(squad_, words_, [&](i32 i) INLINE {
            digits_.for_each_digit(charges()[i], i, [&](i32 row, i32 charge) INLINE {
                values[pivot_of(row)] = u8(sum_mod(values[pivot_of(row)], charge, dim));
            });
        });
    }

    // For one thread. Returns the fault's reduced column, which says what the pivots must lose for
    // each unit that it gains. Returns null if the cluster's pivots cannot make up for it.
    DEVICE const u64* exchange_for(i32 fault) const {
        const i32 end = matrix_.column_start(fault + 1);
        ROLLED for (i32 i = matrix_.column_start(fault); i < end; ++i) {
            if (!has(matrix_.in_column(i).index)) return nullptr;
        }
        u64* own = column(squad_.lane());
        reduce(fault, own, 0, 1);
        u64 stuck = 0;
        ROLLED for (i32 i = 0; i < words_; ++i) stuck |= own[i] & ~solved()[i];
        return stuck == 0 ? own : nullptr;
    }

    // Calls `visit(row, digit)` for each non-zero digit of a reduced column.
    template <class Visit> DEVICE void for_each_row(const u64* reduced, Visit visit) const {
        ROLLED for (i32 i = 0; i < words_; ++i) digits_.for_each_digit(reduced[i], i, visit);
    }

    // Makes the fault the pivot of a row where its reduced column has a unit.
    DEVICE void replace_pivot(i32 row, i32 fault) {
        reduce_together(fault);
        pivot_on(row, fault);
    }

    // Empties the cluster, and calls `visit(check)` for each check that it had.
    template <class Visit> DEVICE void clear(Visit visit) {
        team::each_in(squad_, rows_, [&](i32 row) INLINE {
            const i32 check = space_.row_checks[row];
            if (check < 0) return;
            space_.row_numbers[check] = 0;
            visit(check);
        });
        rows_ = words_ = 0;
        has_extra_rows_ = false;
    }

  private:
    struct OpenRows {
        i32 best;   // the first with a unit, or else the one with the least entry
        i32 count;  // of those with an entry, unless it stopped at a unit
    };

    // The masks have every bit of a digit set: at open rows, and at those whose pivot is a unit.
    DEVICE u64* vector(i32 number) const { return space_.vectors + i64(number) * stride_; }
    DEVICE u64* open() const { return vector(0); }
    DEVICE u64* solved() const { return vector(1); }
    DEVICE u64* multiple(i32 factor) const { return vector(2 + factor); }
    DEVICE u64* column(i32 lane = 0) const { return vector(2 + digits_.dim() + lane); }
    // Row operations act on the charges as on one more column, just before the transform's.
    DEVICE u64* transform_column(i32 row) const { return column(team::kWarp + 1 + row); }
    DEVICE u64* charges() const { return transform_column(-1); }

    DEVICE void add_row(i32 check, i32 charge) {
        if (rows_ == space_.capacity) {
            has_overflowed_ = true;
            return;
        }
        const i32 row = rows_++, word = digits_.word_of(row);
        if (word == words_) {
            ++words_;
            team::each_in(squad_, rows_, [&](i32 i) INLINE {
                transform_column(i - 1)[word] = 0;
                if (i == 0) open()[word] = solved()[word] = 0;
            });
        }
        team::each_in(squad_, words_, [&](i32 i) INLINE {
            transform_column(row)[i] = i == word ? digits_.placed(1, row) : 0;
            if (i != word) return;
            charges()[word] |= digits_.placed(charge, row);
            open()[word] |= digits_.placed(digits_.full(), row);
            space_.row_checks[row] = check;
            if (check >= 0) space_.row_numbers[check] = row + 1;
        });
    }

    // Writes every `step`th word of a fault's reduced column, from the word `first` on.
    DEVICE void reduce(i32 fault, u64* reduced, i32 first, i32 step) const {
        const i32 words = words_;
        ROLLED for (i32 i = first; i < words; i += step) reduced[i] = 0;
        matrix_.for_each_check(fault, [&](i32 check, i32 entry) INLINE {
            const u64* term = transform_column(space_.row_numbers[check] - 1);
            ROLLED for (i32 i = first; i < words; i += step) {
                const u64 word = kDim == 2 ? term[i] : digits_.multiple(term[i], entry);
                reduced[i] = digits_.sum(reduced[i], word);
            }
        });
    }

    DEVICE void reduce_together(i32 fault) const {
        squad_.sync();
        reduce(fault, column(), squad_.lane(), squad_.size());
        squad_.sync();
    }

    DEVICE OpenRows open_rows_of_column() const {
        OpenRows found{kNoRow, 0};
        ROLLED for (i32 i = 0; i < words_; ++i) {
            ROLLED for (u64 word = column()[i] & open()[i]; word != 0; ++found.count) {
                const i32 row = digits_.first_place(word, i), entry = digits_.at(column(), row);
                if (digits_.is_unit(entry)) return {row, 1};
                if (found.best == kNoRow || entry < digits_.at(column(), found.best)) {
                    found.best = row;
                }
                word &= ~digits_.placed(digits_.full(), row);
            }
        }
        return found;
    }

    // Subtracts a multiple of `row` from every row. `factors(i)` is word i of the packed
    // multipliers.
    template <class Factors> DEVICE void subtract_row(i32 row, Factors factors) const {
        const i32 dim = digits_.dim(), words = words_;
        team::each_in(squad_, words, [&](i32 i) INLINE {
            const u64 once = factors(i);
            u64 word = once;
            for (i32 entry = dim - 1; entry > 0; --entry, word = digits_.sum(word, once)) {
                multiple(entry)[i] = word;  // which is minus `entry` times the factors
            }
        });
        team::each_in(squad_, rows_ + 1, [&](i32 number) INLINE {
            u64* own = transform_column(number - 1);
            const i32 entry = digits_.at(own, row);
            if (entry == 0) return;
            const u64* change = multiple(entry);
            ROLLED for (i32 i = 0; i < words; ++i) own[i] = digits_.sum(own[i], change[i]);
        });
    }

    // Turns the reduced column into a 1 at this row alone. The row itself is divided by its entry,
    // by subtracting (entry - 1) / entry times itself.
    DEVICE void pivot_on(i32 row, i32 fault) {
        const i32 inverse = digits_.quotient(1, digits_.at(column(), row));
        subtract_row(row, [&](i32 i) INLINE {
            if (i != digits_.word_of(row)) return digits_.multiple(column()[i], inverse);
            open()[i] &= ~digits_.placed(digits_.full(), row);
            solved()[i] |= digits_.placed(digits_.full(), row);
            space_.pivots[row] = fault;
            return digits_.multiple(column()[i] - digits_.placed(1, row), inverse);
        });
    }

    // A step of Euclid's algorithm: each other open row is left with its entry modulo this row's.
    DEVICE void take_remainders(i32 row) const {
        const i32 divisor = digits_.at(column(), row);
        subtract_row(row, [&](i32 i) INLINE {
            u64 quotients = 0;
            digits_.for_each_digit(column()[i] & open()[i], i, [&](i32 other, i32 entry) INLINE {
                if (other != row) quotients |= digits_.placed(entry / divisor, other);
            });
            return quotients;
        });
    }

    DEVICE void pivot_without_inverse(i32 row, i32 fault) {
        const i32 extra = rows_, annihilator = digits_.quotient(0, digits_.at(column(), row));
        add_row(-1 - row, 0);
        if (has_overflowed_) return;
        has_extra_rows_ = true;
        subtract_row(row, [&](i32 i) INLINE {
            if (i == digits_.word_of(row)) {
                open()[i] &= ~digits_.placed(digits_.full(), row);
                space_.pivots[row] = fault;
            }
            const bool is_extra = i == digits_.word_of(extra);
            return is_extra ? digits_.placed(digits_.dim() - annihilator, extra) : 0;
        });
    }

    const team::Squad& squad_;
    const Matrix& matrix_;
    Digits<kDim> digits_;
    EliminationSpace space_;
    i32 stride_, rows_ = 0, words_ = 0;
    bool has_extra_rows_ = false, has_overflowed_ = false;
};

}  // namespace hdrg
