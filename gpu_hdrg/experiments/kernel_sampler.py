"""Runs an experiment's shots through a kernel, batch by batch."""

import itertools
import math
import threading
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.experiments.protocol import Counted, Sampler
from gpu_hdrg.problem.graph import Integers
from gpu_hdrg.results.tally import Tally, total

# On a GPU a chunk has at least this many shots per team, so that little of its time goes on waiting
# for the last teams.
WAVES = 4

_thread = threading.local()


class _ScratchOwner:
    """The owner of the scratch that a thread's samplers share. It is freed with the thread."""


class KernelSampler(Sampler):
    """A sampler that runs its shots through a kernel, in batches.

    A batch may span several ranges of shots, to fill a GPU.
    """

    # The shots that one shot index puts in a batch. For rare events it is a population of chains.
    shots_per_index = 1

    def __init__(self, kernel: Kernel, values_per_index: int, least_shots: int = 1) -> None:
        self._kernel = kernel
        self._values = values_per_index
        self._least_on_any_device = least_shots

    @abstractmethod
    def measure(self, numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        """Runs the shots with these numbers as one batch.

        Returns a tally for each group of its rows, and the rows that failed.
        """

    def sample(self, segments: Sequence[range], batch_size: int | None) -> list[Counted]:
        device = self._kernel.device
        starts = list(itertools.accumulate(map(len, segments), initial=0))
        tallies: list[list[Tally]] = [[] for _ in segments]
        failed = []

        def work(batch: slice) -> None:
            own = range(bisect_right(starts, batch.start) - 1, bisect_right(starts, batch.stop - 1))
            pieces = [
                segments[i][max(batch.start - starts[i], 0) : batch.stop - starts[i]] for i in own
            ]
            numbers = np.concatenate([np.arange(piece.start, piece.stop) for piece in pieces])
            ends = list(itertools.accumulate(map(len, pieces), initial=0))
            with device.lease(self):  # which reports a lack of memory, so that the batch is halved
                found, rows = self.measure(numbers, list(map(slice, ends, ends[1:])))
            failed.append(numbers[rows])
            for i, tally in zip(own, found, strict=True):
                tallies[i].append(tally)

        most = None if batch_size is None else math.ceil(batch_size / self.shots_per_index)
        with device.lease(vars(_thread).setdefault("owner", _ScratchOwner())) as workspace:
            for_each_batch(device, starts[-1], self._values, work, most)
            teams = 0 if device is CPU else workspace.capacity_for(self._kernel.launcher)
        self.least_shots = max(WAVES * teams // self.shots_per_index, self._least_on_any_device)
        firsts = [segment.start for segment in segments]
        failures = np.concatenate(failed)
        by_segment = np.split(failures, np.searchsorted(failures, firsts[1:]))
        return list(map(Counted, firsts, map(total, tallies), by_segment))


def column_sums(columns: Mapping[str, Any], rows: slice) -> dict[str, int]:
    return {name: int(values[rows].sum(dtype=np.int64)) for name, values in columns.items()}
