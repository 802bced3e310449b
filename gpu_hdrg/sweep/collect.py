"""The sweep's loop: hand out tasks, count what comes back, and save now and then."""

import heapq
import pickle
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import closing

import numpy as np

from gpu_hdrg.backends.auto import DeviceChoice
from gpu_hdrg.backends.workers import ATTEMPTS, workers_keep_dying
from gpu_hdrg.decoders.anyon_graphs import check_lattice, dense_distances
from gpu_hdrg.decoders.sampling import Sampler
from gpu_hdrg.results.ledger import DenseShot, Ledger
from gpu_hdrg.sweep.crew import Crew
from gpu_hdrg.sweep.pace_advice import PaceAdvice
from gpu_hdrg.sweep.plan import Goal
from gpu_hdrg.sweep.progress import Progress
from gpu_hdrg.sweep.signals import deferred_signals
from gpu_hdrg.sweep.task import Done, Task
from gpu_hdrg.sweep.track import Track

CHECKPOINT_SECONDS = 10.0
_WRITING_SHARE = 0.05
_LAST_CALL_SECONDS = 10.0


class Checkpoints:
    def __init__(self, save: Callable[[], None]) -> None:
        self._save = save
        self._due = time.monotonic() + CHECKPOINT_SECONDS
        self.unsaved = False

    def tick(self) -> None:
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if not self.unsaved:
            return
        self.unsaved = False
        began = time.monotonic()
        self._save()
        self._due = began + max(CHECKPOINT_SECONDS, (time.monotonic() - began) / _WRITING_SHARE)


class _Turns:
    """Gives the ready track of least effort, without a scan of them all."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._tracks = tracks
        self._places = {track: place for place, track in enumerate(tracks)}
        self._heap: list[tuple[tuple[bool, float], int]] = []
        self.unfinished = set(tracks)
        for track in tracks:
            self.changed(track)

    def changed(self, track: Track) -> None:
        if track.finished:
            self.unfinished.discard(track)
        elif track.ready():
            heapq.heappush(self._heap, (track.effort, self._places[track]))

    def next(self) -> Track | None:
        while self._heap:
            effort, place = heapq.heappop(self._heap)
            track = self._tracks[place]
            if effort == track.effort and track.ready():  # or else the entry is out of date
                return track
        return None


def collect(
    tracks: Sequence[Track],
    crew: Crew,
    checkpoints: Checkpoints,
    advice: PaceAdvice,
    progress: bool | None,
    caption: str,
) -> None:
    """Runs every track to its end. If a signal stops it, what was counted is saved first."""
    running: dict[Future[Done], tuple[Track, Task]] = {}
    losses: Counter[Task] = Counter()
    turns = _Turns(tracks)
    with deferred_signals() as stopping, closing(Progress(tracks, progress, caption)) as bar:
        try:
            while turns.unfinished and not stopping():
                size = crew.size()
                # One task waits behind each that runs, so that no worker idles.
                while len(running) < 2 * size and (track := turns.next()):
                    task = track.issue()
                    turns.changed(track)
                    running[crew.submit(task)] = (track, task)
                counted = 0
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    track, task = running.pop(future)
                    if not _lost(future):
                        counted += track.receive(task, future.result())
                        turns.changed(track)
                        advice.consider(task, future.result())
                    elif track.wants(task) and not stopping():
                        losses[task] += 1
                        if losses[task] >= ATTEMPTS:
                            code, p = task.point.code, task.point.noise.p
                            raise workers_keep_dying(f", at L = {code.L} and p = {p:g}")
                        running[crew.submit(task)] = (track, task)
                    checkpoints.unsaved |= counted > 0
                    if track.mishap is not None:
                        _wind_up(running, tracks)
                        checkpoints.unsaved = True
                        raise pickle.loads(track.mishap.error)
                bar.update(counted, size)
                checkpoints.tick()
        finally:
            if stopping():
                checkpoints.flush()


def _wind_up(running: dict[Future[Done], tuple[Track, Task]], tracks: Sequence[Track]) -> None:
    """Keeps every shot that is finished, or is about to be."""
    started = [future for future in running if not future.cancel()]
    for future in wait(started, _LAST_CALL_SECONDS).done:
        if not future.cancelled() and future.exception() is None:
            track, task = running[future]
            track.receive(task, future.result())
    for track in tracks:
        track.abandon()


def _lost(future: Future[Done]) -> bool:
    """Whether its worker died. Dask has an exception of its own for that."""
    error = CancelledError() if future.cancelled() else future.exception()
    return (
        isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker"
    )


def add_dense_shots(goal: Goal, seed: int, ledger: Ledger, backend: str) -> bool:
    """Stores the first shots' anyons and distance matrices. Returns whether any were missing."""
    code, noise = goal.point.code, goal.point.noise
    if all((code, noise, seed, shot) in ledger.dense for shot in range(goal.limits.dense_shots)):
        return False
    lattice, device = (
        check_lattice(code, "a distance matrix"),
        DeviceChoice(backend).for_small_calls,
    )
    sampler = Sampler(code, noise, seed, device)
    for shot in range(goal.limits.dense_shots):
        syndromes = sampler.draw([shot])[1].astype(np.int32)
        checks = np.flatnonzero(syndromes)
        (distances,) = dense_distances(code, syndromes, device)
        positions = lattice._positions(checks).astype(np.int32)
        ledger.dense[code, noise, seed, shot] = DenseShot(
            positions, syndromes[0, checks], distances
        )
    return True
