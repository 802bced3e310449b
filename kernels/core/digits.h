// Vectors over Z_dim, packed into words, so that one addition handles many of their digits.
#pragma once
#include "core/types.h"

namespace hdrg {

// A digit takes 2^this bits: one at dim 2, and else enough for the sum of two.
DEVICE i32 log_digit_bits(i64 dim) {
    if (dim == 2) return 0;
    if (dim <= 8) return 2;
    return dim <= 128 ? 3 : 4;
}

DEVICE i64 words_for_digits(i64 digits, i64 dim) {
    return ((digits << log_digit_bits(dim)) + 63) / 64;
}

// kDim fixes dim at compile time, or is 0.
template <i32 kDim> class Digits {
  public:
    DEVICE explicit Digits(i32 dim)
        : dim_(dim), log_bits_(log_digit_bits(dim)), reciprocal_(65536 / dim + 1),
          ones_(~0ULL / full()) {}

    DEVICE i32 dim() const { return kDim == 0 ? dim_ : kDim; }
    DEVICE u64 full() const { return (1ULL << bits()) - 1; }  // all the bits of one digit

    // Arithmetic on single values, from 0 to dim - 1.
    DEVICE i32 product(i32 a, i32 b) const {
        if constexpr (kDim != 0) return i32(u32(a * b) % kDim);
        // A reciprocal of 16 bits gives the quotient exactly, up to dim 16.
        return a * b - (a * b * reciprocal_ >> 16) * dim_;
    }

    // Returns the least positive x with a * x = b, or 0 if there is none below dim.
    DEVICE i32 quotient(i32 b, i32 a) const {
        for (i32 x = 1; x < dim(); ++x) {
            if (product(a, x) == b) return x;
        }
        return 0;
    }

    DEVICE bool is_unit(i32 a) const { return quotient(1, a) != 0; }

    // Arithmetic on whole words.
    DEVICE u64 sum(u64 a, u64 b) const {
        if (dim() == 2) return a ^ b;
        const i32 top = bits() - 1;
        // Adding 2^top - dim sets a digit's top bit just where its sum is dim or more.
        const u64 total = a + b, too_large = (total + ones() * u32((1 << top) - dim())) >> top;
        return total - (too_large & ones()) * u32(dim());
    }

    DEVICE u64 multiple(u64 word, i32 factor) const {
        u64 total = (factor & 1) != 0 ? word : 0;
        ROLLED for (factor >>= 1; factor != 0 && dim() != 2; factor >>= 1) {
            word = sum(word, word);
            if ((factor & 1) != 0) total = sum(total, word);
        }
        return total;
    }

    // The digits of a vector.
    DEVICE i32 word_of(i32 place) const { return place >> (6 - log_bits()); }
    DEVICE u64 placed(u64 digit, i32 place) const { return digit << shift_of(place); }
    DEVICE i32 at(const u64* vector, i32 place) const {
        return i32(vector[word_of(place)] >> shift_of(place) & full());
    }

    // Returns the place of the first non-zero digit in a vector's word number `index`.
    DEVICE i32 first_place(u64 word, i32 index) const {
        return (64 * index + lowest_bit(word)) >> log_bits();
    }

    // Calls `visit(place, digit)` for each non-zero digit of that word.
    template <class Visit> DEVICE void for_each_digit(u64 word, i32 index, Visit visit) const {
        ROLLED while (word != 0) {
            const i32 place = first_place(word, index);
            visit(place, i32(word >> shift_of(place) & full()));
            word &= ~placed(full(), place);
        }
    }

  private:
    DEVICE i32 log_bits() const { return kDim == 0 ? log_bits_ : log_digit_bits(kDim); }
    DEVICE i32 bits() const { return 1 << log_bits(); }
    DEVICE i32 shift_of(i32 place) const { return (place << log_bits()) & 63; }
    DEVICE u64 ones() const { return kDim == 0 ? ones_ : ~0ULL / full(); }

    i32 dim_, log_bits_, reciprocal_;
    u64 ones_;  // a 1 in each digit
};

}  // namespace hdrg
