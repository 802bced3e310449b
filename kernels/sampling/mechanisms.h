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

template <class Shot> DEVICE void commit_line(const Shot& shot, i32 line, i32 multiple) {
    const ModelSpec& model = shot.job.noise.model;
    ROLLED for (i32 row = model.line_start[line]; row < model.line_start[line + 1]; ++row) {
        const i32* term = model.line_rows + 2 * i64(row);
        commit_error(shot, term[0], i32(u32(term[1] * multiple) % u32(shot.dim)));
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
            ROLLED for (i32 i = model.mechanism_start[next]; i < model.mechanism_start[next + 1];
                        ++i) {
                const i32 multiple = model.uniform == 0 ? 1 : below(bits_at(1, i), shot.dim);
                if (multiple != 0) commit_line(shot, model.mechanism_lines[i], multiple);
            }
        }
    });
}

}  // namespace hdrg
