// The CPU's entry point. It is private: gpu_hdrg/backends checks what goes into a job.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <cstdint>
#include <cstdlib>
#include <map>
#include <stdexcept>
#include <string>

#include "cpu/catalogue.h"
#include "cpu/pack_charges.h"
#include "programs/registry.h"

namespace nb = nanobind;

#define DECLARE(Type, name, vectors) extern const native::Program Type##_PLAIN, Type##_##vectors;
HDRG_PROGRAMS(DECLARE, DECLARE)

namespace {

using native::Kernel;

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
    const auto offer = [&](const char* graph, const Kernel& kernel) {
        if (kernel.run == nullptr) return;
        kernels()[type + "_" + graph] = kernel;
        graphs.append(graph);
    };
    offer("Torus", program.on_torus);
    offer("Lattice", program.on_lattice);
    offer("Table", program.on_table);
    offer("Matrix", program.on_matrix);
    nb::dict traits;
    traits["type"] = type;
    traits["graphs"] = nb::tuple(graphs);
    traits["decoder"] = decoder;
    traits["shortcuts"] = program.shortcuts;
    traits["reads_charges"] = program.reads_charges;
    traits["tuned"] = program.tuned;
    traits["least_team"] = program.least_team;
    traits["largest_fixed_dim"] = program.largest_fixed_dim;
    return traits;
}

const void* checked(const nb::bytes& packed, std::size_t size) {
    if (packed.size() != size) {
        throw std::invalid_argument("the extension is older than its sources: reinstall gpu-hdrg");
    }
    return packed.c_str();
}

template <class To>
bool pack(const nb::ndarray<nb::ro, nb::c_contig>& from, const nb::ndarray<To, nb::c_contig>& to,
          int limit) {
    if (from.size() != to.size()) throw std::invalid_argument("the arrays differ in size");
    const nb::gil_scoped_release unlocked;
    return native::pack_charges(from.data(), from.itemsize(), to.data(), to.size(), limit);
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
    module.def("address", [](nb::handle array) {  // ten times as quick as NumPy's `ctypes`
        Py_buffer buffer;
        if (PyObject_GetBuffer(array.ptr(), &buffer, PyBUF_SIMPLE) != 0) throw nb::python_error();
        const auto address = reinterpret_cast<std::uintptr_t>(buffer.buf);
        PyBuffer_Release(&buffer);
        return address;
    });
    module.def("pack_charges", pack<std::uint8_t>);
    module.def("pack_charges", pack<std::uint16_t>);
    module.def("plan", [](const std::string& name, const nb::bytes& job) {
        const Kernel& kernel = kernels().at(name);
        std::string plan(kernel.plan_bytes, 0);
        kernel.plan(checked(job, kernel.job_bytes), plan.data());
        return nb::bytes(plan.data(), plan.size());
    });
    module.def("launch", [](const std::string& name, const nb::bytes& packed_job,
                            const nb::bytes& packed_plan, long long teams) {
        const Kernel& kernel = kernels().at(name);
        const void* job = checked(packed_job, kernel.job_bytes);
        const void* plan = checked(packed_plan, kernel.plan_bytes);
        const nb::gil_scoped_release unlocked;
        kernel.run(job, plan, teams);
    });
}

}  // namespace

NB_MODULE(_native, module) { define(module); }
