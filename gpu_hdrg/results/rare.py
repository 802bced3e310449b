"""Computes a rare failure rate and its interval, from independent populations' estimates."""

import math
from typing import NamedTuple

import numpy as np

from gpu_hdrg.labels import Details
from gpu_hdrg.results.tally import Tally

# A rare point's tally counts populations as its shots, and has these histograms of them.
ESTIMATES, LIGHTEST, POPULATION_SHOTS = "log_estimate", "lightest_failure", "population_shots"
# Where faults have unequal rates, the rate comes from these two instead: the estimates, and the
# populations by their shots. ESTIMATES is then ignored, as in files up to format 5 it comes from a
# ladder that kept unlikely faults rare, and could miss them.
TEMPERED_ESTIMATES, TEMPERED_POPULATION_SHOTS = "tempered_log_estimate", "tempered_population_shots"
LOG_UNIT = 1e-6
ENOUGH_POPULATIONS = 32
_MOST_SPREAD = 1.0  # of the estimates' logarithms. Past it, the few largest decide the mean.
_FLOOR_MARGIN = 1.25  # the best decoders lie at the floor, and chance must not put them below it


class RareRate(NamedTuple):
    """A rare failure rate, with its 95% interval.

    If the chains have not mixed, its numbers only steer the search, and users never see them.
    """

    populations: int
    rate: float
    low: float
    high: float
    why_unmixed: str | None  # None if they can be taken to have mixed


def rare_rate(details: Details, tally: Tally) -> RareRate:
    bins, count = tally.histograms.get(ESTIMATES, {}), tally.shots
    if details.has_unequal_rates:
        bins = tally.histograms.get(TEMPERED_ESTIMATES, {})
        count = sum(tally.histograms.get(TEMPERED_POPULATION_SHOTS, {}).values())
    if sum(bins.values()) < 2:
        return RareRate(count, 0.0, 0.0, 1.0, "fewer than two populations have found a failure")
    logs = LOG_UNIT * np.repeat(np.array(list(bins), float), list(bins.values()))
    top = logs.max(initial=-math.inf)
    shares = np.pad(np.exp(logs - top), (0, count - len(logs)))  # the others estimate 0
    rate = min(float(shares.mean()) * math.exp(top), 1.0)
    spread, why_unmixed = float(logs.std(ddof=1)), None
    if spread > _MOST_SPREAD:
        why_unmixed = f"the populations' estimates scatter by a factor of {math.exp(spread):.2g}"
    elif count < ENOUGH_POPULATIONS:
        why_unmixed = f"it takes {ENOUGH_POPULATIONS} populations to tell, and there are {count}"

    from scipy.special import stdtrit

    # The interval spans that of the mean, and Cox's for a log-normal, which allows for large
    # estimates that have not come up yet.
    t = stdtrit(len(logs) - 1, 0.975)
    plain = top + math.log(shares.mean()), shares.std(ddof=1) / shares.mean() / math.sqrt(count)
    centre = logs.mean() + spread**2 / 2 + math.log(len(logs) / count)
    cox = centre, math.sqrt(spread**2 / len(logs) + spread**4 / 2 / (len(logs) - 1))
    ends = [mean + side * t * sigma for mean, sigma in (plain, cox) for side in (-1, 1)]
    low, high = (math.exp(min(end, 0.0)) for end in (min(ends), max(ends)))
    if max(ends) + math.log(_FLOOR_MARGIN) < details.log_floor:
        why_unmixed = "they have missed failures that every decoder must have"
    return RareRate(count, rate, min(low, rate), max(high, rate), why_unmixed)
