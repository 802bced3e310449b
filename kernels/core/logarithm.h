// A logarithm from + - * / alone: the libraries' versions differ between devices in the last bit.
#pragma once
#include "core/types.h"

namespace hdrg {

constexpr double kLog2 = 0.6931471805599453;

// For a positive, normal x. The relative error is below 1e-14.
DEVICE double logarithm(double x) {
    // Write x = 2^exponent * m, with m between sqrt(1/2) and sqrt(2).
    const i64 exponent = i64(bits_of(x) - 0x3FE6A09E667F3BCDULL) >> 52;
    const double m = double_of(bits_of(x) - (u64(exponent) << 52));
    // log m = 2 artanh z. The series is split in two so that its halves overlap in time.
    const double z = (m - 1) / (m + 1), s = z * z, s2 = s * s;
    const double even = 1 + s2 * (1. / 5 + s2 * (1. / 9 + s2 * (1. / 13 + s2 * (1. / 17))));
    const double odd = 1. / 3 + s2 * (1. / 7 + s2 * (1. / 11 + s2 * (1. / 15)));
    return double(exponent) * kLog2 + 2 * z * (even + s * odd);
}

}  // namespace hdrg
