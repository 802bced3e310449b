// steps/nearest.h for one thread, with the same results. It floods one cluster after another, so
// a flood's own entry is always first at its node, and the inner loops need no branch.
#pragma once
#include "steps/nearest.h"

namespace hdrg {

#ifndef HDRG_BLOCK_TEAM
template <class Graph> class SoloFloods {
  public:
    DEVICE explicit SoloFloods(Shot<Graph>& shot)
        : shot_(shot), graph_(shot.graph), sites_(shot.space.sites),
          entries_(shot.space.entries.items), strides_(shot.space.strides.items),
          contacts_(shot.space.contacts, 1) {}

    DEVICE void run(i32 lonely) {
        each_cluster(shot_, shot_.space.shortlist.items, lonely, 4, [&](i32 source) INLINE {
            if (!shot_.overflow) flood(source);
        });
        shot_.entries = end_;
        if (shot_.overflow) return;
        i32 kept = 0;
        const auto warm_target = [&](Ahead ahead)
                                     INLINE { warm(sites_[strides_[ahead.last].target]); };
        each_warmed(shot_, 0, count_, warm_target, [&](i32 s) INLINE {
            strides_[kept] = strides_[s];
            kept += i32(sites_[strides_[s].target].flood != 0);
        });
        const auto warm_floods = [&](Ahead ahead) INLINE {
            warm_target(ahead);
            warm(entries_[strides_[ahead.late].near]);
            warm(entries_[sites_[strides_[ahead.late].target].flood]);
            warm(shot_.space.vertices[entries_[strides_[ahead.soon].near].source]);
            warm(shot_.space.vertices[entries_[sites_[strides_[ahead.soon].target].flood].source]);
        };
        each_warmed(shot_, 0, kept, warm_floods, [&](i32 s) INLINE {
            meet(shot_, contacts_, strides_[s].near, strides_[s].edge, strides_[s].target);
        });
        shot_.size(contacts_);
    }

  private:
    // The strides of its last level stay, until every flood is there to be met.
    DEVICE void flood(i32 source) {
        const i32 first = end_, kept = count_, shortcuts = -i32(shot_.job.decoder.shortcuts != 0);
        list_strides(source, first, 0, shot_.space.clusters[source].check, -1);
        for (i32 level = 1; count_ > kept && level < shot_.space.vertices[source].nearest;
             ++level) {
            shot_.overflow |= count_ >= shot_.space.strides.capacity ||
                              end_ + count_ - kept >= shot_.space.entries.capacity;
            if (shot_.overflow) return;
            const i32 begin = end_;
            take_strides(source, level, kept);
            count_ = kept;
            for (i32 e = begin; e < end_; ++e) {
                Entry& entry = entries_[e];
                if (exponent_of(entry.paths) == 0) {
                    entry.paths = through(shot_, entry.node, entry.paths);
                } else {  // the sum rounds, so its order matters
                    count_paths(shot_, entry, [](i32, i32) INLINE {});
                }
                list_strides(source, first, e, entry.node, shortcuts);
            }
        }
        shot_.overflow |= count_ >= shot_.space.strides.capacity;
    }

    // Lists the steps from an entry to nodes that its flood has not reached.
    DEVICE void list_strides(i32 source, i32 first, i32 near, i32 node, i32 whole_cluster) {
        const i32 own = active_cell(source), last = shot_.space.strides.capacity;
        i32 member = node, count = count_;
        do {
            graph_.for_each_edge(member, [&](i32 other, i32 edge) INLINE {
                const i32 cell = sites_[other].cell,
                          target = other + (cell >> 1 & ((cell & 1) - 1));
                strides_[lesser(count, last)] = {near, edge, target};
                count += i32(sites_[target].flood < first) & ~cell;
                if (__builtin_expect(is_active(cell) & (cell != own) & (near != 0), 0))
                    touch(source, cell >> 1, near, edge);
            });
            member += sites_[member].next & whole_cluster;
        } while (member != node);
        count_ = count;
    }

    DEVICE void touch(i32 source, i32 cluster, i32 near, i32 edge) {
        atomic::lower(shot_.space.vertices[source].nearest,
                      distance_to(cluster, entries_[near].level));
        note_contact(shot_, contacts_, source, {cluster, near, 0, edge, 0});
    }

    // Makes the next level. Counts are summed as plain integers, and one that is too large for
    // that is left with an exponent.
    DEVICE void take_strides(i32 source, i32 level, i32 from) {
        const i32 begin = end_;
        i32 end = end_;
        for (i32 s = from; s < count_; ++s) {
            const Stride stride = strides_[s];
            const Count count = entries_[stride.near].paths;
            const i32 head = sites_[stride.target].flood, back = stride.edge ^ 1;
            const i32 index = choose(head < begin, end, head);
            entries_[end] = {source, stride.target, level, head, stride.near, back, 0};
            end += i32(head < begin);
            sites_[stride.target].flood = index;
            Entry& entry = entries_[index];
            const Count most = entries_[entry.parent].paths;
            const bool better = count + Count(back < entry.step) > most;
            entry.parent = choose(better, stride.near, entry.parent);
            entry.step = choose(better, back, entry.step);
            entry.paths += lesser(count, 1ULL << 32);
        }
        end_ = end;
    }

    Shot<Graph>& shot_;
    const Graph graph_;
    Site* sites_;
    Entry* entries_;
    Stride* strides_;
    Pile<Contact> contacts_;
    i32 end_ = 1, count_ = 0;  // of the entries, and of the strides
};

template <class Graph> STEP void flood_to_nearest(Shot<Graph>& shot, i32 lonely) {
    SoloFloods<Graph>(shot).run(lonely);
}
#endif

}  // namespace hdrg
