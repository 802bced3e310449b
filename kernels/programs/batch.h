// One team's share of a batch: it takes shot after shot, until one pauses or none is left.
#pragma once
#include "codes/table.h"
#include "steps/sample.h"
#include "steps/weights.h"

namespace hdrg {

// A slot starts as zeros. These few things differ from that, and never change.
DEVICE void prepare(const Job& job, const Space& space) {
    if (team::read(space.header->prepared) != 0) return;
    team::each(1, kTabledCounts,
               [&](i32 paths) { space.header->discounts[paths] = discount(job, Count(paths)); });
    team::once([&]() {
        space.sites[job.code.checks].cell = active_cell(kBoundary);
        space.entries[0].paths = 1;
        space.header->prepared = 1;
    });
}

template <class Graph> DEVICE bool begin_next(Shot<Graph>& shot) {
    const Job& job = shot.job;
    i64 index = 0;
    if (team::rank() == 0) index = atomic::add(job.workspace.status[kNextShot], i64(1));
    static_cast<Progress&>(shot) = {};
    shot.index = team::total(index);
    if (shot.index >= job.batch.shots) return false;
    if (job.batch.syndromes == nullptr) {
        sample(shot);
    } else {
        load_charges(shot, shot.row(job.batch.syndromes, shot.checks));
    }
    return true;
}

template <class Program, class Graph> DEVICE void run_team(const Job& job, i64 slot) {
    TEAM_SHARED Space space;
    team::once([&]() {
        space.carve(job.workspace.slots + slot * job.workspace.slot_words, job,
                    Program::needs(job));
    });
    prepare(job, space);
    Shot<Graph> shot(job, space);
    while (shot.paused || begin_next(shot)) {
        Program::advance(shot);
        if (shot.paused || shot.overflow) break;
    }
    team::once([&]() {
        space.header->saved = static_cast<const Progress&>(shot);
        if (shot.overflow) atomic::raise(job.workspace.status[kOverflowed], i64(1));
    });
}

}  // namespace hdrg
