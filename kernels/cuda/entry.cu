// The GPU's entry points. HDRG_PROGRAM and HDRG_GRAPH say which kernel to compile, HDRG_COMPACT and
// HDRG_DIM in which form, and HDRG_ENTRY and HDRG_PLANNER under which names.
#define HDRG_BLOCK_TEAM
#include "programs/registry.h"

// Volta has no registers that a warp shares, and would spill with as few for each thread.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 750
#define HDRG_THREADS(largest) ((largest) < 512 ? (largest) : (largest) / 2)
#else
#define HDRG_THREADS(largest) (largest)
#endif

extern "C" __global__ void __launch_bounds__(HDRG_THREADS(hdrg::HDRG_PROGRAM::kLargestTeam), 1)
    HDRG_ENTRY(const __grid_constant__ hdrg::Job<hdrg::HDRG_PROGRAM::Arguments> job,
               const __grid_constant__ hdrg::Plan<hdrg::HDRG_GRAPH> plan) {
    hdrg::run_team<hdrg::HDRG_PROGRAM>(job, plan, blockIdx.x);
}

// One thread runs this.
extern "C" __global__ void HDRG_PLANNER(const hdrg::Job<hdrg::HDRG_PROGRAM::Arguments> job,
                                        hdrg::Plan<hdrg::HDRG_GRAPH>* plan) {
    *plan = hdrg::make_plan<hdrg::HDRG_PROGRAM, hdrg::HDRG_GRAPH>(job);
}
