"""Schedules one point's shots: which come next, and when to stop."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from gpu_hdrg.experiments.protocol import BLOCK, TaskError
from gpu_hdrg.results.ledger import Ledger, Segment, segment_length
from gpu_hdrg.sweep.settings import NARROWEST, Goal, Shard
from gpu_hdrg.sweep.worker import Chunk, ChunkResult

_CHUNK_SECONDS, _LONGEST_CHUNK_SECONDS, _SETUPS_PER_CHUNK = 0.5, 10.0, 20
_MOST_CHUNK_SHOTS = 1 << 20


class PointScheduler:
    """Hands out one point's shots as chunks, and adds up their results in shot order.

    So the shot at which a limit on errors stops it does not depend on timing.
    """

    def __init__(
        self,
        goal: Goal,
        seed: int,
        shard: Shard,
        ledger: Ledger,
        batch_size: int | None,
        least_shots: int,
    ) -> None:
        self.task, self._seed, self._ledger = goal.task, seed, ledger
        self._batch_size, self._least_shots = batch_size, least_shots
        max_errors = goal.limits.max_errors
        self._max_errors = None if max_errors is None else -(-max_errors // shard.of)
        held = ledger.of(goal.task.labels, seed)
        width = max(goal.task.block, NARROWEST)
        self._gaps = deque(_gaps(shard.stripes(goal.limits.max_shots, width), held))
        self.error: TaskError | None = None  # the first in shot order
        self._issued: dict[Chunk, ChunkResult | None] = {}  # in shot order
        self._end = math.inf  # the shot to stop at, once the limit on errors is reached
        self._shots = sum(segment.tally.shots for segment in held)
        self._errors = sum(segment.tally.count("errors") for segment in held)
        self.seconds = sum(segment.tally.seconds for segment in held)
        self._chunk_shots = max(least_shots, goal.task.first_chunk)
        self._pace = self.seconds / self._shots if self._shots else 0.0  # seconds a shot
        if self._max_errors is not None and self._errors >= self._max_errors:
            self._end_with_block_of(held[-1].stop - 1)

    @property
    def finished(self) -> bool:
        return not self._gaps and not self._issued

    @property
    def effort(self) -> tuple[bool, float]:
        """The key by which points take turns: first those with no shots, then by time spent."""
        return self._shots + self._in_flight() > 0, self.seconds + self._pace * self._in_flight()

    def shots_left(self) -> int:
        """Returns the shots still to run. Under `max_errors` that is an estimate."""
        left = self._in_flight() + sum(stop - start for start, stop in self._gaps)
        return min(left, self._shots_to_limit())

    def seconds_left(self) -> float:
        return self._pace * self.shots_left()

    def ready(self) -> bool:
        """Returns whether another chunk should be issued now."""
        return bool(self._gaps) and self._in_flight() < self._shots_to_limit()

    def issue(self) -> Chunk:
        """Returns the next chunk: the lowest shots still to run, in segments for the ledger."""
        # Near the limit on errors, short chunks waste less.
        most = min(self._chunk_shots, max(BLOCK, self._least_shots, self._shots_to_limit() // 2))
        segments, shots = [], 0
        while self._gaps:
            start, stop = self._gaps[0]
            end = start + segment_length(start, min(most, stop - start))
            if 2 * shots >= most and shots + end - start > most:
                break
            self._gaps.popleft()
            if end < stop:
                self._gaps.appendleft((end, stop))
            segments.append(range(start, end))
            shots += end - start
        chunk = Chunk(self.task, self._seed, tuple(segments), self._batch_size)
        self._issued[chunk] = None
        return chunk

    def wants(self, chunk: Chunk) -> bool:
        """Returns whether an issued chunk's result is still needed."""
        return chunk in self._issued

    def receive(self, chunk: Chunk, result: ChunkResult) -> int:
        """Takes a chunk's result, and returns how many shots entered the ledger.

        A result waits until those of all earlier chunks have come.
        """
        if not self.wants(chunk):
            return 0
        self._issued[chunk] = result
        self._resize(chunk, result)
        before = self._shots
        while self._issued and (oldest := next(iter(self._issued.values()))) is not None:
            del self._issued[next(iter(self._issued))]
            self._count(oldest)
            if self.error is None and oldest.error and oldest.error.shot < self._end:
                self.error = oldest.error
        return self._shots - before

    def abandon(self) -> None:
        """Counts the results that still wait for earlier chunks, and forgets the other chunks."""
        for result in filter(None, list(self._issued.values())):
            self._count(result)
        self._issued = {}

    def _resize(self, chunk: Chunk, result: ChunkResult) -> None:
        """Sizes the next chunk: short, so that a kill loses little, but long beside its set-up."""
        seconds = max(result.seconds - result.setup_seconds, 1e-6)
        aim = max(
            _CHUNK_SECONDS, min(_SETUPS_PER_CHUNK * result.setup_seconds, _LONGEST_CHUNK_SECONDS)
        )
        if chunk.shots * 2 >= self._chunk_shots or seconds > aim:
            self._pace = seconds / chunk.shots
            self._chunk_shots = min(int(aim / self._pace), 16 * chunk.shots, _MOST_CHUNK_SHOTS)
        self._least_shots = result.least_shots
        self._chunk_shots = max(self._chunk_shots, self._least_shots)

    def _count(self, result: ChunkResult) -> None:
        """Adds a result's segments to the ledger, up to the block that reaches `max_errors`."""
        for segment in result.segments:
            if segment.start >= self._end:
                return
            errors = segment.tally.count("errors")
            missing = math.inf if self._max_errors is None else self._max_errors - self._errors
            if 0 < missing <= errors:
                first = int(np.searchsorted(result.failures, segment.start))
                self._end_with_block_of(int(result.failures[first + int(missing) - 1]))
                if segment.stop > self._end:  # it ran past the end, so do its first part again
                    self._gaps = deque([(segment.start, int(self._end))])
                    return
            self._ledger.add(self.task.labels, self._seed, segment)
            self._shots += segment.tally.shots
            self._errors += errors
            self.seconds += segment.tally.seconds

    def _end_with_block_of(self, shot: int) -> None:
        """Drops all work past this shot's block.

        No later segment crosses that end, as one that starts in mid-block stays within its block.
        """
        self._end = end = (shot // BLOCK + 1) * BLOCK
        self._gaps = deque((start, min(stop, end)) for start, stop in self._gaps if start < end)
        self._issued = {
            t: result for t, result in self._issued.items() if t.segments[0].start < end
        }

    def _in_flight(self) -> int:
        return sum(chunk.shots for chunk in self._issued)

    def _shots_to_limit(self) -> int:
        """Estimates the further shots needed to reach `max_errors`. It is huge if there is none."""
        if self._max_errors is None:
            return 1 << 62
        return BLOCK + max(0, self._max_errors - self._errors) * (self._shots + 1) // (
            self._errors + 1
        )


def _gaps(stripes: Iterator[tuple[int, int]], held: list[Segment]) -> Iterator[tuple[int, int]]:
    """Yields the parts of this shard's ranges of shots that no stored segment covers."""
    ahead = deque(held)
    for start, stop in stripes:
        while ahead and start < stop and ahead[0].start < stop:
            if ahead[0].start > start:
                yield start, ahead[0].start
            start = max(start, ahead[0].stop)
            if ahead[0].stop <= stop:
                ahead.popleft()
        if start < stop:
            yield start, stop
