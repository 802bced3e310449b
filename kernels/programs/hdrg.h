// The loop of every HDRG decoder: cluster, retire what is neutral, repeat. They differ only in
// `Rule::cluster`, which fuses some clusters, or pauses to wait for the host.
#pragma once
#include "hdrg/ask.h"
#include "hdrg/correct.h"
#include "hdrg/journal.h"
#include "hdrg/retire.h"
#include "programs/traits.h"

namespace hdrg {

struct HdrgArguments {
    i64 modulus;  // a cluster is neutral when this divides its charge: dim, or dim / 2
    i64 shortcuts;
    NEEDED_WITH(verdicts) HiddenSpec hidden;
    OPTIONAL BY_SHOT CHARGES i32* corrections;
    OPTIONAL BY_SHOT u8* crossed;  // by fault: whether a recorded path uses it
    NEEDED_WITH(journal) i64 journal_rows;
    OPTIONAL i64* journal;
};

struct HdrgProgress : FusionProgress {
    Flag midway;  // paused within an iteration
};

// For a decoder whose radius grows by a schedule.
struct StagedProgress : HdrgProgress {
    i64 stage;
};

template <class Rule> struct Hdrg : Traits {
    using State = StagedProgress;
    static constexpr i32 kEffort = 4;  // of an iteration: see Shot::spend

    template <class Shot> static DEVICE void advance(Shot& shot) {
        if (!shot.paused) list_anyons(shot);
        iterate(shot);
    }

    template <class Shot> static DEVICE void iterate(Shot& shot) {
        const HdrgArguments& arguments = shot.arguments;
        const bool hidden = arguments.hidden.verdicts != nullptr;
        if (shot.overflow) return;
        if (shot.paused == kAsking) {
            if (unanswered(shot)) return;
            retire_neutral(shot);
        }
        for (shot.paused = false; shot.active > 0 && !shot.paused; shot.paused = shot.exhausted()) {
            if (!shot.midway) {
                ++shot.iterations;
                report(shot, kVertices, shot.active);
            }
            const i32 epochs = shot.epochs;
            Rule::cluster(shot);
            shot.spend(Rule::kEffort);
            shot.paused = shot.midway;
            if (shot.paused || shot.overflow) return;
            if (shot.epochs == epochs) break;  // a charge with nowhere to go: `conclude` reports it
            if (unanswered(shot)) {
                shot.paused = kAsking;
                return ask_about_fusions(shot, epochs);
            }
            journal_fusions(shot, epochs);
            retire_neutral(shot);
        }
        if (shot.paused) return;
        if (!hidden) Rule::correct(shot, shot.row(arguments.corrections, shot.job.code.faults));
        mark_crossed(shot);
        conclude(shot, i32(arguments.modulus), hidden);
    }

    template <class Shot> static DEVICE void correct(const Shot& shot, i32* correction) {
        push_charges(shot, correction, logical_values_of(shot));
    }

  private:
    Hdrg() = default;
    friend Rule;

    template <class Shot> static DEVICE void mark_crossed(const Shot& shot) {
        u8* crossed = shot.row(shot.arguments.crossed, shot.job.code.faults);
        if (crossed == nullptr) return;
        team::each(shot.space.end_of_epoch(shot.epochs).steps, [&](i32 i) INLINE {
            atomic::poke(crossed[shot.space.paths[i].edge >> 1], u8(1));
        });
    }
};

}  // namespace hdrg
