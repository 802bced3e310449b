// bp by the squares of a lattice with one round.
#pragma once
#include "belief/plaquettes.h"
#include "programs/belief.h"

namespace hdrg {

struct PlaquetteArguments : BeliefArguments {
    PlaquetteSpec squares;
};

struct PlaquetteBp : BeliefProgram<PlaquetteBp, PlaquetteTables> {
    using Arguments = PlaquetteArguments;

    static constexpr bool kNeedsLattice = true;

    template <class Shot> static DEVICE bool propagate(Shot& shot, bool /*is_short_run*/) {
        if constexpr (team::kSolo) {
            if (shot.dim == 2) return propagate_at<2>(shot);
            if (shot.dim == 3) return propagate_at<3>(shot);
        }
        return propagate_at<0>(shot);
    }

  private:
    // It settles without swinging, and more iterations gain nothing.
    template <i32 kDim, class Shot> static DEVICE bool propagate_at(Shot& shot) {
        return propagate_by<ByPlaquettes<kDim>>(shot, DenseAlgebra<kDim>(shot.dim),
                                                Iterations{is_correlated(shot) ? 14 : 7, 1});
    }
};

}  // namespace hdrg
