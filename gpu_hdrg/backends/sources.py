"""The kernels' source text."""

import re
from functools import cache
from importlib import resources
from pathlib import Path

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def read_source(name: str) -> str:
    checkout = Path(__file__).parents[2] / "kernels"
    installed = resources.files("gpu_hdrg") / "kernels"
    # An editable install follows the checkout, as its Python does.
    editable = (checkout / "core" / "job.h").is_file()
    return ((checkout if editable else installed) / name).read_text(encoding="utf-8")


@cache
def cuda_source() -> str:
    """The GPU's entry point with every header pasted in.

    CuPy's cache does not notice a header that changed, but it does notice this text changing.
    """
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = read_source(name).replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda include: paste(include[1]), text)

    return paste("cuda/entry.cu")


def cuda_options(kernel: str) -> tuple[str, ...]:
    """No fused multiply-add, so that the GPU rounds as the CPU does. Warning 177 is for the
    constants of the other programs, which go unused.
    """
    program, graph = kernel.split("_")
    names = (f"-DHDRG_ENTRY={kernel}", f"-DHDRG_PROGRAM={program}", f"-DHDRG_GRAPH={graph}")
    return ("--std=c++17", "--fmad=false", "--diag-suppress=177", *names)
