"""A sweep's progress bar, and its warning about a GPU that waits for the CPU."""

import logging
import time
from collections.abc import Sequence

from tqdm import tqdm

from gpu_hdrg.results.tally import total
from gpu_hdrg.sweep.executors import ChunkRunner
from gpu_hdrg.sweep.scheduler import PointScheduler
from gpu_hdrg.sweep.worker import Chunk, ChunkResult

# Even a modest GPU should process this many vertices in the 2.4 µs that a worker takes to match
# one. The advice goes by these counts, as a clock would also see the workers start.
GPU_VERTICES_PER_MATCHED_VERTEX = 2000
_LEAST_MATCHED_VERTICES = 1000  # fewer may be one unlucky shot
_log = logging.getLogger("gpu_hdrg")


class Progress:
    """A sweep's progress bar. With `shown` as None, it shows only on a terminal."""

    def __init__(self, points: Sequence[PointScheduler], shown: bool | None, caption: str) -> None:
        self._points = points
        self._bar = tqdm(
            total=sum(point.shots_left() for point in points),
            desc=caption,
            unit=f" {points[0].task.unit}",
            unit_scale=True,
            disable=None if shown is None else not shown,
            leave=False,
            smoothing=0,
            dynamic_ncols=True,
            bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}, {rate_noinv_fmt}]",
        )
        self._estimated = 0.0

    def update(self, shots: int, workers: int) -> None:
        if self._bar.disable:
            return
        self._bar.update(shots)
        if time.monotonic() - self._estimated > 0.5:
            self._estimated = time.monotonic()
            self._bar.total = self._bar.n + sum(point.shots_left() for point in self._points)
            left = sum(point.seconds_left() for point in self._points) / workers
            self._bar.set_postfix_str(f"{tqdm.format_interval(left) if left else '?'} left")

    def close(self) -> None:
        self._bar.close()


class PaceAdvice:
    """Warns, once in a sweep or a search, if the GPU mostly waits for PyMatching."""

    def __init__(self, executor: ChunkRunner) -> None:
        self._executor = executor
        self._given = False

    def consider(self, chunk: Chunk, result: ChunkResult) -> None:
        """Warns if too large a share of a finished chunk's vertices went to PyMatching."""
        if self._given or not result.on_gpu:
            return
        tally = total([segment.tally for segment in result.segments])
        matched, vertices = tally.count("delegated"), tally.count("vertices")
        workers = self._executor.matchers_per_gpu or self._executor.size()
        if matched < _LEAST_MATCHED_VERTICES:
            return
        if matched * GPU_VERTICES_PER_MATCHED_VERTEX < vertices * workers:
            return
        self._given = True
        labels = chunk.task.labels
        _log.warning(
            "the CPU workers set the pace, not the GPU: at dim %d, L = %d and p = %g they match "
            "%.2g%% of the vertices. The decoder %s does not need them, and fails about as often.",
            labels.dim,
            labels.L,
            labels.p,
            100 * matched / vertices,
            chunk.task.decoder_without_workers,
        )
