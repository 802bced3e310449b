"""The work that a worker does at one time: some segments of one point."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.selection import open_device
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.decoders.anyon_graphs import Percolator
from gpu_hdrg.decoders.decoder import build_engine
from gpu_hdrg.decoders.engine import DELEGATED, ITERATIONS, VERDICT, VERTICES
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.sweep.ledger import Segment
from gpu_hdrg.sweep.point import DECODING, Point
from gpu_hdrg.sweep.tally import KEPT_FAILURES, Tally, sparse_histogram, total
from gpu_hdrg.version import VERSION


@dataclass(frozen=True)
class Task:
    point: Point
    seed: int
    start: int
    shots: int
    batch_size: int | None = None


class Done(NamedTuple):
    segment: Segment
    failures: Integers  # all of them, so that a limit on errors can find its shot
    setup_seconds: float = 0.0  # the part of its time that more shots would not add to


def perform_on(backend: str, task: Task) -> Done:
    """For a worker that has a process to itself, and so matches its own subgraphs."""
    return perform(open_device(backend, own_matchers=False), task)


def perform(device: Device, task: Task) -> Done:
    began = time.perf_counter()
    count = (_decoding if task.point.kind == DECODING else _percolation)(device, task)
    setup_seconds = time.perf_counter() - began
    stop, size = task.start + task.shots, task.batch_size or task.shots
    parts = [count(first, min(size, stop - first)) for first in range(task.start, stop, size)]
    failures = np.concatenate([failed for _, failed in parts])
    stamp = Tally(
        seconds=time.perf_counter() - began,
        failures=tuple(failures[:KEPT_FAILURES].tolist()),
        made_by=frozenset([f"{VERSION}/{device.backend}"]),
    )
    return Done(
        Segment(task.start, total([stamp, *(tally for tally, _ in parts)])), failures, setup_seconds
    )


Count = Callable[[int, int], tuple[Tally, Integers]]


def _decoding(device: Device, task: Task) -> Count:
    point, spec = task.point, DecoderSpec.parse(task.point.decoder)
    if spec.revision != point.revision:
        raise RuntimeError(
            f"a worker has revision {spec.revision} of {spec.name}, but the sweep needs "
            f"{point.revision}. Install the same gpu-hdrg on every node."
        )
    trials = build_engine(point.code, spec, point.noise, device).trials(task.seed)

    def count(first: int, shots: int) -> tuple[Tally, Integers]:
        outcomes = trials(first, shots)
        columns = {"errors": VERDICT, "vertices": VERTICES, "delegated": DELEGATED}
        tally = Tally(
            shots,
            counts={name: int(outcomes[:, i].sum(dtype=np.int64)) for name, i in columns.items()},
            histograms={"iterations": sparse_histogram(np.bincount(outcomes[:, ITERATIONS]))},
        )
        return tally, first + np.flatnonzero(outcomes[:, VERDICT])

    return count


def _percolation(device: Device, task: Task) -> Count:
    point = task.point
    noise = point.noise.sampling_fields(point.code, task.seed)
    percolator = Percolator(point.code, point.kind, device, noise)

    def count(first: int, shots: int) -> tuple[Tally, Integers]:
        x, y, anyons, bins = percolator.measure(shots, first_shot=first)
        by_shot = {
            "wraps": x | y,
            "wraps_x": x,
            "wraps_y": y,
            "wraps_both": x & y,
            "anyons": anyons,
        }
        tally = Tally(
            shots,
            counts={name: int(values.sum(dtype=np.int64)) for name, values in by_shot.items()},
            histograms={name: sparse_histogram(values) for name, values in bins.items()},
        )
        return tally, np.zeros(0, np.int64)

    return count
