"""Chooses the back end, and says why."""

import logging
from functools import cache

from gpu_hdrg.arguments import one_of
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.workers import WorkerPool, usable_cores

BACKENDS = ("auto", "cpu", "cuda")
_log = logging.getLogger("gpu_hdrg")


@cache
def probe_gpus() -> tuple[int, str]:
    """The number of usable GPUs, and the reason."""
    try:
        import cupy
    except ImportError as error:
        if error.name == "cupy":
            return 0, "CuPy is not installed"
        return 0, f"CuPy does not load ({' '.join(str(error).split())[:200]})"
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except (RuntimeError, AttributeError) as error:  # the second, for a half-removed CuPy
        return 0, f"CuPy finds no GPU ({error})"
    return count, f"CuPy finds {count} GPU(s)"


def count_gpus(backend: str) -> int:
    """How many GPUs `backend` uses."""
    if one_of("backend", backend, BACKENDS) == "cpu":
        return 0
    count, reason = probe_gpus()
    if backend == "auto":
        _log.info("using the %s back end: %s", "cuda" if count else "cpu", reason)
    elif count == 0:
        raise ValueError(
            f"backend cuda needs a GPU, but {reason}. On a GPU node, install the extra cuda12 "
            "or cuda13. Elsewhere, use backend cpu."
        )
    return count


def open_device(backend: str, own_matchers: bool = True) -> Device:
    """This process's first GPU, or the CPU."""
    return _first_gpu(own_matchers) if count_gpus(backend) else CPU


@cache
def _first_gpu(own_matchers: bool) -> Device:
    return Cuda(0, WorkerPool(usable_cores()) if own_matchers else None)
