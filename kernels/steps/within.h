// Finds the links between active clusters up to a given length, for decoders whose search radius
// grows by a schedule. All floods go half way, and meet in the middle.
#pragma once
#include "steps/flood.h"

namespace hdrg {

// A length orders paths by their steps, and then by their excess.
constexpr i32 kExcessBits = 28;
constexpr i64 kAnyExcess = (1LL << kExcessBits) - 1;
DEVICE i64 make_length(i64 steps, i64 excess) { return steps << kExcessBits | excess; }
DEVICE i32 steps_of(i64 length) { return i32(length >> kExcessBits); }

// With kThrough, paths may cross other active clusters. Single linkage never needs those.
// An entry's `paths` is one more than its least excess.
template <class Metric, bool kThrough, class Graph> class HalfFloods {
  public:
    DEVICE explicit HalfFloods(Shot<Graph>& shot)
        : shot_(shot), space_(shot.space), shortcuts_(shot.job.decoder.shortcuts != 0),
          entries_(space_.entries, 1), contacts_(space_.contacts, 1), links_(space_.links) {}

    // Finds every link of at most 2 * half + 1 steps.
    DEVICE void search(i32 half) {
        team::each(shot_.active,
                   [&](i32 i) INLINE { space_.vertices[space_.active[i]].chain = 0; });
        // Level 0 is the clusters themselves, which have no entries of their own.
        i32 begin = 0, end = shot_.active;
        shot_.entries = 1;
        for (i32 level = 0; begin < end; ++level) {
            const auto for_each_entry = [&](auto visit) INLINE {
                team::each(begin, end, [&](i32 i) INLINE {
                    const i32 source = level == 0 ? space_.active[i] : space_.entries[i].source;
                    if (source == kNoSource) return;
                    const i32 node = level == 0 ? shot_.check_of(source) : space_.entries[i].node;
                    visit(source, level == 0 ? 0 : i, node);
                });
            };
            for_each_entry([&](i32 source, i32 entry, i32 node)
                               INLINE { survey(source, entry, node, level); });
            if (level == half) break;
            for_each_entry([&](i32 source, i32, i32 node) INLINE { spread(source, node, level); });
            begin = shot_.entries;
            shot_.entries = end = shot_.size(entries_);
        }
        shot_.size(contacts_);
        if (shot_.overflow) return;
        team::each(shot_.active, [&](i32 i) INLINE { join(space_.active[i], half); });
        shot_.links = shot_.size(links_);
        drain_floods(shot_);
    }

  private:
    DEVICE i32 target_of(i32 source, i32 node) const {
        const i32 cell = space_.sites[node].cell;
        if (!is_active(cell)) return node + (cell >> 1);
        if (!kThrough || cell >> 1 == kBoundary || cell >> 1 == source) return kNoNode;
        return shortcuts_ ? shot_.check_of(cell >> 1) : node;
    }

    DEVICE void spread(i32 source, i32 node, i32 level) {
        for_each_step_from<Metric>(shot_, node, shortcuts_ || level == 0,
                                   [&](i32 other, i32) INLINE {
                                       const i32 target = target_of(source, other);
                                       if (target != kNoNode)
                                           enter(shot_, entries_, source, target, level + 1);
                                   });
    }

    // The lower of two clusters holds their link.
    DEVICE void survey(i32 source, i32 index, i32 node, i32 level) {
        Entry* entries = space_.entries.items;
        u64 least = ~0ULL;
        const auto arrive = [&](i32 parent, i32 step) INLINE {
            const u64 paths = entries[parent].paths + u64(Metric::excess(step));
            if (paths > least || (paths == least && step > entries[index].step)) return;
            least = entries[index].paths = paths;
            entries[index].parent = parent;
            entries[index].step = step;
        };
        for_each_step_from<Metric>(
            shot_, node, shortcuts_ || level == 0, [&](i32 other, i32 step) INLINE {
                const i32 cell = space_.sites[other].cell, cluster = cell >> 1;
                if (is_active(cell) && (cluster == kBoundary || (cluster > source && level <= 1))) {
                    note_contact(shot_, contacts_, source, {cluster, index, 0, step, 0});
                }
                if (level == 0) return;
                if (cell == active_cell(source)) return arrive(0, step);
                const i32 target = target_of(source, other);
                if (target == kNoNode || target == node) return;
                for (i32 e = space_.sites[target].flood; e != 0; e = entries[e].next) {
                    if (entries[e].source == source && entries[e].level < level) arrive(e, step);
                    if (entries[e].source > source && entries[e].level >= level - 1) {
                        note_contact(shot_, contacts_, source,
                                     {entries[e].source, index, e, step, 0});
                    }
                }
            });
    }

    DEVICE void join(i32 source, i32 half) {
        LinkRow row(space_.links, links_, source);
        for (i32 c = space_.vertices[source].chain; c != 0; c = space_.contacts[c].next) {
            const Contact& contact = space_.contacts[c];
            const Entry &near = space_.entries[contact.near], &far = space_.entries[contact.far];
            const i64 excess = i64(near.paths + far.paths) - 2 + Metric::excess(contact.step);
            // A cluster faces its mirror image across the boundary.
            const i64 length = make_length(near.level + far.level + 1, excess)
                               << i32(contact.other == kBoundary);
            if (steps_of(length) > 2 * half + 1) continue;
            Link* link = row.find(contact.other);
            if (link == nullptr) {
                row.add(contact, 0, length);
            } else if (length < link->weight ||
                       (length == link->weight && contact.step < link->step)) {
                reroute(*link, contact);
                link->weight = length;
            }
        }
    }

    Shot<Graph>& shot_;
    const Space& space_;
    bool shortcuts_;
    Pile<Entry> entries_;
    Pile<Contact> contacts_;
    Pile<Link> links_;
};

// Moves `shot.stage` on to the next stage of the schedule that has a link, and finds its links,
// perhaps with some longer ones. `stage_at(length)` is the first stage that admits that length.
template <class Metric, bool kThrough, class Graph, class Schedule>
STEP void next_stage(Shot<Graph>& shot, Schedule stage_at) {
    const i64 earliest = stage_at(greater(shot.stage + 1, make_length(1, 0)));
    for (i32 half = steps_of(earliest) / 2;;) {
        HalfFloods<Metric, kThrough, Graph>(shot).search(half);
        if (shot.overflow) return;
        i64 shortest = kInfinite;
        team::each(shot.links,
                   [&](i32 i) INLINE { shortest = lesser(shortest, shot.space.links[i].weight); });
        shortest = team::least(shortest);
        if (shortest == kInfinite) {
            if (half > shot.checks) return;
            half += 1 + half / 2;
            continue;
        }
        shot.stage = stage_at(greater(earliest, shortest));
        if (steps_of(shot.stage) / 2 <= half) return;
        half = steps_of(shot.stage) / 2;
    }
}

}  // namespace hdrg
