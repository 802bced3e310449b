"""Finds the scaling fit's least chi², among false minima."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats
from gpu_hdrg.fit.crossings import rough_slopes
from gpu_hdrg.fit.scaling import INVERSE_NU, P_C, Fit, Law

_PROBES = np.linspace(0, 1, 6)  # trials of p_c: by share of the range of p, and of the points
_BEYOND = 1.5  # logits past the points of the largest size
_ASIDE = np.array([-7, -4.5, 4.5, 7])  # more trials, in sigmas from the minimum
_STEEP, _GENTLE = 0.9, 0.65  # values of 1/nu
RULED_OUT = 3.0  # sigmas, as the root of a rise in chi²


class _Trial(NamedTuple):
    """Values of the two parameters on which the scaling law does not depend linearly."""

    p_c: float
    inverse_nu: float

    @classmethod
    def near(cls, values: Floats) -> "_Trial":
        return cls(float(values[P_C]), min(max(float(values[INVERSE_NU]), 1e-3), 5.0))


def _probes(counts: Counts) -> Floats:
    """Near the points of the largest size. Far from them, the law's bends can fake a crossing."""
    own = counts.p[counts.L.max() == counts.L]
    slope = rough_slopes(counts, float(np.median(own)), counts.sizes)[-1]
    beyond = _BEYOND / slope if slope > 0 else math.inf
    low, high = max(counts.p.min(), own.min() - beyond), min(counts.p.max(), own.max() + beyond)
    return np.union1d(low + (high - low) * _PROBES, np.quantile(counts.p, _PROBES).clip(low, high))


def fit_scaling(counts: Counts, law: Law, p_c: float, inverse_nu: float) -> Fit:
    """For each trial of p_c and 1/nu, the rest is a linear fit.

    A polynomial has false minima, and they tend to be steep. So it also probes p_c across the
    points, and after a steep minimum it descends again, from a gentle start.
    """
    from scipy.optimize import leastsq

    weights = 1 / counts.sigmas
    targets = (counts.logits - law.constants(counts)) * weights

    def solve(trial: _Trial) -> tuple[Floats, Floats]:
        design = law.columns(counts, *trial) * weights[:, None]
        coefficients = np.linalg.lstsq(design, targets, rcond=None)[0].astype(float)
        pull = law.anchor.pull(trial.inverse_nu)
        return coefficients, np.append(targets - design @ coefficients, pull)

    def misfits(trials: list[_Trial]) -> dict[_Trial, float]:
        return {trial: float(np.sum(solve(trial)[1] ** 2)) for trial in trials}

    def descend(starts: list[_Trial]) -> dict[_Trial, float]:
        """The chi² of the starts, and of the minimum below the best one."""
        seen = misfits(starts)
        start, stop = min(seen, key=seen.__getitem__), {"xtol": 1e-8, "ftol": 1e-8}
        end = leastsq(lambda at: solve(_Trial.near(at))[1], start, full_output=True, **stop)[0]
        return seen | misfits([_Trial.near(end)])

    rates = _probes(counts)
    seen = descend([_Trial(p_c, inverse_nu), *(_Trial(p, law.anchor.inverse_nu) for p in rates)])
    if min(seen, key=seen.__getitem__).inverse_nu > _STEEP:
        seen |= descend([_Trial(p, _GENTLE) for p in rates])
    best = min(seen, key=seen.__getitem__)
    fit = Fit(counts, law, float(best.p_c), float(best.inverse_nu), solve(best)[0])
    # A gentler slope leaves p_c more room, which a sigma at the minimum does not see.
    gentler = best.inverse_nu - np.array([1, 2]) * min(fit.sigma(INVERSE_NU), best.inverse_nu / 4)
    aside = np.clip(best.p_c + _ASIDE * fit.sigma(P_C), rates[0], rates[-1])
    seen |= misfits([_Trial(p, slope) for p in aside for slope in gentler])
    rivals = [trial.p_c for trial, chi2 in seen.items() if chi2 < seen[best] + RULED_OUT**2]
    within = np.clip([best.p_c, *rivals], rates[0], rates[-1])
    return replace(fit, leeway=float(np.abs(within - within[0]).max()))
