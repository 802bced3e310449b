// The floods by length, for one thread: hdrg/nearest.h has the rules. No fault is shorter than the
// least length, so all nodes within that of the nearest one are settled together.
#pragma once
#include "cpu/solo_floods.h"

namespace hdrg {

// A step out of a search, and how far from the source it ends.
struct Leap {
    i32 source, near, edge, target, distance;
};

// An entry's level is its distance here, and not its number of edges.
struct LinksByLength : Links {
    template <class Graph> DEVICE i32 edges_of(const Graph& /*graph*/, const Link& link) const {
        return depth_of(link.near) + 1 + depth_of(link.far);
    }

    template <class Graph, class Put>
    DEVICE void trace(const Graph& graph, const Link& link, Put put) const {
        trace_link<Manhattan>(graph, entries.items, link, depth_of(link.near), put);
    }

    DEVICE i32 depth_of(i32 entry) const {
        i32 depth = 0;
        for (; entry != 0; entry = entries[entry].parent) ++depth;
        return depth;
    }
};

struct Dijkstra : FloodLists<Leap, 200, 60> {
    using Found = LinksByLength;
    static constexpr bool kByLength = true;
};

template <class Shot> class SoloDijkstra {
  public:
    DEVICE explicit SoloDijkstra(Shot& shot)
        : shot_(shot), graph_(shot.graph), sites_(shot.space.sites), lengths_(shot.space.lengths),
          entries_(shot.space.entries.items), leaps_(shot.space.strides.items),
          contacts_(shot.space.contacts, 1), least_(least_length(shot)) {}

    // Returns the end of the entries.
    DEVICE i32 run(i32 lonely) {
        each_cluster(shot_, shot_.space.shortlist.items, lonely, 3, [&](i32 source) INLINE {
            if (!shot_.overflow) flood(source);
        });
        if (shot_.overflow) return end_;
        const auto warm_target = [&](Ahead ahead)
                                     INLINE { warm(sites_.cell(leaps_[ahead.last].target)); };
        i32 kept = 0;
        each_warmed(shot_, 0, count_, warm_target, [&](i32 s) INLINE {
            leaps_[kept] = leaps_[s];
            kept += i32(sites_.flood(leaps_[s].target) != 0);
        });
        each_warmed(shot_, 0, kept, warm_target, [&](i32 s) INLINE { meet(leaps_[s]); });
        shot_.size(contacts_);
        return end_;
    }

  private:
    DEVICE void flood(i32 source) {
        const i32 first = end_, kept = count_, shortcuts = -i32(takes_shortcuts(shot_));
        shot_.space.last_contacts[source] = 0;
        nearest_ = shot_.space.nearest[source], soonest_ = kNever;
        list_leaps(source, first, 0, shot_.space.clusters[source].check, -1);
        for (i32 taken = kept; soonest_ < nearest_;) {
            shot_.overflow |= count_ >= shot_.space.strides.capacity ||
                              end_ + count_ - taken >= shot_.space.entries.capacity;
            if (shot_.overflow) return;
            const i32 begin = end_, due = gather_due(taken);
            take_leaps(source, first, taken, due);
            taken = due;
            for (i32 e = begin; e < end_; ++e) {
                Entry& entry = entries_[e];
                entry.paths = make_count(entry.paths, exponent_of(entries_[entry.parent].paths));
                entry.paths = through(shot_, is_shortcut(shot_, entry.node), entry.paths);
                if (is_inner(entry.level, nearest_, least_))
                    list_leaps(source, first, e, entry.node, shortcuts);
            }
        }
        shot_.overflow |= count_ >= shot_.space.strides.capacity;
        if (shot_.overflow) return;
        shot_.space.nearest[source] = nearest_;
        keep_crossings(kept);
    }

    // Lists the steps from an entry to nodes that its flood has not settled.
    DEVICE void list_leaps(i32 source, i32 first, i32 near, i32 node, i32 whole_cluster) {
        const i32 own = active_cell(source), last = shot_.space.strides.capacity;
        const i32 level = entries_[near].level;
        i32 member = node, count = count_, soonest = soonest_;
        do {
            graph_.for_each_edge(member, [&](i32 other, i32 edge) INLINE {
                const i32 length = lengths_[edge >> 1], distance = level + length;
                const i32 cell = sites_.cell(other),
                          target = other + (cell >> 1 & ((cell & 1) - 1));
                const bool present = length != kAbsent, active = is_active(cell);
                const bool open = (sites_.flood(target) < first) & !active & present;
                leaps_[lesser(count, last)] = {source, near, edge, target, distance};
                count += i32(open);
                soonest = lesser(soonest, choose(open, distance, kNever));
                if (active & (cell != own) & present)
                    touch(source, {cell >> 1, near, 0, edge, 0}, distance);
            });
            member += sites_.next(member) & whole_cluster;
        } while (member != node);
        count_ = count, soonest_ = soonest;
    }

    DEVICE void touch(i32 source, Contact contact, i32 distance) {
        nearest_ = lesser(nearest_, distance_to(contact.other, distance));
        note_contact(shot_.space, contacts_, source, contact);
    }

    // Moves the leaps of the next band to the front of those that wait, and returns their end.
    DEVICE i32 gather_due(i32 due) {
        const i32 limit = lesser(soonest_ + least_, nearest_);
        i32 soonest = kNever;
        for (i32 s = due; s < count_; ++s) {
            const Leap leap = leaps_[s];
            leaps_[s] = leaps_[due];
            leaps_[due] = leap;
            due += i32(leap.distance < limit);
            soonest = lesser(soonest, choose(leap.distance < limit, kNever, leap.distance));
        }
        soonest_ = soonest;
        return due;
    }

    // Leaves each new entry with the sum of its paths, in the units of its parent's.
    DEVICE void take_leaps(i32 source, i32 first, i32 from, i32 to) {
        i32 end = end_;
        for (i32 s = from; s < to; ++s) {
            const Leap leap = leaps_[s];
            const i32 head = sites_.flood(leap.target), back = leap.edge ^ 1;
            const i32 index = choose(head < first, end, head);
            entries_[end] = {source, leap.target, leap.distance, head, leap.near, back, 0};
            end += i32(head < first);
            sites_.flood(leap.target) = index;
            Entry& entry = entries_[index];
            const bool more =
                entries_[leap.near].paths + Count(back < entry.step) > entries_[entry.parent].paths;
            const bool better = leap.distance < entry.level + i32(more);
            entry.parent = choose(better, leap.near, entry.parent);
            entry.step = choose(better, back, entry.step);
            entry.level = lesser(entry.level, leap.distance);
        }
        end_ = end;
        for (i32 s = from; s < to; ++s) {
            const Leap leap = leaps_[s];
            Entry& entry = entries_[sites_.flood(leap.target)];
            const u64 share = in_units_of(entries_[entry.parent].paths, entries_[leap.near].paths);
            entry.paths += choose<u64>(leap.distance == entry.level, share, 0);
        }
    }

    DEVICE void keep_crossings(i32 kept) {
        for (i32 s = kept; s < count_; ++s) {
            const Leap leap = leaps_[s];
            leaps_[kept] = leap;
            kept += i32(is_crossing(entries_[leap.near].level, leap.distance, nearest_, least_));
        }
        count_ = kept;
    }

    DEVICE void meet(Leap leap) {
        const i32 source = leap.source;
        const i32* nearest = shot_.space.nearest;
        for (i32 e = sites_.flood(leap.target); e != 0; e = entries_[e].next) {
            const i32 other = entries_[e].source;
            const bool close = is_close(leap.distance + entries_[e].level, nearest[source],
                                        nearest[other], least_);
            if (close & holds_link(nearest, source, other))
                note_contact(shot_.space, contacts_, source, {other, leap.near, e, leap.edge, 0});
        }
    }

    Shot& shot_;
    const decltype(Shot::graph) graph_;
    const Sites sites_;
    const u8* lengths_;
    Entry* entries_;
    Leap* leaps_;
    Pile<Contact> contacts_;
    const i32 least_;
    i32 end_ = 1, count_ = 0;        // of the entries, and of the leaps
    i32 nearest_ = 0, soonest_ = 0;  // of this flood: so far, and among the leaps that wait
};

}  // namespace hdrg
