"""A family's counts as arrays, for fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.labels import P
from gpu_hdrg.results.rows import Row, hits_of

Floats = NDArray[np.float64]

_FEWEST_HITS = 5  # below that, a logit is far from normal


@dataclass(frozen=True)
class Counts:
    """The counts of some points, with one entry for each point and series.

    `p` is the rate along the family's axis. In series 0, `hits` are the shots that fail or wrap. In
    series 1 they are those that wrap both ways, out of those that wrap at all, which makes it
    independent of series 0.
    """

    L: Floats
    p: Floats
    shots: Floats
    hits: Floats
    series: Floats

    @classmethod
    def of(cls, rows: Sequence[Row], axis: str = P, both_ways: bool = False) -> "Counts":
        entries = [[row["L"], row[axis], row["shots"], hits_of(row), 0] for row in rows]
        if both_ways:
            entries += [[row["L"], row[axis], row["wraps"], row["wraps_both"], 1] for row in rows]
        return cls(*np.array(entries, float).reshape(-1, 5).T)

    @classmethod
    def at(cls, L: float, rates: Sequence[float], series: int = 1) -> "Counts":
        """Returns points of one size with no shots, at which to evaluate a fit."""
        p, which = np.tile(rates, series), np.repeat(np.arange(series, dtype=float), len(rates))
        return cls(np.full(len(p), L), p, np.zeros(len(p)), np.zeros(len(p)), which)

    def __len__(self) -> int:
        return len(self.p)

    def where(self, keep: Any) -> "Counts":
        return Counts(*(column[keep] for column in vars(self).values()))

    def informative(self) -> "Counts":
        """Returns the entries with enough hits, and misses, for a logit to be nearly normal."""
        return self.where(np.minimum(self.hits, self.shots - self.hits) >= _FEWEST_HITS)

    @property
    def sizes(self) -> Floats:
        return np.unique(self.L)

    @property
    def logits(self) -> Floats:
        """Each rate's logit. Adding 0.5 makes it finite, and unbiased to first order."""
        return np.log((self.hits + 0.5) / (self.shots - self.hits + 0.5))

    @property
    def sigmas(self) -> Floats:
        """The standard errors of the logits."""
        return np.sqrt(1 / (self.hits + 0.5) + 1 / (self.shots - self.hits + 0.5))
