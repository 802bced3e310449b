"""Compiles the GPU's entry points against the shim."""

import fcntl
import hashlib
import os
import subprocess
from pathlib import Path

from gpu_hdrg.backends.cuda_kernels import all_builds
from gpu_hdrg.backends.sources import declarations

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
COMPILER = os.environ.get("CXX", "g++")
FLAGS = {
    "plain": ["-O0"],
    "thread": ["-O0", "-g1", "-fsanitize=thread"],
    "address": ["-O0", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}
BUILDS = all_builds()

ENTRY = """
#undef HDRG_ENTRY
#undef HDRG_PLANNER
#undef HDRG_PROGRAM
#undef HDRG_GRAPH
#define HDRG_ENTRY {entry}
#define HDRG_PLANNER plan_{entry}
#define HDRG_PROGRAM {program.type}
#define HDRG_GRAPH {program.graph}
#include "cuda/entry.cu"
EXPORT int largest_{entry}() {{ return hdrg::HDRG_PROGRAM::kLargestTeam; }}
EXPORT void launch_{entry}(void** arguments, unsigned grid, unsigned block, unsigned shared) {{
    const auto kernel = [=] {{ {entry}(JOB, *static_cast<PLAN*>(arguments[1])); }};
    emulator::launch(kernel, grid, block, shared);
}}
EXPORT void launch_plan_{entry}(void** arguments, unsigned, unsigned, unsigned) {{
    plan_{entry}(JOB, static_cast<PLAN*>(arguments[1]));
}}
"""
PRELUDE = """
#include "cuda_shim.h"
#define EXPORT extern "C" __attribute__((visibility("default")))
#define JOB *static_cast<hdrg::Job<hdrg::HDRG_PROGRAM::Arguments>*>(arguments[0])
#define PLAN hdrg::Plan<hdrg::HDRG_GRAPH>
"""


def library_of(build, kind, warp):
    """It has the program on every graph, in the build's form."""
    alike = [b for b in BUILDS if (b.program.name, *b[1:]) == (build.program.name, *build[1:])]
    source = "".join(ENTRY.format(entry=b.entry, program=b.program) for b in alike)
    form = [option for option in build.options if option.startswith(("-DHDRG_C", "-DHDRG_D"))]
    return library(kind, source, warp, form)


def library(kind, source, warp=1, options=()):
    """Returns its path. It is built again only when a source has changed."""
    options = [*FLAGS[kind], f"-DHDRG_WARP={warp}", *options]
    text = PRELUDE + source + declarations() + (HERE / "cuda_shim.h").read_text() + str(options)
    name = f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.so"
    path = ROOT / "build" / "emulator" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            command = [COMPILER, "-std=c++17", "-shared", "-fPIC", "-pthread", "-ffp-contract=off"]
            command += ["-fvisibility=hidden", "-Wall", "-Wextra", "-Werror", *options]
            command += [f"-I{HERE}", f"-I{ROOT / 'kernels'}", "-x", "c++", "-"]
            draft = path.with_suffix(".draft")
            unsanitized = {k: v for k, v in os.environ.items() if k != "LD_PRELOAD"}
            subprocess.run(
                [*command, "-o", draft],
                input=PRELUDE + source,
                text=True,
                check=True,
                env=unsanitized,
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
