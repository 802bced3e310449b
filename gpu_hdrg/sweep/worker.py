"""What a worker does: it runs a chunk of one point's shots, and sends back their tallies."""

import threading
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.selection import open_for_worker
from gpu_hdrg.cache import BuildCache
from gpu_hdrg.experiments.protocol import Counted, Sampler, Task, TaskError
from gpu_hdrg.results.ledger import Segment
from gpu_hdrg.results.tally import KEPT_FAILURES
from gpu_hdrg.version import VERSION

_thread = threading.local()  # holds a worker's samplers, which are freed with its thread


@dataclass(frozen=True)
class Chunk:
    """The shots that a worker runs at one time."""

    task: Task
    seed: int
    segments: tuple[range, ...]  # in order. They run together, and are counted apart.
    batch_size: int | None = None

    @property
    def shots(self) -> int:
        return sum(map(len, self.segments))


class ChunkResult(NamedTuple):
    """A chunk's tallies and failed shots, and what the scheduler needs to size the next one."""

    segments: list[Segment]
    failures: NDArray[np.int64]  # every failed shot, to find the one that reaches max_errors
    setup_seconds: float = 0.0  # the part of its time that more shots would not add to
    least_shots: int = 1  # that would keep its device busy
    error: TaskError | None = None  # at which the chunk ended early
    on_gpu: bool = False

    @property
    def seconds(self) -> float:
        return sum(segment.tally.seconds for segment in self.segments)


def run_chunk(device: Device | str, chunk: Chunk) -> ChunkResult:
    """Runs a chunk's shots, and counts them.

    A worker in another process is given the name of a back end, and opens its own device.
    """
    if isinstance(device, str):
        device = open_for_worker(device)
    began, task = time.perf_counter(), chunk.task
    samplers: BuildCache[Sampler] = vars(_thread).setdefault("samplers", BuildCache())
    key = (device, task, chunk.seed)
    sampler = samplers.get(key, task.cache_weight, partial(task.compile, device, chunk.seed))
    setup_seconds = time.perf_counter() - began

    parts: list[Counted] = []
    error = None
    try:
        for part in sampler.sample(chunk.segments, chunk.batch_size):
            parts.append(part)
    except TaskError as raised:
        error = raised

    pace = (time.perf_counter() - began) / max(sum(part.tally.shots for part in parts), 1)
    made_by = frozenset([f"{VERSION}/{device.backend}"])
    segments, failures = [], [np.zeros(0, np.int64)]
    for first_shot, tally, failed in parts:
        failures.append(np.asarray(failed, np.int64))
        kept = tuple(failures[-1][:KEPT_FAILURES].tolist())
        stamped = replace(tally, seconds=pace * tally.shots, failures=kept, made_by=made_by)
        segments.append(Segment(first_shot, stamped))
    on_gpu = device.backend == "cuda"
    return ChunkResult(
        segments, np.concatenate(failures), setup_seconds, sampler.least_shots, error, on_gpu
    )
