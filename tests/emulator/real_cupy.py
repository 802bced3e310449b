"""Compiles a kernel with real CuPy's own compiler, which adds options of its own. It needs no GPU.

This runs as a script beside one of the installs that `make test-full` makes. It reads the source,
the options and the architecture as JSON, and prints the versions that it used.
"""

import io
import json
import sys

import cupy
from cupy.cuda import compiler
from cupy_backends.cuda.libs import nvrtc

source, options, architecture = json.load(sys.stdin)
compiler._get_arch_for_options_for_nvrtc = lambda _: (f"-arch=sm_{architecture}", "cubin")
log = io.StringIO()
binary, _ = compiler.compile_using_nvrtc(source, (*options, "-ftz=true"), log_stream=log)
found = {"cupy": cupy.__version__, "nvrtc": nvrtc.getVersion(), "log": log.getvalue()}
json.dump(found | {"is_elf": binary.startswith(b"\x7fELF")}, sys.stdout)
