// What a compiled program tells the module. It is plain data, so that listing a program runs none
// of its code, which this CPU may lack the instructions for.
#pragma once

namespace native {

// A job is passed as bytes, because each build of a program has its own namespace.
struct Program {
    using Run = void (*)(const void* job, long long teams);

    Run on_torus, on_lattice, on_table;  // null where there is none
    long long (*slot_words)(const void* job);
    int revision;
    bool shortcuts, reads_charges;
};

}  // namespace native
