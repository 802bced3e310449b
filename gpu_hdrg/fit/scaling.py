"""The finite-size scaling fit.

    logit(rate) = a polynomial in x  +  b L^(-omega),    x = (p - p_c) L^(1/nu)

The second term is the correction to scaling, which makes crossings drift.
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
    """The form of the scaling law that is fitted."""

    anchor: Anchor
    omega: float | None  # None for no correction
    free_sizes: tuple[float, ...] = ()  # these may lie as high as they like, so only shape counts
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
        own += [np.isin(at.L, size).astype(float) for size in self.free_sizes]
        return np.column_stack([c * (at.series == s) for s in range(self.series) for c in own])

    def constants(self, at: Counts) -> Floats:
        logits: Floats = _UNIVERSAL_LOGITS[at.series.astype(int)] * self.universal
        return logits


@dataclass(frozen=True)
class Fit:
    """A scaling law, with the values that suit some counts best."""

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


def quality(chi2: float, dof: int) -> float:
    """The chance of a chi² this large, were the model true."""
    from scipy.special import chdtrc

    return float(chdtrc(dof, max(chi2, 0.0))) if dof > 0 else 1.0


def _unexplained(design: Floats, targets: Floats) -> tuple[Floats, int]:
    """What least squares leaves of the targets, and the design's rank."""
    design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    solution, _, rank, _ = np.linalg.lstsq(design, targets, rcond=1e-9)
    return targets - design @ solution, int(rank)
