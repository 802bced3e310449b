// Fuses clusters along links, and records the paths that their charges will take.
#pragma once
#include "core/warm.h"

namespace hdrg {

struct alignas(4 * sizeof(Index)) Fusion {
    Index first, last;  // the absorbed members stay together in the ring. The last is their root.
    Index survivor;
    Charge amount;
};

// A recorded path leads away from the absorbed cluster.
struct alignas(2 * sizeof(Index)) PathStep {
    Edge edge;
    Index fusion;
};

// The fusions of one epoch happen at once.
struct EpochEnd {
    i32 fusions, steps;
};

struct Fusions {
    Buffer<Fusion> fusions;
    Buffer<PathStep> paths;
    Buffer<EpochEnd> epoch_ends;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(fusions, sizes.anyons * 2 / 3 * lesser<i64>(sizes.capacity_factor, 2) + 16);
        take(paths, sizes.capacity_factor * (sizes.anyons * 7 / 8 + 64));
        take(epoch_ends, sizes.of_checks(1));
    }

    DEVICE EpochEnd end_of_epoch(i32 count) const {
        return count == 0 ? EpochEnd{} : epoch_ends[count - 1];
    }
};

struct FusionProgress : Progress {
    i32 epochs, iterations;
};

// The larger cluster stays where it is, and among equals the lower one.
template <class Shot> DEVICE bool yields(const Shot& shot, i32 a, i32 b) {
    if (a == kBoundary || b == kBoundary) return b == kBoundary;
    return 2 * shot.space.clusters[a].size + i32(a < b) <
           2 * shot.space.clusters[b].size + i32(b < a);
}

// The fusions of one epoch. A cluster may absorb several others, but is not itself absorbed. With
// kContended, several threads may bring it one.
template <bool kContended, class Shot> class Epoch {
  public:
    DEVICE explicit Epoch(Shot& shot)
        : shot_(shot), before_(shot.space.end_of_epoch(shot.epochs)),
          fusions_(shot.space.fusions, before_.fusions), paths_(shot.space.paths, before_.steps) {}

    // `forward` says that the link runs from the absorbed cluster to the survivor.
    template <class Link>
    DEVICE void fuse(i32 absorbed, i32 survivor, const Link& link, bool forward) {
        const i32 fusion = absorb(absorbed, survivor);
        const i32 length = shot_.space.edges_of(shot_.graph, link);
        const i32 begin = paths_.reserve(length);
        if (begin == kFull) return;
        shot_.space.trace(shot_.graph, link, [&](i32 position, i32 edge) INLINE {
            shot_.space.paths[begin + choose(forward, position, length - 1 - position)] = {
                Edge(edge ^ i32(!forward)), Index(fusion)};
        });
    }

    // The edges lead from the survivor to the absorbed cluster.
    DEVICE void fuse_along(i32 absorbed, i32 survivor, const i32* edges, i32 length) {
        const i32 fusion = absorb(absorbed, survivor), begin = paths_.reserve(length);
        if (begin == kFull) return;
        for (i32 i = 0; i < length; ++i) {
            shot_.space.paths[begin + i] = {Edge(edges[length - 1 - i] ^ 1), Index(fusion)};
        }
    }

    // Collective.
    DEVICE void close() {
        const EpochEnd end{shot_.size(fusions_), shot_.size(paths_)};
        shot_.overflow |= shot_.epochs >= shot_.space.epoch_ends.capacity;
        if (shot_.overflow || end.fusions == before_.fusions) return;
        team::once([&]() INLINE { shot_.space.epoch_ends[shot_.epochs] = end; });
        ++shot_.epochs;
    }

  private:
    DEVICE i32 absorb(i32 absorbed, i32 survivor) {
        const Clusters& space = shot_.space;
        const Sites sites = space.sites;
        const Cluster moving = space.clusters[absorbed];
        const i32 root = moving.check, first = root + sites.next(root);
        const i32 fusion = fusions_.push({Index(first), Index(root), Index(survivor), 0});
        space.for_each_member(
            root, [&](i32 check) INLINE { sites.cell(check) = Index(active_cell(survivor)); });
        space.clusters[absorbed].size = survivor == kBoundary ? kOnBoundary : kAbsorbed;
        if (survivor == kBoundary) return fusion;
        Cluster& fused = space.clusters[survivor];
        const Cluster staying = kContended ? Cluster{fused.check, 0, 0} : fused;
        Index next = Index(first - staying.check);
        if constexpr (kContended) {
            next = atomic::exchange(sites.next(staying.check), next);
            atomic::add_mod(fused.charge, moving.charge, shot_.dim);
            atomic::add(fused.size, moving.size);
        } else {
            swap(sites.next(staying.check), next);
            fused = {staying.check, Charge(sum_mod(staying.charge, moving.charge, shot_.dim)),
                     staying.size + moving.size};
        }
        sites.next(root) = Index(next + staying.check - root);
        return fusion;
    }

    Shot& shot_;
    const EpochEnd before_;
    Pile<Fusion> fusions_;
    Pile<PathStep> paths_;
};

// Fuses the first `count` chosen links, which share no cluster.
template <class Shot> STEP void fuse_pairs(Shot& shot, i32 count) {
    Epoch<false, Shot> epoch(shot);
    const auto& space = shot.space;
    const auto warm_ends = [&](Ahead ahead) INLINE {
        const auto &late = space.links[space.chosen[ahead.late]],
                   &soon = space.links[space.chosen[ahead.soon]];
        warm(space.links[space.chosen[ahead.last]]);
        warm(space.clusters[late.a]);
        warm(space.clusters[greater<i32>(late.b, 0)]);
        warm(space.sites.cell(check_of(shot, soon.a)));
        warm(space.sites.cell(check_of(shot, soon.b)));
    };
    each_warmed(shot, 0, count, warm_ends, [&](i32 i) INLINE {
        const auto link = space.links[space.chosen[i]];
        const bool forward = yields(shot, link.a, link.b);
        epoch.fuse(choose<i32>(forward, link.a, link.b), choose<i32>(forward, link.b, link.a), link,
                   forward);
    });
    epoch.close();
}

}  // namespace hdrg
