// Any check matrix, from tables. Its faults may trip any number of checks, so it is no graph.
#pragma once
#include "core/job.h"

namespace hdrg {

// One non-zero entry of a row or of a column: the index of the other, and the value.
struct MatrixEntry {
    i32 index, value;
};

class Matrix {
  public:
    DEVICE explicit Matrix(const CodeSpec& code) : code_(code) {}

    // The entries are numbered row by row, and separately column by column.
    DEVICE i32 row_start(i32 check) const { return code_.row_start[check]; }
    DEVICE i32 column_start(i32 fault) const { return code_.column_start[fault]; }
    DEVICE MatrixEntry in_row(i32 entry) const { return entry_of(code_.row_entries, entry); }
    DEVICE MatrixEntry in_column(i32 entry) const { return entry_of(code_.column_entries, entry); }

    // Calls `visit(fault, value)`.
    template <class Visit> DEVICE void for_each_fault(i32 check, Visit visit) const {
        for_each_entry(code_.row_start + check, code_.row_entries, visit);
    }

    // Calls `visit(check, value)`.
    template <class Visit> DEVICE void for_each_check(i32 fault, Visit visit) const {
        for_each_entry(code_.column_start + fault, code_.column_entries, visit);
    }

    template <class Visit> DEVICE void for_each_logical(i32 fault, Visit visit) const {
        for_each_entry(code_.logical_start + fault, code_.logical_rows, visit);
    }

  private:
    static DEVICE MatrixEntry entry_of(const i32* entries, i32 entry) {
        return {entries[2 * i64(entry)], entries[2 * i64(entry) + 1]};
    }

    template <class Visit>
    static DEVICE void for_each_entry(const i32* start, const i32* entries, Visit visit) {
        const i32 end = start[1];
        ROLLED for (i32 i = start[0]; i < end; ++i) {
            const MatrixEntry entry = entry_of(entries, i);
            visit(entry.index, entry.value);
        }
    }

    CodeSpec code_;
};

// Calls `visit(check, charge)` with what a value on a fault adds at each of its checks. On a graph,
// a check may be the boundary.
template <class Graph, class Visit>
DEVICE void for_each_charge(const Graph& graph, i32 fault, i32 value, i32 dim, Visit visit) {
    const auto ends = graph.ends(fault);
    visit(ends.tail, value);
    visit(ends.head, negate_mod(value, dim));
}

template <class Visit>
DEVICE void for_each_charge(const Matrix& matrix, i32 fault, i32 value, i32 dim, Visit visit) {
    matrix.for_each_check(fault, [&](i32 check, i32 entry)
                                     INLINE { visit(check, i32(u32(value * entry) % dim)); });
}

}  // namespace hdrg
