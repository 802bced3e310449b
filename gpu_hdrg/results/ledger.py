"""The ledger, which records the shots that have been counted, so that none counts twice.

Shots are kept in segments of 2^k shots that start at a multiple of 2^k. Two such segments are
either disjoint or one lies within the other, so any two ledgers have an exact union.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpu_hdrg.labels import Details, Labels, StoredCode
from gpu_hdrg.results.tally import Tally, total


class Segment(NamedTuple):
    """The tally of the shots from `start` on."""

    start: int
    tally: Tally

    @property
    def stop(self) -> int:
        return self.start + self.tally.shots


class DenseShot(NamedTuple):
    """The anyons of one shot, with the distance between each two."""

    positions: Any
    charges: Any
    distances: Any


def segment_length(start: int, most: int) -> int:
    """Returns the length of the longest segment from `start` that has at most `most` shots."""
    longest = 1 << (most.bit_length() - 1)
    return min(longest, start & -start) if start else longest


@dataclass
class Ledger:
    """All that a result file holds, in memory."""

    seed: int | None = None  # the one that a resumed sweep takes
    segments: dict[Labels, dict[int, list[Segment]]] = field(default_factory=dict)  # by seed
    details: dict[Labels, Details] = field(default_factory=dict)
    codes: dict[str, StoredCode] = field(default_factory=dict)  # by code_id
    shift_tables: dict[str, Any] = field(default_factory=dict)  # by label, where that is a digest
    dense: dict[tuple[Labels, int, int], DenseShot] = field(default_factory=dict)  # seed, shot
    # Unnamed codes that were swept in one call are a family. This maps each code_id to the least
    # one in its family.
    swept_with: dict[str, str] = field(default_factory=dict)

    def join(self, code_ids: Iterable[str]) -> bool:
        """Makes one family of these codes and of their families. Returns whether that is new."""
        before = dict(self.swept_with)
        own = {self.swept_with.setdefault(code_id, code_id) for code_id in code_ids}
        for code_id, family in self.swept_with.items():
            if family in own:
                self.swept_with[code_id] = min(own)
        return self.swept_with != before

    def of(self, point: Labels, seed: int) -> list[Segment]:
        """Returns a point's segments under one seed, in shot order."""
        return self.segments.get(point, {}).get(seed, [])

    def add(self, point: Labels, seed: int, new: Segment) -> None:
        """Adds a segment in place of any that it contains, unless a stored one contains it."""
        held = self.segments.setdefault(point, {}).setdefault(seed, [])
        last = bisect_right(held, new.stop - 1, key=lambda segment: segment.start)
        first = bisect_right(held, new.start, key=lambda segment: segment.stop)
        if first < last and held[first].tally.shots >= new.tally.shots:
            return
        # Two halves of a larger segment become one, which keeps the list short.
        while True:
            size = new.tally.shots
            is_upper_half = new.start & size != 0
            sibling_start = new.start - size if is_upper_half else new.start + size
            index = first - 1 if is_upper_half else last
            if not 0 <= index < len(held):
                break
            other = held[index]
            if (other.start, other.tally.shots) != (sibling_start, size):
                break
            new = Segment(min(new.start, other.start), total([new.tally, other.tally]))
            first, last = min(first, index), max(last, index + 1)
        held[first:last] = [new]

    def absorb(self, other: "Ledger") -> None:
        """Adds all that another ledger holds. No shot counts twice."""
        for point, seed, segment in other.entries():
            self.add(point, seed, segment)
        for family in set(other.swept_with.values()):
            self.join([family, *(code for code, own in other.swept_with.items() if own == family)])
        self.details |= other.details
        self.codes = other.codes | self.codes
        self.shift_tables |= other.shift_tables
        self.dense = self.dense | other.dense
        self.seed = other.seed if self.seed is None else self.seed

    def points(self) -> list[Labels]:
        return sorted(self.segments, key=Labels.order)

    def entries(self) -> Iterator[tuple[Labels, int, Segment]]:
        for point in self.points():
            for seed, held in sorted(self.segments[point].items()):
                yield from ((point, seed, segment) for segment in held)

    def pooled(self, point: Labels) -> Tally:
        """Returns a point's total tally, over all seeds."""
        by_seed = self.segments.get(point, {})
        return total(segment.tally for seed in sorted(by_seed) for segment in by_seed[seed])
