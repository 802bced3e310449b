"""Predicts a threshold's interval after more shots, and picks the shots that narrow it most."""

import math
from typing import NamedTuple

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats
from gpu_hdrg.fit.drift import FitSet
from gpu_hdrg.fit.scaling import P_C, Fit
from gpu_hdrg.search.pairs import Pair

_FLOOR = 0.02  # of the work goes to each size, so that a misfit would show
_PORTION, _MOST_PORTIONS = 0.1, 300  # each adds that share to the work so far
_CHANCE_CHI2 = 4.0  # a correction that gains less is taken for noise


class Design(NamedTuple):
    """The shots that a search would add, and their cost."""

    shots: Floats  # by pair
    work: float  # infinite, if it falls short of its aim


class _Normal(NamedTuple):
    """One fit's normal equations: as they stand, and what a shot at each pair adds."""

    p_c: float
    unit: float  # of p_c, as the equations are scaled
    matrix: Floats
    matrices: Floats
    pulls: Floats


class Forecast:
    """It expects new counts to drift as the present ones clearly do, unless it is `steady`."""

    def __init__(self, fit_set: FitSet, pairs: list[Pair], steady: bool) -> None:
        self.fit_set, self.pairs = fit_set, pairs
        gain = fit_set.plain.chi2 - fit_set.best.chi2
        self._belief = 0.0 if steady else 1 - _CHANCE_CHI2 / max(gain, _CHANCE_CHI2)
        self._normals = [self._normal(fit) for fit in fit_set.bounds]
        self._costs = np.array([pair.work for pair in pairs])

    def half_widths(self, trials: Floats) -> Floats:
        """For each row of shots by pair."""
        lows, highs = [], []
        for fit, normal in zip(self.fit_set.bounds, self._normals, strict=True):
            inverses = np.linalg.inv(normal.matrix + np.tensordot(trials, normal.matrices, 1))
            row = inverses[:, P_C]
            centre = normal.p_c + normal.unit * (row * (trials @ normal.pulls)).sum(axis=1)
            reach = self.fit_set.reach(fit) * normal.unit * np.sqrt(np.abs(row[:, P_C]))
            lows.append(centre - reach)
            highs.append(centre + reach)
        widths: Floats = np.max(highs, axis=0) - np.min(lows, axis=0)
        return widths / 2

    def design(self, half_width: float, spent: float, room: Floats | float = math.inf) -> Design:
        """Gives each portion of work to the pair where it does most, until the aim is met."""
        sizes = self.fit_set.counts.sizes
        floor = _FLOOR * np.array([pair.near and pair.L in sizes for pair in self.pairs])
        choices = (floor + np.eye(len(self.pairs))) / self._costs
        shots, reached = np.zeros(len(self.pairs)), math.inf
        for _ in range(_MOST_PORTIONS):
            portion = _PORTION * max(shots @ self._costs, spent / 2)
            trials = np.minimum(shots + portion * choices, room)
            widths = self.half_widths(trials)
            if (
                widths.min() > reached - 1e-3 * (reached - half_width)
                and shots @ self._costs > spent
            ):
                break  # it has levelled out
            shots, reached = trials[np.argmin(widths)], widths.min()
            if reached <= half_width:
                return Design(shots, float(shots @ self._costs))
        return Design(shots, math.inf)

    def _normal(self, fit: Fit) -> _Normal:
        scales = np.maximum(np.linalg.norm(fit.jacobian, axis=0), 1e-300)
        jacobian, matrices, pulls = fit.jacobian / scales, [], []
        for pair in self.pairs:
            at = Counts.at(pair.L, pair.rates, fit.law.series)
            plain, corrected = self.fit_set.plain.logits(at), self.fit_set.best.logits(at)
            expected = plain + self._belief * (corrected - plain)
            chance = 1 / (1 + np.exp(-np.clip(expected, -4, 4)))
            trials = np.where(at.series == 0, 1, np.tile(chance[: len(pair.rates)], fit.law.series))
            rows, weights = fit.gradients(at) / scales, trials * chance * (1 - chance)
            if fit.law.free_sizes and fit.law.largest < pair.L:
                weights = 0 * weights  # a larger size would also take this fit's smallest away
            matrices.append(rows.T * weights @ rows)
            pulls.append(rows.T * weights @ (expected - fit.logits(at)))
        matrix = jacobian.T @ jacobian + 1e-10 * np.eye(len(scales))  # a term may be of no use
        return _Normal(fit.p_c, 1 / scales[P_C], matrix, np.array(matrices), np.array(pulls))
