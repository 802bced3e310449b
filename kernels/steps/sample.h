// Draws a shot's errors. It skips from one error to the next, so the cost follows their number.
#pragma once
#include "core/random.h"
#include "steps/charges.h"

namespace hdrg {

// Each tile of faults has its own stream. Changing the size changes every seed's shots.
constexpr i32 kTile = 256;

DEVICE i32 error_value(const Job& job, u64 bits) {
    if (job.noise.phi_lambda == 0) return 1 + below(bits, i32(job.code.dim) - 1);
    const i32 eighth = below(bits, 8);  // half are a Lambda, and an eighth each kind of Phi
    return eighth < 5 ? 1 + eighth : 3;
}

template <class Graph>
DEVICE void sample_range(const Shot<Graph>& shot, i32 begin, i32 end, double gap) {
    if (gap == 0) return;
    const NoiseSpec& noise = shot.job.noise;
    const u64 number = u64(noise.first_shot + shot.index);
    i32* errors = shot.row(shot.job.batch.errors, shot.job.code.faults);
    i32* logical_values = logical_values_of(shot);
    team::each((end - begin + kTile - 1) / kTile, [&](i32 tile) INLINE {
        const i32 first = begin + tile * kTile, last = lesser(first + kTile, end);
        i32 fault = first;
        for (u64 draw = u64(first) << 32; fault < last; draw += 2, ++fault) {
            const Bits128 bits = philox(noise.key, {number, draw});
            const double skip = -logarithm(unit_interval(bits.low)) * gap;
            if (!(skip < last - fault)) break;
            fault += i32(skip);
            if (noise.thinning != nullptr &&
                unit_interval(philox(noise.key, {number, draw + 1}).low) > noise.thinning[fault]) {
                continue;
            }
            const i32 value = error_value(shot.job, bits.high);
            carry(shot, fault, shot.dim - value, logical_values);
            if (errors != nullptr) errors[fault] = value;
        }
    });
}

template <class Graph> STEP void sample(const Shot<Graph>& shot) {
    const CodeSpec& code = shot.job.code;
    sample_range(shot, 0, i32(code.data_faults), shot.job.noise.data_gap);
    sample_range(shot, i32(code.data_faults), i32(code.faults), shot.job.noise.measurement_gap);
}

}  // namespace hdrg
