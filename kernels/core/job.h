// The one argument of every kernel.
//
// gpu_hdrg/backends/job.py reads this file to lay the struct out and to check each array's type.
// So keep to one field a line, eight bytes each, under names that are unique in the file. A field
// that a launch leaves out is zero.
#pragma once
#include "core/types.h"

namespace hdrg {

struct CodeSpec {
    i64 dim;
    i64 checks;
    i64 faults;
    i64 data_faults;  // the measurement faults follow them
    i64 logicals;
    i64 parallel_edges;  // whether two checks can share more than one fault
    i64 has_boundary;
    // A lattice.
    i64 size;
    i64 rounds;
    i64 periodic;
    i64 open_end;
    // Any other graph.
    const i32* edge_start;     // by check
    const i32* edge_rows;      // (neighbour, edge)
    const i32* fault_ends;     // (tail, head)
    const i32* logical_start;  // by fault
    const i32* logical_rows;   // (logical, coefficient)
};

struct NoiseSpec {
    u64 key;
    i64 first_shot;
    double data_gap;  // -1 / log(1 - p), or 0 for no errors
    double measurement_gap;
    i64 phi_lambda;
    const double* thinning;  // by fault: the chance that an error drawn there is kept
};

struct DecoderSpec {
    i64 modulus;  // a cluster is neutral when this divides its charge: dim, or dim / 2
    i64 shortcuts;
    double lam;
    double inverse_beta;
    // With hidden charges: by anyon, the iteration that left its cluster neutral.
    const i32* verdicts;
    i64 iteration_limit;
};

struct BeliefSpec {
    i64 ensemble;
    i64 glance;  // try a short run first, and accept it if no cluster has more checks than this
    i64 colours;
    i64 ports;                // in units of kLanes
    const i32* colour_start;  // by colour: its first group
    const i32* group_start;   // by group: its first port
    const i32* group_checks;  // by group and lane
    const i32* port_faults;   // by port and lane, or -1
    const i32* port_sources;  // by port and lane: the port and lane at the fault's other end
    const i32* fault_ports;   // by kLanes faults: their tails' ports and lanes, then their heads'
    const float* odds;        // by fault: the chance of one non-zero value over that of zero
    float* posteriors;        // by shot, fault and float of a message
};

struct PercolationSpec {
    i64 adjacent_only;
    i64 bins;
    i64* histograms;
    const i64* matrix_start;  // by shot
    i32* matrices;
};

// Arrays by shot. Outputs arrive filled with zeros, and are written where they are given.
struct Batch {
    i64 shots;
    const i32* syndromes;  // without them, the shots are sampled
    i32* sampled_syndromes;
    i32* errors;
    i32* corrections;
    i32* crossed;         // by fault: whether a recorded path uses it
    i32* logical_values;  // of the correction, minus those of a sampled error
    i32* outcomes;
};

struct Workspace {
    u64* slots;
    i64 slot_words;
    i64 room;  // scales the lists that have no tight bound
    i64* status;
    i64 outbox_rows;
    i64* outbox;         // (slot and subgraph, vertex and vertex, gain)
    const i32* answers;  // by outbox row: whether the matcher took the edge
    i64 journal_rows;
    i64* journal;
};

struct Job {
    CodeSpec code;
    NoiseSpec noise;
    DecoderSpec decoder;
    BeliefSpec belief;
    PercolationSpec percolation;
    Batch batch;
    Workspace workspace;
};

enum Status : i32 { kOutboxFill, kNextShot, kOverflowed, kUncleared, kJournalFill, kStatusWords };
enum Outcome : i32 { kVerdict, kIterations, kVertices, kDelegated, kOutcomeWords };

}  // namespace hdrg
