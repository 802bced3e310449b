// Percolation and nearest-neighbour statistics of a shot's anyons.
#pragma once
#include "hdrg/anyons.h"
#include "hdrg/neighbours.h"
#include "hdrg/windings.h"
#include "programs/traits.h"

namespace hdrg {

enum Histogram : i32 {
    kNearestDistance,
    kNearestCount,
    kSubgraphSize,
    kLargestSubgraph,
    kHistograms
};
enum Wrapping : i32 { kNoWrap, kWrapsX, kWrapsY };  // the bits of the verdict

struct PercolateArguments {
    i64 adjacent_only;
    i64 bins;
    BY_SHOT const i32* groups;  // whose histograms the shot adds to
    i64* histograms;            // by group, histogram and bin
};

struct Percolate : Traits {
    using Arguments = PercolateArguments;

    // Nearly all values fall in the first bins. A team counts those by itself, as every team on the
    // card would otherwise queue at the same few words.
    static constexpr i32 kOwnBins = team::kSolo ? 0 : 32;

    struct alignas(8) Census {
        i32 nearest_count;
        i32 members;  // of the subgraph whose root it is
    };

    struct Subgraphs {
        Array<u64> windings;
        Array<Census> censuses;
        Array<i32> sides;  // by root: a bit for each boundary that its subgraph reaches
        Array<i32> own_bins;

        template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
            take(windings, sizes.anyons);
            take(censuses, sizes.anyons);
            take(sides, sizes.anyons);
            take(own_bins, i64(kHistograms) * kOwnBins, kHot);
        }
    };

    using Scratch = Together<Clusters, Neighbours<false, Subgraphs>>;

    static constexpr bool kNeedsLattice = true;
    static constexpr bool kTuned = true;
    static constexpr i32 kLargestTeam = 1024;

    static DEVICE void choose_sizes(Sizes& sizes, const Arguments&) { fit_neighbours(sizes); }

    template <class Shot> static DEVICE void prepare(const Shot& shot) {
        team::once([&]() INLINE { prepare_links(shot.space); });
    }

    template <class Shot> static DEVICE void advance(Shot& shot) {
        list_anyons(shot);
        if (shot.overflow) return;
        const i32 links = find_neighbours(shot);
        shot.spend(1);
        if (shot.overflow) return;
        i32 verdict = connect(shot, links);
        verdict |= measure_subgraphs(shot);
        clear_sites(shot);
        team::once([&]() INLINE {
            i32* outcome = shot.row(shot.job.batch.outcomes, kOutcomeWords);
            outcome[kVerdict] = verdict;
            outcome[kVertices] = shot.anyons;
        });
    }

  private:
    // Counts nearest neighbours, and says which ways a subgraph winds.
    template <class Shot> static STEP i32 connect(const Shot& shot, i32 links) {
        const auto& space = shot.space;
        const WindingForest forest(space.windings);
        const auto& graph = shot.graph;
        const auto crossings = [&](i32 from, i32 to) INLINE {
            const i32 detour = graph.offset(from, to) - (to - from);
            return i32(detour > 0) - i32(detour < 0);
        };
        team::each(shot.anyons, [&](i32 j) INLINE {
            forest.plant(j);
            space.censuses[j] = {};
            if (!graph.periodic()) space.sides[j] = 0;
        });
        bool x = false, y = false;
        const auto join = [&](i32 i) INLINE {
            const auto link = space.links[i];
            if (link.b == kBoundary) return;
            const i32 distance = space.edges_of(graph, link);
            const auto count_if_nearest = [&](i32 j) INLINE {
                const bool nearest = distance == 1 || distance == space.nearest[j];
                atomic::add(space.censuses[j].nearest_count, i32(nearest));
            };
            count_if_nearest(link.a), count_if_nearest(link.b);
            if (shot.arguments.adjacent_only != 0 && distance > 1) return;
            const Place a = graph.place(check_of(shot, link.a)),
                        b = graph.place(check_of(shot, link.b));
            const Winding cycle = forest.unite(
                link.a, link.b, make_winding(crossings(a.x, b.x), crossings(a.y, b.y)));
            x |= winds_x(cycle);
            y |= winds_y(cycle);
        };
        each_edge(shot, space.links.items, links, join, space.censuses, space.windings);
        const i32 verdict = team::any(x) ? kWrapsX : kNoWrap;
        return verdict | (team::any(y) ? kWrapsY : kNoWrap);
    }

    // Fills the histograms. On the plane, says whether a subgraph joins the two boundaries.
    template <class Shot> static STEP i32 measure_subgraphs(const Shot& shot) {
        const auto& space = shot.space;
        const WindingForest forest(space.windings);
        const Arguments& arguments = shot.arguments;
        const i64 bins = arguments.bins;
        i64* histograms = arguments.histograms + kHistograms * bins * arguments.groups[shot.index];
        const auto count = [&](Histogram histogram, i32 value) INLINE {
            if (value < kOwnBins)
                return void(atomic::add(space.own_bins[histogram * kOwnBins + value], 1));
            atomic::add(histograms[histogram * bins + value], i64(1));
        };
        team::each(kHistograms * kOwnBins, [&](i32 i) INLINE { space.own_bins[i] = 0; });
        team::each(shot.anyons, [&](i32 j) INLINE {
            const i32 nearest = space.nearest[j], root = forest.to_root(j).to;
            count(kNearestDistance, nearest);
            count(kNearestCount, space.censuses[j].nearest_count);
            atomic::add(space.censuses[root].members, 1);
            if (shot.graph.periodic()) return;
            const i32 reach = arguments.adjacent_only != 0 ? 1 : nearest;
            const i32 x = shot.graph.place(check_of(shot, j)).x;
            const i32 sides = i32(x + 1 <= reach) | 2 * i32(shot.graph.width() - x <= reach);
            if (sides != 0)
                atomic::update(space.sides[root], [&](i32 seen) { return seen | sides; });
        });
        i32 largest = 0;
        bool spans = false;
        team::each(shot.anyons, [&](i32 j) INLINE {
            const i32 members = space.censuses[j].members;
            if (members > 0) count(kSubgraphSize, members);
            largest = greater(largest, members);
            spans |= !shot.graph.periodic() && space.sides[j] == 3;
        });
        largest = team::greatest(largest);
        team::once([&]() INLINE { count(kLargestSubgraph, largest); });
        team::each(kOwnBins, [&](i32 bin) INLINE {
            for (i32 histogram = 0; histogram < kHistograms; ++histogram) {
                const i64 own = space.own_bins[histogram * kOwnBins + bin];
                if (own != 0) atomic::add(histograms[histogram * bins + bin], own);
            }
        });
        return team::any(spans) ? kWrapsX : kNoWrap;
    }
};

}  // namespace hdrg
