// What a program needs and offers. The Python side reads these, and refuses what does not fit.
//
// Each program also has:
//   Arguments  its part of the job. It names that in its first line, where Python finds it.
//   Scratch    its arrays, as parts: see core/scratch.h
//   State      what a paused shot remembers
//   advance    takes a shot to its end, or to a pause
#pragma once
#include "core/clusters.h"

namespace hdrg {

struct Traits {
    using State = Progress;

    static constexpr bool kShortcuts = false;                     // its default
    static constexpr bool kOnGraphs = true, kOnMatrices = false;  // the codes that it takes
    static constexpr bool kNeedsLattice = false;
    static constexpr bool kReadsCharges = false;
    static constexpr bool kTuned = false;  // worth compiling for the torus, and in the compact form
    // On the GPU, each dim up to this has its own kernel.
    static constexpr i32 kLargestFixedDim = 0;
    static constexpr i32 kLeastTeam = 32;  // on the GPU, however small the code is
    // An SM has 65,536 registers, so this leaves each thread 128.
    static constexpr i32 kLargestTeam = 512;

    // Sets the sizes that differ from program to program.
    template <class Arguments> static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) {
        sizes.anyons = lesser(sizes.checks, sizes.of_checks(60));
    }

    // Sets what is not zero in a clean slot, and never changes.
    template <class Shot> static DEVICE void prepare(const Shot& /*shot*/) {}
};

}  // namespace hdrg
