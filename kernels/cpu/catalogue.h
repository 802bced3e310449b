// What a compiled program tells the module. It is plain data, so that listing a program runs none
// of its code, which this CPU may lack the instructions for.
#pragma once
#include <cstddef>

namespace native {

// Jobs and plans are passed as bytes, because each build of a program has its own namespace.
struct Kernel {
    void (*plan)(const void* job, void* plan);
    void (*run)(const void* job, const void* plan, long long teams);  // null where there is none
    std::size_t job_bytes, plan_bytes;
};

struct Program {
    Kernel on_torus, on_lattice, on_table, on_matrix;
    int least_team, largest_fixed_dim;
    bool shortcuts, reads_charges, tuned;
};

}  // namespace native
