// Hands the hard subgraphs to the host, and takes its answers.
#pragma once
#include "hdrg/correct.h"
#include "matching/subgraphs.h"

namespace hdrg {

// Counts the vertices of the hard subgraphs.
template <class Shot> STEP void report_delegated(const Shot& shot) {
    const auto& space = shot.space;
    i32 vertices = 0;
    team::each(shot.active, [&](i32 i) INLINE {
        const i32 j = space.active[i];
        vertices += i32(space.degrees[j] > 0 && is_in_hard_subgraph(space, j));
    });
    report(shot, kDelegated, team::total(vertices));
}

constexpr i64 kUnsent = -1;

// Returns the core's first row in the outbox. If that is full, the host hears how much is wanted,
// and the shot tries again in the next launch.
template <class Shot> STEP i64 send_core(const Shot& shot, Core core) {
    i64* status = shot.job.workspace.status;
    const i64 start =
        team::ask([&]() INLINE { return atomic::add(status[kOutboxWanted], i64(core.count)); });
    if (start + core.count > shot.arguments.outbox_rows) return kUnsent;
    if (team::rank() == 0) atomic::raise(status[kOutboxFill], start + core.count);
    const Gain* gains = shot.space.gains_on(core.side).items;
    team::each(core.count, [&](i32 i) INLINE {
        const Gain edge = gains[i];
        i64* row = shot.arguments.outbox + 3 * (start + i);
        row[0] = i64(shot.index) << 32 | find_root(shot.space.branches, edge.a);
        row[1] = i64(edge.a) << 32 | edge.b;
        row[2] = edge.gain;
    });
    return start;
}

// Returns how many links are chosen now.
template <class Shot> STEP i32 take_answers(Shot& shot, Core core, i64 start, i32 chosen_before) {
    const auto& space = shot.space;
    const Gain* gains = space.gains_on(core.side).items;
    Pile<Index> chosen(space.chosen, chosen_before);
    team::each(core.count, [&](i32 i) INLINE {
        if (shot.arguments.answers[start + i] == 0) return;
        space.taken[gains[i].a] = space.taken[gains[i].b] = 1;
        chosen.push(gains[i].link);
    });
    return shot.size(chosen);
}

}  // namespace hdrg
