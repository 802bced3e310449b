"""The finite-size scaling fit.

    logit(rate) = a polynomial in x  +  b L^(-omega),    x = (p - p_c) L^(1/nu)

The second term is the correction to scaling, which makes crossings drift.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.analysis.counts import Counts, Floats
from gpu_hdrg.analysis.crossings import rough_slopes

# On a square torus at the threshold, a cluster wraps either way and both ways with these chances
# (Pinson, 1994). They give each series its value at x = 0.
_EITHER_WAY, _BOTH_WAYS = 0.690473725, 0.351642855
_UNIVERSAL_LOGITS = np.log(
    [_EITHER_WAY / (1 - _EITHER_WAY), _BOTH_WAYS / (_EITHER_WAY - _BOTH_WAYS)]
)
P_C, INVERSE_NU = 0, 1  # the first two parameters
_PROBES = np.linspace(0, 1, 6)  # trials of p_c: by share of the range of p, and of the points
_BEYOND = 1.5  # logits past the points of the largest size
_ASIDE = np.array([-7, -4.5, 4.5, 7])  # more trials, in sigmas from the minimum
_STEEP, _GENTLE = 0.9, 0.65  # values of 1/nu
RULED_OUT = 3.0  # sigmas, as the root of a rise in chi²


class Anchor(NamedTuple):
    """A guess at 1/nu, which counts as one more point. Few counts could else give it any value.

    It weighs the logarithm, as towards 0 all sizes look alike and any p_c fits.
    """

    inverse_nu: float = 0.8
    sigma: float = 0.35

    def pull(self, inverse_nu: float) -> float:
        """Its residual."""
        return math.log(self.inverse_nu / inverse_nu) * self.inverse_nu / self.sigma

    def stiffness(self, inverse_nu: float) -> float:
        return self.inverse_nu / inverse_nu / self.sigma


@dataclass(frozen=True, kw_only=True)
class Law:
    anchor: Anchor
    omega: float | None  # None for no correction
    universal: bool
    terms: int
    bends: bool  # whether the slope may stray from a power of L, and small sizes curve otherwise
    series: int
    largest: float
    middle: float  # the size at which nu holds, if it does
    width: float

    @classmethod
    def suiting(cls, counts: Counts, anchor: Anchor, universal: bool) -> "Law":
        series = int(counts.series.max()) + 1
        points = len(counts) / series
        # Curvature that no one curve shows would be free to stand in for the threshold itself.
        longest = int(np.unique(counts.L[counts.series == 0], return_counts=True)[1].max())
        return cls(
            anchor=anchor,
            omega=None,
            universal=universal,
            terms=max(2, min(longest, 2 if points < 8 else 3 if points < 14 else 4)),
            bends=len(counts.sizes) > 3 and points >= 10,
            series=series,
            largest=counts.L.max(),
            middle=math.sqrt(counts.L.min() * counts.L.max()),
            width=float(np.ptp(counts.p)),
        )

    def columns(self, at: Counts, p_c: float, inverse_nu: float) -> Floats:
        sizes = at.L / self.largest
        x = (at.p - p_c) / self.width * sizes**inverse_nu
        own = [x**power for power in range(self.universal, self.terms)]
        own += [x * np.log(at.L / self.middle) ** 2] if self.bends else []
        own += [x**2 / sizes] if self.bends and self.terms > 2 else []
        own += [] if self.omega is None else [sizes**-self.omega]
        return np.column_stack([c * (at.series == s) for s in range(self.series) for c in own])

    def constants(self, at: Counts) -> Floats:
        logits: Floats = _UNIVERSAL_LOGITS[at.series.astype(int)] * self.universal
        return logits


@dataclass(frozen=True)
class Fit:
    counts: Counts
    law: Law
    p_c: float
    inverse_nu: float
    coefficients: Floats
    leeway: float = 0.0  # to the furthest p_c that was tried, and that chi² does not rule out

    def logits(self, at: Counts, shift: float = 0.0, steepen: float = 0.0) -> Floats:
        columns = self.law.columns(at, self.p_c + shift, self.inverse_nu + steepen)
        return columns @ self.coefficients + self.law.constants(at)

    def gradients(self, at: Counts) -> Floats:
        """Points × parameters."""
        shift, steepen = 1e-4 * self.law.width, 1e-4
        by_p_c = (self.logits(at, shift) - self.logits(at, -shift)) / (2 * shift)
        by_nu = (self.logits(at, 0, steepen) - self.logits(at, 0, -steepen)) / (2 * steepen)
        return np.column_stack([by_p_c, by_nu, self.law.columns(at, self.p_c, self.inverse_nu)])

    def slope(self, L: Any) -> Any:
        """Roughly that of the logit against p, at the threshold."""
        steepest = abs(self.gradients(Counts.at(self.law.largest, [self.p_c]))[0, P_C])
        return steepest * (L / self.law.largest) ** np.clip(self.inverse_nu, 0.3, 1.5)

    @cached_property
    def jacobian(self) -> Floats:
        """Of the residuals."""
        rows = self.gradients(self.counts) / self.counts.sigmas[:, None]
        stiffness = self.law.anchor.stiffness(self.inverse_nu)
        return np.vstack([rows, (np.arange(rows.shape[1]) == INVERSE_NU) * stiffness])

    @cached_property
    def residuals(self) -> Floats:
        own = (self.counts.logits - self.logits(self.counts)) / self.counts.sigmas
        return np.append(own, self.law.anchor.pull(self.inverse_nu))

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def dof(self) -> int:
        return len(self.residuals) - 2 - len(self.coefficients)

    def sigma(self, parameter: int) -> float:
        """Infinite where the other parameters can stand in for this one."""
        own, others = self.jacobian[:, parameter], np.delete(self.jacobian, parameter, axis=1)
        left = np.linalg.norm(_unexplained(others, own)[0])
        return float(1 / left) if left > 1e-7 * np.linalg.norm(own) else math.inf

    def with_free_sizes(self) -> tuple[float, int]:
        """The chi² and its dof, if each size may lie as high as it likes. No drift is in that."""
        groups = np.column_stack([self.counts.L, self.counts.series])
        members = (groups[:, None] == np.unique(groups, axis=0)).all(axis=2)
        # With such offsets p_c means nothing, so its column stays out.
        offsets = np.pad(members / self.counts.sigmas[:, None], ((0, 1), (0, 0)))
        design = np.hstack([self.jacobian[:, 1:], offsets])
        left, rank = _unexplained(design, self.residuals)
        return float(left @ left), len(left) - rank


class _Trial(NamedTuple):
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


def quality(chi2: float, dof: int) -> float:
    """The chance of a chi² this large, were the model true."""
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(chi2, 0.0))) if dof > 0 else 1.0


def _unexplained(design: Floats, targets: Floats) -> tuple[Floats, int]:
    """What least squares leaves of the targets, and the design's rank."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(design, targets, rcond=1e-9)
    return targets - design @ solution, int(rank)
