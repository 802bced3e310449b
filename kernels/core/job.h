// What the host tells a kernel. Each program adds a struct of arguments of its own.
//
// gpu_hdrg/backends/job.py reads these structs, to lay them out and to check each launch. So keep
// to one field a line, eight bytes each, under names that are unique in the job. A launch must give
// every field, unless a mark below says otherwise. One that it leaves out is then zero.
#pragma once
#include "core/types.h"

// Marks for the host. On a member that is a struct, they hold for all its fields.
#define OPTIONAL            // a launch may leave it out
#define NEEDED_WITH(other)  // a launch must give it if it gives the other field
#define BY_SHOT             // the array has a row for each shot
#define CHARGES             // its values are below dim, so they may travel in a narrower type

namespace hdrg {

struct CodeSpec {
    i64 dim;
    i64 checks;
    i64 faults;
    i64 data_faults;  // the measurement faults follow them
    i64 logicals;
    i64 parallel_edges;  // whether two checks can share more than one fault
    i64 has_boundary;
    OPTIONAL const i32* partners;  // by fault: the other one on its qudit, or itself
    // A lattice.
    OPTIONAL i64 size;
    NEEDED_WITH(size) i64 rounds;
    NEEDED_WITH(size) i64 halves;  // each round has a layer for each
    NEEDED_WITH(size) i64 periodic;
    NEEDED_WITH(size) i64 open_end;
    // Any other graph.
    OPTIONAL const i32* edge_start;                 // by check
    NEEDED_WITH(edge_start) const i32* edge_rows;   // (neighbour, edge)
    NEEDED_WITH(edge_start) const i32* fault_ends;  // (tail, head)
    // Any check matrix.
    OPTIONAL const i32* row_start;                     // by check
    NEEDED_WITH(row_start) const i32* row_entries;     // (fault, value)
    NEEDED_WITH(row_start) const i32* column_start;    // by fault
    NEEDED_WITH(row_start) const i32* column_entries;  // (check, value)
    NEEDED_WITH(row_start) i64 heaviest_column;        // the most checks of one fault
    // The logicals of both of those.
    OPTIONAL const i32* logical_start;                   // by fault
    NEEDED_WITH(logical_start) const i32* logical_rows;  // (logical, coefficient)
};

// The mechanisms of a detector error model, if there are `hazards`.
struct ModelSpec {
    i64 tiles;
    i64 uniform;            // whether a mechanism adds a uniform multiple of each line, or just one
    const double* hazards;  // by mechanism: the sum of those before it
    const i32* tile_start;
    const i32* mechanism_start;
    const i32* mechanism_lines;
    const i32* line_start;
    const i32* line_rows;  // (fault, value)
};

struct NoiseSpec {
    u64 key;
    OPTIONAL double data_gap;  // -1 / log(1 - p), or 0 for no errors
    NEEDED_WITH(data_gap) double measurement_gap;
    NEEDED_WITH(data_gap) i64 phi_lambda;
    OPTIONAL const double* thinning;  // by fault: the chance that an error drawn there is kept
    // The tables of shifts.h, unless all non-zero values are alike.
    OPTIONAL const double* shift_sums;              // by row and value
    NEEDED_WITH(shift_sums) const i32* shift_rows;  // by fault: (row, to_kernel, to_user)
    NEEDED_WITH(hazards) ModelSpec model;
};

// The shots of one launch. Outputs arrive filled with zeros, and are written where they are given.
struct Batch {
    i64 shots;
    OPTIONAL const i32* picks;  // the rows of those shots, if they are not the first ones
    OPTIONAL BY_SHOT CHARGES const void* syndromes;  // unsigned
    NEEDED_WITH(syndromes) i64 charge_bytes;         // of one of their values: 1, 2 or 4
    OPTIONAL BY_SHOT const i64* numbers;  // without syndromes, these shots of the noise are sampled
    OPTIONAL BY_SHOT CHARGES i32* errors;
    OPTIONAL BY_SHOT i32* logical_values;  // of the correction, minus those of a sampled error
    OPTIONAL BY_SHOT i32* outcomes;
};

struct Workspace {
    u8* slots;
    u64* headers;  // by team: what it remembers from one launch to the next. They start as zeros.
    i64 capacity_factor;  // scales the lists that have no tight bound
    i64 team_size;
    i64 budget;  // a team pauses when it has spent this much: see Shot::spend
    i64* status;
    i32* outgrown;  // the rows of the shots that need a higher capacity factor
};

template <class Arguments> struct Job {
    CodeSpec code;
    NEEDED_WITH(numbers) NoiseSpec noise;
    Batch batch;
    Workspace workspace;
    Arguments own;
};

constexpr i32 kHeaderWords = 8;
constexpr i32 kPlanWords = 128;

// The host clears the words before kNextShot for each launch.
enum Status : i32 {
    kPausedTeams,
    kOutboxFill,
    kOutboxWanted,
    kNextShot,
    kOutgrownFill,
    kUncleared,
    kJournalFill,
    kMoveFill,
    kStepFill,
    kStatusWords
};
enum Outcome : i32 { kVerdict, kIterations, kVertices, kDelegated, kOutcomeWords };

}  // namespace hdrg
