// Fuses clusters along links, and retires those that come out neutral.
#pragma once
#include "codes/metric.h"
#include "core/warm.h"

namespace hdrg {

// The larger cluster stays where it is, and among equals the lower one.
template <class Graph> DEVICE bool yields(const Shot<Graph>& shot, i32 a, i32 b) {
    if (a == kBoundary || b == kBoundary) return b == kBoundary;
    return 2 * shot.space.clusters[a].size + i32(a < b) <
           2 * shot.space.clusters[b].size + i32(b < a);
}

// The fusions of one epoch. A cluster may absorb several others, but is not itself absorbed.
template <class Metric, class Graph> class Epoch {
  public:
    DEVICE explicit Epoch(Shot<Graph>& shot)
        : shot_(shot), fusions_(shot.space.fusions, shot.fusions),
          paths_(shot.space.paths, shot.path_edges) {}

    // `forward` says that the link runs from the absorbed cluster to the survivor.
    DEVICE void fuse(i32 absorbed, i32 survivor, const Link& link, bool forward) {
        absorb(absorbed, survivor, record_path(link, forward));
    }

    // The edges lead from the survivor to the absorbed cluster.
    DEVICE void fuse(i32 absorbed, i32 survivor, const i32* edges, i32 length) {
        const i32 begin = paths_.reserve(length);
        if (begin == kFull) return;
        for (i32 i = 0; i < length; ++i) shot_.space.paths[begin + i] = edges[length - 1 - i] ^ 1;
        absorb(absorbed, survivor, {begin, begin + length});
    }

    // Collective.
    DEVICE void close() {
        const i32 before = shot_.fusions;
        shot_.fusions = shot_.size(fusions_);
        shot_.path_edges = shot_.size(paths_);
        if (shot_.fusions <= before) return;
        ++shot_.epochs;
        team::once([&]() INLINE { shot_.space.epoch_ends[shot_.epochs] = shot_.fusions; });
    }

  private:
    struct Span {
        i32 begin, end;
    };

    DEVICE void absorb(i32 absorbed, i32 survivor, Span path) {
        Site* sites = shot_.space.sites;
        Cluster& moving = shot_.space.clusters[absorbed];
        const i32 root = moving.check, first = root + sites[root].next;
        fusions_.push({first, root, path.begin, path.end, survivor, 0});
        shot_.for_each_member(root,
                              [&](i32 check) INLINE { sites[check].cell = active_cell(survivor); });
        if (survivor == kBoundary) {
            moving.size = kOnBoundary;
            return;
        }
        Cluster& staying = shot_.space.clusters[survivor];
        sites[root].next = atomic::exchange(sites[staying.check].next, first - staying.check) +
                           staying.check - root;
        atomic::add_mod(staying.charge, moving.charge, shot_.dim);
        atomic::add(staying.size, moving.size);
        moving.size = kAbsorbed;
    }

    // Visits the edges from an entry back to its source.
    template <class Visit> DEVICE void retrace(i32 entry, Visit visit) const {
        for (; entry != 0; entry = shot_.space.entries[entry].parent) {
            Metric::for_each_edge_of(shot_.graph, shot_.space.entries[entry].step, visit);
        }
    }

    DEVICE Span record_path(const Link& link, bool forward) {
        i32 before = 0, length = 1 + Metric::excess(link.step);
        if ((link.near | link.far) != 0) {
            retrace(link.near, [&](i32) INLINE { ++before, ++length; });
            retrace(link.far, [&](i32) INLINE { ++length; });
        }
        const i32 begin = paths_.reserve(length);
        if (begin == kFull) return {0, 0};
        const auto put = [&](i32 position, i32 edge) INLINE {
            shot_.space.paths[begin + choose(forward, position, length - 1 - position)] =
                edge ^ i32(!forward);
        };
        i32 after = before;
        Metric::for_each_edge_of(shot_.graph, link.step,
                                 [&](i32 edge) INLINE { put(after++, edge); });
        if ((link.near | link.far) != 0) {
            retrace(link.near, [&](i32 edge) INLINE { put(--before, edge ^ 1); });
            retrace(link.far, [&](i32 edge) INLINE { put(after++, edge); });
        }
        return {begin, begin + length};
    }

    Shot<Graph>& shot_;
    Pile<Fusion> fusions_;
    Pile<i32> paths_;
};

// Fuses the chosen links, which share no cluster.
template <class Metric, class Graph> STEP void fuse_pairs(Shot<Graph>& shot) {
    Epoch<Metric, Graph> epoch(shot);
    const Space& space = shot.space;
    const auto warm_ends = [&](Ahead ahead) INLINE {
        const Link &late = space.links[space.chosen[ahead.late]],
                   &soon = space.links[space.chosen[ahead.soon]];
        warm(space.links[space.chosen[ahead.last]]);
        warm(space.clusters[late.a]);
        warm(space.clusters[greater(late.b, 0)]);
        warm(space.sites[shot.check_of(soon.a)]);
        warm(space.sites[shot.check_of(soon.b)]);
    };
    each_warmed(shot, 0, shot.chosen, warm_ends, [&](i32 i) INLINE {
        const Link& link = shot.space.links[shot.space.chosen[i]];
        const bool forward = yields(shot, link.a, link.b);
        epoch.fuse(choose(forward, link.a, link.b), choose(forward, link.b, link.a), link, forward);
    });
    epoch.close();
}

// Ends an iteration. This is the one place where an HDRG decoder learns anything about charges.
template <class Graph> STEP void retire_neutral(Shot<Graph>& shot) {
    const Space& space = shot.space;
    const DecoderSpec& decoder = shot.job.decoder;
    const Cluster* clusters = space.clusters;
    const i32 modulus = i32(decoder.modulus);
    const bool shortcuts = decoder.shortcuts != 0;
    Pile<i32> staying(space.chosen), leaving(space.shortlist);
    team::each(shot.active, [&](i32 i) INLINE {
        const i32 j = space.active[i];
        const Cluster cluster = clusters[j];
        const bool neutral = decoder.verdicts == nullptr
                                 ? (cluster.charge == 0) | (cluster.charge == modulus)
                                 : decoder.verdicts[j] == shot.iterations;
        staying.push_if((cluster.size > 0) & !neutral, j);
        leaving.push_if(((cluster.size > 0) & neutral) |
                            ((cluster.size == kOnBoundary) & !shortcuts),
                        cluster.check);
    });
    const auto warm_root = [&](Ahead ahead)
                               INLINE { warm_around(shot, space.shortlist[ahead.late], 1); };
    each_warmed(shot, 0, shot.size(leaving), warm_root, [&](i32 i) INLINE {
        const i32 root = space.shortlist[i];
        shot.for_each_member(root, [&](i32 check) INLINE {
            space.sites[check].cell = shortcuts ? 2 * (root - check) : 0;
        });
    });
    shot.active = shot.size(staying);
    team::each(shot.active, [&](i32 i) INLINE { space.active[i] = space.chosen[i]; });
}

}  // namespace hdrg
