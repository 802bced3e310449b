// Checks and clusters. Anyons are numbered in the order of their checks, and a cluster takes the
// number of its root: the anyon at which its charge is gathered.
#pragma once
#include "core/shot.h"

namespace hdrg {

constexpr i32 kBoundary = -1;  // the boundary, as a cluster

DEVICE i32 active_cell(i32 cluster) { return 2 * cluster + 1; }
DEVICE bool is_active(i32 cell) { return (cell & 1) != 0; }

// For each check, where all zeros mean vacuum, so that a shot clears only what it touched:
//   cell    2 * cluster + 1 if active or boundary, else 2 * (root check - this check)
//   next    the next member of the cluster's ring, minus this check
//   charge  the syndrome, minus what is corrected so far
#ifdef HDRG_BLOCK_TEAM
class Sites {
  public:
    template <class Take> DEVICE void declare(Take& take, i64 count) {
        take(cells_, count, kClean | kHot);
        take(nexts_, count, kClean);
        take(charges_, count, kClean);
    }
    DEVICE Index& cell(i32 check) const { return cells_[check]; }
    DEVICE Index& next(i32 check) const { return nexts_[check]; }
    DEVICE Charge& charge(i32 check) const { return charges_[check]; }
    DEVICE void clear(i32 check) const { cell(check) = next(check) = charge(check) = 0; }

  private:
    Array<Index> cells_, nexts_;
    Array<Charge> charges_;
};
#else
// One thread wants all of a site in one cache line, with the first of the floods that are there.
class Sites {
  public:
    static constexpr i32 kWords = 4;  // of a site

    template <class Take> DEVICE void declare(Take& take, i64 count) {
        take(sites_, count, kClean);
    }
    DEVICE Index& cell(i32 check) const { return sites_[check].cell; }
    DEVICE Index& flood(i32 check) const { return sites_[check].flood; }
    DEVICE Index& next(i32 check) const { return sites_[check].next; }
    DEVICE Charge& charge(i32 check) const { return sites_[check].charge; }
    DEVICE void clear(i32 check) const { sites_[check] = {}; }

  private:
    struct Site {
        Index cell, flood, next;
        Charge charge;
    };
    static_assert(sizeof(Site) == kWords * sizeof(i32));
    Array<Site> sites_;
};
#endif

struct alignas(kCompact ? 8 : 4) Cluster {
    Index check;
    Charge charge;
    i32 size;  // or one of the two fates below
};
constexpr i32 kAbsorbed = 0, kOnBoundary = -1;

struct Clusters {
    Sites sites;
    Array<Word> charged;  // one bit for each site
    Array<Cluster> clusters;
    Buffer<Index> active;
    Buffer<Index> shortlist;  // for any step

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        sites.declare(take, sizes.checks + 1);
        take(charged, sizes.checks / kWordBits + 1, kClean | kHot);
        take(clusters, sizes.anyons);
        take(active, sizes.anyons);
        take(shortlist, sizes.anyons);
    }

    template <class Visit> DEVICE void for_each_member(i32 root_check, Visit visit) const {
        i32 check = root_check;
        do {
            visit(check);
            check += sites.next(check);
        } while (check != root_check);
    }

    // The cluster that holds an anyon now, while that cluster is active or on the boundary.
    DEVICE i32 cluster_of(i32 anyon) const {
        return anyon == kBoundary ? kBoundary : sites.cell(clusters[anyon].check) >> 1;
    }
};

// A second list for any step, which no search needs.
struct Chosen {
    Buffer<Index> chosen;

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        take(chosen, sizes.anyons);
    }
};

template <class Shot> DEVICE i32 check_of(const Shot& shot, i32 anyon) {
    return anyon == kBoundary ? shot.checks : shot.space.clusters[anyon].check;
}

template <class Metric, class Shot, class Visit>
DEVICE void for_each_step_from(const Shot& shot, i32 node, bool whole_cluster, Visit visit) {
    i32 member = node;
    do {
        const i32 next = whole_cluster ? shot.space.sites.next(member) : 0;
        Metric::for_each_step(shot.graph, member, visit);
        member += next;
    } while (member != node);
}

}  // namespace hdrg
