"""A rare failure rate and its interval, from independent populations' estimates."""

import math
from typing import NamedTuple

import numpy as np

from gpu_hdrg.codes.noise import DEPOLARIZING, PHI_LAMBDA
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.tally import Tally

# A rare point's tally counts populations as its shots, and has these histograms of them.
ESTIMATES, LIGHTEST, DECODED = "log_estimate", "lightest_failure", "population_shots"
LOG_UNIT = 1e-6
ENOUGH_POPULATIONS = 32
_MOST_SPREAD = 1.0  # of the estimates' logarithms. Past it, the few largest decide the mean.
_SURE, _WARY = 0.975, 0.9995  # quantiles, for chains that have and have not mixed


class RareRate(NamedTuple):
    rate: float
    low: float
    high: float
    doubt: str | None  # why the chains cannot be taken to have mixed


def rare_rate(point: Point, tally: Tally) -> RareRate:
    bins, count = tally.histograms.get(ESTIMATES, {}), tally.shots
    logs = LOG_UNIT * np.repeat(np.array(list(bins), float), list(bins.values()))
    top = logs.max(initial=-math.inf)
    shares = np.pad(np.exp(logs - top), (0, count - len(logs)))  # the others estimate 0
    rate = min(float(shares.mean()) * math.exp(top), 1.0)
    if len(logs) < 2:
        return RareRate(rate, 0.0, 1.0, "fewer than two populations have found a failure")
    spread, doubt = float(logs.std(ddof=1)), None
    if spread > _MOST_SPREAD:
        doubt = f"the populations' estimates scatter by a factor of {math.exp(spread):.2g}"
    elif count < ENOUGH_POPULATIONS:
        doubt = f"it takes {ENOUGH_POPULATIONS} populations to tell, and there are {count}"

    from scipy.special import stdtrit

    # The interval spans that of the mean, and Cox's for a log-normal, which allows for large
    # estimates that have not come up yet.
    t = stdtrit(len(logs) - 1, _WARY if doubt else _SURE)
    plain = top + math.log(shares.mean()), shares.std(ddof=1) / shares.mean() / math.sqrt(count)
    centre = logs.mean() + spread**2 / 2 + math.log(len(logs) / count)
    cox = centre, math.sqrt(spread**2 / len(logs) + spread**4 / 2 / (len(logs) - 1))
    ends = [mean + side * t * sigma for mean, sigma in (plain, cox) for side in (-1, 1)]
    low, high = (math.exp(min(end, 0.0)) for end in (min(ends), max(ends)))
    if max(ends) < _log_floor(point):
        return RareRate(rate, low, 1.0, "they have missed failures that every decoder must have")
    return RareRate(rate, min(low, rate), max(high, rate), doubt)


def _log_floor(point: Point) -> float:
    """Split a logical loop in two: both parts have one syndrome, so a decoder fails on one."""
    code, noise = point.code, point.noise
    p = float(noise.rates(code)[: code._half._data_faults].min())
    if (length := code._distance_bound()) is None or p == 0:
        return -math.inf
    values = {PHI_LAMBDA: 8, DEPOLARIZING: code.dim**2 - 1}.get(noise.model, code.dim - 1)
    splits = math.comb(length, length // 2) // (2 - length % 2)
    odds = p / (1 - p) / values  # of the rarest value
    quiet = float(np.log1p(-noise.draws(code)).sum())
    return math.log(splits) + (length + 1) // 2 * math.log(odds) + quiet
