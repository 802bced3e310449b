// One team's share of a launch: it takes shot after shot, until one pauses, none is left, or it
// has spent its budget.
#pragma once
#include "codes/table.h"
#include "sampling/mechanisms.h"

namespace hdrg {

template <class Program, class Graph>
DEVICE Plan<Graph> make_plan(const Job<typename Program::Arguments>& job) {
    const CodeSpec& code = job.code;
    const Workspace& workspace = job.workspace;
    Sizes sizes{code.dim, code.checks, code.faults, workspace.capacity_factor, workspace.team_size,
                0};
    Program::choose_sizes(sizes, job.own);
    Plan<Graph> plan{{}, Graph(code)};
    static_assert(sizeof plan <= sizeof(u64) * kPlanWords);
    Measurer take(plan.layout);
    typename Program::Scratch{}.declare(take, sizes);
    take.finish();
    plan.layout.plan_bytes = sizeof plan;
    return plan;
}

template <class State> struct Header {
    State saved;
    bool prepared;  // whether the slot is clean, or holds a paused shot
};

template <class T> DEVICE void reset(T& item) { item = T{}; }

template <class Program, class Shot>
STEP void prepare_slot(const Shot& shot, const Layout& layout, u8* slot) {
    typename Program::Scratch scratch;
    bind(scratch, layout, slot, [](const auto& array, i32 count, i32 placing) INLINE {
        if ((placing & kClean) != 0) team::each(count, [&](i32 i) INLINE { reset(array[i]); });
    });
    team::once([&]()
                   INLINE { shot.space.sites.cell(shot.checks) = Index(active_cell(kBoundary)); });
    Program::prepare(shot);
}

DEVICE void copy_words(u8* to, const u8* from, i64 bytes) {
    team::each(i32(bytes / 8), [&](i32 i) INLINE {
        reinterpret_cast<u64*>(to)[i] = reinterpret_cast<const u64*>(from)[i];
    });
}

template <class Shot, class Graph> DEVICE void draw_errors(const Shot& shot, const Graph&) {
    sample(shot);
}

template <class Shot> DEVICE void draw_errors(const Shot& shot, const Table&) {
    shot.job.noise.model.hazards == nullptr ? sample(shot) : sample_mechanisms(shot);
}

template <class Shot> DEVICE void draw_errors(const Shot& shot, const Matrix&) {
    shot.job.noise.model.hazards == nullptr ? sample(shot) : sample_mechanisms(shot);
}

// Takes the batch's next shot. Returns false if none is left.
template <class Shot> DEVICE bool take_next(Shot& shot) {
    const Batch& batch = shot.job.batch;
    const i64 index = team::ask([&]() INLINE {
        const i64 turn = atomic::add(shot.job.workspace.status[kNextShot], i64(1));
        return turn >= batch.shots ? -1 : batch.picks == nullptr ? turn : batch.picks[turn];
    });
    static_cast<typename Shot::State&>(shot) = {};
    shot.index = i32(index);
    return index >= 0;
}

// The host runs the shot again with longer lists, so it must leave no sum half done.
template <class Shot> DEVICE void give_up(Shot& shot) {
    shot.paused = shot.overflow = false;
    const Workspace& workspace = shot.job.workspace;
    i32* logical_values = logical_values_of(shot);
    i32* outcome = shot.row(shot.job.batch.outcomes, kOutcomeWords);
    team::each(logical_values == nullptr ? 0 : i32(shot.job.code.logicals),
               [&](i32 i) INLINE { logical_values[i] = 0; });
    team::once([&]() INLINE {
        for (i32 i = 0; i < kOutcomeWords && outcome != nullptr; ++i) outcome[i] = 0;
        workspace.outgrown[atomic::add(workspace.status[kOutgrownFill], i64(1))] = shot.index;
    });
}

template <class Program, class Graph>
DEVICE void run_team(const Job<typename Program::Arguments>& job, const Plan<Graph>& plan,
                     i64 number) {
    using State = typename Program::State;
    static_assert(sizeof(Header<State>) <= sizeof(u64) * kHeaderWords);
    const Layout& layout = plan.layout;
    u8* slot = slot_at(job.workspace.slots, number * layout.slot_bytes);
    auto& header = *reinterpret_cast<Header<State>*>(job.workspace.headers + number * kHeaderWords);
    bool prepared = header.prepared;
    Shot<Program, Graph> shot(job, plan, slot, team::read(header.saved));
    if (!shot.paused && !take_next(shot)) return;
    if (prepared)
        copy_words(team::shared_memory(), slot + layout.copy_of_shared, layout.shared_bytes);
    do {
        if (!prepared) prepare_slot<Program>(shot, layout, slot);
        if (!shot.paused) {
            job.batch.syndromes == nullptr ? draw_errors(shot, plan.graph) : load_syndrome(shot);
            shot.spend(1);
        }
        Program::advance(shot);
        prepared = !shot.overflow;
        if (shot.overflow) give_up(shot);
    } while (!shot.paused && !shot.exhausted() && take_next(shot));
    copy_words(slot + layout.copy_of_shared, team::shared_memory(), layout.shared_bytes);
    if (team::rank() != 0) return;
    header.prepared = prepared;
    header.saved = static_cast<const State&>(shot);
    if (shot.paused && shot.paused != kAsking)
        atomic::add(job.workspace.status[kPausedTeams], i64(1));
}

}  // namespace hdrg
