"""Where the next shots narrow a threshold's interval most.

Cost is *work*, which follows from the shots and the checks. Seconds would make the counts depend
on the machine.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpu_hdrg.analysis.counts import Counts, Floats
from gpu_hdrg.analysis.scaling import P_C, Fit, sigma_of
from gpu_hdrg.codes.code import Code

_NEAR, _FAR = 0.25, 0.8  # from the threshold, in logits. The far points measure the curvature.
_PORTIONS = 32
_FEWEST_HITS = 20
_FLOOR = 0.03  # of a stage's work goes to each size, so that a misfit would show


class Pair(NamedTuple):
    """Two points of one size, on either side of the threshold, that get the same shots."""

    L: int
    rates: tuple[float, ...]
    work: float  # of one shot at each
    rows: Floats  # what that adds to the fit's Jacobian


def work_of(code: Code) -> float:
    """Of one shot. A check costs a little more in a larger code."""
    return math.pow(code._checks, 1.1)


def fewest_shots(fit: Fit) -> float:
    """For a new point, so that its logit is close to normal."""
    logit = np.clip(fit.logits(Counts.at(fit.law.largest, [fit.p_c]))[0], -4, 4)
    return _FEWEST_HITS * (1 + math.exp(abs(logit)))


def round_step(most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten, so that points fall on round rates."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(factor * power for factor in (0.5, 1, 2, 5) if factor * power <= most)


def on_grid(p: float, step: float) -> float:
    return float(f"{round(p / step) * step:.12g}")


def pairs_for(fit: Fit, centre: float, costs: Mapping[int, float], limit: float) -> list[Pair]:
    """A near and a far one for each size, near ones first. They use points that exist."""
    pairs = []
    for reach in (_NEAR, _FAR):
        for L, cost in costs.items():
            distance = min(reach / fit.slope(L), centre / 2, (limit - centre) / 2)
            rates = tuple(_rate_near(fit.counts, L, centre, side * distance) for side in (-1, 1))
            pairs.append(Pair(L, rates, 2 * cost, _rows(fit, L, rates)))
    return pairs


def allocate(fit: Fit, pairs: list[Pair], room: Floats, work: float, sigma: float) -> Floats:
    """Shots for each pair, within its room, until the work is spent or p_c has that sigma."""
    costs, shots = np.array([pair.work for pair in pairs]), np.zeros(len(pairs))
    near = np.arange(len(pairs)) < len(pairs) // 2
    floor = _FLOOR * near * np.isin([pair.L for pair in pairs], fit.counts.sizes) / costs
    portion = work / _PORTIONS
    for _ in range(_PORTIONS):
        trials = np.minimum(shots + portion * (floor + np.diag(1 / costs)), room)
        sigmas = [predicted_sigma(fit, pairs, trial) for trial in trials]
        shots = trials[np.argmin(sigmas)]
        if min(sigmas) <= sigma:
            break
    return shots


def predicted_sigma(fit: Fit, pairs: list[Pair], shots: Floats) -> float:
    added = [pair.rows * math.sqrt(n) for pair, n in zip(pairs, shots, strict=True) if n]
    return sigma_of(np.vstack([fit.jacobian, *added]), P_C)


def work_to_reach(fit: Fit, pairs: list[Pair], spent: float, sigma: float) -> float:
    """An estimate, from the best use of far more work than has been spent."""
    shots = allocate(fit, pairs, np.full(len(pairs), np.inf), 100 * spent, 0.0)
    now = fit.sigma(P_C) ** -2
    gain = max(predicted_sigma(fit, pairs, shots) ** -2 - now, 1e-300)
    return float(shots @ [pair.work for pair in pairs]) * max(sigma**-2 - now, 0.0) / gain


def _rate_near(counts: Counts, L: int, centre: float, distance: float) -> float:
    share = (counts.p - centre) / distance
    held = counts.where((counts.L == L) & (share > 0.3) & (share < 1.7))
    if len(held):
        return float(held.p[np.argmax(held.shots)])
    return on_grid(centre + distance, round_step(abs(distance) * 0.8))


def _rows(fit: Fit, L: int, rates: tuple[float, ...]) -> Floats:
    at = Counts.at(L, rates, fit.law.series)
    chance = 1 / (1 + np.exp(-np.clip(fit.logits(at), -4, 4)))
    trials = np.where(at.series == 0, 1, np.tile(chance[: len(rates)], fit.law.series))
    rows: Floats = fit.gradients(at) * np.sqrt(trials * chance * (1 - chance))[:, None]
    return rows
