// A shot's state. It lives in a slot of global memory, so the shot can pause for the matcher.
#pragma once
#include "core/job.h"
#include "core/pile.h"
#include "core/records.h"

namespace hdrg {

constexpr i32 kFoldRounds = 24;
constexpr i32 kTabledCounts = 256;
constexpr i32 kLanes = 8;  // checks that belief propagation updates together

// Each thread holds its own copy, and all copies agree.
struct Progress {
    i64 index;  // in the batch
    i64 stage;  // how far a growing radius has come
    i64 outbox_start;
    i32 anyons, active, links, entries, fold_rounds, chosen, hard;
    i32 fusions, path_edges, epochs;
    i32 iterations, vertices, delegated;
    bool paused, overflow;
};

struct Header {
    Progress saved;
    i32 prepared;
    i32 fold_ends[kFoldRounds + 2];
    Weight discounts[kTabledCounts];
};

// Hands out the parts of a slot, or only measures them.
template <bool kMeasuring> class Carver {
  public:
    DEVICE explicit Carver(u64* slot) : slot_(slot) {}
    DEVICE i64 words() const { return words_; }

    template <class T> DEVICE void operator()(T*& array, i64 count) {
        array = kMeasuring ? nullptr : reinterpret_cast<T*>(slot_ + words_);
        words_ += (count * i64(sizeof(T)) + 63) / 64 * 8;
    }

    template <class T> DEVICE void operator()(Buffer<T>& buffer, i64 capacity) {
        buffer.capacity = i32(lesser<i64>(capacity, kNever));
        (*this)(buffer.fill, 1);
        (*this)(buffer.items, buffer.capacity + 1);
    }

  private:
    u64* slot_;
    i64 words_ = 0;
};

// The scratch that a program uses beyond the basics.
struct Needs {
    bool floods, matching, candidates;
    i64 message_floats;  // for belief propagation
};

struct Space {
    Header* header;
    Site* sites;
    u64* charged;  // one bit for each site
    Cluster* clusters;
    Vertex* vertices;
    Buffer<i32> active, shortlist, chosen, paths;
    Buffer<Entry> entries;
    Buffer<Contact> contacts;
    Buffer<Stride> strides;
    Buffer<Link> links;
    Buffer<Gain> gains[2];
    Buffer<Fold> folds;
    Buffer<SweptEdge> swept;
    Buffer<Candidate> candidates[2];
    Buffer<Fusion> fusions;
    i32* epoch_ends;  // the fusions of one epoch happen at once
    // For belief propagation.
    float *messages, *beliefs, *odds, *port_odds;
    i32 *guess, *best_guess, *doubt, *syndrome;

    // Returns the words that it used.
    template <bool kMeasuring = false> DEVICE i64 carve(u64* slot, const Job& job, Needs needs) {
        const i64 checks = job.code.checks, faults = job.code.faults, room = job.workspace.room;
        const i64 edges = room * (faults + 64), nodes = room * (checks + 64);
        const i64 believed = i64(needs.message_floats > 0);
        const i64 links_held = believed != 0 ? edges / 2 : edges;
        Carver<kMeasuring> take(slot);
        take(header, 1);
        take(sites, checks + 1);
        take(charged, checks / 64 + 1);
        take(clusters, checks);
        take(vertices, checks);
        take(active, checks);
        take(shortlist, checks);
        take(chosen, checks);
        take(paths, 2 * nodes);
        take(entries, needs.floods ? nodes : 0);
        take(contacts, needs.floods ? nodes : 0);
        take(links, links_held);
        take(gains[0], links_held);
        take(gains[1], links_held);
        // The floods are done before the gains are listed, so the two share their room.
        static_assert(sizeof(Gain) == 2 * sizeof(Stride));
        strides = {reinterpret_cast<Stride*>(gains[1].items), nullptr,
                   2 * lesser(gains[1].capacity, kNever / 2)};
        take(folds, needs.matching ? 2 * checks : 0);
        take(swept, needs.matching ? edges / 2 : 0);
        take(candidates[0], needs.candidates ? edges / 2 : 0);
        take(candidates[1], needs.candidates ? edges / 2 : 0);
        take(fusions, checks);
        take(epoch_ends, checks + 2);
        take(messages, needs.message_floats * kLanes * (job.belief.ports + 1));
        take(beliefs, needs.message_floats * (faults + kLanes));
        take(odds, believed * (faults + kLanes));
        take(port_odds, believed * kLanes * job.belief.ports);
        take(guess, believed * faults);
        take(best_guess, believed * faults);
        take(doubt, believed * faults);
        take(syndrome, believed * (checks + 1));
        return take.words();
    }
};

template <class Graph> struct Shot : Progress {
    const Job& job;
    const Space& space;
    const Graph graph;
    const i32 dim, checks;

    DEVICE Shot(const Job& job, const Space& space)
        : Progress(team::read(space.header->saved)), job(job), space(space), graph(job.code),
          dim(i32(job.code.dim)), checks(i32(job.code.checks)) {}

    // This shot's row of a batch array, or null if the array was not given.
    template <class T> DEVICE T* row(T* array, i64 width) const {
        return array == nullptr ? nullptr : array + index * width;
    }

    template <class T> DEVICE i32 size(Pile<T>& pile) { return pile.size(overflow); }

    template <class Visit> DEVICE void for_each_member(i32 root_check, Visit visit) const {
        i32 check = root_check;
        do {
            visit(check);
            check += space.sites[check].next;
        } while (check != root_check);
    }

    // The cluster that holds an anyon now, while that cluster is active or on the boundary.
    DEVICE i32 cluster_of(i32 anyon) const {
        return anyon == kBoundary ? kBoundary : space.sites[space.clusters[anyon].check].cell >> 1;
    }

    DEVICE i32 check_of(i32 anyon) const {
        return anyon == kBoundary ? checks : space.clusters[anyon].check;
    }

    DEVICE i32 length(const Link& link) const {
        return space.entries[link.near].level + space.entries[link.far].level + 1;
    }
};

}  // namespace hdrg
