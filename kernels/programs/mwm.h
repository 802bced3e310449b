// The decoder of Hutter, Loss and Wootton: fuse the pairs of a minimum-weight matching.
#pragma once
#include "hdrg/neighbours.h"
#include "matching/delegate.h"
#include "matching/heaviest.h"
#include "programs/hdrg.h"
#ifndef HDRG_BLOCK_TEAM
#include "cpu/solo_pairs.h"
#endif

namespace hdrg {

struct MwmArguments : HdrgArguments {
    double lam;
    double inverse_beta;
    i64 greedy;  // whether the hard subgraphs are matched greedily, and not by the host
    i64 outbox_rows;
    i64* outbox;  // (shot and subgraph, vertex and vertex, gain)
    OPTIONAL const u8*
        answers;  // by row of the last launch's outbox: whether the matcher took the edge
};

struct Mwm : Hdrg<Mwm> {
    using Arguments = MwmArguments;

    // A matching that waits for the host. It lies in the slot, so that it takes no registers.
    struct Wait {
        Core core;
        i32 chosen;
        i64 outbox_start;
    };
    struct Waits {
        Array<Wait> wait;
        template <class Take> DEVICE void declare(Take& take, const Sizes&) { take(wait, 1); }
    };

    using Matching = Together<Chosen, Folds, InTurn<Subgraphs, HeaviestEdges>, Waits>;
    using Common = Together<Clusters, Fusions, Discounts, Neighbours<true, Matching>>;
#ifdef HDRG_BLOCK_TEAM
    using Scratch = Common;
    using State = HdrgProgress;
#else
    using Scratch = Together<Common, LonePairs>;
    struct State : HdrgProgress {
        i32 pairs;  // that are set aside
    };

    template <class Shot> static DEVICE void advance(Shot& shot) {
        if (!shot.paused) begin(shot);
        iterate(shot);
    }

    template <class Shot> static DEVICE void correct(const Shot& shot, i32* correction) {
        Hdrg::correct(shot, correction);
        if constexpr (!Shot::Scratch::kByLength) {
            if (shot.pairs > 0)
                correct_pairs(shot, shot.pairs, correction, logical_values_of(shot));
        }
    }
#endif

    static constexpr bool kShortcuts = true;
    static constexpr bool kTuned = true;
    static constexpr i32 kLargestTeam = 1024;
    static constexpr i32 kEffort = 1;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { fit_neighbours(sizes); }

    template <class Shot> static DEVICE void prepare(const Shot& shot) {
        team::once([&]() INLINE { prepare_links(shot.space); });
        tabulate_discounts(shot);
    }

    // One iteration. If hard subgraphs remain, it sends them to the outbox, sets `midway` and
    // returns. The next launch calls it again. It then takes the host's answers and fuses, or sends
    // again if the outbox was full.
    template <class Shot> static DEVICE void cluster(Shot& shot) {
        Wait wait = shot.midway ? team::read(shot.space.wait[0]) : match_here(shot);
        if (shot.overflow) return;
        shot.midway = wait.core.count > 0 && wait.outbox_start == kUnsent;
        if (shot.midway) {
            wait.outbox_start = send_core(shot, wait.core);
            return team::once([&]() INLINE { shot.space.wait[0] = wait; });
        }
        if (wait.core.count > 0)
            wait.chosen = take_answers(shot, wait.core, wait.outbox_start, wait.chosen);
        fuse_pairs(shot, unfold_leaves(shot, wait.core.fold_rounds, wait.chosen));
    }

  private:
#ifndef HDRG_BLOCK_TEAM
    template <class Shot> static DEVICE void begin(Shot& shot) {
        const MwmArguments& arguments = shot.arguments;
        const bool watched = arguments.hidden.verdicts != nullptr || arguments.journal != nullptr ||
                             arguments.crossed != nullptr;
        if (watched || arguments.shortcuts == 0 || arguments.modulus != shot.dim ||
            !has_lone_pairs(shot))
            return list_anyons(shot);
        shot.pairs = list_unpaired(shot);
        report(shot, kVertices, 2 * shot.pairs);
        shot.iterations = i32(shot.pairs > 0 && shot.active == 0);
    }
#endif

    // Matches all that the kernel can. The *core* is the edges that are left after folding leaves
    // (matching/fold.h). The one that it returns has only the hard subgraphs, and may be empty.
    template <class Shot> static DEVICE Wait match_here(Shot& shot) {
        const i32 links = find_neighbours(shot);
        if (shot.overflow) return {};
        if (links == 1 && shot.arguments.journal == nullptr) {  // a sole link is sure to gain
            team::once([&]() INLINE { shot.space.chosen[0] = 0; });
            return {{}, 1, kUnsent};
        }
        weigh_vertices(shot, links);
        journal_weights(shot, links);
        Core core = fold_leaves(shot, list_gains(shot, links));
        if (core.count == 0 || shot.overflow) return {core, 0, kUnsent};
        const Matched narrow = match_subgraphs(shot, core);
        i32 chosen = narrow.chosen;
        if (narrow.any_hard && !shot.overflow) {
            keep_hard(shot, core);
            if (shot.arguments.greedy == 0) {
                report_delegated(shot);
                return {core, chosen, kUnsent};
            }
            chosen = match_greedily(shot, core, chosen);
        }
        core.count = 0;
        return {core, chosen, kUnsent};
    }
};

}  // namespace hdrg
