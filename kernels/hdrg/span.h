// Fuses everything that a set of links connects, along their minimum spanning forest (Boruvka).
#pragma once
#include "core/prefer.h"
#include "core/random.h"
#include "hdrg/fuse.h"

namespace hdrg {

// A link between two clusters that are still apart. `a` would yield to `b`.
struct alignas(kCompact ? 16 : 8) Span {
    Index a, b, link;
    bool forward;  // whether the link runs from a to b
    Weight rank;
};

struct Spans {
    Buffer<Span> spans, other_spans;
    Array<i32> best_spans;  // by cluster

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(spans, sizes.of_edges(100));
        take(other_spans, sizes.of_edges(100));
        take(best_spans, sizes.anyons);
    }
};

// Takes those of the first `count` links whose weight is at most `longest`.
template <class Shot> STEP void span_links(Shot& shot, i32 count, Weight longest) {
    const auto& space = shot.space;
    i32* best = space.best_spans;
    const auto links = space.links.items;
    Buffer<Span> old = space.spans, fresh = space.other_spans;
    Pile<Span> first(old);
    const auto list = [&](i32 i) INLINE {
        const auto link = links[i];
        // Ties in lattice order would make long chains, which fuse one link an epoch.
        const Weight rank =
            64 * Weight(link.weight) + tie_break(check_of(shot, link.a), check_of(shot, link.b));
        first.push_if(link.weight <= longest, {link.a, link.b, Index(i), true, rank});
    };
    each_edge(shot, links, count, list, space.clusters);
    for (count = shot.size(first); !shot.overflow; swap(old, fresh)) {
        Pile<Span> kept(fresh);
        team::each(count, [&](i32 i) INLINE {
            Span span = old[i];
            if (!span.forward) swap(span.a, span.b);
            span.a = Index(space.cluster_of(span.a));
            span.b = Index(space.cluster_of(span.b));
            if (span.a == span.b) return;
            span.forward = yields(shot, span.a, span.b);
            if (!span.forward) swap(span.a, span.b);
            atomic::poke(best[span.a], kNoChoice);
            if (span.b != kBoundary) atomic::poke(best[span.b], kNoChoice);
            kept.push(span);
        });
        count = shot.size(kept);
        if (count == 0) return;
        const Span* spans = fresh.items;
        const auto better = [&](i32 i, i32 j) INLINE {
            if (spans[i].rank != spans[j].rank) return spans[i].rank < spans[j].rank;
            const auto &mine = links[spans[i].link], &other = links[spans[j].link];
            if (mine.a != other.a) return mine.a < other.a;
            return mine.b != other.b ? mine.b < other.b : mine.step < other.step;
        };
        const auto offer = [&](i32 i) INLINE {
            prefer(best[spans[i].a], i, better);
            if (spans[i].b != kBoundary) prefer(best[spans[i].b], i, better);
        };
        each_edge(shot, spans, count, offer, best);
        // A cluster moves along its best link, unless the cluster there would move too.
        Epoch<true, Shot> epoch(shot);
        const auto move = [&](i32 i) INLINE {
            const Span span = spans[i];
            if (best[span.a] != i) return;
            if (span.b != kBoundary && spans[best[span.b]].a == span.b) return;
            epoch.fuse(span.a, span.b, links[span.link], span.forward);
        };
        each_edge(shot, spans, count, move, best, space.clusters);
        epoch.close();
    }
}

}  // namespace hdrg
