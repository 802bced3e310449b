"""Estimates rare failure rates by splitting.

A *population* of chains starts from the failures of direct shots, at noise so strong that they are
common. It then goes down a ladder of rates. On each rung its chains are weighed by how their
errors' chance changes, resampled, and moved. The product of the mean weights estimates the rate
with no bias, however badly the chains mix: poor mixing only spreads it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.decoders.engine import Engine
from gpu_hdrg.experiments.rare.chains import FLOCK, Chains, Walk
from gpu_hdrg.problem.graph import Integers

# Few long chains find the rare light failures sooner than many short ones.
CHAINS = 64  # in a population
_STEPS_PER_SPAN, _MOST_STEPS = 8, 256  # on each rung
_TRIAL_SHOTS, _COMMON = 256, 0.2  # the top rung is the first on which that share of them fails
_SPREAD = 0.5  # of the chains' log weights, from one rung to the next
_CORE_VARIANCE = 2.0  # of the number of a failure's errors, where stray ones are rare
_MOST_SPEED = 3.0  # of a fault's log odds, that the rungs allow for. Rarer faults hardly matter.


class Estimates(NamedTuple):
    """The results of splitting, with one entry for each population."""

    logs: NDArray[np.float64]  # of the rate, or -inf if no first shot failed
    lightest: Integers  # the fewest errors that a chain ended with


class Splitting:
    """Builds the ladder of rates for one point, and takes populations down it."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self.walk = Walk(engine, seed)
        self._ladder = self._climb()[::-1]
        self._steps = min(_STEPS_PER_SPAN * self.walk.span, _MOST_STEPS)
        # The last rung is only weighed.
        self.shots = CHAINS * (1 + self._steps * max(0, len(self._ladder) - 2))
        capacity = self.walk.capacity(self._ladder[0])
        self.values_per_population = CHAINS * (engine.code.num_checks + 4 * capacity)

    def _climb(self) -> list[float]:
        """Returns the odds of each rung, from the noise's own up to where failures are common.

        Its trial shots count towards no estimate.
        """
        walk, ladder = self.walk, [self.walk.own_odds]
        most = walk.engine.code.dim - 1  # which randomises a qudit
        speeds = walk.log_odds_slopes()
        while ladder[-1] < most and self._failing_share(ladder[-1]) < _COMMON:
            variance = math.fsum(walk.chances(ladder[-1]) * speeds**2) / (1 + ladder[-1])
            variance += _CORE_VARIANCE * min(speeds.max(), _MOST_SPEED) ** 2
            ladder.append(min(ladder[-1] * (1 + _SPREAD / math.sqrt(variance)), most))
        return ladder

    def _failing_share(self, odds: float) -> float:
        """Returns the share of the trial shots that fail at these odds."""
        engine, flocks = self.walk.engine, -1 - np.arange(_TRIAL_SHOTS // FLOCK)
        failed = np.empty((len(flocks), FLOCK), bool)

        def work(batch: slice) -> None:
            with engine.device.lease(self):
                weights = Chains(self.walk, flocks[batch], odds).weights()
                failed[batch] = weights.reshape(-1, FLOCK) > 0

        values = FLOCK * (engine.code.num_checks + 4 * self.walk.capacity(odds))
        for_each_batch(engine.device, len(flocks), values, work)
        return float(failed.mean())

    def descend(self, numbers: Integers) -> Estimates:
        """Takes the populations with these numbers down the ladder, and returns their estimates.

        The caller must hold a lease on the device.
        """
        ladder, each = self._ladder, CHAINS // FLOCK
        chains = Chains(self.walk, (numbers[:, None] * each + np.arange(each)).ravel(), ladder[0])
        streams = [np.random.Philox(key=self.walk.key | int(n) << 64) for n in numbers]
        logs = np.full(len(numbers), self._log_normaliser())
        steps = list(itertools.pairwise(ladder)) or [(ladder[0], ladder[0])]
        for higher, lower in steps:
            errors = chains.weights().reshape(-1, CHAINS)
            lightest = np.where(errors > 0, errors, errors.max(axis=1, keepdims=True)).min(axis=1)
            # Powers by multiplication, so that with equal rates every machine resamples alike.
            powers = np.cumprod([1.0, *[lower / higher] * int(errors.max())])
            shares = powers[errors - lightest[:, None]] * (errors > 0)
            if self.walk.has_unequal_rates:
                cooling = self.walk.beta(lower) - self.walk.beta(higher)
                shares *= np.exp(cooling * chains.log_relative_odds().reshape(-1, CHAINS))
            sums = np.cumsum(shares, axis=1)
            with np.errstate(divide="ignore"):
                logs += np.log(sums[:, -1] / CHAINS) + lightest * math.log(lower / higher)
            if lower != ladder[-1]:
                parents = np.array(list(map(_resample, sums, streams)), np.int64)
                parents += CHAINS * np.arange(len(sums))[:, None]
                chains.move(parents.ravel(), lower, self._steps)
        return Estimates(logs, lightest)

    def _log_normaliser(self) -> float:
        """Returns log(chance of no error on the lowest rung / that on the top rung)."""
        ends = self._ladder[0], self._ladder[-1]
        top, foot = (np.log1p(odds * self.walk.relative_odds(odds)) for odds in ends)
        return math.fsum(top - foot)


def _resample(sums: NDArray[np.float64], stream: np.random.Philox) -> Integers:
    """Returns each chain's parent, by systematic resampling of the cumulative weights `sums`.

    Each chain has as many children as its weight over the mean, to within one.
    """
    offset = (int(stream.random_raw()) >> 32) / 2**32
    marks = (np.arange(CHAINS) + offset) / CHAINS * sums[-1]
    parents: Integers = np.minimum(np.searchsorted(sums, marks, side="right"), CHAINS - 1)
    return parents
