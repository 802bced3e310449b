"""The sweep's loop: hand out chunks, count what comes back, and save now and then."""

import heapq
import pickle
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import closing

from gpu_hdrg.backends.workers import ATTEMPTS, workers_keep_dying
from gpu_hdrg.sweep.executors import ChunkRunner
from gpu_hdrg.sweep.progress import PaceAdvice, Progress
from gpu_hdrg.sweep.scheduler import PointScheduler
from gpu_hdrg.sweep.signals import deferred_signals
from gpu_hdrg.sweep.worker import Chunk, ChunkResult

CHECKPOINT_SECONDS = 10.0
_WRITING_SHARE = 0.05
_LAST_CALL_SECONDS = 10.0


class Checkpoints:
    """Saves the results now and then, in no more than a small share of the time."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save = save
        self._due = time.monotonic() + CHECKPOINT_SECONDS
        self.unsaved = False

    def tick(self) -> None:
        """Saves, if a checkpoint is due."""
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Saves now if anything is unsaved, and sets the time of the next checkpoint."""
        if not self.unsaved:
            return
        self.unsaved = False
        began = time.monotonic()
        self._save()
        self._due = began + max(CHECKPOINT_SECONDS, (time.monotonic() - began) / _WRITING_SHARE)


class _Turns:
    """A priority queue of the points that are ready for another chunk, least `effort` first."""

    def __init__(self, points: Sequence[PointScheduler]) -> None:
        self._points = points
        self._places = {point: place for place, point in enumerate(points)}
        self._heap: list[tuple[tuple[bool, float], int]] = []
        self.unfinished = set(points)
        for point in points:
            self.changed(point)

    def changed(self, point: PointScheduler) -> None:
        """Queues a point again after its state has changed, or notes that it has finished."""
        if point.finished:
            self.unfinished.discard(point)
        elif point.ready():
            heapq.heappush(self._heap, (point.effort, self._places[point]))

    def next(self) -> PointScheduler | None:
        while self._heap:
            effort, place = heapq.heappop(self._heap)
            point = self._points[place]
            if effort == point.effort and point.ready():  # or else the entry is out of date
                return point
        return None


def run_to_the_end(
    points: Sequence[PointScheduler],
    executor: ChunkRunner,
    checkpoints: Checkpoints,
    advice: PaceAdvice,
    progress: bool | None,
    caption: str,
) -> None:
    """Runs every point to its end. If a signal stops it, what was counted is saved first."""
    running: dict[Future[ChunkResult], tuple[PointScheduler, Chunk]] = {}
    losses: Counter[Chunk] = Counter()
    turns = _Turns(points)
    with deferred_signals() as stopping, closing(Progress(points, progress, caption)) as bar:
        try:
            while turns.unfinished and not stopping():
                size = executor.size()
                # One chunk waits behind each that runs, so that no worker idles.
                while len(running) < 2 * size and (point := turns.next()):
                    chunk = point.issue()
                    turns.changed(point)
                    running[executor.submit(chunk)] = (point, chunk)
                counted = 0
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    point, chunk = running.pop(future)
                    if not _lost(future):
                        counted += point.receive(chunk, future.result())
                        turns.changed(point)
                        advice.consider(chunk, future.result())
                    elif point.wants(chunk) and not stopping():
                        losses[chunk] += 1
                        if losses[chunk] >= ATTEMPTS:
                            labels = chunk.task.labels
                            raise workers_keep_dying(f", at L = {labels.L} and p = {labels.p}")
                        running[executor.submit(chunk)] = (point, chunk)
                    checkpoints.unsaved |= counted > 0
                    if point.error is not None:
                        _wind_up(running, points)
                        checkpoints.unsaved = True
                        raise pickle.loads(point.error.pickled)
                bar.update(counted, size)
                checkpoints.tick()
        finally:
            if stopping():
                checkpoints.flush()


def _wind_up(
    running: dict[Future[ChunkResult], tuple[PointScheduler, Chunk]],
    points: Sequence[PointScheduler],
) -> None:
    """Ends a sweep after an error, and counts the chunks that are done or that finish soon."""
    started = [future for future in running if not future.cancel()]
    for future in wait(started, _LAST_CALL_SECONDS).done:
        if not future.cancelled() and future.exception() is None:
            point, chunk = running[future]
            point.receive(chunk, future.result())
    for point in points:
        point.abandon()


def _lost(future: Future[ChunkResult]) -> bool:
    """Returns whether the chunk was cancelled or its worker died.

    Dask has an exception of its own for a dead worker.
    """
    error = CancelledError() if future.cancelled() else future.exception()
    return (
        isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker"
    )
