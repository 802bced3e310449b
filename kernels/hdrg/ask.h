// Where charges are hidden, a shot tells the host the fusions of each iteration, and waits to hear
// which of them left a neutral cluster. gpu_hdrg/backends/lockstep.py is the other side.
#pragma once
#include "hdrg/fuse.h"

namespace hdrg {

struct HiddenSpec {
    const i32* verdicts;  // by shot and node: the iteration that left its cluster neutral
    i64 answered;         // the iterations that those cover
    i32* moves;           // (shot, absorbed root, surviving root, epoch within the iteration)
    i64 step_rows;
    i32* steps;  // (row of the move, edge). Those of one move lie together, and in order.
};

template <class Shot> DEVICE bool unanswered(const Shot& shot) {
    const HiddenSpec& spec = shot.arguments.hidden;
    return spec.verdicts != nullptr && shot.iterations > spec.answered;
}

template <class Shot> STEP void ask_about_fusions(const Shot& shot, i32 earlier_epochs) {
    const HiddenSpec& spec = shot.arguments.hidden;
    const Fusions& space = shot.space;
    const EpochEnd begin = space.end_of_epoch(earlier_epochs),
                   end = space.end_of_epoch(shot.epochs);
    const auto reserve = [&](Status fill, i32 rows) INLINE {
        return team::ask(
            [&]() INLINE { return atomic::add(shot.job.workspace.status[fill], i64(rows)); });
    };
    const i32 shift = i32(reserve(kMoveFill, end.fusions - begin.fusions)) - begin.fusions;
    team::each(begin.fusions, end.fusions, [&](i32 f) INLINE {
        i32 epoch = 0;
        while (space.epoch_ends[earlier_epochs + epoch].fusions <= f) ++epoch;
        i32* row = spec.moves + 4 * i64(shift + f);
        row[0] = shot.index, row[1] = space.fusions[f].last;
        row[2] = check_of(shot, space.fusions[f].survivor), row[3] = epoch;
    });
    const i64 first = reserve(kStepFill, end.steps - begin.steps) - begin.steps;
    if (first + end.steps > spec.step_rows) return;  // the host sees the count, and starts again
    team::each(begin.steps, end.steps, [&](i32 i) INLINE {
        i32* row = spec.steps + 2 * (first + i);
        row[0] = shift + space.paths[i].fusion, row[1] = space.paths[i].edge;
    });
}

}  // namespace hdrg
