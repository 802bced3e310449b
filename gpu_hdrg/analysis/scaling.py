"""The finite-size scaling fit: logit(rate) is a polynomial in x = (p - p_c) L^(1/nu)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Counts:
    """One entry a point."""

    L: Floats
    p: Floats
    shots: Floats
    hits: Floats

    def __len__(self) -> int:
        return len(self.p)

    def where(self, keep: Any) -> "Counts":
        return Counts(self.L[keep], self.p[keep], self.shots[keep], self.hits[keep])

    def resampled(self, generator: np.random.Generator) -> "Counts":
        hits = generator.binomial(self.shots.astype(np.int64), self.hits / self.shots)
        return Counts(self.L, self.p, self.shots, np.asarray(hits, float))

    @property
    def logits(self) -> Floats:
        """The halves make the estimate unbiased to first order, and finite."""
        return np.log((self.hits + 0.5) / (self.shots - self.hits + 0.5))

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(1 / (self.hits + 0.5) + 1 / (self.shots - self.hits + 0.5))


@dataclass(frozen=True)
class Fit:
    p_c: float
    inverse_nu: float
    chi2: float
    dof: int

    @property
    def reduced_chi2(self) -> float:
        return self.chi2 / self.dof if self.dof > 0 else 0.0

    @property
    def quality(self) -> float:
        """The chance of a chi² this large, were the model true."""
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi2)) if self.dof > 0 else 1.0


def fit_scaling(counts: Counts, p_c: float, inverse_nu: float = 0.7) -> Fit:
    """Starts from the given values. For each trial, the polynomial is a linear fit."""
    from scipy.optimize import leastsq

    terms = 2 if len(counts) < 8 else 3 if len(counts) < 14 else 4
    width, sizes = np.ptp(counts.p), counts.L / counts.L.max()
    weights = 1 / counts.sigmas
    targets = counts.logits * weights

    def residuals(trial: Floats) -> Floats:
        x = (counts.p - trial[0]) / width * sizes ** min(max(trial[1], -5), 5)
        design = np.vander(x, terms) * weights[:, None]
        left: Floats = design @ np.linalg.lstsq(design, targets, rcond=None)[0] - targets
        return left

    best = leastsq(residuals, [p_c, inverse_nu], xtol=1e-6, ftol=1e-6, full_output=True)[0]
    chi2 = float(np.sum(residuals(best) ** 2))
    return Fit(float(best[0]), float(best[1]), chi2, len(counts) - terms - 2)


def gap(counts: Counts, small: float, large: float) -> tuple[Floats, Floats, Floats]:
    """Where both sizes have data: p, the larger's logit minus the smaller's, and its sigma."""
    curves = [counts.where(size == counts.L) for size in (small, large)]
    p = np.union1d(curves[0].p, curves[1].p)
    p = p[(p >= max(c.p[0] for c in curves)) & (p <= min(c.p[-1] for c in curves))]
    logits = [np.interp(p, c.p, c.logits) for c in curves]
    sigmas = [np.interp(p, c.p, c.sigmas) for c in curves]
    return p, logits[1] - logits[0], np.hypot(sigmas[0], sigmas[1])


def first_crossing(counts: Counts, small: float, large: float) -> float | None:
    """A rough p at which the larger size turns from clearly better to clearly worse."""
    p, difference, sigma = gap(counts, small, large)
    z = difference / sigma

    def evidence(side: Floats) -> float:
        """Of the points from some distance outwards, or inwards, pooled."""
        pooled = np.sqrt(np.arange(1, len(side) + 1))
        return float(max((np.cumsum(side) / pooled).max(), (np.cumsum(side[::-1]) / pooled).max()))

    if len(p) < 2:
        return None
    split = int(np.argmin(np.cumsum(z)[:-1])) + 1
    if min(evidence(-z[:split]), evidence(z[split:])) < 2:
        return None
    return float(p[split - 1] + p[split]) / 2


def pair_crossing(counts: Counts, small: float, large: float, near: float) -> float:
    """Where a low-order fit of their gap rises through zero, or NaN."""
    p, difference, sigma = gap(counts, small, large)
    if len(p) < 2:
        return np.nan
    curve = np.polyfit(p - near, difference, 1 if len(p) < 5 else 2, w=1 / sigma)
    roots = [r.real for r in np.roots(curve) if r.imag == 0]
    rising = [near + r for r in roots if np.polyval(np.polyder(curve), r) > 0]
    return float(rising[0]) if rising and p[0] <= rising[0] <= p[-1] else np.nan
