// The GPU's entry point. HDRG_PROGRAM and HDRG_GRAPH say which kernel to compile.
#define HDRG_BLOCK_TEAM
#include "programs/registry.h"

extern "C" __global__ void __launch_bounds__(hdrg::team::kLargest, 1)
    HDRG_ENTRY(const __grid_constant__ hdrg::Job job) {
    hdrg::run_team<hdrg::HDRG_PROGRAM, hdrg::HDRG_GRAPH>(job, blockIdx.x);
}
