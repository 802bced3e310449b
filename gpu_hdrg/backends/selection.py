"""Chooses the back end, and says why."""

import itertools
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from gpu_hdrg.arguments import one_of
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.gpus import gpus

BACKENDS = ("auto", "cpu", "cuda")
_log = logging.getLogger("gpu_hdrg")
_worker = threading.local()


def open_gpus(backend: str, most: int | None = None) -> list[Cuda]:
    """Returns the usable GPUs that `backend` allows, up to `most` of them."""
    if one_of("backend", backend, BACKENDS) == "cpu":
        return []
    found = list(itertools.islice(gpus().usable(), most))
    _refuse_or_log(backend, bool(found))
    return found


def open_device(backend: str) -> Device:
    """Returns the device for `backend`: this process's first usable GPU, or the CPU.

    Within a user's experiment it is the worker's own device, if `backend` allows that.
    """
    device = workers_own_device()
    if device is not None and backend in ("auto", device.backend):
        return device
    found = open_gpus(backend, 1)
    return found[0].served_by(gpus().matchers, chosen_by_auto=backend == "auto") if found else CPU


def open_for_worker(backend: str) -> Device:
    """Returns the device for one of many workers on a node.

    They share out its GPUs, and each matches its own hard subgraphs.
    """
    if one_of("backend", backend, BACKENDS) == "cpu":
        return CPU
    gpu = gpus().own()
    _refuse_or_log(backend, gpu is not None)
    return CPU if gpu is None else _without_matchers(gpu, chosen_by_auto=backend == "auto")


@cache  # a worker keeps its engines by their device, so that must be one object
def _without_matchers(gpu: Cuda, chosen_by_auto: bool) -> Cuda:
    return gpu.served_by(None, chosen_by_auto)


def workers_own_device() -> Device | None:
    """Returns the device that `auto` means while this thread runs a user's experiment, or None."""
    device: Device | None = getattr(_worker, "device", None)
    return device


@contextmanager
def standing_for_auto(device: Device) -> Iterator[None]:
    """Makes `auto` mean this device, in the calling thread.

    So the decoders in a user's experiment keep to their worker's own device.
    """
    before, _worker.device = workers_own_device(), device
    try:
        yield
    finally:
        _worker.device = before


def _refuse_or_log(backend: str, found: bool) -> None:
    """Logs which back end is used, and why. Raises if `cuda` was asked for, but has no GPU."""
    reason = gpus().reason()
    if not found and backend == "cuda":
        raise ValueError(
            f"backend cuda needs a GPU, but {reason}. On a GPU node, install the extra cuda12 "
            "or cuda13 (a V100 needs cuda12). Elsewhere, use backend cpu."
        )
    # A GPU that is present but unusable deserves a warning.
    level = logging.WARNING if gpus().passed_over else logging.INFO
    if backend == "auto" or gpus().passed_over:
        _log.log(level, "using the %s back end: %s", "cuda" if found else "cpu", reason)
