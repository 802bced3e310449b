// Between the two stages of Phi-Lambda: finds the Lambdas that the Phis leave, and turns the Phis'
// paths into priors for them.
#pragma once
#include "hdrg/anyons.h"
#include "programs/traits.h"
#include "sampling/priors.h"

namespace hdrg {

struct HistoryArguments {
    BY_SHOT const i32* phi_moves;  // by fault: the correction of the first stage
    BY_SHOT const u8* phi_paths;   // and whether it crossed the fault
    // The prior of a fault, by the most crossed faults on a square with it.
    double plain_prior;
    double beside_two;
    double beside_three;
    BY_SHOT u8* lambdas;
    BY_SHOT float* lambda_priors;
};

struct History : Traits {
    using Arguments = HistoryArguments;
    using Scratch = Clusters;

    static constexpr i32 kLambda = 3;
    static constexpr i32 kMostEdges = 16;  // at a check whose squares count

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { sizes.anyons = 1; }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        const Arguments& arguments = shot.arguments;
        const i32 faults = i32(shot.job.code.faults);
        const i32* moved = shot.row(arguments.phi_moves, faults);
        const u8* crossed = shot.row(arguments.phi_paths, faults);
        // As their bits, which keep their order.
        i32* priors = reinterpret_cast<i32*>(shot.row(arguments.lambda_priors, faults));
        const i32 plain = bits(arguments.plain_prior);
        team::each(faults, [&](i32 fault) INLINE { priors[fault] = plain; });
        for_each_byte(crossed, faults, 1, [&](i32 fault) INLINE {
            carry(shot, fault, moved[fault], nullptr);
            atomic::raise(priors[fault], bits(0.5));
            for_each_square(shot, fault, [&](i32 left, i32 opposite, i32 right) INLINE {
                const i32 others = crossed[left] + crossed[opposite] + crossed[right];
                if (others == 0) return;
                const i32 prior = bits(others == 1 ? arguments.beside_two : arguments.beside_three);
                atomic::raise(priors[left], prior);
                atomic::raise(priors[opposite], prior);
                atomic::raise(priors[right], prior);
            });
        });
        u8* lambdas = shot.row(arguments.lambdas, shot.checks);
        team::each(shot.checks, [&](i32 check) INLINE {
            lambdas[check] = u8(shot.space.sites.charge(check) == kLambda);
        });
        clear_sites(shot);
    }

  private:
    static DEVICE i32 bits(double prior) { return i32(float_bits(float(prior))); }

    // Calls `visit(node, fault)`, but not for the boundary. A crowded check has too many squares.
    template <class Shot, class Visit>
    static DEVICE void for_each_neighbour(const Shot& shot, i32 check, Visit visit) {
        if (check == shot.checks) return;
        i32 nodes[kMostEdges] = {}, faults[kMostEdges] = {}, count = 0;
        shot.graph.for_each_edge(check, [&](i32 node, i32 edge) INLINE {
            if (node == shot.checks) return;
            if (count < kMostEdges) nodes[count] = node, faults[count] = edge >> 1;
            ++count;
        });
        ROLLED for (i32 i = 0; i < count && count <= kMostEdges; ++i) visit(nodes[i], faults[i]);
    }

    // Calls `visit` with the other three faults of each cycle of four checks.
    template <class Shot, class Visit>
    static DEVICE void for_each_square(const Shot& shot, i32 fault, Visit visit) {
        const Ends ends = shot.graph.ends(fault);
        for_each_neighbour(shot, ends.tail, [&](i32 near, i32 left) INLINE {
            if (near == ends.head) return;
            for_each_neighbour(shot, near, [&](i32 far, i32 opposite) INLINE {
                if (far == ends.tail || far == ends.head) return;
                shot.graph.for_each_edge(far, [&](i32 node, i32 right) INLINE {
                    if (node == ends.head && node != shot.checks) visit(left, opposite, right >> 1);
                });
            });
        });
    }
};

}  // namespace hdrg
