"""The finite-size scaling law, and a weighted least-squares fit of it.

    logit(rate) = a polynomial in x  +  b L^(-omega),    x = (p - p_c) L^(1/nu)

The second term is the correction to scaling, which makes crossings drift. docs/statistics.md has
the whole method.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats

# On a square torus at the threshold, a cluster wraps either way and both ways with these chances
# (Pinson, 1994). They give each series its value at x = 0.
_EITHER_WAY, _BOTH_WAYS = 0.690473725, 0.351642855
_UNIVERSAL_LOGITS = np.log(
    [_EITHER_WAY / (1 - _EITHER_WAY), _BOTH_WAYS / (_EITHER_WAY - _BOTH_WAYS)]
)
P_C, INVERSE_NU = 0, 1  # the first two parameters
# The points of one series that it takes to fit a quadratic, a cubic, and the terms in the size.
_POINTS_FOR_QUADRATIC, _POINTS_FOR_CUBIC, _POINTS_FOR_SIZE_TERMS = 8, 14, 10
_SIZES_FOR_SIZE_TERMS = 4
_MOST_FALL_LOGITS = 0.1  # a smaller fall is the harmless turn of a curve that flattens out


class NuPrior(NamedTuple):
    """A log-normal prior on 1/nu, which counts as one more point.

    Without it, few counts could give 1/nu any value, and towards 0 all sizes look alike and any p_c
    fits.
    """

    inverse_nu: float = 0.8
    sigma: float = 0.35

    def residual(self, inverse_nu: float) -> float:
        """Returns how far this value is from the prior's, in sigmas."""
        return math.log(self.inverse_nu / inverse_nu) * self.inverse_nu / self.sigma

    def gradient(self, inverse_nu: float) -> float:
        """Returns the size of the residual's derivative."""
        return self.inverse_nu / inverse_nu / self.sigma


@dataclass(frozen=True, kw_only=True)
class Law:
    """The form of the scaling law that is fitted."""

    prior: NuPrior
    omega: float | None  # None for no correction
    free_sizes: tuple[float, ...] = ()  # each gets a free offset, so only its shape counts
    universal: bool  # whether the rates at the threshold are those of percolation on a torus
    terms: int  # of the polynomial
    has_size_terms: bool  # which let the slope stray from a power of L, and the curvature vary
    series: int
    largest: float  # the largest size, which is the unit of L
    middle: float  # the size at which nu holds, if the slope strays
    width: float  # of the range of p, which is its unit

    @classmethod
    def for_counts(cls, counts: Counts, prior: NuPrior, universal: bool) -> "Law":
        """Returns the law with no correction, and with as many terms as the counts can bear."""
        series = int(counts.series.max()) + 1
        points = len(counts) / series
        terms = 2
        if points >= _POINTS_FOR_QUADRATIC:
            terms = 3
        if points >= _POINTS_FOR_CUBIC:
            terms = 4
        # Curvature that no one curve shows would be free to stand in for the threshold itself.
        longest = int(np.unique(counts.L[counts.series == 0], return_counts=True)[1].max())
        return cls(
            prior=prior,
            omega=None,
            universal=universal,
            terms=max(2, min(longest, terms)),
            has_size_terms=(
                len(counts.sizes) >= _SIZES_FOR_SIZE_TERMS and points >= _POINTS_FOR_SIZE_TERMS
            ),
            series=series,
            largest=counts.L.max(),
            middle=math.sqrt(counts.L.min() * counts.L.max()),
            width=float(np.ptp(counts.p)),
        )

    def columns(self, at: Counts, p_c: float, inverse_nu: float) -> Floats:
        """Returns the design matrix: a row for each point, and a column for each coefficient."""
        sizes = at.L / self.largest
        x = (at.p - p_c) / self.width * sizes**inverse_nu
        first_power = 1 if self.universal else 0  # there the constant term is known
        terms = [x**power for power in range(first_power, self.terms)]
        if self.has_size_terms:
            terms.append(x * np.log(at.L / self.middle) ** 2)
        if self.has_size_terms and self.terms > 2:
            terms.append(x**2 / sizes)
        if self.omega is not None:
            terms.append(sizes**-self.omega)
        for size in self.free_sizes:
            terms.append(np.equal(at.L, size).astype(float))
        if self.series == 1:
            return np.column_stack(terms)
        return np.column_stack([t * (at.series == s) for s in range(self.series) for t in terms])

    def constants(self, at: Counts) -> Floats:
        """Returns the part of each point's logit that is known, and not fitted."""
        if not self.universal:
            return np.zeros(len(at))
        logits: Floats = _UNIVERSAL_LOGITS[at.series.astype(int)]
        return logits


@dataclass(frozen=True)
class Fit:
    """A scaling law, with the values that suit some counts best."""

    counts: Counts
    law: Law
    p_c: float
    inverse_nu: float
    coefficients: Floats
    # The distance to the furthest other p_c that was tried, and that chi² does not rule out.
    rival_distance: float = 0.0

    def logits(self, at: Counts, shift: float = 0.0, steepen: float = 0.0) -> Floats:
        """Returns the law's values, with `shift` added to p_c and `steepen` to 1/nu."""
        columns = self.law.columns(at, self.p_c + shift, self.inverse_nu + steepen)
        return columns @ self.coefficients + self.law.constants(at)

    def gradients(self, at: Counts) -> Floats:
        """Returns the logits' derivatives, as points × parameters."""
        shift, steepen = 1e-4 * self.law.width, 1e-4
        by_p_c = (self.logits(at, shift) - self.logits(at, -shift)) / (2 * shift)
        by_nu = (self.logits(at, 0, steepen) - self.logits(at, 0, -steepen)) / (2 * steepen)
        return np.column_stack([by_p_c, by_nu, self.law.columns(at, self.p_c, self.inverse_nu)])

    def slope(self, L: Any) -> Any:
        """Returns the rough slope of the logit against p, at the threshold."""
        steepest = abs(self.gradients(Counts.at(self.law.largest, [self.p_c]))[0, P_C])
        return steepest * (L / self.law.largest) ** np.clip(self.inverse_nu, 0.3, 1.5)

    def rises(self) -> bool:
        """Returns whether no curve falls back by much, between its first point and its last."""
        for L in self.counts.sizes:
            rates = self.counts.p[self.counts.L == L]
            curve = self.logits(Counts.at(L, np.linspace(rates.min(), rates.max(), 32).tolist()))
            if (np.maximum.accumulate(curve) - curve).max() > _MOST_FALL_LOGITS:
                return False
        return True

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of the residuals. The last row is the prior's."""
        rows = self.gradients(self.counts) / self.counts.sigmas[:, None]
        gradient = self.law.prior.gradient(self.inverse_nu)
        return np.vstack([rows, (np.arange(rows.shape[1]) == INVERSE_NU) * gradient])

    @cached_property
    def residuals(self) -> Floats:
        own = (self.counts.logits - self.logits(self.counts)) / self.counts.sigmas
        return np.append(own, self.law.prior.residual(self.inverse_nu))

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def dof(self) -> int:
        return len(self.residuals) - 2 - len(self.coefficients)

    def sigma(self, parameter: int) -> float:
        """Returns a standard error. It is infinite if other parameters can stand in for this."""
        own, others = self.jacobian[:, parameter], np.delete(self.jacobian, parameter, axis=1)
        left = np.linalg.norm(_unexplained(others, own)[0])
        return float(1 / left) if left > 1e-7 * np.linalg.norm(own) else math.inf

    def with_free_sizes(self) -> tuple[float, int]:
        """Returns the chi² and dof of the curves' shape alone: each size gets a free offset."""
        groups = np.column_stack([self.counts.L, self.counts.series])
        members = (groups[:, None] == np.unique(groups, axis=0)).all(axis=2)
        # With such offsets p_c means nothing, so its column stays out.
        offsets = np.pad(members / self.counts.sigmas[:, None], ((0, 1), (0, 0)))
        design = np.hstack([self.jacobian[:, 1:], offsets])
        left, rank = _unexplained(design, self.residuals)
        return float(left @ left), len(left) - rank


def quality(chi2: float, dof: int) -> float:
    """Returns the p-value: the chance of a chi² this large, were the model true."""
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(chi2, 0.0))) if dof > 0 else 1.0


def _unexplained(design: Floats, targets: Floats) -> tuple[Floats, int]:
    """Returns what least squares leaves of the targets, and the design's rank."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(design, targets, rcond=1e-9)
    return targets - design @ solution, int(rank)
