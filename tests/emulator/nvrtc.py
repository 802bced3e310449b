"""Compiles kernels with NVRTC, which needs no GPU."""

import ctypes
import hashlib
import json
import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from gpu_hdrg.backends.sources import cuda_source
from tests.emulator.build import ROOT

TARGETS = ((13, 75), (13, 80), (13, 90), (13, 100), (13, 120), (12, 70), (12, 75))  # CUDA, and sm
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


class Compiled(NamedTuple):
    ptx: str
    registers: int
    stack_bytes: int
    spilled_bytes: int
    log: str


def _bindings():
    from cuda.bindings import nvrtc

    assert nvrtc.nvrtcVersion()[1] == 13
    return nvrtc


def _by_cuda_13(source, options):
    nvrtc = _bindings()
    _, program = nvrtc.nvrtcCreateProgram(source, b"k.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)

    def text(size_of, fill):
        buffer = bytearray(size_of(program)[1])  # bytes of length 1 are shared, and must not change
        fill(program, buffer)
        return buffer.decode()

    log = text(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    ptx = text(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX)
    nvrtc.nvrtcDestroyProgram(program)
    return ptx, log


def _by_cuda_12(source, options):
    """One environment holds only one version of the bindings, so this calls the library."""
    _bindings()  # first, or they would take the library that is already loaded
    folder = Path(sys.prefix) / "cuda-12/nvidia/cuda_nvrtc/lib"  # which `make test-full` fills
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so.*"))))
    nvrtc, program = ctypes.CDLL(str(folder / "libnvrtc.so.12")), ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source, b"k.cu", 0, None, None)
    status = nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*options)
    )

    def text(name):
        size = ctypes.c_size_t()
        nvrtc[f"nvrtcGet{name}Size"](program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        nvrtc[f"nvrtcGet{name}"](program, buffer)
        return buffer.value.decode()

    assert status == 0, text("ProgramLog")
    found = text("PTX"), re.sub("nvrtc: warning: Architectures prior.*", "", text("ProgramLog"))
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return found


def _cached(versions, source, options, compile_it):
    """It compiles again only when the code, an option or the compiler has changed."""
    code = re.sub(r"\s*//.*", "", source)
    key = hashlib.sha256(repr((versions, code, options)).encode()).hexdigest()
    path = ROOT / "build" / "nvrtc" / f"{key[:24]}.json"
    if not path.exists():
        found = compile_it()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(found))
        draft.replace(path)
    return json.loads(path.read_text())


def _compiled(cuda, source, options):
    folder, name = ([f"{sys.prefix}/cuda-12"], "-cu12") if cuda == 12 else (sys.path, "")
    compiler, *_ = metadata.distributions(name=f"nvidia-cuda-nvrtc{name}", path=folder)
    run = {12: _by_cuda_12, 13: _by_cuda_13}[cuda]
    encoded = [option.encode() for option in options]
    return _cached(compiler.version, source, options, lambda: run(source.encode(), encoded))


def compile_with_real_cupy(install, source, options, architecture):
    """`install` is one of the environments that `make test-full` fills: see the Makefile."""
    home = Path(sys.prefix) / f"cupy-{install}"
    versions = sorted(path.name for path in home.glob("lib/*/site-packages/*.dist-info"))
    script = Path(__file__).with_name("real_cupy.py")

    def run():
        done = subprocess.run(
            [home / "bin/python", "-I", script],
            input=json.dumps([source, options, architecture]),
            capture_output=True,
            text=True,
        )
        if done.returncode != 0:
            raise RuntimeError(done.stderr[-3000:])
        return json.loads(done.stdout)

    return _cached([*versions, script.read_text()], source, [*options, architecture], run)


def compile_kernel(build, architecture, source=None, assemble=True, cuda=13):
    target = f"--gpu-architecture={'sm' if assemble else 'compute'}_{architecture}"
    options = [*build.options, *CUPY_ADDS, target, "--ptxas-options=-v", "--no-cache"]
    ptx, log = _compiled(cuda, source or cuda_source(), options)
    own = "".join(p for p in log.split("Compiling entry") if "function 'plan_" not in p)

    def total(pattern):
        found = re.findall(pattern, own)
        assert found or not assemble, log
        return sum(map(int, found))

    numbers = (r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill")
    return Compiled(ptx, *map(total, numbers), log)
