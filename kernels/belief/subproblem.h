// At low p, nearly every anyon is in a *lone pair*: it touches one other, of the opposite charge,
// and neither touches a third. One fault explains those best. The other anyons, the pairs within
// two steps of them, and all their neighbours are the *local subproblem*. That is cut out as a
// small code of its own, with the tables of checks.h.
#pragma once
#include "belief/decisions.h"
#include "hdrg/charges.h"

namespace hdrg {

constexpr i32 kMostSubproblemColours = 8;

// Its checks and faults keep the order that they have in the code.
struct SubproblemGraph {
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

struct Subproblem {
    struct Member {
        i32 check, position, own_faults;
    };
    struct LonePair {
        i32 fault, value;  // or 0, if it has joined the subproblem
    };

    Buffer<LonePair> lone_pairs;
    Array<Word> marks;        // a bit for each check of the subproblem
    Array<i32> marks_before;  // by word
    Array<Member> members;
    Array<Hop> code_hops, hops;  // with the code's edges, and with the subproblem's
    Array<Ends> subproblem_ends;
    Array<i32> code_faults;
    Sites subproblem_sites;
    Array<Word> subproblem_charged;
    Array<i32> colour_fills, colour_start, group_start, group_checks, port_sources, fault_ports;
    Array<float> subproblem_odds, subproblem_port_odds, subproblem_biases;

    // A larger subproblem would save little.
    static DEVICE i32 most_checks(i64 checks) { return i32(checks / 4); }
    static DEVICE i64 most_positions(i64 checks) {
        return most_checks(checks) + kLanes * kMostSubproblemColours;
    }

    template <class Take> DEVICE void declare(Take& take, const Sizes& sizes) {
        const i64 used = i64(sizes.degree > 0), checks = used * most_checks(sizes.checks);
        const i64 positions = used * most_positions(sizes.checks);
        const i64 ports = positions * sizes.degree, words = used * (sizes.checks / kWordBits + 1);
        take(lone_pairs, used * sizes.checks / 2);
        take(marks, words, kClean);
        take(marks_before, words);
        take(members, checks);
        take(code_hops, ports);
        take(hops, ports);
        take(subproblem_ends, ports);
        take(code_faults, ports);
        subproblem_sites.declare(take, checks + 1);
        take(subproblem_charged, checks / kWordBits + 1, kClean);
        take(colour_fills, kMostSubproblemColours);
        take(colour_start, kMostSubproblemColours + 1);
        take(group_start, positions / kLanes + 1);
        take(group_checks, positions);
        take(port_sources, ports);
        take(fault_ports, 2 * ports);
        take(subproblem_odds, ports);
        take(subproblem_port_odds, ports);
        take(subproblem_biases, ports * sizes.biases);
    }
};

struct SubproblemSize {
    i32 lone_pairs, checks;
};

// Lists the lone pairs, and marks the subproblem.
template <class Shot> STEP SubproblemSize mark_subproblem(Shot& shot) {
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
    Pile<Subproblem::LonePair> pairs(space.lone_pairs);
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

template <class Shot> DEVICE void unmark_subproblem(const Shot& shot) {
    team::each(shot.checks / kWordBits + 1, [&](i32 word) INLINE { shot.space.marks[word] = 0; });
}

// Finds each member's charge and neighbours, and its position among those of its colour.
template <class Shot> STEP void list_members(const Shot& shot, i32 checks) {
    const auto& space = shot.space;
    const i32 width = i32(shot.arguments.subproblem_degree);
    team::each(kMostSubproblemColours, [&](i32 colour) INLINE { space.colour_fills[colour] = 0; });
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
        for (i32 colour = 0; colour < kMostSubproblemColours; ++colour) {
            space.colour_start[colour + 1] =
                space.colour_start[colour] + (space.colour_fills[colour] + kLanes - 1) / kLanes;
        }
    });
}

// Every group is as wide as the code's widest check, so no answer depends on the positions. A port
// that leaves the subproblem has no fault. Returns the number of faults.
template <class Shot> STEP i32 tabulate_subproblem(const Shot& shot, i32 checks) {
    const auto& space = shot.space;
    const i32 width = i32(shot.arguments.subproblem_degree);
    const i32 groups = space.colour_start[kMostSubproblemColours], flat = kLanes * groups * width;
    team::each(groups + 1, [&](i32 group) INLINE { space.group_start[group] = group * width; });
    team::each(kLanes * groups,
               [&](i32 position) INLINE { space.group_checks[position] = checks; });
    team::each(flat, [&](i32 place) INLINE {
        space.port_sources[place] = flat, space.subproblem_port_odds[place] = 0;
    });
    team::each(checks, [&](i32 i) INLINE {
        Subproblem::Member& member = space.members[i];
        member.position += kLanes * space.colour_start[shot.arguments.check_colours[member.check]];
        space.group_checks[member.position] = i;
    });
    const auto place_of = [&](i32 i, i32 port) INLINE {
        return i32(message_offset(space.members[i].position, width)) + port * kLanes;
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
                space.port_sources[other_place] = place,
                space.subproblem_port_odds[other_place] = odds;
            }
            space.hops[i * width + port] = {hop.node, 2 * fault + back};
            space.port_sources[place] = other_place, space.subproblem_port_odds[place] = odds;
            const i32 ports = i32(message_offset(fault, 2));
            space.fault_ports[ports + back * kLanes] = place;
            space.fault_ports[ports + (1 - back) * kLanes] = other_place;
            space.subproblem_ends[fault] = back == 0 ? Ends{i, hop.node} : Ends{hop.node, i};
            space.subproblem_odds[fault] = odds;
            space.code_faults[fault++] = hop.edge >> 1;
        }
    };
    const i32 faults =
        team::scan(checks, [&](i32 i) INLINE { return space.members[i].own_faults; }, add_faults);
    team::each(faults, (faults + kLanes - 1) & -kLanes, [&](i32 fault) INLINE {
        const i32 ports = i32(message_offset(fault, 2));
        space.fault_ports[ports] = space.fault_ports[ports + kLanes] = flat;
        space.subproblem_odds[fault] = 0;
    });
    return faults;
}

template <class Shot> DEVICE void copy_subproblem_biases(const Shot& shot, i32 faults) {
    team::each((faults + kLanes - 1) & -kLanes, [&](i32 fault) INLINE {
        const i32 source = shot.space.code_faults[lesser(fault, faults - 1)];
        ROLLED for (i32 value = 1; value < shot.dim; ++value) {
            shot.space.subproblem_biases[bias_offset(fault, value, shot.dim)] =
                shot.arguments.biases[bias_offset(source, value, shot.dim)];
        }
    });
}

// Cuts out the marked subproblem, and calls `decode` with it as a shot that never pauses. That must
// leave its sites empty.
template <class Program, class Graph, class Decode>
DEVICE void with_subproblem(const Shot<Program, Graph>& shot, i32 checks, Decode decode) {
    const auto& space = shot.space;
    list_members(shot, checks);
    Job<typename Program::Arguments> job{};
    job.code.dim = shot.dim, job.code.checks = checks,
    job.code.faults = tabulate_subproblem(shot, checks);
    job.workspace.budget = kNever;
    BeliefArguments& own = job.own;
    own.ensemble = 1, own.early_exit_size = shot.arguments.early_exit_size,
    own.floats = shot.arguments.floats;
    own.colours = shot.arguments.colours;
    own.ports = space.colour_start[kMostSubproblemColours] * shot.arguments.subproblem_degree;
    own.colour_start = space.colour_start, own.group_start = space.group_start;
    own.group_checks = space.group_checks, own.port_sources = space.port_sources;
    own.fault_ports = space.fault_ports;
    own.odds = space.subproblem_odds, own.port_odds = space.subproblem_port_odds;
    if (shot.arguments.biases != nullptr) {
        copy_subproblem_biases(shot, i32(job.code.faults));
        own.biases = space.subproblem_biases;
    }
    const SubproblemGraph graph{space.hops, space.subproblem_ends,
                                i32(shot.arguments.subproblem_degree)};
    Shot<Program, SubproblemGraph> subproblem(job, graph, space);
    subproblem.space.sites = space.subproblem_sites,
    subproblem.space.charged = space.subproblem_charged;
    team::once([&]()
                   INLINE { subproblem.space.sites.cell(checks) = Index(active_cell(kBoundary)); });
    load_charges(subproblem, &space.syndrome[0]);
    decode(subproblem);
    team::once([&]() INLINE { subproblem.space.sites.cell(checks) = 0; });
}

}  // namespace hdrg
