"""Finds the values at which a scaling law fits the counts best.

Given p_c and 1/nu, the law is linear in its other parameters. So chi² is minimised over those two
alone, by variable projection. A polynomial has false minima, so that starts from the best of
several values of p_c.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats
from gpu_hdrg.fit.crossings import rough_slopes
from gpu_hdrg.fit.scaling import INVERSE_NU, P_C, Fit, Law

RULED_OUT_SIGMAS = 3.0  # a value is ruled out if it raises chi² by the square of this
_START_QUANTILES = np.linspace(0, 1, 6)  # of the range of p, and of the points
# Starts lie within so many logits of the largest size's points. Further out, the law's own bends
# can fake a crossing.
_MAX_START_LOGITS = 1.5
# False minima tend to be steep. If the best 1/nu is steep, the fit restarts from a gentle one.
_STEEP_INVERSE_NU, _GENTLE_INVERSE_NU = 0.9, 0.65
_RIVAL_SIGMAS = np.array([-7, -4.5, 4.5, 7])  # where it looks for other good values of p_c


class _Trial(NamedTuple):
    """Values of the two parameters on which the scaling law does not depend linearly."""

    p_c: float
    inverse_nu: float

    @classmethod
    def near(cls, values: Floats) -> "_Trial":
        """Returns the trial for the optimiser's values, with 1/nu clipped to a sane range."""
        return cls(float(values[P_C]), min(max(float(values[INVERSE_NU]), 1e-3), 5.0))


def _starting_rates(counts: Counts) -> Floats:
    """Returns the values of p_c to start from, in ascending order."""
    own = counts.p[counts.L.max() == counts.L]
    slope = rough_slopes(counts, float(np.median(own)), counts.sizes)[-1]
    margin = _MAX_START_LOGITS / slope if slope > 0 else math.inf
    low, high = max(counts.p.min(), own.min() - margin), min(counts.p.max(), own.max() + margin)
    evenly_spaced = low + (high - low) * _START_QUANTILES
    return np.union1d(evenly_spaced, np.quantile(counts.p, _START_QUANTILES).clip(low, high))


def fit_scaling(counts: Counts, law: Law, p_c: float, inverse_nu: float) -> Fit:
    """Returns the fit of least chi². `p_c` and `inverse_nu` are a first guess."""
    from scipy.optimize import leastsq

    weights = 1 / counts.sigmas
    targets = (counts.logits - law.constants(counts)) * weights

    def solve(trial: _Trial) -> tuple[Floats, Floats]:
        """Returns the best coefficients for a trial, and the residuals that they leave."""
        design = law.columns(counts, *trial) * weights[:, None]
        coefficients = np.linalg.lstsq(design, targets, rcond=None)[0].astype(float)
        of_prior = law.prior.residual(trial.inverse_nu)
        return coefficients, np.append(targets - design @ coefficients, of_prior)

    def residuals(values: Floats) -> Floats:
        return solve(_Trial.near(values))[1]

    def chi2_of(trials: list[_Trial]) -> dict[_Trial, float]:
        return {trial: float(np.sum(solve(trial)[1] ** 2)) for trial in trials}

    def descend(starts: list[_Trial]) -> dict[_Trial, float]:
        """Returns the chi² of the starts, and of the minimum below the best one."""
        found = chi2_of(starts)
        start = min(found, key=found.__getitem__)
        minimum = leastsq(residuals, start, full_output=True, xtol=1e-8, ftol=1e-8)[0]
        return found | chi2_of([_Trial.near(minimum)])

    rates = _starting_rates(counts)
    tried = descend([_Trial(p_c, inverse_nu), *(_Trial(p, law.prior.inverse_nu) for p in rates)])
    if min(tried, key=tried.__getitem__).inverse_nu > _STEEP_INVERSE_NU:
        tried |= descend([_Trial(p, _GENTLE_INVERSE_NU) for p in rates])
    best = min(tried, key=tried.__getitem__)
    fit = Fit(counts, law, float(best.p_c), float(best.inverse_nu), solve(best)[0])

    # A gentler slope leaves p_c more freedom, which a sigma at the minimum does not see.
    gentler = best.inverse_nu - np.array([1, 2]) * min(fit.sigma(INVERSE_NU), best.inverse_nu / 4)
    others = np.clip(best.p_c + _RIVAL_SIGMAS * fit.sigma(P_C), rates[0], rates[-1])
    tried |= chi2_of([_Trial(p, slope) for p in others for slope in gentler])
    limit = tried[best] + RULED_OUT_SIGMAS**2
    rivals = [trial.p_c for trial, chi2 in tried.items() if chi2 < limit]
    within = np.clip([best.p_c, *rivals], rates[0], rates[-1])
    return replace(fit, rival_distance=float(np.abs(within - within[0]).max()))
