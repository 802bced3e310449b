// One program, HDRG_PROGRAM, for the CPU. CMake compiles this file once for each, in parallel.
#include "cpu/catalogue.h"
#include "programs/registry.h"

namespace hdrg {
namespace {

using Program = HDRG_PROGRAM;

Job unpack(const void* bytes) {
    Job job{};
    __builtin_memcpy(&job, bytes, sizeof job);
    return job;
}

template <class Graph> void run_teams(const void* bytes, i64 teams) {
    const Job job = unpack(bytes);
    const Workspace& workspace = job.workspace;
    for (i64 slot = 0; slot < teams && workspace.status[kOverflowed] == 0; ++slot) {
        // Slots fill in order. Leave the unused ones untouched, so that they cost no memory.
        const auto* header =
            reinterpret_cast<Header*>(workspace.slots + slot * workspace.slot_words);
        if (header->prepared == 0 && workspace.status[kNextShot] >= job.batch.shots) break;
        run_team<Program, Graph>(job, slot);
    }
}

template <bool kWanted, class Graph> constexpr native::Program::Run runner() noexcept {
    if constexpr (kWanted) return run_teams<Graph>;
    return nullptr;
}

i64 slot_words(const void* bytes) {
    const Job job = unpack(bytes);
    return Space{}.carve<true>(nullptr, job, Program::needs(job));
}

}  // namespace
}  // namespace hdrg

extern const native::Program HDRG_SYMBOL = {
    hdrg::runner<hdrg::Program::kTunedForTorus, hdrg::Torus>(),
    hdrg::runner<true, hdrg::Lattice>(),
    hdrg::runner<!hdrg::Program::kNeedsLattice, hdrg::Table>(),
    hdrg::slot_words,
    hdrg::Program::kRevision,
    hdrg::Program::kShortcuts,
    hdrg::Program::kReadsCharges,
};
