// Draws the mechanisms of a detector error model. They lie end to end on a line, each as long as
// its hazard, -log(1 - chance), and a skip of exponential length lands in the next that happens.
// So the cost follows their number.
#pragma once
#include "sampling/sample.h"

namespace hdrg {

// The last of those from `first` to `end` that starts at or before the position.
DEVICE i32 mechanism_at(const double* hazards, i32 first, i32 end, double position) {
    ROLLED while (end - first > 1) {
        const i32 middle = (first + end) >> 1;
        const bool past = hazards[middle] > position;
        end = choose(past, middle, end);
        first = choose(past, first, middle);
    }
    return first;
}

// Calls `visit(fault, value)` for all that a mechanism adds. `bits_for(i)` gives the random bits
// for the multiple of the ith line in the table.
template <class Shot, class Bits, class Visit>
DEVICE void for_each_effect(const Shot& shot, i32 mechanism, Bits bits_for, Visit visit) {
    const ModelSpec& model = shot.job.noise.model;
    const i32 end = model.mechanism_start[mechanism + 1];
    ROLLED for (i32 i = model.mechanism_start[mechanism]; i < end; ++i) {
        const i32 multiple = model.uniform == 0 ? 1 : below(bits_for(i), shot.dim);
        if (multiple == 0) continue;
        const i32 line = model.mechanism_lines[i];
        ROLLED for (i32 row = model.line_start[line]; row < model.line_start[line + 1]; ++row) {
            const i32* term = model.line_rows + 2 * i64(row);
            visit(term[0], i32(u32(term[1] * multiple) % u32(shot.dim)));
        }
    }
}

template <class Shot> STEP void sample_mechanisms(const Shot& shot) {
    const ModelSpec& model = shot.job.noise.model;
    const auto bits_at = [&](u64 stream, i32 index) INLINE {
        const u64 number = u64(shot.job.batch.numbers[shot.index]);
        return philox(shot.job.noise.key, {number, stream << 32 | u32(index)}).low;
    };
    team::each(i32(model.tiles), [&](i32 tile) INLINE {
        const i32 end = model.tile_start[tile + 1];
        ROLLED for (i32 next = model.tile_start[tile]; next < end; ++next) {
            const double position =
                model.hazards[next] - logarithm(unit_interval(bits_at(0, next)));
            if (position >= model.hazards[end]) return;
            next = mechanism_at(model.hazards, next, end, position);
            for_each_effect(
                shot, next, [&](i32 i) INLINE { return bits_at(1, i); },
                [&](i32 fault, i32 value) INLINE { commit_error(shot, fault, value); });
        }
    });
}

}  // namespace hdrg
