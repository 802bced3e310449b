// Percolation and nearest-neighbour statistics of a shot's anyons.
#pragma once
#include "programs/hdrg.h"
#include "steps/neighbours.h"
#include "steps/windings.h"

namespace hdrg {

enum Histogram : i32 { kNearestDistance, kNearestCount, kSubgraphSize, kLargestSubgraph };
constexpr i32 kWrapsX = 1, kWrapsY = 2;  // the bits of the verdict

struct Percolate : Traits {
    static constexpr bool kNeedsLattice = true;

    template <class Graph> static DEVICE void advance(Shot<Graph>& shot) {
        list_anyons(shot);
        find_neighbours(shot);
        if (shot.overflow) return;
        i32 verdict = connect(shot);
        verdict |= measure_subgraphs(shot);
        clear_sites(shot);
        team::once([&]() INLINE {
            i32* outcome = shot.row(shot.job.batch.outcomes, kOutcomeWords);
            outcome[kVerdict] = verdict;
            outcome[kVertices] = shot.anyons;
        });
    }

  private:
    static DEVICE void count(const Job& job, Histogram histogram, i64 value) {
        atomic::add(job.percolation.histograms[histogram * job.percolation.bins + value], i64(1));
    }

    // Counts nearest neighbours in `degree`, and says which ways a subgraph winds.
    template <class Graph> static STEP i32 connect(const Shot<Graph>& shot) {
        Vertex* vertices = shot.space.vertices;
        const WindingForest forest(vertices);
        const Graph& graph = shot.graph;
        const auto crossings = [&](i32 from, i32 to) INLINE {
            const i32 detour = graph.offset(from, to) - (to - from);
            return i32(detour > 0) - i32(detour < 0);
        };
        team::each(shot.anyons, [&](i32 j) INLINE {
            forest.plant(j);
            vertices[j].mark = 0;
        });
        bool x = false, y = false;
        each_edge(shot, shot.space.links.items, shot.links, [&](i32 i) INLINE {
            const Link& link = shot.space.links[i];
            if (link.b == kBoundary) return;
            const i32 distance = shot.length(link);
            atomic::add(vertices[link.a].degree, i32(distance == vertices[link.a].nearest));
            atomic::add(vertices[link.b].degree, i32(distance == vertices[link.b].nearest));
            if (shot.job.percolation.adjacent_only != 0 && distance > 1) return;
            const Place a = graph.place(shot.check_of(link.a)),
                        b = graph.place(shot.check_of(link.b));
            const Winding cycle = forest.unite(
                link.a, link.b, make_winding(crossings(a.x, b.x), crossings(a.y, b.y)));
            x |= winds_x(cycle);
            y |= winds_y(cycle);
        });
        const i32 verdict = team::any(x) ? kWrapsX : 0;
        return verdict | (team::any(y) ? kWrapsY : 0);
    }

    // Fills the histograms. On the plane, says whether a subgraph joins the two boundaries.
    template <class Graph> static STEP i32 measure_subgraphs(const Shot<Graph>& shot) {
        Vertex* vertices = shot.space.vertices;
        const WindingForest forest(vertices);
        const Job& job = shot.job;
        // A root counts its members in `chain`, and flags the boundaries in `taken` and `mark`.
        team::each(shot.anyons, [&](i32 j) INLINE {
            count(job, kNearestDistance, vertices[j].nearest);
            count(job, kNearestCount, vertices[j].degree);
            Vertex& root = vertices[forest.to_root(j).to];
            atomic::add(root.chain, 1);
            if (shot.graph.periodic()) return;
            const i32 reach = job.percolation.adjacent_only != 0 ? 1 : vertices[j].nearest;
            const i32 x = shot.graph.place(shot.check_of(j)).x;
            atomic::raise(root.taken, i32(x + 1 <= reach));
            atomic::raise(root.mark, i32(shot.graph.width() - x <= reach));
        });
        i32 largest = 0;
        bool spans = false;
        team::each(shot.anyons, [&](i32 j) INLINE {
            if (vertices[j].chain > 0) count(job, kSubgraphSize, vertices[j].chain);
            largest = greater(largest, vertices[j].chain);
            spans |= (vertices[j].taken & vertices[j].mark) != 0;
        });
        largest = -i32(team::least(-largest));
        team::once([&]() INLINE { count(job, kLargestSubgraph, largest); });
        return team::any(spans) ? kWrapsX : 0;
    }
};

}  // namespace hdrg
