"""Chooses the back end, and says why."""

import itertools
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_hdrg.arguments import one_of
from gpu_hdrg.backends.cores import Cores
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.gpus import gpus

BACKENDS = ("auto", "cpu", "cuda")
_log = logging.getLogger("gpu_hdrg")
_worker = threading.local()


def open_gpus(backend: str, most: int | None = None) -> list[Cuda]:
    """Those that `backend` uses."""
    if one_of("backend", backend, BACKENDS) == "cpu":
        return []
    found = list(itertools.islice(gpus().usable(), most))
    _account(backend, bool(found))
    return found


def open_device(backend: str, cores: int = 1) -> Device:
    """This process's first usable GPU, or so many of the CPU's cores."""
    device: Device | None = getattr(_worker, "device", None)
    if device is None or backend not in ("auto", device.backend):
        found = open_gpus(backend, 1)
        device = found[0].served_by(gpus().matchers) if found else CPU
    return Cores(cores) if device is CPU and cores > 1 else device


def open_for_worker(backend: str) -> Device:
    """For one of many workers on a node. They share out its GPUs, and match their own subgraphs."""
    if one_of("backend", backend, BACKENDS) == "cpu":
        return CPU
    gpu = gpus().own()
    _account(backend, gpu is not None)
    return gpu or CPU


@contextmanager
def standing_for_auto(device: Device) -> Iterator[None]:
    """So that the decoders in a user's experiment keep to their worker's own device."""
    before, _worker.device = getattr(_worker, "device", None), device
    try:
        yield
    finally:
        _worker.device = before


def _account(backend: str, found: bool) -> None:
    reason = gpus().reason()
    if not found and backend == "cuda":
        raise ValueError(
            f"backend cuda needs a GPU, but {reason}. On a GPU node, install the extra cuda12 "
            "or cuda13 (a V100 needs cuda12). Elsewhere, use backend cpu."
        )
    # A GPU that lies idle is worth more than a note.
    level = logging.WARNING if gpus().passed_over else logging.INFO
    if backend == "auto" or gpus().passed_over:
        _log.log(level, "using the %s back end: %s", "cuda" if found else "cpu", reason)
