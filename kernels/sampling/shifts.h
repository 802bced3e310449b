// Shifts: the chances of a fault's non-zero values, given that it errs. They are in the user's
// convention, whose values differ from the kernels' by a factor for each fault.
#pragma once
#include "core/job.h"
#include "core/random.h"

namespace hdrg {

struct ShiftsOfFault {
    const double* sums;  // by value: the chance of that value or a lower one. It starts with 0.
    u32 to_kernel, to_user;
};

DEVICE ShiftsOfFault shifts_of(const NoiseSpec& noise, i32 fault, i32 dim) {
    const i32* row = noise.shift_rows + 3 * i64(fault);
    return {noise.shift_sums + i64(row[0]) * dim, u32(row[1]), u32(row[2])};
}

DEVICE i32 draw_shift(const NoiseSpec& noise, i32 fault, i32 dim, u64 bits) {
    const ShiftsOfFault shifts = shifts_of(noise, fault, dim);
    const double position = unit_interval(bits);
    i32 too_low = 0, value = dim - 1;
    ROLLED while (value - too_low > 1) {
        const i32 middle = (too_low + value) >> 1;
        const bool is_enough = shifts.sums[middle] >= position;
        value = choose(is_enough, middle, value);
        too_low = choose(is_enough, too_low, middle);
    }
    return i32(u32(value) * shifts.to_kernel % u32(dim));
}

DEVICE double chance_of_shift(const NoiseSpec& noise, i32 fault, i32 dim, i32 value) {
    const ShiftsOfFault shifts = shifts_of(noise, fault, dim);
    const u32 own = u32(value) * shifts.to_user % u32(dim);
    return shifts.sums[own] - shifts.sums[own - 1];
}

}  // namespace hdrg
