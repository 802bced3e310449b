"""Tells the user when a GPU mostly waits for the workers that match its hard subgraphs."""

import logging

from gpu_hdrg.results.tally import total
from gpu_hdrg.sweep.executors import ChunkRunner
from gpu_hdrg.sweep.worker import Chunk, ChunkResult

# Even a modest GPU should process this many vertices in the 2.4 µs that a worker takes to match
# one. The advice goes by these counts, as a clock would also see the workers start.
GPU_VERTICES_PER_MATCHED_VERTEX = 2000
_LEAST_MATCHED_VERTICES = 1000  # fewer may be one unlucky shot
_log = logging.getLogger("gpu_hdrg")


class PaceAdvice:
    """Warns, once in a sweep or a search, if the GPU mostly waits for PyMatching."""

    def __init__(self, executor: ChunkRunner) -> None:
        self._executor = executor
        self._given = False

    def consider(self, chunk: Chunk, result: ChunkResult) -> None:
        """Looks at the share of a finished chunk's vertices that went to the workers."""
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
