// Links clusters that touch, by a fault of the least length, and shortlists those that touch none.
#pragma once
#include "hdrg/nearest.h"

namespace hdrg {

// The links of one cluster, which one thread gathers. Each has a draft, with the fields `next` and
// `paths`.
template <class Space> class LinkRow {
  public:
    using Link = typename Space::Link;

    DEVICE LinkRow(const Space& space, Pile<Link>& pile) : space_(space), pile_(pile) {}

    DEVICE i32 find(i32 other) const {
        i32 i = head_;
        while (i != kFull && space_.links[i].b != other) i = space_.draft(i).next;
        return i;
    }

    template <class Paths> DEVICE void add(const Link& link, Paths paths) {
        const i32 index = pile_.push(link);
        if (index == kFull) return;
        space_.draft(index).next = Index(head_);
        space_.draft(index).paths = paths;
        head_ = index;
    }

    template <class Visit> DEVICE void for_each(Visit visit) const {
        for (i32 i = head_; i != kFull; i = space_.draft(i).next) visit(i);
    }

  private:
    const Space& space_;
    Pile<Link>& pile_;
    i32 head_ = kFull;
};

struct Adjacency {
    i32 links, lonely;
};

template <class Shot> STEP Adjacency link_adjacent(Shot& shot) {
    using Space = typename Shot::Scratch;
    const Space& space = shot.space;
    const Sites sites = space.sites;
    const auto graph = shot.graph;
    Pile<typename Space::Link> links(space.links);
    Pile<Index> lonely(space.shortlist);
    const i32 least = least_length(shot);
    const auto touched_cell = [&](i32 node, i32 edge) INLINE {
        return sites.cell(node) & -i32(length_of(shot, edge) == least);
    };
    const auto finish = [&](i32 j, i32 touching, bool walled) INLINE {
        const Weight tag_along =
            touching == 0 ? kInfinite : path_weight(shot, least, Count(touching));
        if constexpr (Space::kWeighs) space.vertices[j] = {tag_along, kInfinite};
        space.nearest[j] = choose(touching == 0, walled ? 2 * least : kNever, least);
        lonely.push_if(touching == 0, Index(j));
    };
    const CodeSpec& code = shot.job.code;
    if (shot.active == shot.anyons && code.parallel_edges == 0 && code.has_boundary == 0) {
        const Weight one_step = path_weight(shot, least, 1);
        each_cluster(shot, space.active.items, shot.anyons, 1, [&](i32 j) INLINE {
            i32 touching = 0;
            graph.for_each_edge(space.clusters[j].check, [&](i32 node, i32 edge) INLINE {
                const i32 cell = touched_cell(node, edge);
                touching += cell & 1;
                if ((edge & 1) == 0)
                    links.push_if(cell != 0, Space::adjacent(j, cell >> 1, edge, one_step));
            });
            finish(j, touching, false);
        });
    } else {
        each_cluster(shot, space.active.items, shot.active, 1, [&](i32 j) INLINE {
            LinkRow<Space> row(space, links);
            i32 touching = 0;
            const auto look = [&](i32 node, i32 edge) INLINE {
                const i32 cell = touched_cell(node, edge), k = cell >> 1;
                touching += cell & i32(k != j) & i32(k != kBoundary);
                if ((cell & i32(k < j)) == 0) return;
                const i32 known = row.find(k);
                if (known == kFull) return row.add(Space::adjacent(j, k, edge, 0), 1);
                ++space.draft(known).paths;
                if constexpr (Space::kByLength) {
                    if (edge < space.links[known].step && space.scale[0].joined != 0)
                        space.links[known].step = Edge(edge);
                }
            };
            for_each_step_from<Manhattan>(shot, space.clusters[j].check, true, look);
            row.for_each([&](i32 i) INLINE {
                space.links[i].weight = path_weight(shot, least, space.draft(i).paths);
            });
            const bool walled =
                code.has_boundary != 0 && touching == 0 && row.find(kBoundary) != kFull;
            if (code.has_boundary != 0) space.walled[j] = walled;
            finish(j, touching, walled);
        });
    }
    return {shot.size(links), shot.size(lonely)};
}

}  // namespace hdrg
