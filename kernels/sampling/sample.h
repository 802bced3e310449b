// Draws a shot's errors. It skips from one error to the next, so the cost follows their number.
#pragma once
#include "core/logarithm.h"
#include "core/random.h"
#include "hdrg/charges.h"
#include "sampling/shifts.h"

namespace hdrg {

// Each tile of faults has its own stream. Changing the size changes every seed's shots.
constexpr i32 kTile = 256;

// The X and Z faults of one qudit are partners. The lower one draws for both, and its value has a
// digit for each.
template <class Shot> DEVICE i32 partner_of(const Shot& shot, i32 fault) {
    return shot.job.code.partners == nullptr ? fault : shot.job.code.partners[fault];
}

template <class Shot> DEVICE bool is_paired(const Shot& shot, i32 fault) {
    return partner_of(shot, fault) != fault;
}

template <class Shot, class Visit>
DEVICE void for_each_part(const Shot& shot, i32 fault, i32 value, Visit visit) {
    const i32 partner = partner_of(shot, fault);
    const i32 high = partner == fault ? 0 : i32(u32(value) / u32(shot.dim));
    value -= high * shot.dim;
    ROLLED for (;; fault = partner, value = high) {
        visit(fault, value);
        if (fault == partner) return;
    }
}

template <class Shot> DEVICE i32 error_value(const Shot& shot, i32 fault, u64 bits) {
    if (is_paired(shot, fault)) return 1 + below_many(bits, shot.dim * shot.dim - 1);
    if (shot.job.noise.shift_sums != nullptr)
        return draw_shift(shot.job.noise, fault, shot.dim, bits);
    if (shot.job.noise.phi_lambda == 0) return 1 + below(bits, shot.dim - 1);
    const i32 eighth = below(bits, 8);  // half are a Lambda, and an eighth each kind of Phi
    return eighth < 5 ? 1 + eighth : 3;
}

template <class Shot> DEVICE void commit_error(const Shot& shot, i32 fault, i32 value) {
    carry(shot, fault, negate_mod(value, shot.dim), logical_values_of(shot));
    if (i32* errors = shot.row(shot.job.batch.errors, shot.job.code.faults))
        atomic::add_mod(errors[fault], value, shot.dim);
}

// Calls `hit(fault, random bits, a counter that is free for more)`. A skip does not depend on the
// ones before it, so a squad draws several of a tile's at once.
template <class Shot, class Hit>
DEVICE void for_each_hit(const Shot& shot, i32 begin, i32 end, double gap, u64 stream, Hit hit) {
    if (gap == 0 || begin == end) return;
    const u64 number = u64(shot.job.batch.numbers[shot.index]);
    const i32 tiles = (end - begin + kTile - 1) / kTile;
    team::each_by_squad(
        tiles, team::size() / tiles, [&](const team::Squad& squad, i32 tile) INLINE {
            const i32 first = begin + tile * kTile, last = lesser(first + kTile, end);
            u64 draw = stream | u64(first) << 32 | u32(2 * squad.lane());
            for (i32 previous = first - 1; previous < last - 1; draw += u32(2 * squad.size())) {
                const Bits128 bits = philox(shot.job.noise.key, {number, draw});
                const double skip = -logarithm(unit_interval(bits.low)) * gap;
                const i32 fault =
                    previous + squad.running_sum(1 + (skip < kTile ? i32(skip) : kTile));
                previous = squad.of_last(fault);
                if (fault < last && partner_of(shot, fault) >= fault)
                    hit(fault, bits.high, draw + 1);
            }
        });
}

template <class Shot> STEP void sample(const Shot& shot) {
    const CodeSpec& code = shot.job.code;
    const NoiseSpec& noise = shot.job.noise;
    const auto err = [&](i32 fault, u64 bits, u64 spare) INLINE {
        if (noise.thinning != nullptr) {
            const u64 number = u64(shot.job.batch.numbers[shot.index]);
            if (unit_interval(philox(noise.key, {number, spare}).low) > noise.thinning[fault])
                return;
        }
        for_each_part(shot, fault, error_value(shot, fault, bits),
                      [&](i32 part, i32 value) INLINE { commit_error(shot, part, value); });
    };
    for_each_hit(shot, 0, i32(code.data_faults), noise.data_gap, 0, err);
    for_each_hit(shot, i32(code.data_faults), i32(code.faults), noise.measurement_gap, 0, err);
}

}  // namespace hdrg
