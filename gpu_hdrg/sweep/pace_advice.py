"""Tells the user when a GPU mostly waits for the workers that match its hard subgraphs."""

import logging

from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.results.tally import total
from gpu_hdrg.sweep.crew import Crew
from gpu_hdrg.sweep.task import Done, Task

# Even a modest GPU should process this many vertices in the 2.4 µs that a worker takes to match
# one. The advice goes by these counts, as a clock would also see the workers start.
GPU_VERTICES_A_MATCHED_VERTEX = 2000
_LEAST_MATCHED_VERTICES = 1000  # fewer may be one unlucky shot
_log = logging.getLogger("gpu_hdrg")


class PaceAdvice:
    """It speaks at most once in a sweep or a search."""

    def __init__(self, crew: Crew) -> None:
        self._crew = crew
        self._given = False

    def consider(self, task: Task, done: Done) -> None:
        """Looks at the share of a finished task's vertices that went to the workers."""
        if self._given or not done.on_gpu:
            return
        tally = total([segment.tally for segment in done.segments])
        matched, vertices = tally.count("delegated"), tally.count("vertices")
        workers = self._crew.matchers_a_gpu or self._crew.size()
        if matched < _LEAST_MATCHED_VERTICES:
            return
        if matched * GPU_VERTICES_A_MATCHED_VERTEX < vertices * workers:
            return
        self._given = True
        point = task.point
        spec = DecoderSpec.parse(point.decoder, {"matching": "greedy"})
        _log.warning(
            "the CPU workers set the pace, not the GPU: at dim %d, L = %d and p = %g they match "
            "%.2g%% of the vertices. The decoder %s does not need them, and fails about as often.",
            point.code.dim,
            point.code.L,
            point.noise.p,
            100 * matched / vertices,
            spec.label,
        )
