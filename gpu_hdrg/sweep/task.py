"""The work that a worker does at one time: some segments of one point."""

import itertools
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.selection import open_for_worker
from gpu_hdrg.cache import BuildCache
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.decoders.splitting import CHAINS
from gpu_hdrg.results.ledger import Segment
from gpu_hdrg.results.point import RARE, Point
from gpu_hdrg.results.tally import KEPT_FAILURES, Tally, total
from gpu_hdrg.sweep.meters import Meter, meter_of
from gpu_hdrg.version import VERSION

# An experiment is called for a block of shots, and a limit on errors stops at the end of one.
BLOCK = 256
_CPU_BATCH = 1 << 15  # its arrays stay in the cache
WAVES = 4  # the least of a task on a GPU, in shots for each team, so that its tail is short


@dataclass(frozen=True)
class Task:
    point: Point
    seed: int
    segments: tuple[range, ...]  # in order. They run together, and are counted apart.
    batch_size: int | None = None

    @property
    def shots(self) -> int:
        return sum(map(len, self.segments))


class Mishap(NamedTuple):
    """An experiment raised, and its task ended there."""

    shot: int
    error: bytes  # pickled


class Done(NamedTuple):
    segments: list[Segment]
    failures: Integers  # all of them, so that a limit on errors can find its shot
    setup_seconds: float = 0.0  # the part of its time that more shots would not add to
    least_task: int = 1  # the shots that would keep its device busy
    mishap: Mishap | None = None
    on_gpu: bool = False  # whether our own kernels ran its shots there

    @property
    def seconds(self) -> float:
        return sum(segment.tally.seconds for segment in self.segments)


_kept = threading.local()  # a worker's meters, and on the CPU its scratch, end with its thread


def first_task(point: Point) -> int:
    """Its shots, before any has been timed. Small populations share their calls of the kernels."""
    checks = point.code._checks
    return max(1, min((1 << 9) // checks, 8) if point.kind == RARE else (1 << 14) // checks)


def perform_on(backend: str, task: Task) -> Done:
    """For a worker that matches its own subgraphs."""
    return perform(open_for_worker(backend), task)


def perform(device: Device, task: Task) -> Done:
    began = time.perf_counter()
    if not hasattr(_kept, "meters"):
        _kept.meters = BuildCache[Meter]()
    point = task.point
    meter: Meter = _kept.meters.get(
        (device, point, task.seed), point.code._bulk, lambda: meter_of(device, point, task.seed)
    )
    setup_seconds = time.perf_counter() - began
    parts: list[list[Tally]] = [[] for _ in task.segments]
    failed = []
    with device.seat(_kept.meters) as workspace:
        each = CHAINS if point.kind == RARE else 1  # of its shots are in a batch at once
        size = -(-(task.batch_size or (_CPU_BATCH if device is CPU else task.shots * each)) // each)
        for pieces in _batches(task.segments, size):
            numbers = np.concatenate([np.arange(p.start, p.stop) for p in pieces.values()])
            ends = list(itertools.accumulate(map(len, pieces.values()), initial=0))
            tallies, rows = meter.measure(numbers, list(map(slice, ends, ends[1:])))
            failed.append(numbers[rows])
            for segment, tally in zip(pieces, tallies, strict=True):
                parts[segment].append(tally)
        teams = 0 if device is CPU else workspace.capacity_for(meter.kernel.launcher)
        least = max(
            WAVES * teams // each, first_task(point) if point.kind == RARE else meter.least_shots
        )
    failures, pace = np.concatenate(failed), (time.perf_counter() - began) / task.shots
    made_by, segments = frozenset([f"{VERSION}/{device.backend}"]), []
    for shots, tallies in zip(task.segments, parts, strict=True):
        first, last = np.searchsorted(failures, [shots.start, shots.stop])
        own = tuple(failures[first:last][:KEPT_FAILURES].tolist())
        stamp = Tally(seconds=pace * len(shots), failures=own, made_by=made_by)
        segments.append(Segment(shots.start, total([stamp, *tallies])))
    return Done(segments, failures, setup_seconds, least, on_gpu=device.backend == "cuda")


def _batches(segments: tuple[range, ...], size: int) -> Iterator[dict[int, range]]:
    """Each has `size` shots but the last, as pieces by their segment's index."""
    pieces: dict[int, range] = {}
    room = size
    for index, rest in enumerate(segments):
        while rest:
            pieces[index], rest = rest[:room], rest[room:]
            room -= len(pieces[index])
            if room == 0:
                yield pieces
                pieces, room = {}, size
    if pieces:
        yield pieces
