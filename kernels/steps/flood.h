// Breadth-first searches from all active clusters at once, one level at a time.
//
// Floods overlap, so each node lists the entries that have reached it. A neutral cluster is one
// node, at its root: that is a shortcut. Threads share out entries, not searches, so one large
// search keeps the whole team busy.
#pragma once
#include "codes/metric.h"
#include "core/warm.h"

namespace hdrg {

constexpr i32 kNoSource = -2;  // an entry that lost the race to be listed

template <class Metric, class Graph, class Visit>
DEVICE void for_each_step_from(const Shot<Graph>& shot, i32 node, bool whole_cluster, Visit visit) {
    i32 member = node;
    do {
        Metric::for_each_step(shot.graph, member, visit);
        member += whole_cluster ? shot.space.sites[member].next : 0;
    } while (member != node);
}

// Lists `source` at `node`, unless it is there already.
template <class Graph>
DEVICE void enter(const Shot<Graph>& shot, Pile<Entry>& pile, i32 source, i32 node, i32 level) {
    const Buffer<Entry>& entries = shot.space.entries;
    i32& head = shot.space.sites[node].flood;
    i32 mine = kFull;
    while (true) {
        const i32 first = atomic::peek(head);
        for (i32 e = first; e != 0; e = entries[e].next) {
            if (entries[e].source != source) continue;
            if (mine != kFull) entries[mine].source = kNoSource;
            return;
        }
        if (mine == kFull) mine = pile.reserve(1);
        if (mine == kFull) return;
        entries[mine] = {source, node, level, first, 0, 0, 0};
        if (atomic::publish(head, first, mine)) return;
    }
}

template <class Graph> STEP void drain_floods(const Shot<Graph>& shot) {
    Site* sites = shot.space.sites;
    const Entry* entries = shot.space.entries.items;
    const auto warm_site = [&](Ahead ahead) INLINE { warm(sites[entries[ahead.last].node]); };
    each_warmed(shot, 1, shot.entries, warm_site, [&](i32 e) INLINE {
        if (team::kSolo || entries[e].source != kNoSource) {
            atomic::exchange(sites[entries[e].node].flood, 0);
        }
    });
}

// Adds a contact to its source's list. Contact 0 ends the lists.
template <class Graph>
DEVICE void note_contact(const Shot<Graph>& shot, Pile<Contact>& pile, i32 source,
                         Contact contact) {
    const i32 index = pile.reserve(1);
    if (index == kFull) return;
    contact.next = atomic::exchange(shot.space.vertices[source].chain, index);
    shot.space.contacts[index] = contact;
}

// The links of one cluster, which one thread gathers.
class LinkRow {
  public:
    DEVICE LinkRow(const Buffer<Link>& links, Pile<Link>& pile, i32 source)
        : links_(links.items), pile_(pile), source_(source) {}

    DEVICE Link* find(i32 other) const {
        for (i32 i = head_; i != kFull; i = links_[i].next) {
            if (links_[i].b == other) return links_ + i;
        }
        return nullptr;
    }

    DEVICE void add(const Contact& contact, u64 paths, Weight weight) {
        const i32 index = pile_.push({source_, contact.other, contact.near, contact.far,
                                      contact.step, head_, paths, weight});
        if (index != kFull) head_ = index;
    }

    template <class Visit> DEVICE void for_each(Visit visit) const {
        for (i32 i = head_; i != kFull; i = links_[i].next) visit(links_[i]);
    }

  private:
    Link* links_;
    Pile<Link>& pile_;
    i32 source_;
    i32 head_ = kFull;
};

DEVICE void reroute(Link& link, const Contact& contact) {
    link.near = contact.near;
    link.far = contact.far;
    link.step = contact.step;
}

}  // namespace hdrg
