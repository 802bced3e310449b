"""Predicts a threshold's interval after more shots, and picks the shots that narrow it most.

Each fit is linearised at its present values. A shot then adds a known amount to its Fisher
information, so the interval after any set of shots takes one small inverse to find.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats
from gpu_hdrg.fit.drift import FitSet
from gpu_hdrg.fit.scaling import P_C, Fit
from gpu_hdrg.search.pairs import Pair

_STEP_GROWTH = 0.1  # each step of a design adds this share to the work so far
_MAX_STEPS = 300
_RIDGE = 1e-12  # added to the diagonal of the information, as a share of it
_CHANCE_CHI2 = 4.0  # a correction that lowers chi² by less is taken for noise


class Design(NamedTuple):
    """The shots that a search would add, and their cost."""

    shots: Floats  # by pair
    work: float  # infinite, if it falls short of its aim


class _NormalEquations(NamedTuple):
    """One fit's normal equations: as they stand, and what a shot at each pair adds."""

    p_c: float
    unit: float  # of p_c, as the equations are scaled
    information: Floats
    information_per_shot: Floats  # by pair
    score_per_shot: Floats  # by pair: what moves the estimate, as the counts differ from this fit


class Forecast:
    """The interval that a set of fits would have, with more shots at some pairs of points.

    It expects new counts to drift as far as the present ones clearly do.
    """

    def __init__(self, fit_set: FitSet, pairs: list[Pair]) -> None:
        self.fit_set, self.pairs = fit_set, pairs
        gain = fit_set.plain.chi2 - fit_set.best.chi2
        self._drift_weight = 1 - _CHANCE_CHI2 / max(gain, _CHANCE_CHI2)
        self._equations = [self._equations_of(fit) for fit in fit_set.spanned_fits]
        self._costs = np.array([pair.work for pair in pairs])

    def half_widths(self, trials: Floats) -> Floats:
        """Returns the half width after each trial, which is a row of shots by pair."""
        lows, highs = [], []
        for fit, equations in zip(self.fit_set.spanned_fits, self._equations, strict=True):
            added = np.tensordot(trials, equations.information_per_shot, 1)
            # However much one pair adds, rounding must not make the matrix singular.
            information = (equations.information + added) * (1 + _RIDGE * np.eye(added.shape[-1]))
            row = np.linalg.inv(information)[:, P_C]  # of the covariance
            scores = trials @ equations.score_per_shot
            centre = equations.p_c + equations.unit * (row * scores).sum(axis=1)
            reach = self.fit_set.sigmas_spanned(fit) * equations.unit * np.sqrt(np.abs(row[:, P_C]))
            lows.append(centre - reach)
            highs.append(centre + reach)
        widths: Floats = np.max(highs, axis=0) - np.min(lows, axis=0)
        return widths / 2

    def design(
        self, half_width: float, spent: float, most_shots: Floats | float = math.inf
    ) -> Design:
        """Adds work in steps, each at the pair where it does most, until the half width is met.

        `spent` is the work so far, and `most_shots` what each pair can still take.
        """
        choices = np.eye(len(self.pairs)) / self._costs  # each row is a unit of work at one pair
        shots, reached = np.zeros(len(self.pairs)), math.inf
        for _ in range(_MAX_STEPS):
            step = _STEP_GROWTH * max(shots @ self._costs, spent / 2)
            trials = np.minimum(shots + step * choices, most_shots)
            widths = self.half_widths(trials)
            has_levelled_out = widths.min() > reached - 1e-3 * (reached - half_width)
            if has_levelled_out and shots @ self._costs > spent:
                break
            shots, reached = trials[np.argmin(widths)], widths.min()
            if reached <= half_width:
                return Design(shots, float(shots @ self._costs))
        return Design(shots, math.inf)

    def _equations_of(self, fit: Fit) -> _NormalEquations:
        scales = np.maximum(np.linalg.norm(fit.jacobian, axis=0), 1e-300)
        jacobian, information_per_shot, score_per_shot = fit.jacobian / scales, [], []
        for pair in self.pairs:
            at = Counts.at(pair.L, pair.rates, fit.law.series)
            plain, corrected = self.fit_set.plain.logits(at), self.fit_set.best.logits(at)
            expected = plain + self._drift_weight * (corrected - plain)
            chance = 1 / (1 + np.exp(-np.clip(expected, -4, 4)))
            trials = np.where(at.series == 0, 1, np.tile(chance[: len(pair.rates)], fit.law.series))
            rows, weights = fit.gradients(at) / scales, trials * chance * (1 - chance)
            if fit.law.free_sizes and fit.law.largest < pair.L:
                weights = 0 * weights  # a larger size would also take this fit's smallest away
            information_per_shot.append(rows.T * weights @ rows)
            score_per_shot.append(rows.T * weights @ (expected - fit.logits(at)))
        information = jacobian.T @ jacobian + 1e-10 * np.eye(len(scales))  # a term may be of no use
        return _NormalEquations(
            fit.p_c,
            1 / scales[P_C],
            information,
            np.array(information_per_shot),
            np.array(score_per_shot),
        )
