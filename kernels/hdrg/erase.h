// An erased fault joins its ends. So each connected set of them starts as one cluster, and is a
// shortcut if that is neutral.
#pragma once
#include "hdrg/anyons.h"
#include "hdrg/lengths.h"
#include "hdrg/span.h"

namespace hdrg {

struct Erasures {
    Buffer<Edge> erased;  // faults

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(erased, sizes.of_edges(46));
    }
};

// Gives the shot its lengths, and returns how many faults it has listed as erased. Where they will
// not stay joined, the floods must cross them, and they get the least length that there is.
template <class Shot> STEP i32 list_erased(Shot& shot, bool charges) {
    const auto& space = shot.space;
    const PriorSpec& spec = shot.arguments.by_shot;
    if (has_priors(spec) || team::read(space.scale[0].reusable) == 0)
        measure_lengths(shot, charges);
    if (space.scale[0].has_erased == 0 && !has_erasures(spec)) return 0;
    Pile<Edge> erased(space.erased);
    const auto list = [&](i32 fault) INLINE { erased.push(Edge(fault)); };
    if (space.scale[0].has_erased != 0)
        for_each_byte(space.lengths, i32(shot.job.code.faults), 0, list);
    take_erasures(shot, list);
    const i32 count = shot.size(erased);
    if (count == 0 || (charges && shot.arguments.shortcuts != 0)) return count;
    if (team::rank() == 0) space.scale[0].reusable = 0, space.scale[0].least_length = 1;
    team::each(count, [&](i32 i) INLINE { atomic::poke(space.lengths[space.erased[i]], u8(1)); });
    return count;
}

// As `list_anyons`, where the ends of the erased faults count as anyons, with a charge or without.
template <class Shot> STEP void join_erased(Shot& shot, i32 count) {
    const auto& space = shot.space;
    const auto mark = [&](i32 check) INLINE {
        if (check != shot.checks)
            atomic::mark(space.charged[u32(check) / kWordBits], bit_of(check));
    };
    team::each(count, [&](i32 i) INLINE {
        const Ends ends = shot.graph.ends(space.erased[i]);
        mark(ends.tail), mark(ends.head);
    });
    list_anyons(shot);
    shot.overflow |= count > space.links.capacity;
    if (shot.overflow) return;
    team::each(shot.anyons, [&](i32 anyon) INLINE {
        const Cluster cluster = space.clusters[anyon];
        atomic::toggle(space.charged[u32(cluster.check) / kWordBits],
                       choose<Word>(cluster.charge == 0, bit_of(cluster.check), 0));
    });
    Pile<typename Shot::Scratch::Link> links(space.links);
    team::each(count, [&](i32 i) INLINE {
        const i32 fault = space.erased[i];
        const Ends ends = shot.graph.ends(fault);
        const i32 tail = space.sites.cell(ends.tail) >> 1, head = space.sites.cell(ends.head) >> 1;
        const bool back = tail == kBoundary;
        links.push_if(tail != head, Shot::Scratch::adjacent(back ? head : tail, back ? tail : head,
                                                            2 * fault + i32(back), 0));
    });
    span_links(shot, shot.size(links), kInfinite);
}

}  // namespace hdrg
