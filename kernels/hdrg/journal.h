// Writes down what a decoder does, for replays and tests. Clusters go by root check.
#pragma once
#include "hdrg/fuse.h"
#include "hdrg/weights.h"

namespace hdrg {

// A row is (iteration, kind, four values). decoders/anyons/journal.py reads them.
enum JournalKind : i32 { kLinkRow, kVertexRow, kFusionRow, kPathRow };

template <class Shot>
DEVICE void write_row(const Shot& shot, JournalKind kind, i64 a, i64 b, i64 c, i64 d) {
    const i64 index = atomic::add(shot.job.workspace.status[kJournalFill], i64(1));
    if (index >= shot.arguments.journal_rows) return;  // the host sees the count, and comes again
    i64* row = shot.arguments.journal + 6 * index;
    row[0] = shot.iterations, row[1] = kind, row[2] = a, row[3] = b, row[4] = c, row[5] = d;
}

template <class Shot> STEP void journal_weights(const Shot& shot, i32 links) {
    if (shot.arguments.journal == nullptr) return;
    const auto& space = shot.space;
    team::each(links, [&](i32 i) {
        const auto& link = space.links[i];
        i32 distance = 0;
        space.trace(shot.graph, link, [&](i32, i32 edge) { distance += length_of(shot, edge); });
        write_row(shot, kLinkRow, check_of(shot, link.a), check_of(shot, link.b), distance,
                  link.weight);
    });
    team::each(shot.active, [&](i32 i) {
        const i32 j = space.active[i];
        write_row(shot, kVertexRow, check_of(shot, j), 0, space.nearest[j],
                  space.vertices[j].weight);
    });
}

template <class Shot> STEP void journal_fusions(const Shot& shot, i32 earlier_epochs) {
    if (shot.arguments.journal == nullptr) return;
    const Fusions& space = shot.space;
    for (i32 epoch = earlier_epochs; epoch < shot.epochs; ++epoch) {
        const EpochEnd begin = space.end_of_epoch(epoch), end = space.end_of_epoch(epoch + 1);
        team::each(begin.fusions, end.fusions, [&](i32 f) {
            const Fusion& fusion = space.fusions[f];
            write_row(shot, kFusionRow, fusion.last, check_of(shot, fusion.survivor), epoch, 0);
        });
        team::each(begin.steps, end.steps, [&](i32 i) {
            const PathStep step = space.paths[i];
            write_row(shot, kPathRow, space.fusions[step.fusion].last, i, step.edge, 0);
        });
    }
}

}  // namespace hdrg
