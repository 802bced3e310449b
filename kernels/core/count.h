// Path counts. They overflow a double at large dim, so they carry their own exponent.
#pragma once
#include "core/logarithm.h"

namespace hdrg {

// mantissa * 2^exponent, with the exponent in the high half. A count below 2^32 is itself, a
// larger one keeps 32 bits, and counts compare as plain integers.
using Count = u64;

DEVICE u32 exponent_of(Count count) { return u32(count >> 32); }

DEVICE Count make_count(u64 mantissa, u32 exponent) {
    if (mantissa >> 32 == 0) return u64(exponent) << 32 | mantissa;
    const u32 excess = u32(bit_length(mantissa) - 32);
    return u64(exponent + excess) << 32 | mantissa >> excess;
}

// `count` in the units of a count that is at least as large. Sums of these are integer sums, so
// their order does not matter.
DEVICE u64 in_units_of(Count largest, Count count) {
    return u64(u32(count)) >> lesser(exponent_of(largest) - exponent_of(count), 63U);
}

DEVICE Count count_sum(Count a, Count b) {
    if ((a + b) >> 32 == 0) return a + b;
    const Count largest = greater(a, b);
    return make_count(in_units_of(largest, a) + in_units_of(largest, b), exponent_of(largest));
}

DEVICE Count count_product(Count a, Count b) {
    return make_count(u64(u32(a)) * u32(b), exponent_of(a) + exponent_of(b));
}

DEVICE double count_logarithm(Count count) {
    return logarithm(double(u32(count))) + exponent_of(count) * kLog2;
}

}  // namespace hdrg
