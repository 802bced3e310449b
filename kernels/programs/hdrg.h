// The loop of every HDRG decoder: cluster, retire what is neutral, repeat. They differ only in
// `Rule::cluster`, which fuses some clusters or leaves hard subgraphs for the host.
#pragma once
#include "steps/correct.h"
#include "steps/fuse.h"
#include "steps/journal.h"

namespace hdrg {

// What a program needs and offers. The Python side reads these, and refuses what does not fit.
struct Traits {
    static constexpr i32 kRevision = 1;        // raise it whenever a decoder's answers change
    static constexpr bool kShortcuts = false;  // its default
    static constexpr bool kNeedsLattice = false;
    static constexpr bool kReadsCharges = false;
    static constexpr bool kTunedForTorus = false;  // worth a second compilation
    static DEVICE Needs needs(const Job& /*job*/) { return {true, false, false, 0}; }
};

template <class Rule> struct Hdrg : Traits {
    template <class Graph> static DEVICE void advance(Shot<Graph>& shot) {
        const DecoderSpec& decoder = shot.job.decoder;
        if (!shot.paused) list_anyons(shot);
        while (shot.active > 0) {
            if (!shot.paused) {
                if (decoder.verdicts != nullptr && shot.iterations == decoder.iteration_limit)
                    break;
                ++shot.iterations;
                shot.vertices += shot.active;
            }
            const i32 epochs = shot.epochs;
            Rule::cluster(shot);
            if (shot.paused || shot.overflow) return;
            if (shot.epochs == epochs) break;  // a charge with nowhere to go: `conclude` reports it
            journal_fusions(shot, epochs);
            retire_neutral(shot);
        }
        push_charges(shot, shot.row(shot.job.batch.corrections, shot.job.code.faults),
                     logical_values_of(shot));
        mark_crossed(shot);
        conclude(shot);
    }

  private:
    Hdrg() = default;
    friend Rule;
};

}  // namespace hdrg
