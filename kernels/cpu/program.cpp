// One program, HDRG_PROGRAM, for the CPU. CMake compiles this file once for each, in parallel.
#include "cpu/catalogue.h"
#include "programs/registry.h"

namespace hdrg {
namespace {

using Program = HDRG_PROGRAM;
using ProgramJob = Job<Program::Arguments>;

template <class T> T unpack(const void* bytes, T value) {
    __builtin_memcpy(static_cast<void*>(&value), bytes, sizeof value);
    return value;
}

template <class Graph> void write_plan(const void* job, void* bytes) {
    const Plan<Graph> plan = make_plan<Program, Graph>(unpack(job, ProgramJob{}));
    __builtin_memcpy(bytes, &plan, sizeof plan);
}

template <class Graph> void run_teams(const void* job_bytes, const void* plan_bytes, i64 teams) {
    const ProgramJob job = unpack(job_bytes, ProgramJob{});
    const Plan<Graph> plan = unpack(plan_bytes, Plan<Graph>{{}, Graph(job.code)});
    for (i64 number = 0; number < teams; ++number) run_team<Program>(job, plan, number);
}

template <bool kWanted, class Graph> constexpr native::Kernel kernel() noexcept {
    if constexpr (kWanted)
        return {write_plan<Graph>, run_teams<Graph>, sizeof(ProgramJob), sizeof(Plan<Graph>)};
    return {};
}

}  // namespace
}  // namespace hdrg

extern const native::Program HDRG_SYMBOL = {
    hdrg::kernel<hdrg::Program::kTuned, hdrg::Torus>(),
    hdrg::kernel<hdrg::Program::kOnGraphs, hdrg::Lattice>(),
    hdrg::kernel<hdrg::Program::kOnGraphs && !hdrg::Program::kNeedsLattice, hdrg::Table>(),
    hdrg::kernel<hdrg::Program::kOnMatrices, hdrg::Matrix>(),
    hdrg::Program::kLeastTeam,
    hdrg::Program::kLargestFixedDim,
    hdrg::Program::kShortcuts,
    hdrg::Program::kReadsCharges,
    hdrg::Program::kTuned,
};
