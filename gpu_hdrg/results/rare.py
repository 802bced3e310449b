"""A rare failure rate and its interval, from independent populations' estimates."""

import math
from typing import NamedTuple

import numpy as np

from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.noise import DEPOLARIZING, PHI_LAMBDA
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.tally import Tally

# A rare point's tally counts populations as its shots, and has these histograms of them.
ESTIMATES, LIGHTEST, DECODED = "log_estimate", "lightest_failure", "population_shots"
# Where faults have unequal rates, these two take the place of the first: the estimates, and the
# populations by their shots. Up to format 5 the ladder kept such faults rare, and could miss them.
TEMPERED_ESTIMATES, TEMPERED = "tempered_log_estimate", "tempered_population_shots"
LOG_UNIT = 1e-6
ENOUGH_POPULATIONS = 32
_MOST_SPREAD = 1.0  # of the estimates' logarithms. Past it, the few largest decide the mean.
_FLOOR_MARGIN = 1.25  # the best decoders lie at the floor, and chance must not put them below it


class RareRate(NamedTuple):
    """With a `doubt`, its numbers only steer the search, and users never see them."""

    populations: int
    rate: float
    low: float
    high: float
    doubt: str | None  # why the chains cannot be taken to have mixed


def rare_rate(point: Point, tally: Tally) -> RareRate:
    bins, count = tally.histograms.get(ESTIMATES, {}), tally.shots
    draws = point.noise.draws(point.code)
    if draws[draws > 0].min() < draws.max():
        bins = tally.histograms.get(TEMPERED_ESTIMATES, {})
        count = sum(tally.histograms.get(TEMPERED, {}).values())
    if sum(bins.values()) < 2:
        return RareRate(count, 0.0, 0.0, 1.0, "fewer than two populations have found a failure")
    logs = LOG_UNIT * np.repeat(np.array(list(bins), float), list(bins.values()))
    top = logs.max(initial=-math.inf)
    shares = np.pad(np.exp(logs - top), (0, count - len(logs)))  # the others estimate 0
    rate = min(float(shares.mean()) * math.exp(top), 1.0)
    spread, doubt = float(logs.std(ddof=1)), None
    if spread > _MOST_SPREAD:
        doubt = f"the populations' estimates scatter by a factor of {math.exp(spread):.2g}"
    elif count < ENOUGH_POPULATIONS:
        doubt = f"it takes {ENOUGH_POPULATIONS} populations to tell, and there are {count}"

    from scipy.special import stdtrit

    # The interval spans that of the mean, and Cox's for a log-normal, which allows for large
    # estimates that have not come up yet.
    t = stdtrit(len(logs) - 1, 0.975)
    plain = top + math.log(shares.mean()), shares.std(ddof=1) / shares.mean() / math.sqrt(count)
    centre = logs.mean() + spread**2 / 2 + math.log(len(logs) / count)
    cox = centre, math.sqrt(spread**2 / len(logs) + spread**4 / 2 / (len(logs) - 1))
    ends = [mean + side * t * sigma for mean, sigma in (plain, cox) for side in (-1, 1)]
    low, high = (math.exp(min(end, 0.0)) for end in (min(ends), max(ends)))
    if max(ends) + math.log(_FLOOR_MARGIN) < _log_floor(point):
        doubt = "they have missed failures that every decoder must have"
    return RareRate(count, rate, min(low, rate), max(high, rate), doubt)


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
    loops = 1 if noise.model == PHI_LAMBDA else code.dim - 1  # each value makes another
    if isinstance(code, LatticeCode) and length > 2:  # which has L straight ones for each logical
        loops *= length * code._logical_count * code.rounds
    return math.log(loops * splits) + (length + 1) // 2 * math.log(odds) + quiet
