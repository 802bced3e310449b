// Writes down what a decoder does, for replays, callbacks and tests. Clusters go by root check.
#pragma once
#include "core/shot.h"

namespace hdrg {

// A row is (iteration, kind, four values). gpu_hdrg/decoders/journal.py reads them.
enum JournalKind : i32 { kLinkRow, kVertexRow, kFusionRow, kPathRow };

template <class Graph>
DEVICE void write_row(const Shot<Graph>& shot, JournalKind kind, i64 a, i64 b, i64 c, i64 d) {
    const Workspace& workspace = shot.job.workspace;
    const i64 index = atomic::add(workspace.status[kJournalFill], i64(1));
    if (index >= workspace.journal_rows) return;  // the host sees the count, and comes again
    i64* row = workspace.journal + 6 * index;
    row[0] = shot.iterations, row[1] = kind, row[2] = a, row[3] = b, row[4] = c, row[5] = d;
}

template <class Graph> STEP void journal_weights(const Shot<Graph>& shot) {
    if (shot.job.workspace.journal == nullptr) return;
    team::each(shot.links, [&](i32 i) {
        const Link& link = shot.space.links[i];
        write_row(shot, kLinkRow, shot.check_of(link.a), shot.check_of(link.b), shot.length(link),
                  link.weight);
    });
    team::each(shot.active, [&](i32 i) {
        const i32 j = shot.space.active[i];
        const Vertex& vertex = shot.space.vertices[j];
        write_row(shot, kVertexRow, shot.check_of(j), 0, vertex.nearest, vertex.weight);
    });
}

template <class Graph> STEP void journal_fusions(const Shot<Graph>& shot, i32 earlier_epochs) {
    if (shot.job.workspace.journal == nullptr) return;
    const Space& space = shot.space;
    for (i32 epoch = earlier_epochs; epoch < shot.epochs; ++epoch) {
        team::each(space.epoch_ends[epoch], space.epoch_ends[epoch + 1], [&](i32 f) {
            const Fusion& fusion = space.fusions[f];
            write_row(shot, kFusionRow, fusion.last, shot.check_of(fusion.survivor), epoch, 0);
            for (i32 i = fusion.begin; i < fusion.end; ++i) {
                write_row(shot, kPathRow, fusion.last, i - fusion.begin, space.paths[i], 0);
            }
        });
    }
}

}  // namespace hdrg
