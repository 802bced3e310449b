"""Compiles the GPU's entry point, for every kernel, against the shim."""

import hashlib
import os
import subprocess
from pathlib import Path

from gpu_hdrg import _native
from gpu_hdrg.backends.sources import cuda_source

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
COMPILER = os.environ.get("CXX", "g++")
FLAGS = {
    "plain": ["-O0"],
    "thread": ["-O0", "-g1", "-fsanitize=thread"],
    "address": ["-O0", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    "counted": ["-O2", "-DCOUNT_WORK", "-fsanitize-coverage=trace-pc"],
}
KERNELS = [f"{p['type']}_{graph}" for p in _native.programs.values() for graph in p["graphs"]]

ENTRY = """
#undef HDRG_ENTRY
#undef HDRG_PROGRAM
#undef HDRG_GRAPH
#define HDRG_ENTRY {kernel}
#define HDRG_PROGRAM {program}
#define HDRG_GRAPH {graph}
#include "cuda/entry.cu"
extern "C" void launch_{kernel}(const hdrg::Job* job, unsigned grid, unsigned block) {{
    emulator::launch({kernel}, *job, grid, block);
}}
"""
EXTRAS = """
extern "C" UNCOUNTED void __sanitizer_cov_trace_pc() { ++emulator::own_work; }
extern "C" emulator::Counters* counters() { return &emulator::counters; }
"""


def library(kind, kernels=KERNELS, extra_source=""):
    """Returns its path. It is built again only when a source has changed."""
    source = '#include "cuda_shim.h"\n' + EXTRAS
    for kernel in kernels:
        program, graph = kernel.split("_")
        source += ENTRY.format(kernel=kernel, program=program, graph=graph)
    source += extra_source
    text = source + cuda_source() + (HERE / "cuda_shim.h").read_text() + str(FLAGS[kind])
    path = (
        ROOT / "build" / "emulator" / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.so"
    )
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        command = [COMPILER, "-std=c++17", "-shared", "-fPIC", "-pthread", "-ffp-contract=off"]
        command += [
            "-Wall",
            "-Wextra",
            "-Werror",
            *FLAGS[kind],
            f"-I{HERE}",
            f"-I{ROOT / 'kernels'}",
        ]
        subprocess.run(
            [*command, "-x", "c++", "-", "-o", draft], input=source, text=True, check=True
        )
        draft.replace(path)
    return path


def sanitizer_runtime(kind):
    name = {"thread": "libtsan.so", "address": "libasan.so"}[kind]
    found = [
        subprocess.check_output([COMPILER, f"-print-file-name={file}"], text=True).strip()
        for file in (name, "libstdc++.so")  # the second, so that it can intercept exceptions
    ]
    return " ".join(found)
