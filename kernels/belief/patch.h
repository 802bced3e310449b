// At low p, nearly every anyon is in a *lone pair*: it touches one other, of the opposite charge,
// and neither touches a third. One fault explains those best. The other anyons, the pairs within
// two steps of them, and all their neighbours are the *patch*. That is cut out as a small code of
// its own, with the tables of checks.h.
#pragma once
#include "belief/decisions.h"
#include "steps/charges.h"

namespace hdrg {

constexpr i32 kMostPatchColours = 8;

// Its checks and faults keep the order that they have in the code.
struct PatchGraph {
    const Hop* hops;  // by check and port
    const Ends* fault_ends;
    i32 width;

    template <class Visit> DEVICE void for_each_edge(i32 node, Visit visit) const {
        ROLLED for (i32 port = node * width; port < (node + 1) * width; ++port) {
            if (hops[port].node != kNoNode) visit(hops[port].node, hops[port].edge);
        }
    }

    DEVICE Ends ends(i32 fault) const { return fault_ends[fault]; }
    template <class Visit> DEVICE void for_each_logical(i32 /*fault*/, Visit /*visit*/) const {}
};

struct Patch {
    struct Member {
        i32 check, seat, own_faults;
    };
    struct LonePair {
        i32 fault, value;  // or 0, if it has joined the patch
    };

    Buffer<LonePair> lone_pairs;
    Array<Word> marks;        // a bit for each check of the patch
    Array<i32> marks_before;  // by word
    Array<Member> members;
    Array<Hop> code_hops, hops;  // with the code's edges, and with the patch's
    Array<Ends> patch_ends;
    Array<i32> code_faults;
    Sites patch_sites;
    Array<Word> patch_charged;
    Array<i32> colour_fills, colour_start, group_start, group_checks, port_sources, fault_ports;
    Array<float> patch_odds, patch_port_odds;

    // A larger patch would save little.
    static DEVICE i32 most_checks(i64 checks) { return i32(checks / 4); }
    static DEVICE i64 most_seats(i64 checks) {
        return most_checks(checks) + kLanes * kMostPatchColours;
    }

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        const i64 used = i64(sizes.degree > 0), checks = used * most_checks(sizes.checks);
        const i64 seats = used * most_seats(sizes.checks);
        const i64 ports = seats * sizes.degree, words = used * (sizes.checks / kWordBits + 1);
        take(lone_pairs, used * sizes.checks / 2);
        take(marks, words, kClean);
        take(marks_before, words);
        take(members, checks);
        take(code_hops, ports);
        take(hops, ports);
        take(patch_ends, ports);
        take(code_faults, ports);
        patch_sites.declare(take, checks + 1);
        take(patch_charged, checks / kWordBits + 1, kClean);
        take(colour_fills, kMostPatchColours);
        take(colour_start, kMostPatchColours + 1);
        take(group_start, seats / kLanes + 1);
        take(group_checks, seats);
        take(port_sources, ports);
        take(fault_ports, 2 * ports);
        take(patch_odds, ports);
        take(patch_port_odds, ports);
    }
};

struct PatchSize {
    i32 lone_pairs, checks;
};

// Lists the lone pairs, and marks the patch.
template <class Shot> STEP PatchSize mark_patch(Shot& shot) {
    const auto& space = shot.space;
    const Word* charged = space.charged;
    const i32 words = shot.checks / kWordBits + 1;
    // Or kNoNode, unless there is just one.
    const auto anyon_beside = [&](i32 check) INLINE {
        Hop found{kNoNode, 0};
        i32 count = 0;
        shot.graph.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
            const bool there = (charged[u32(other) / kWordBits] & bit_of(other)) != 0;
            found = {choose(there, other, found.node), choose(there, edge, found.edge)};
            count += i32(there);
        });
        return Hop{count == 1 ? found.node : kNoNode, found.edge};
    };
    const auto mark = [&](i32 check, i32 /*edge*/) INLINE {
        if (check != shot.checks) atomic::mark(space.marks[u32(check) / kWordBits], bit_of(check));
    };
    bool any_marked = false;
    Pile<Patch::LonePair> pairs(space.lone_pairs);
    team::each(words, [&](i32 word) INLINE {
        for (Word bits = charged[word]; bits != 0; bits &= bits - 1) {
            const i32 check = kWordBits * word + lowest_bit(bits),
                      charge = space.sites.charge(check);
            const Hop other = anyon_beside(check);
            if (other.node != kNoNode && charge + space.sites.charge(other.node) == shot.dim &&
                anyon_beside(other.node).node == check) {
                pairs.push_if((other.edge & 1) == 0, {other.edge >> 1, charge});
            } else {
                any_marked = true;
                mark(check, 0);
                shot.graph.for_each_edge(check, mark);
            }
        }
    });
    const i32 count = shot.size(pairs);
    const auto around_ends = [&](i32 i, auto visit) INLINE {
        const Ends ends = shot.graph.ends(space.lone_pairs[i].fault);
        shot.graph.for_each_edge(ends.tail, visit);
        shot.graph.for_each_edge(ends.head, visit);
    };
    const i32 suspects = team::any(any_marked) ? count : 0;
    team::each(suspects, [&](i32 i) INLINE {
        Word near = 0;
        around_ends(i, [&](i32 check, i32 /*edge*/)
                           INLINE { near |= space.marks[u32(check) / kWordBits] & bit_of(check); });
        if (near != 0) space.lone_pairs[i].value = 0;
    });
    team::each(suspects, [&](i32 i) INLINE {
        if (space.lone_pairs[i].value == 0) around_ends(i, mark);
    });
    const i32 checks = team::scan(
        words, [&](i32 word) INLINE { return count_ones(space.marks[word]); },
        [&](i32 word, i32 before) INLINE { space.marks_before[word] = before; });
    return {count, checks};
}

template <class Shot> DEVICE void unmark_patch(const Shot& shot) {
    team::each(shot.checks / kWordBits + 1, [&](i32 word) INLINE { shot.space.marks[word] = 0; });
}

// Finds each member's charge and neighbours, and its seat among those of its colour.
template <class Shot> STEP void list_members(const Shot& shot, i32 checks) {
    const auto& space = shot.space;
    const i32 width = i32(shot.arguments.patch_degree);
    team::each(kMostPatchColours, [&](i32 colour) INLINE { space.colour_fills[colour] = 0; });
    team::each(shot.checks / kWordBits + 1, [&](i32 word) INLINE {
        i32 i = space.marks_before[word];
        for (Word bits = space.marks[word]; bits != 0; bits &= bits - 1)
            space.members[i++].check = kWordBits * word + lowest_bit(bits);
    });
    team::each(checks, [&](i32 i) INLINE {
        const i32 check = space.members[i].check;
        i32 port = i * width, own_faults = 0;
        shot.graph.for_each_edge(check, [&](i32 other, i32 edge) INLINE {
            const Word marks = space.marks[u32(other) / kWordBits];
            const bool inside = (marks & bit_of(other)) != 0, open = other == shot.checks;
            const i32 node = space.marks_before[u32(other) / kWordBits] +
                             count_ones(marks & (bit_of(other) - 1));
            space.code_hops[port] = {choose(inside, node, open ? checks : kNoNode), edge};
            own_faults += i32((inside & ((edge & 1) == 0)) | open);
            space.hops[port++].node = kNoNode;
        });
        for (; port < (i + 1) * width; ++port)
            space.hops[port] = space.code_hops[port] = {kNoNode, -1};
        const i32 rank = atomic::add(space.colour_fills[shot.arguments.check_colours[check]], 1);
        space.members[i] = {check, rank, own_faults};
        space.syndrome[i] = space.sites.charge(check);
    });
    team::once([&]() INLINE {
        space.syndrome[checks] = 0;
        space.colour_start[0] = 0;
        for (i32 colour = 0; colour < kMostPatchColours; ++colour) {
            space.colour_start[colour + 1] =
                space.colour_start[colour] + (space.colour_fills[colour] + kLanes - 1) / kLanes;
        }
    });
}

// Every group is as wide as the code's widest check, so no answer depends on the seats. A port
// that leaves the patch has no fault. Returns the number of faults.
template <class Shot> STEP i32 tabulate_patch(const Shot& shot, i32 checks) {
    const auto& space = shot.space;
    const i32 width = i32(shot.arguments.patch_degree);
    const i32 groups = space.colour_start[kMostPatchColours], flat = kLanes * groups * width;
    team::each(groups + 1, [&](i32 group) INLINE { space.group_start[group] = group * width; });
    team::each(kLanes * groups, [&](i32 seat) INLINE { space.group_checks[seat] = checks; });
    team::each(flat, [&](i32 place) INLINE {
        space.port_sources[place] = flat, space.patch_port_odds[place] = 0;
    });
    team::each(checks, [&](i32 i) INLINE {
        Patch::Member& member = space.members[i];
        member.seat += kLanes * space.colour_start[shot.arguments.check_colours[member.check]];
        space.group_checks[member.seat] = i;
    });
    const auto place_of = [&](i32 i, i32 port) INLINE {
        return i32(message_offset(space.members[i].seat, width)) + port * kLanes;
    };
    const auto add_faults = [&](i32 i, i32 fault) INLINE {
        for (i32 port = 0; port < width; ++port) {
            const Hop hop = space.code_hops[i * width + port];
            const i32 back = hop.edge & 1, place = place_of(i, port);
            if (hop.node == kNoNode || (back != 0 && hop.node != checks)) continue;
            const float odds = shot.arguments.odds[hop.edge >> 1];
            i32 other_place = flat;
            if (hop.node != checks) {
                i32 other = 0;
                for (i32 k = 1; k < width; ++k)
                    other = choose(space.code_hops[hop.node * width + k].edge == hop.edge + 1, k,
                                   other);
                other_place = place_of(hop.node, other);
                space.hops[hop.node * width + other] = {i, 2 * fault + 1};
                space.port_sources[other_place] = place, space.patch_port_odds[other_place] = odds;
            }
            space.hops[i * width + port] = {hop.node, 2 * fault + back};
            space.port_sources[place] = other_place, space.patch_port_odds[place] = odds;
            const i32 ports = i32(message_offset(fault, 2));
            space.fault_ports[ports + back * kLanes] = place;
            space.fault_ports[ports + (1 - back) * kLanes] = other_place;
            space.patch_ends[fault] = back == 0 ? Ends{i, hop.node} : Ends{hop.node, i};
            space.patch_odds[fault] = odds;
            space.code_faults[fault++] = hop.edge >> 1;
        }
    };
    const i32 faults =
        team::scan(checks, [&](i32 i) INLINE { return space.members[i].own_faults; }, add_faults);
    team::each(faults, (faults + kLanes - 1) & -kLanes, [&](i32 fault) INLINE {
        const i32 ports = i32(message_offset(fault, 2));
        space.fault_ports[ports] = space.fault_ports[ports + kLanes] = flat;
        space.patch_odds[fault] = 0;
    });
    return faults;
}

// Cuts out the marked patch, and calls `decode` with it as a shot that never pauses. That must
// leave its sites empty.
template <class Program, class Graph, class Decode>
DEVICE void with_patch(const Shot<Program, Graph>& shot, i32 checks, Decode decode) {
    const auto& space = shot.space;
    list_members(shot, checks);
    Job<typename Program::Arguments> job{};
    job.code.dim = shot.dim, job.code.checks = checks,
    job.code.faults = tabulate_patch(shot, checks);
    job.workspace.budget = kNever;
    BeliefArguments& own = job.own;
    own.ensemble = 1, own.glance = shot.arguments.glance, own.floats = shot.arguments.floats;
    own.confidence = shot.arguments.confidence, own.colours = shot.arguments.colours;
    own.ports = space.colour_start[kMostPatchColours] * shot.arguments.patch_degree;
    own.colour_start = space.colour_start, own.group_start = space.group_start;
    own.group_checks = space.group_checks, own.port_sources = space.port_sources;
    own.fault_ports = space.fault_ports;
    own.odds = space.patch_odds, own.port_odds = space.patch_port_odds;
    const PatchGraph graph{space.hops, space.patch_ends, i32(shot.arguments.patch_degree)};
    Shot<Program, PatchGraph> patch(job, graph, space);
    patch.space.sites = space.patch_sites, patch.space.charged = space.patch_charged;
    team::once([&]() INLINE { patch.space.sites.cell(checks) = Index(active_cell(kBoundary)); });
    load_charges(patch, &space.syndrome[0]);
    decode(patch);
    team::once([&]() INLINE { patch.space.sites.cell(checks) = 0; });
}

}  // namespace hdrg
