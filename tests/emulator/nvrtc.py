"""Compiles kernels with NVRTC, which needs no GPU."""

import re
from typing import NamedTuple

from gpu_hdrg.backends.sources import cuda_options, cuda_source

ARCHITECTURES = (75, 80, 90, 100, 120)


class Compiled(NamedTuple):
    ptx: str
    registers: int
    stack_bytes: int
    spilled_bytes: int
    log: str


def compile_kernel(kernel, architecture, extra_source="", assemble=True):
    from cuda.bindings import nvrtc

    target = f"--gpu-architecture={'sm' if assemble else 'compute'}_{architecture}"
    options = [*cuda_options(kernel), target, "--ftz=true", "--ptxas-options=-v", "--no-cache"]
    _, program = nvrtc.nvrtcCreateProgram(
        (cuda_source() + extra_source).encode(), b"k.cu", 0, [], []
    )
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])

    def text(size_of, fill):
        buffer = b" " * size_of(program)[1]
        fill(program, buffer)
        return buffer.decode()

    log = text(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    ptx = text(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX)
    nvrtc.nvrtcDestroyProgram(program)

    def total(pattern):
        found = re.findall(pattern, log)
        assert found or not assemble, log
        return sum(map(int, found))

    numbers = (r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill")
    return Compiled(ptx, *map(total, numbers), log)
