// The CPU's entry point. It is private: gpu_hdrg/backends checks what goes into a job.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>

#include <cstring>
#include <map>
#include <stdexcept>
#include <string>

#include "programs/registry.h"

namespace nb = nanobind;

namespace hdrg {
namespace {

struct Kernel {
    void (*run)(const Job&, i64 teams);
    i64 (*slot_words)(const Job&);
};

std::map<std::string, Kernel>& kernels() {
    static std::map<std::string, Kernel> by_name;
    return by_name;
}

template <class Program, class Graph> void run_teams(const Job& job, i64 teams) {
    const i64* status = job.workspace.status;
    for (i64 slot = 0; slot < teams && status[kOverflowed] == 0; ++slot) {
        // Slots fill in order. Leave the unused ones untouched, so that they cost no memory.
        const auto* header =
            reinterpret_cast<const Header*>(job.workspace.slots + slot * job.workspace.slot_words);
        if (header->prepared == 0 && status[kNextShot] >= job.batch.shots) break;
        run_team<Program, Graph>(job, slot);
    }
}

template <class Program> i64 slot_words(const Job& job) {
    return Space{}.carve(nullptr, job, Program::needs(job));
}

template <class Program> nb::dict describe(const std::string& type, bool decoder) {
    nb::list graphs;
    const auto offer = [&](const char* graph, void (*run)(const Job&, i64)) {
        kernels()[type + "_" + graph] = {run, slot_words<Program>};
        graphs.append(graph);
    };
    if constexpr (Program::kTunedForTorus) offer("Torus", run_teams<Program, Torus>);
    offer("Lattice", run_teams<Program, Lattice>);
    if constexpr (!Program::kNeedsLattice) offer("Table", run_teams<Program, Table>);
    nb::dict traits;
    traits["type"] = type;
    traits["graphs"] = nb::tuple(graphs);
    traits["decoder"] = decoder;
    traits["revision"] = Program::kRevision;
    traits["shortcuts"] = Program::kShortcuts;
    traits["reads_charges"] = Program::kReadsCharges;
    return traits;
}

Job unpack(const nb::bytes& packed) {
    if (packed.size() != sizeof(Job)) {
        throw std::invalid_argument("the extension is older than its sources: reinstall gpu-hdrg");
    }
    Job job{};
    std::memcpy(&job, packed.c_str(), sizeof job);
    return job;
}

void define(nb::module_& module) {
    nb::dict programs;
#define DECODER(Type, name) programs[name] = describe<Type>(#Type, true);
#define TOOL(Type, name) programs[name] = describe<Type>(#Type, false);
    HDRG_PROGRAMS(DECODER, TOOL)
    module.attr("programs") = programs;
    module.def("slot_words", [](const std::string& kernel, const nb::bytes& job) {
        return kernels().at(kernel).slot_words(unpack(job));
    });
    module.def("launch", [](const std::string& kernel, const nb::bytes& packed, i64 teams) {
        const Job job = unpack(packed);
        const auto run = kernels().at(kernel).run;
        const nb::gil_scoped_release unlocked;
        run(job, teams);
    });
}

}  // namespace
}  // namespace hdrg

NB_MODULE(_native, module) { hdrg::define(module); }
