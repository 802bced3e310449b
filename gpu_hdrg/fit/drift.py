"""Intervals for a threshold that cover the drift of the crossings with size.

Counts can seldom tell how fast the correction to scaling fades. So it is fitted as slow and as
fast, and the interval spans both fits' own. That brackets every exponent in between.

Drift need not be one power of L, and then the many shots of small codes can pull both fits astray.
So the interval also spans the plain crossing of the largest sizes, which assumes no law of drift.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import rough_slopes
from gpu_hdrg.fit.descent import RULED_OUT, fit_scaling
from gpu_hdrg.fit.scaling import INVERSE_NU, P_C, Anchor, Fit, Law, quality
from gpu_hdrg.results.rates import Z_95

POOR_FIT = 0.01
# At nu = 1.5 the slowest moves a crossing as 1/L. The middle one only judges the fit.
_OMEGAS = (1 / 3, 1.0, 3.0)
# In two dimensions, percolation's leading correction is most likely 3/2 (Ziff, 2011).
_UNIVERSAL_OMEGAS = (1.0, 1.5, 3.0)
# Tiny codes stray by more than any such power. A size below the first is left out if as many as
# the second remain.
_TINY = ((6, 3), (8, 4))
# A window's reach to each side, in logits. Further out, a cubic errs before its chi² shows it.
_WIDEST, _NARROWEST, _NARROWING = 1.6, 0.6, 0.8
# The narrowest of several intervals is chosen, and a search stops when that is narrow. With the
# usual 1.96 sigmas, a search then covers 92% of the time.
_Z_CHOSEN = 2.17
_Z_LARGEST = 2.58  # 99%, which leaves room for the drift that even the largest sizes have
_USUAL_DRIFT, _MOST_DRIFT = 0.03, 0.3  # of the threshold. L = 4 and 8 are off by a tenth.
# The largest sizes are the last two, and any others within this factor. With 4 a search takes half
# the time, but covers only 80% of the time where the drift follows no one power.
_LARGE_SPAN = 2
_NU_DRIFT = 0.12  # how far 1/nu is expected to move when small sizes are left out


@dataclass(frozen=True)
class FitSet:
    """The fits of one choice of points."""

    plain: Fit  # with no correction
    corrected: tuple[Fit, ...]  # from slow to fast, or none if the sizes cannot show the drift
    of_largest: Fit | None = None  # with no correction, where only the largest sizes must cross
    inherited: float = 1.0  # the stretch that a misfit of more sizes has shown to be needed
    caution: float = 1.0  # what makes up for a sigma that is falsely small

    @property
    def counts(self) -> Counts:
        return self.plain.counts

    @property
    def bounds(self) -> tuple[Fit, ...]:
        """The fits whose intervals it spans, the least sure first."""
        if not self.corrected:
            return (self.plain,)
        return self.corrected if self.of_largest is None else (*self.corrected, self.of_largest)

    @property
    def best(self) -> Fit:
        return min(self.corrected or (self.plain,), key=lambda fit: fit.chi2)

    @cached_property
    def _misfits(self) -> tuple[tuple[float, int], tuple[float, int]]:
        """Chi² and dof: of the curves' shape, and of their heights. Summed, one could hide."""
        chi2, dof = self.best.with_free_sizes()
        return (chi2, dof), (self.best.chi2 - chi2, self.best.dof - dof)

    @property
    def tested(self) -> bool:
        """Whether it has more sizes than the correction needs."""
        return bool(self.corrected) and len(self.counts.sizes) > 3 - self.plain.law.universal

    @property
    def stretch(self) -> float:
        """Scatter beyond the shot noise widens the interval in proportion."""
        poor = [
            math.sqrt(chi2 / dof) for chi2, dof in self._misfits if quality(chi2, dof) < POOR_FIT
        ]
        return max([self.inherited, *poor])

    def reach(self, fit: Fit) -> float:
        """In sigmas, to each side of one of its bounds."""
        if fit is self.of_largest:
            return _Z_LARGEST * self.stretch
        return (_Z_CHOSEN if self.corrected else Z_95) * self.stretch * self.caution

    def interval(self, parameter: int = P_C) -> tuple[float, float]:
        ends = [
            (fit.p_c, fit.inverse_nu)[parameter] + side * self.reach(fit) * fit.sigma(parameter)
            for fit in self.bounds
            for side in (-1, 1)
        ]
        return min(ends), max(ends)

    @property
    def half_width(self) -> float:
        low, high = self.interval()
        return (high - low) / 2

    def estimate(self, parameter: int = P_C) -> float:
        """The fits' mean by Akaike's weights. One too vague to see a usual drift adds little."""
        fits = [self.plain, *self.corrected]
        scores = np.array([fit.chi2 - 2 * fit.dof for fit in fits])
        weights = np.exp((scores.min() - scores) / 2)
        weights[1:] /= max(1, len(self.corrected))
        values = np.array([(fit.p_c, fit.inverse_nu)[parameter] for fit in fits])
        doubts = np.array([fit.sigma(parameter) for fit in fits]) / (_USUAL_DRIFT * values[0])
        mean = values[0] + np.average((values - values[0]) / (1 + doubts**2), weights=weights)
        return float(np.clip(mean, *self.interval(parameter)))

    @property
    def stubborn(self) -> float:
        """The part of the half width that more shots at these sizes would surely leave."""
        if not self.corrected:
            return 0.0
        slow, fast = self.corrected[0], self.corrected[-1]
        noise = math.sqrt(max(slow.sigma(P_C) ** 2 - fast.sigma(P_C) ** 2, 0.0))
        return max(abs(slow.p_c - fast.p_c) - Z_95 * noise, 0.0) / 2


def fit_sets(counts: Counts, start: float, narrow: bool, universal: bool) -> list[FitSet]:
    """One for each choice of the smallest size, from the least up, that gives a threshold."""
    if narrow:  # a fit through flat stretches far away could land anywhere
        near = np.abs(counts.p - start) * rough_slopes(counts, start, counts.L) <= 1.5 * _WIDEST
        counts = counts.where(near) if can_fit(counts.where(near), start) else counts
    sizes = counts.sizes
    for least, enough in _TINY:
        sizes = sizes[sizes >= least] if np.count_nonzero(sizes >= least) >= enough else sizes
    found: list[FitSet] = []
    for smallest in sizes[: max(1, len(sizes) - 2)]:
        own = counts.where(smallest <= counts.L)
        if not can_fit(own, start):
            continue
        sound = (Anchor(a.best.inverse_nu, _NU_DRIFT) for a in found if a.stretch == 1)
        anchor = next(sound, Anchor())
        plain = _plain(own, start, anchor, universal)
        plain = _narrowed(plain, start) if narrow else plain
        if not own.p.min() <= plain.p_c <= own.p.max():
            continue
        fit_set = FitSet(plain, _corrected(plain), _of_largest(plain))
        if found and not fit_set.tested:  # it fits whatever the counts are
            fit_set = replace(fit_set, inherited=found[-1].stretch)
        if math.isfinite(fit_set.half_width) and math.isfinite(plain.sigma(INVERSE_NU)):
            found.append(replace(fit_set, caution=_caution(fit_set, found)))
    return found


def _caution(fit_set: FitSet, fuller: list[FitSet]) -> float:
    """A false minimum is sharp. It claims to know more than more points, or than chi² allows."""
    alike = [a for a in fuller if a.stretch == 1 and len(a.corrected) == len(fit_set.corrected)]
    sound = [a for a in alike if a.bounds[0].chi2 < a.best.chi2 + RULED_OUT**2]
    sigmas = [a.bounds[0].sigma(P_C) for a in (fit_set, *sound)]
    leeway = max(fit.leeway for a in (fit_set, *sound) for fit in a.corrected or (a.plain,))
    return max(*sigmas, leeway / RULED_OUT) / sigmas[0]


def narrowest(found: list[FitSet]) -> FitSet:
    """Among those that cover drift, and then among those that fit well."""
    return min(found, key=lambda a: (not a.corrected, a.stretch > 1, a.half_width))


def can_fit(counts: Counts, start: float) -> bool:
    first = counts.where(counts.series == 0)
    curves = np.count_nonzero(np.unique(first.L, return_counts=True)[1] >= 2)
    return bool(curves >= 2 and first.p.min() < start < first.p.max())


def _plain(counts: Counts, start: float, anchor: Anchor, universal: bool) -> Fit:
    return fit_scaling(counts, Law.suiting(counts, anchor, universal), start, anchor.inverse_nu)


def _corrected(plain: Fit) -> tuple[Fit, ...]:
    if len(plain.counts.sizes) < 3:
        return ()
    fits = tuple(
        fit_scaling(plain.counts, replace(plain.law, omega=omega), plain.p_c, plain.inverse_nu)
        for omega in (_UNIVERSAL_OMEGAS if plain.law.universal else _OMEGAS)
    )
    if not all(fit.dof > 0 and math.isfinite(fit.sigma(P_C)) for fit in fits):
        return ()
    # Sizes that merely zigzag, as odd and even ones do, can pass for a huge drift.
    drifts = [abs(fit.p_c - plain.p_c) for fit in fits]
    sure = drifts[0] > Z_95 * fits[0].sigma(P_C) or drifts[-1] > Z_95 * fits[-1].sigma(P_C)
    return () if sure and max(drifts) > _MOST_DRIFT * plain.p_c else fits


def _of_largest(plain: Fit) -> Fit | None:
    """The smaller sizes still tell the curves' shape. None where it would add nothing."""
    sizes = plain.counts.sizes
    small = tuple(L for L in sizes[:-2].tolist() if sizes[-1] > _LARGE_SPAN * L)
    if not small or plain.law.universal:  # whose known value already holds the largest sizes
        return None
    law = replace(plain.law, free_sizes=small)
    return fit_scaling(plain.counts, law, plain.p_c, plain.inverse_nu)


def _narrowed(fit: Fit, start: float) -> Fit:
    """Drops the points furthest in x until the shape fits, or takes the widest near the best."""
    tried: list[tuple[float, Fit]] = []
    trimmed = False
    while True:
        counts, (chi2, dof) = fit.counts, fit.with_free_sizes()
        inside = counts.p.min() <= fit.p_c <= counts.p.max()
        reach = np.abs(counts.p - (fit.p_c if inside else start)) * fit.slope(counts.L)
        if inside and quality(chi2, dof) >= POOR_FIT:
            if trimmed:  # or a fit that is too steep would shed the points that show it
                return fit
            tried, most = [(0.0, fit)], _WIDEST  # any narrower one that fits takes its place
            trimmed = True
        else:
            tried.append((chi2 / max(dof, 1) if inside else math.inf, fit))
            most = max(_NARROWING * reach.max(), _NARROWEST)
        kept = counts.where(reach <= most)
        whole = len(kept.sizes) == len(counts.sizes) and len(np.unique(kept.p)) >= 3
        if len(kept) == len(counts) or not whole or not can_fit(kept, start):
            least = min(misfit for misfit, _ in tried)
            return next(fit for misfit, fit in tried if misfit <= 1.5 * least)
        fit = _plain(kept, start, fit.law.anchor, fit.law.universal)
