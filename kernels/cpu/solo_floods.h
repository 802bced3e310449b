// The floods for one thread. It floods one cluster after another, so a flood's own entry is always
// first at its node, and the inner loops need no branch.
#pragma once
#include "cpu/solo_strides.h"
#include "hdrg/adjacent.h"
#include "hdrg/trees.h"

namespace hdrg {

// A node that a search from `source` has reached.
struct Entry {
    i32 source, node, level;
    i32 next;    // at the same node
    i32 parent;  // one level nearer to the source
    i32 step;    // to the parent
    Count paths;
};

// What outlasts the search.
struct Links {
    // An element of the sparse distance matrix, with the best path: a, near, step, far, b.
    struct Link {
        i32 a, b, near, far, step;
        i32 next;  // with the same `a`
        Count paths;
        Weight weight;
    };

    Buffer<Link> links;
    Buffer<Entry> entries;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(links, sizes.of_edges(50));
        take(entries, sizes.of_checks(60));
    }

    static DEVICE Link adjacent(i32 a, i32 b, i32 edge, Weight weight) {
        return {a, b, 0, 0, edge, 0, 1, weight};
    }

    template <class Graph> DEVICE i32 edges_of(const Graph& /*graph*/, const Link& link) const {
        return entries[link.near].level + entries[link.far].level + 1;
    }

    template <class Graph, class Put>
    DEVICE void trace(const Graph& graph, const Link& link, Put put) const {
        trace_link<Manhattan>(graph, entries.items, link, entries[link.near].level, put);
    }
};

// A step from one search into another.
struct Contact {
    i32 other, near, far, step, next;
};

template <class Step, i32 kStrides, i32 kContacts> struct FloodLists {
    Buffer<Step> strides;
    Buffer<Contact> contacts;
    Array<i32> last_contacts;  // by cluster: the head of a list, which contact 0 ends

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(strides, sizes.of_edges(kStrides));
        take(contacts, sizes.of_edges(kContacts));
        take(last_contacts, sizes.anyons);
    }

    static DEVICE Links::Link& draft_of(const Links& found, i32 link) { return found.links[link]; }
};

struct Floods : FloodLists<Stride, 100, 25> {
    using Found = Links;
    static constexpr bool kByLength = false;

    Array<i32> nears;     // by stride
    Array<i32> touchers;  // the checks of one level that lie beside another cluster

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        FloodLists::declare(take, sizes);
        take(nears, sizes.of_edges(100));
        take(touchers, sizes.checks + 1);
    }
};

template <class Space>
DEVICE void note_contact(const Space& space, Pile<Contact>& contacts, i32 source, Contact contact) {
    const i32 index = contacts.reserve(1);
    if (index == kFull) return;
    contact.next = atomic::exchange(space.last_contacts[source], index);
    space.contacts[index] = contact;
}

template <class Shot> class SoloFloods {
  public:
    DEVICE explicit SoloFloods(Shot& shot)
        : shot_(shot), graph_(shot.graph), sites_(shot.space.sites),
          entries_(shot.space.entries.items), strides_(shot.space.strides.items),
          nears_(shot.space.nears), last_(shot.space.strides.capacity - 4),
          strider_(graph_, sites_, {strides_, nears_, last_}), contacts_(shot.space.contacts, 1) {}

    // Returns the end of the entries.
    DEVICE i32 run(i32 lonely) {
        each_cluster(shot_, shot_.space.shortlist.items, lonely, 4, [&](i32 source) INLINE {
            if (!shot_.overflow) flood(source);
        });
        if (shot_.overflow) return end_;
        i32 kept = 0;
        const auto warm_target = [&](Ahead ahead)
                                     INLINE { warm(sites_.cell(strides_[ahead.last].target)); };
        each_warmed(shot_, 0, count_, warm_target, [&](i32 s) INLINE {
            const Stride stride = strides_[s];
            strides_[kept] = stride, nears_[kept] = nears_[s];
            kept += i32(sites_.flood(stride.target) != 0);
        });
        const auto warm_floods = [&](Ahead ahead) INLINE {
            warm_target(ahead);
            warm(entries_[nears_[ahead.late]]);
            warm(entries_[sites_.flood(strides_[ahead.late].target)]);
            warm(shot_.space.nearest[entries_[nears_[ahead.soon]].source]);
            warm(shot_.space.nearest[entries_[sites_.flood(strides_[ahead.soon].target)].source]);
        };
        each_warmed(shot_, 0, kept, warm_floods,
                    [&](i32 s) INLINE { meet(strides_[s], nears_[s]); });
        shot_.size(contacts_);
        return end_;
    }

  private:
    // The strides of its last level stay, until every flood is there to be met.
    DEVICE void flood(i32 source) {
        const i32 first = end_, kept = count_, own = active_cell(source);
        const i32 shortcuts = -i32(takes_shortcuts(shot_));
        const Count choices = through(shot_, shortcuts != 0, 1);
        shot_.space.last_contacts[source] = 0;
        i32 count = kept;
        i32* touchers = shot_.space.touchers;
        // It touches no other cluster, and its link to the boundary is known.
        shot_.space.for_each_member(shot_.space.clusters[source].check, [&](i32 check) INLINE {
            strider_.list(check, 0, first, own, count);
        });
        for (i32 level = 1; count > kept && level < shot_.space.nearest[source]; ++level) {
            shot_.overflow |= count >= last_ || end_ + count - kept >= shot_.space.entries.capacity;
            if (shot_.overflow) return;
            const i32 begin = end_, end = end_ = take_strides(source, level, kept, count);
            count = kept;
            // The first two levels were warmed with the source.
            if (shot_.checks > kChecksInCache && level > 2) {
                for (i32 e = begin; e < end; ++e) warm_around(shot_, entries_[e].node, 1);
            }
            i32 touching = 0;
            for (i32 e = begin; e < end; ++e) {
                Entry& entry = entries_[e];
                const i32 node = entry.node;
                i32 next = sites_.next(node) & shortcuts;
                const Count paths = entry.paths * (next != 0 ? choices : 1);
                if (__builtin_expect(exponent_of(paths | entry.paths) == 0, 1)) {
                    entry.paths = paths;
                } else {
                    if (exponent_of(entry.paths) != 0) recount(entry, first, begin);
                    entry.paths = through(shot_, next != 0, entry.paths);
                }
                for (i32 check = node;; next = sites_.next(check)) {
                    touchers[touching] = check;
                    touching += i32(strider_.list(check, e, first, own, count));
                    check += next;
                    if (check == node) break;
                }
            }
            if (touching > 0) touch(source, level, touching);
        }
        count_ = count;
        shot_.overflow |= count >= last_;
    }

    // Notes the steps from a level onto other clusters.
    DEVICE void touch(i32 source, i32 level, i32 touching) {
        i32 last = shot_.space.last_contacts[source], nearest = shot_.space.nearest[source];
        for (i32 i = 0; i < touching; ++i) {
            const i32 check = shot_.space.touchers[i];
            const i32 near = sites_.flood(check + (sites_.cell(check) >> 1));
            graph_.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
                const i32 cell = sites_.cell(other), cluster = cell >> 1;
                const bool foreign = is_active(cell) & (cluster != source);
                const i32 index = contacts_.push_if(foreign, {cluster, near, 0, edge, last});
                last = choose(foreign, index, last);
                nearest = lesser(nearest, choose(foreign, distance_to(cluster, level + 1), kNever));
            });
        }
        shot_.space.last_contacts[source] = last, shot_.space.nearest[source] = nearest;
    }

    // Makes the next level, and returns its end.
    DEVICE i32 take_strides(i32 source, i32 level, i32 from, i32 to) const {
        const i32 begin = end_;
        i32 end = end_;
        for (i32 s = from; s < to; ++s) {
            const Stride stride = strides_[s];
            const i32 near = nears_[s], head = sites_.flood(stride.target), back = stride.edge ^ 1;
            const Count count = entries_[near].paths;
            const i32 index = head < begin ? end : head;
            entries_[end] = {source, stride.target, level, head, near, back, 0};
            end += i32(head < begin);
            sites_.flood(stride.target) = index;
            Entry& entry = entries_[index];
            const bool better = count + Count(back < entry.step) > entries_[entry.parent].paths;
            entry.parent = choose(better, near, entry.parent);
            entry.step = choose(better, back, entry.step);
            entry.paths += as_summand(count);
        }
        return end;
    }

    // The flood's earlier levels are the entries from `first` to `begin`.
    DEVICE void recount(Entry& entry, i32 first, i32 begin) const {
        Arrivals arrivals{};
        const auto look = [&](i32 other, i32 edge) INLINE {
            const i32 cell = sites_.cell(other);
            if (cell == active_cell(entry.source)) return arrivals.add(1, 0, edge);
            if (is_active(cell)) return;
            const i32 e = sites_.flood(other + (cell >> 1));
            if (first <= e && e < begin) arrivals.add(entries_[e].paths, e, edge);
        };
        for_each_step_from<Manhattan>(shot_, entry.node, is_shortcut(shot_, entry.node), look);
        entry.paths = arrivals.paths, entry.parent = arrivals.parent, entry.step = arrivals.edge;
    }

    // The stride leaves its flood's last level.
    DEVICE void meet(Stride stride, i32 near) {
        const i32 source = entries_[near].source;
        for (i32 e = sites_.flood(stride.target); e != 0; e = entries_[e].next) {
            if (holds_link(shot_.space.nearest, source, entries_[e].source))
                note_contact(shot_.space, contacts_, source,
                             {entries_[e].source, near, e, stride.edge, 0});
        }
    }

    Shot& shot_;
    const decltype(Shot::graph) graph_;
    const Sites sites_;
    Entry* entries_;
    Stride* strides_;
    i32* nears_;
    const i32 last_;  // of the strides
    const Strider<decltype(Shot::graph)> strider_;
    Pile<Contact> contacts_;
    i32 end_ = 1, count_ = 0;  // of the entries, and of the strides
};

template <class Shot> STEP void drain_floods(const Shot& shot, i32 end) {
    const Sites sites = shot.space.sites;
    const Entry* entries = shot.space.entries.items;
    const auto warm_site = [&](Ahead ahead) INLINE { warm(sites.cell(entries[ahead.last].node)); };
    each_warmed(shot, 1, end, warm_site, [&](i32 e) INLINE { sites.flood(entries[e].node) = 0; });
}

// Entry 0 is never anything else.
DEVICE void prepare_links(const Links& space) { space.entries[0] = {0, 0, 0, 0, 0, 0, 1}; }

}  // namespace hdrg
