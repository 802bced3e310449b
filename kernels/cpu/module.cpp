// The CPU's entry point. It is private: gpu_hdrg/backends checks what goes into a job.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>

#include <cstdlib>
#include <map>
#include <stdexcept>
#include <string>

#include "cpu/catalogue.h"
#include "programs/registry.h"

namespace nb = nanobind;

#define DECLARE(Type, name, vectors) extern const native::Program Type##_PLAIN, Type##_##vectors;
HDRG_PROGRAMS(DECLARE, DECLARE)

namespace {

struct Kernel {
    native::Program::Run run;
    long long (*slot_words)(const void* job);
};

std::map<std::string, Kernel>& kernels() {
    static std::map<std::string, Kernel> by_name;
    return by_name;
}

// The answers are the same either way. The variable lets a test show that.
bool use_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
           std::getenv("GPU_HDRG_NO_AVX2") == nullptr;
#else
    return false;
#endif
}

nb::dict describe(const std::string& type, const native::Program& program, bool decoder) {
    nb::list graphs;
    const auto offer = [&](const char* graph, native::Program::Run run) {
        if (run == nullptr) return;
        kernels()[type + "_" + graph] = {run, program.slot_words};
        graphs.append(graph);
    };
    offer("Torus", program.on_torus);
    offer("Lattice", program.on_lattice);
    offer("Table", program.on_table);
    nb::dict traits;
    traits["type"] = type;
    traits["graphs"] = nb::tuple(graphs);
    traits["decoder"] = decoder;
    traits["revision"] = program.revision;
    traits["shortcuts"] = program.shortcuts;
    traits["reads_charges"] = program.reads_charges;
    return traits;
}

const void* checked(const nb::bytes& job) {
    if (job.size() != sizeof(hdrg::Job)) {
        throw std::invalid_argument("the extension is older than its sources: reinstall gpu-hdrg");
    }
    return job.c_str();
}

void define(nb::module_& module) {
    nb::dict programs;
    const native::Program* builds[2] = {};
#define LIST(Type, name, vectors, decoder)                                                         \
    builds[0] = &Type##_PLAIN, builds[1] = &Type##_##vectors;                                      \
    programs[name] = describe(#Type, *builds[use_avx2() ? 1 : 0], decoder);
#define DECODER(Type, name, vectors) LIST(Type, name, vectors, true)
#define TOOL(Type, name, vectors) LIST(Type, name, vectors, false)
    HDRG_PROGRAMS(DECODER, TOOL)
    module.attr("programs") = programs;
    module.attr("avx2") = use_avx2();
    module.def("slot_words", [](const std::string& kernel, const nb::bytes& job) {
        return kernels().at(kernel).slot_words(checked(job));
    });
    module.def("launch", [](const std::string& kernel, const nb::bytes& packed, long long teams) {
        const void* job = checked(packed);
        const auto run = kernels().at(kernel).run;
        const nb::gil_scoped_release unlocked;
        run(job, teams);
    });
}

}  // namespace

NB_MODULE(_native, module) { define(module); }
