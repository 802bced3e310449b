// Where a fault's non-zero values are not alike, each has a *bias*: its chance over their mean. Its
// odds are then the fault's times its bias. Biases are laid out as messages, but for 0.
#pragma once
#include "belief/dense.h"

namespace hdrg {

DEVICE i64 bias_offset(i32 fault, i32 value, i32 dim) {
    return message_offset(fault, dim - 1) + i64(value - 1) * kLanes;
}

// A bias of 0 forbids nothing: its value gets the least odds that any may have.
constexpr float kLeastValueOdds = 1e-12F;

DEVICE float biased(float odds, float bias) {
    return odds == 0 ? 0 : greater(odds * bias, kLeastValueOdds);
}

DEVICE Floats biased_lanes(Floats odds, Floats biases) {
    const Floats product = odds * biases, least = splat(kLeastValueOdds);
    return odds == 0 ? odds : product > least ? product : least;
}

}  // namespace hdrg
