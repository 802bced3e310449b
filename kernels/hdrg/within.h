// Finds the links between active clusters up to a given length, for decoders whose search radius
// grows by a schedule. All floods go half way, one level at a time, and meet in the middle.
//
// Floods overlap, so each node lists the entries that have reached it. Threads share out entries,
// not searches, so one large search keeps the whole team busy.
#pragma once
#include "codes/metric.h"
#include "core/warm.h"
#include "hdrg/trees.h"

namespace hdrg {

// A length orders paths by their steps, and then by their excess.
constexpr i32 kExcessBits = 28;
constexpr i64 kAnyExcess = (1LL << kExcessBits) - 1;
DEVICE i64 make_length(i64 steps, i64 excess) { return steps << kExcessBits | excess; }
DEVICE i32 steps_of(i64 length) { return i32(length >> kExcessBits); }

// With kThrough, paths may cross other active clusters. Single linkage never needs those.
template <class Steps, bool kThroughClusters> struct Within {
    using Metric = Steps;
    static constexpr bool kThrough = kThroughClusters;

    // A node, or a whole cluster, that a search from `source` has reached.
    struct Entry {
        i32 source, node, level;
        i32 next;    // at the same node
        i32 parent;  // one level nearer to the source
        i32 step;    // to the parent
        i32 excess;  // the least of any path here
    };

    // A step from one search into another.
    struct Contact {
        i32 other, near, far, step, next;
    };

    // Its path is a, near, step, far, b, and its weight is that path's length.
    struct Link {
        i32 a, b, near, far, step;
        i32 next;  // with the same `a`
        Weight weight;
    };

    Array<i32> first_entries;  // by node
    Array<i32> last_contacts;  // by cluster: the head of a list, which contact 0 ends
    Buffer<Entry> entries;
    Buffer<Contact> contacts;
    Buffer<Link> links;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(first_entries, sizes.checks, kClean);
        take(last_contacts, sizes.anyons);
        take(entries, sizes.of_checks(150));
        take(contacts, sizes.of_edges(250));
        take(links, sizes.of_edges(100));
    }

    DEVICE i32 edges_to(i32 entry) const { return entries[entry].level + entries[entry].excess; }

    template <class Graph> DEVICE i32 edges_of(const Graph& /*graph*/, const Link& link) const {
        return edges_to(link.near) + 1 + Metric::excess(link.step) + edges_to(link.far);
    }

    template <class Graph, class Put>
    DEVICE void trace(const Graph& graph, const Link& link, Put put) const {
        trace_link<Metric>(graph, entries.items, link, edges_to(link.near), put);
    }
};

template <class Shot> class HalfFloods {
    using Space = typename Shot::Scratch;
    using Metric = typename Space::Metric;
    using Entry = typename Space::Entry;
    using Contact = typename Space::Contact;
    using Link = typename Space::Link;

  public:
    DEVICE explicit HalfFloods(Shot& shot)
        : shot_(shot), space_(shot.space), shortcuts_(shot.arguments.shortcuts != 0),
          entries_(space_.entries, 1), contacts_(space_.contacts, 1), links_(space_.links) {}

    // Finds every link of at most 2 * half + 1 steps, and returns their number.
    DEVICE i32 search(i32 half) {
        if (team::rank() == 0) space_.entries[0] = {};
        team::each(shot_.active, [&](i32 i) INLINE { space_.last_contacts[space_.active[i]] = 0; });
        // Level 0 is the clusters themselves, which have no entries of their own.
        i32 begin = 0, end = shot_.active, listed = 1;
        for (i32 level = 0; begin < end; ++level) {
            const auto for_each_entry = [&](auto visit) INLINE {
                team::each(begin, end, [&](i32 i) INLINE {
                    const i32 source = level == 0 ? space_.active[i] : space_.entries[i].source;
                    if (source == kNoSource) return;
                    const i32 node = level == 0 ? check_of(shot_, source) : space_.entries[i].node;
                    visit(source, level == 0 ? 0 : i, node);
                });
            };
            for_each_entry([&](i32 source, i32 entry, i32 node)
                               INLINE { survey(source, entry, node, level); });
            if (level == half) break;
            for_each_entry([&](i32 source, i32, i32 node) INLINE { spread(source, node, level); });
            begin = listed;
            listed = end = shot_.size(entries_);
        }
        shot_.size(contacts_);
        if (shot_.overflow) return 0;
        team::each(shot_.active, [&](i32 i) INLINE { join(space_.active[i], half); });
        drain(listed);
        return shot_.size(links_);
    }

  private:
    static constexpr i32 kNoSource = -2;  // of an entry that lost the race to be listed

    DEVICE i32 target_of(i32 source, i32 node) const {
        const i32 cell = space_.sites.cell(node);
        if (!is_active(cell)) return node + (cell >> 1);
        if (!Space::kThrough || cell >> 1 == kBoundary || cell >> 1 == source) return kNoNode;
        return shortcuts_ ? check_of(shot_, cell >> 1) : node;
    }

    DEVICE void spread(i32 source, i32 node, i32 level) {
        for_each_step_from<Metric>(shot_, node, shortcuts_ || level == 0,
                                   [&](i32 other, i32) INLINE {
                                       const i32 target = target_of(source, other);
                                       if (target != kNoNode) enter(source, target, level + 1);
                                   });
    }

    // Lists `source` at `node`, unless it is there already.
    DEVICE void enter(i32 source, i32 node, i32 level) {
        Entry* entries = space_.entries.items;
        i32& head = space_.first_entries[node];
        i32 mine = kFull;
        while (true) {
            const i32 first = atomic::acquire(head);
            for (i32 e = first; e != 0; e = entries[e].next) {
                if (entries[e].source != source) continue;
                if (mine != kFull) entries[mine].source = kNoSource;
                return;
            }
            if (mine == kFull) mine = entries_.reserve(1);
            if (mine == kFull) return;
            entries[mine] = {source, node, level, first, 0, 0, 0};
            if (atomic::publish(head, first, mine)) return;
        }
    }

    // The lower of two clusters holds their link.
    DEVICE void survey(i32 source, i32 index, i32 node, i32 level) {
        Entry* entries = space_.entries.items;
        i32 least = kNever;
        const auto arrive = [&](i32 parent, i32 step) INLINE {
            const i32 excess = entries[parent].excess + Metric::excess(step);
            if (excess > least || (excess == least && step > entries[index].step)) return;
            least = entries[index].excess = excess;
            entries[index].parent = parent;
            entries[index].step = step;
        };
        for_each_step_from<Metric>(
            shot_, node, shortcuts_ || level == 0, [&](i32 other, i32 step) INLINE {
                const i32 cell = space_.sites.cell(other), cluster = cell >> 1;
                if (is_active(cell) && (cluster == kBoundary || (cluster > source && level <= 1)))
                    note(source, {cluster, index, 0, step, 0});
                if (level == 0) return;
                if (cell == active_cell(source)) return arrive(0, step);
                const i32 target = target_of(source, other);
                if (target == kNoNode || target == node) return;
                for (i32 e = space_.first_entries[target]; e != 0; e = entries[e].next) {
                    if (entries[e].source == source && entries[e].level < level) arrive(e, step);
                    if (entries[e].source > source && entries[e].level >= level - 1)
                        note(source, {entries[e].source, index, e, step, 0});
                }
            });
    }

    DEVICE void note(i32 source, Contact contact) {
        const i32 index = contacts_.reserve(1);
        if (index == kFull) return;
        contact.next = atomic::exchange(space_.last_contacts[source], index);
        space_.contacts[index] = contact;
    }

    DEVICE void join(i32 source, i32 half) {
        Link* links = space_.links.items;
        i32 head = kFull;
        for (i32 c = space_.last_contacts[source]; c != 0; c = space_.contacts[c].next) {
            const Contact& contact = space_.contacts[c];
            const Entry &near = space_.entries[contact.near], &far = space_.entries[contact.far];
            const i64 excess = near.excess + far.excess + Metric::excess(contact.step);
            // A cluster faces its mirror image across the boundary.
            const i64 length = make_length(near.level + far.level + 1, excess)
                               << i32(contact.other == kBoundary);
            if (steps_of(length) > 2 * half + 1) continue;
            Link found{source,       contact.other, contact.near, contact.far,
                       contact.step, head,          length};
            i32 i = head;
            while (i != kFull && links[i].b != contact.other) i = links[i].next;
            if (i == kFull) {
                head = links_.push(found);
            } else if (length < links[i].weight ||
                       (length == links[i].weight && contact.step < links[i].step)) {
                found.next = links[i].next;
                links[i] = found;
            }
        }
    }

    DEVICE void drain(i32 end) const {
        const Entry* entries = space_.entries.items;
        i32* heads = space_.first_entries;
        each_warmed(
            shot_, 1, end, [&](Ahead ahead) INLINE { warm(heads[entries[ahead.last].node]); },
            [&](i32 e) INLINE { atomic::poke(heads[entries[e].node], 0); });
    }

    Shot& shot_;
    const Space& space_;
    bool shortcuts_;
    Pile<Entry> entries_;
    Pile<Contact> contacts_;
    Pile<Link> links_;
};

// Moves `shot.stage` on to the next stage of the schedule that has a link, and finds its links,
// perhaps with some longer ones. `stage_at(length)` is the first stage that admits that length.
// Returns the number of links.
template <class Shot, class Schedule> STEP i32 next_stage(Shot& shot, Schedule stage_at) {
    const i64 earliest = stage_at(greater(shot.stage + 1, make_length(1, 0)));
    for (i32 half = steps_of(earliest) / 2;;) {
        const i32 links = HalfFloods<Shot>(shot).search(half);
        if (shot.overflow) return 0;
        i64 shortest = kInfinite;
        team::each(links,
                   [&](i32 i) INLINE { shortest = lesser(shortest, shot.space.links[i].weight); });
        shortest = team::least(shortest);
        if (shortest == kInfinite) {
            if (half > shot.checks) return 0;
            half += 1 + half / 2;
            continue;
        }
        shot.stage = stage_at(greater(earliest, shortest));
        if (steps_of(shot.stage) / 2 <= half) return links;
        half = steps_of(shot.stage) / 2;
    }
}

}  // namespace hdrg
