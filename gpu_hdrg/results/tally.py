"""Tallies: the counts of some shots at one point, and their sums."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

KEPT_FAILURES = 16
COUNTS = ("errors", "wraps", "wraps_x", "wraps_y", "wraps_both", "anyons", "vertices", "delegated")

Histogram = Mapping[int, int]


@dataclass(frozen=True)
class Tally:
    """The counts of some shots at one point."""

    shots: int = 0
    seconds: float = 0.0
    counts: Mapping[str, int] = field(default_factory=dict)
    histograms: Mapping[str, Histogram] = field(default_factory=dict)
    failures: tuple[int, ...] = ()  # the numbers of the first failed shots
    made_by: frozenset[str] = frozenset()  # "version/backend"
    errors_by_logical: tuple[int, ...] | None = None  # None where they were not counted

    def count(self, name: str) -> int:
        return self.counts.get(name, 0)


def total(tallies: Iterable[Tally]) -> Tally:
    """Returns the sum of the tallies. It keeps only the first `KEPT_FAILURES` failed shots."""
    parts = list(tallies)
    counts: Counter[str] = Counter()
    histograms: dict[str, Counter[int]] = {}
    for part in parts:
        counts.update(part.counts)
        for name, histogram in part.histograms.items():
            histograms.setdefault(name, Counter()).update(histogram)
    by_logical = [part.errors_by_logical or () for part in parts if part.shots]
    return Tally(
        sum(part.shots for part in parts),
        sum(part.seconds for part in parts),
        dict(counts),
        {name: dict(sorted(histogram.items())) for name, histogram in histograms.items()},
        tuple(sorted(shot for part in parts for shot in part.failures)[:KEPT_FAILURES]),
        frozenset().union(*(part.made_by for part in parts)),
        tuple(map(sum, zip(*by_logical, strict=True))) if by_logical and all(by_logical) else None,
    )


def sparse_histogram(bins: Any) -> Histogram:
    values = np.flatnonzero(bins)
    return dict(zip(values.tolist(), bins[values].tolist(), strict=True))
