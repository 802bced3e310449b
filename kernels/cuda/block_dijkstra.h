// The floods by length, for a block: hdrg/nearest.h has the rules. No fault is shorter than the
// least length, so all floods settle a band of that width at once. Threads share out its steps.
#pragma once
#include "cuda/block_floods.h"

namespace hdrg {

// A step out of a search, and how far from the source it ends.
struct alignas(kCompact ? 16 : 8) Leap {
    i32 distance;
    Index source, near;
    Index target;  // a node, or the cluster that it touches
    Index entry;   // at the target, once it is taken
    Edge edge;
};
constexpr i32 kTouches = -1;  // as its entry

struct Dijkstra : Floods {
    static constexpr bool kByLength = true;

    Buffer<Leap> leaps;  // that a flood may take
    Buffer<Leap> exits;  // that it surely will not
    Array<u64> ranks;    // by entry

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        Floods::declare(take, sizes, 2);
        take(leaps, sizes.of_edges(200));
        take(exits, sizes.of_edges(130));
        take(ranks, most_entries(sizes));
    }

    DEVICE i32 distance_of(i32 entry) const { return i32(~u32(ranks[entry] >> 32)); }
};

template <class Shot> class BlockDijkstra {
  public:
    DEVICE explicit BlockDijkstra(Shot& shot)
        : shot_(shot), space_(shot.space), sites_(shot.space.sites) {}

    DEVICE FloodEnds run(i32 lonely) {
        if (!plant_sources(shot_, lonely)) return {};
        team::each(lonely + 1, [&](i32 e) { space_.ranks[e] = rank_of(0, 1); });
        Pile<Visit> visits(space_.visits, lonely + 1);
        Pile<Leap> leaps(space_.leaps), exits(space_.exits);
        i32 settled = 1;             // entries
        i32 waiting = 0, count = 0;  // the first leap that may still be taken, and their end
        for (; !shot_.overflow && (band_ == 0 || waiting < count); band_ += least_length(shot_)) {
            const i32 first = waiting;
            waiting = count;
            team::each(first, count, [&](i32 i) {
                if (take(visits, i)) waiting = lesser(waiting, i);
            });
            waiting = team::least(waiting);
            const i32 end = shot_.size(visits);
            if (end <= settled) continue;
            Pile<Member> members(space_.members);
            team::each(first, count + end - settled, [&](i32 i) {
                i < count ? add_paths(i) : list_members(members, settled + i - count);
            });
            team::each(settled, end + shot_.size(members), [&](i32 i) {
                if (i < end && band_ > 0) finish_count(i);
                spread(leaps, exits,
                       i < end ? Member{Index(i), space_.nodes[i]} : space_.members[i - end]);
            });
            settled = end, count = shot_.size(leaps);
        }
        Pile<Contact> contacts(space_.contacts);
        const i32 beyond = shot_.size(exits);
        team::each(shot_.overflow ? 0 : count + beyond, [&](i32 i) {
            meet(contacts, i < count ? space_.leaps[i] : space_.exits[i - count]);
        });
        return {settled, 0, shot_.size(contacts)};
    }

  private:
    DEVICE bool is_due(i32 distance) const {
        return u32(distance - band_) < u32(least_length(shot_));
    }

    // Returns whether the leap must wait for a later band.
    DEVICE bool take(Pile<Visit>& visits, i32 i) const {
        const Leap leap = space_.leaps[i];
        if (leap.distance < band_ || leap.distance >= shot_.space.nearest[leap.source])
            return false;
        if (!is_due(leap.distance)) return true;
        const u64 rank = rank_of(leap.distance, space_.counts[leap.near]);
        const Index list = atomic::acquire(sites_.cell(leap.target));
        Entered own{space_.find(list, leap.source), false};
        if (own.entry == 0) {
            own = enter(shot_.space, visits, leap.source, leap.target, list, [&](i32 e) {
                space_.ranks[e] = rank;
                space_.counts[e] = space_.ways_back[e] = 0;
            });
        }
        if (!own.first) atomic::raise(space_.ranks[own.entry], rank);
        space_.leaps[i].entry = Index(own.entry);
        return false;
    }

    // In the units of the largest count, which is exact, so that the order does not matter.
    DEVICE void add_paths(i32 i) const {
        const Leap leap = space_.leaps[i];
        if (leap.entry == 0 || !is_due(leap.distance)) return;
        const Count paths = space_.counts[leap.near];
        const u64 rank = rank_of(leap.distance, paths), best = space_.ranks[leap.entry];
        if (rank >> 32 != best >> 32) return;
        atomic::add(space_.counts[leap.entry], in_units_of(best << 32, paths));
        if (rank == best) atomic::raise(space_.ways_back[leap.entry], way_of(paths, leap.edge ^ 1));
    }

    DEVICE void list_members(Pile<Member>& members, i32 entry) const {
        const i32 source = space_.visits[entry].source, node = space_.nodes[entry];
        if (source == kNoSource || (band_ > 0 && !takes_shortcuts(shot_))) return;
        if (!is_inner(band_, shot_.space.nearest[source], least_length(shot_))) return;
        for (i32 check = node + sites_.next(node); check != node;) {
            const i32 onward = sites_.next(check);
            members.push({Index(entry), Index(check)});
            check += onward;
        }
    }

    DEVICE void finish_count(i32 entry) const {
        const Count paths = make_count(space_.counts[entry], u32(space_.ranks[entry]));
        space_.counts[entry] = through(shot_, is_shortcut(shot_, space_.nodes[entry]), paths);
    }

    // Other threads lower the nearest distance meanwhile. So it may list more than is needed, which
    // `meet` leaves out.
    DEVICE void spread(Pile<Leap>& leaps, Pile<Leap>& exits, Member member) const {
        const i32 source = space_.visits[member.entry].source, least = least_length(shot_);
        const i32 level = space_.distance_of(member.entry);
        if (source == kNoSource) return;
        const i32 known = atomic::peek(shot_.space.nearest[source]);
        if (!is_inner(level, known, least)) return;
        const i32 nearest = lesser(known, look_around(source, member.check, level));
        if (nearest < known) atomic::lower(shot_.space.nearest[source], nearest);
        shot_.graph.for_each_edge(member.check, [&](i32 other, i32 edge) {
            const i32 length = shot_.space.lengths[edge >> 1], distance = level + length;
            const i32 cell = sites_.cell(other);
            const bool touches = is_active(cell), may_take = !touches && distance < nearest;
            if (length == kAbsent || cell == active_cell(source)) return;
            if (!may_take && !is_close(distance + (touches ? 0 : least), nearest, nearest, least))
                return;
            const i32 target = touches ? cell >> 1 : Floods::node_of(other, cell);
            if (!touches && space_.find(target == other ? cell : sites_.cell(target), source) != 0)
                return;
            const Leap leap{distance,
                            Index(source),
                            member.entry,
                            Index(target),
                            Index(touches ? kTouches : 0),
                            Edge(edge)};
            may_take ? leaps.push(leap) : exits.push(leap);
        });
    }

    DEVICE i32 look_around(i32 source, i32 check, i32 level) const {
        i32 nearest = kNever;
        shot_.graph.for_each_edge(check, [&](i32 other, i32 edge) {
            const i32 cell = sites_.cell(other);
            if (!is_active(cell) || cell == active_cell(source)) return;
            const i32 length = shot_.space.lengths[edge >> 1];
            if (length != kAbsent)
                nearest = lesser(nearest, distance_to(cell >> 1, level + length));
        });
        return nearest;
    }

    DEVICE void meet(Pile<Contact>& contacts, Leap leap) const {
        const i32 source = leap.source, least = least_length(shot_);
        if (leap.entry != kTouches && sites_.cell(leap.target) == 0) return;
        const i32 nearest = shot_.space.nearest[source];
        if (leap.entry != kTouches && is_inner(leap.distance, nearest, least)) return;
        if (!is_inner(leap.distance - length_of(shot_, leap.edge), nearest, least)) return;
        const auto note = [&](i32 other, i32 far) {
            const i32 c = contacts.push({Index(source), Index(other), leap.near, Index(far)});
            if (c != kFull) space_.contact_steps[c] = leap.edge;
        };
        const auto links_to = [&](i32 other, i32 far) {
            const i32 theirs = shot_.space.nearest[other];
            return holds_link(source, nearest, other, theirs) &&
                   is_close(leap.distance + space_.distance_of(far), nearest, theirs, least);
        };
        if (leap.entry != kTouches) {
            for (i32 e = Floods::first_entry(sites_.cell(leap.target)); e != 0;) {
                const Visit visit = space_.visits[e];
                if (visit.source != source && links_to(visit.source, e)) note(visit.source, e);
                e = visit.next;
            }
        } else if (leap.target == kBoundary) {
            if (!shot_.space.walled[source] && leap.distance <= nearest) note(kBoundary, 0);
        } else {
            if (links_to(leap.target, 0)) note(leap.target, 0);
            if (leap.distance == nearest) note(source, 0);
        }
    }

    Shot& shot_;
    const Dijkstra& space_;
    const Sites sites_;
    i32 band_ = 0;  // its least distance
};

}  // namespace hdrg
