"""Intervals for a threshold that cover the drift of the crossings with size.

Counts can seldom tell how fast the correction to scaling fades. So it is fitted with three
exponents, from slow to fast, and the interval spans those of all three fits.

Drift need not be one power of L, and then the many shots of small codes can pull all three astray.
So the interval also spans the plain crossing of the largest sizes, which assumes no law of drift.
docs/statistics.md has the whole method.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats
from gpu_hdrg.fit.crossings import rough_slopes
from gpu_hdrg.fit.descent import RULED_OUT_SIGMAS, fit_scaling
from gpu_hdrg.fit.scaling import INVERSE_NU, P_C, Fit, Law, NuPrior, quality
from gpu_hdrg.results.rates import Z_95

_REJECTION_LEVEL = 0.01  # of a test of chi²
# At nu = 1.5 the slowest moves a crossing as 1/L.
_OMEGAS = (1 / 3, 1.0, 3.0)
# In two dimensions, percolation's leading correction is most likely 3/2 (Ziff, 2011).
_UNIVERSAL_OMEGAS = (1.0, 1.5, 3.0)
# Tiny codes stray by more than any such power. Sizes below each of these are left out, if so many
# others remain.
_SIZES_NEEDED_FROM = {6: 3, 8: 4}
# The window reaches so many logits to each side. Further out, a cubic errs before its chi² shows
# it. While the fit is rejected, the window shrinks by a factor.
_MAX_WINDOW_LOGITS, _MIN_WINDOW_LOGITS, _WINDOW_SHRINKAGE = 1.6, 0.6, 0.8
# The first window lies round a rough crossing. It must hold all of a core round the fitted one.
_FIRST_WINDOW_LOGITS, _CORE_LOGITS = 2.4, 1.0
# The narrowest of several intervals is chosen, and a search stops when that is narrow. With the
# usual 1.96 sigmas, a search then covers 92% of the time.
_Z_CORRECTED = 2.17
_Z_LARGEST = 2.58  # 99%, which allows for the drift that even the largest sizes have
# These are shares of the threshold. L = 4 and 8 cross a tenth away from it.
_PRIOR_DRIFT, _MAX_DRIFT = 0.03, 0.3
# The largest sizes are the last two, and any others within this factor. With 4 a search takes half
# the time, but covers only 80% of the time where the drift follows no one power.
_LARGEST_SIZES_SPAN = 2
_INVERSE_NU_SHIFT = 0.12  # how far 1/nu is expected to move when small sizes are left out


@dataclass(frozen=True)
class FitSet:
    """The fits of one choice of points, and the interval that spans them."""

    plain: Fit  # with no correction
    corrected: tuple[Fit, ...]  # from slow to fast, or none if the sizes cannot show the drift
    of_largest: Fit | None = None  # with no correction, where only the largest sizes must cross
    least_scale_factor: float = 1.0  # that of a fit with more sizes, if this one cannot be tested
    sigma_factor: float = 1.0  # makes up for a sigma that is falsely small

    @property
    def counts(self) -> Counts:
        return self.plain.counts

    @property
    def spanned_fits(self) -> tuple[Fit, ...]:
        """The fits whose intervals it spans, the least sure first."""
        if not self.corrected:
            return (self.plain,)
        return self.corrected if self.of_largest is None else (*self.corrected, self.of_largest)

    @property
    def best(self) -> Fit:
        """The corrected fit of least chi², or else the plain one."""
        return min(self.corrected or (self.plain,), key=lambda fit: fit.chi2)

    @cached_property
    def _misfits(self) -> tuple[tuple[float, int], tuple[float, int]]:
        """Chi² and dof: of the curves' shape, and of their heights. A sum could hide a bad one."""
        chi2, dof = self.best.with_free_sizes()
        return (chi2, dof), (self.best.chi2 - chi2, self.best.dof - dof)

    @property
    def is_drift_tested(self) -> bool:
        """Whether it has more sizes than the correction needs."""
        needed = 2 if self.plain.law.universal else 3
        return bool(self.corrected) and len(self.counts.sizes) > needed

    @property
    def scale_factor(self) -> float:
        """1, unless the counts reject the fit. It is then the root of chi² over dof."""
        poor = [
            math.sqrt(chi2 / dof)
            for chi2, dof in self._misfits
            if quality(chi2, dof) < _REJECTION_LEVEL
        ]
        return max([self.least_scale_factor, *poor])

    def sigmas_spanned(self, fit: Fit) -> float:
        """Returns how many of its sigmas the interval reaches to each side of a spanned fit."""
        if fit is self.of_largest:
            return _Z_LARGEST * self.scale_factor
        return (_Z_CORRECTED if self.corrected else Z_95) * self.scale_factor * self.sigma_factor

    def interval(self, parameter: int = P_C) -> tuple[float, float]:
        """Returns the least interval that holds those of all the spanned fits."""
        ends = [
            (fit.p_c, fit.inverse_nu)[parameter]
            + side * self.sigmas_spanned(fit) * fit.sigma(parameter)
            for fit in self.spanned_fits
            for side in (-1, 1)
        ]
        return min(ends), max(ends)

    @property
    def half_width(self) -> float:
        low, high = self.interval()
        return (high - low) / 2

    def estimate(self, parameter: int = P_C) -> float:
        """Returns the fits' mean by Akaike's weights.

        Each fit's difference from the plain one is first shrunk, under a normal prior on the drift.
        So a fit that is too vague to see a usual drift adds little.
        """
        fits = [self.plain, *self.corrected]
        scores = np.array([fit.chi2 - 2 * fit.dof for fit in fits])
        weights = np.exp((scores.min() - scores) / 2)
        weights[1:] /= max(1, len(self.corrected))
        values = np.array([(fit.p_c, fit.inverse_nu)[parameter] for fit in fits])
        vagueness = np.array([fit.sigma(parameter) for fit in fits]) / (_PRIOR_DRIFT * values[0])
        mean = values[0] + np.average((values - values[0]) / (1 + vagueness**2), weights=weights)
        return float(np.clip(mean, *self.interval(parameter)))

    @property
    def irreducible_half_width(self) -> float:
        """The part of the half width that more shots at these sizes would surely leave."""
        if not self.corrected:
            return 0.0
        slow, fast = self.corrected[0], self.corrected[-1]
        noise = math.sqrt(max(slow.sigma(P_C) ** 2 - fast.sigma(P_C) ** 2, 0.0))
        return max(abs(slow.p_c - fast.p_c) - Z_95 * noise, 0.0) / 2


def fit_sets(counts: Counts, start: float, narrow: bool, universal: bool) -> list[FitSet]:
    """Returns the fits for each choice of the smallest size, from the least up.

    `start` is a rough crossing. With `narrow`, the fits choose their own window of p.
    """
    # A fit through flat stretches far away could land anywhere.
    is_taken = _logits_away(counts, start) <= _FIRST_WINDOW_LOGITS
    if not narrow or not can_fit(counts.where(is_taken), start):
        return _by_smallest_size(counts, start, narrow, universal)
    found = _by_smallest_size(counts.where(is_taken), start, narrow, universal)
    # Large sizes are steep, so a rough start can miss their points, which are the ones that matter.
    while found:
        centre = central_crossing(found)
        logits_away = _logits_away(counts, centre)
        if is_taken[logits_away <= _CORE_LOGITS].all():
            break
        is_taken |= logits_away <= _FIRST_WINDOW_LOGITS
        found = _by_smallest_size(counts.where(is_taken), centre, narrow, universal) or found
    return found


def central_crossing(found: list[FitSet]) -> float:
    """Returns where the largest curves clearly cross, as an extrapolation could lead astray."""
    centre = found[0].plain.p_c
    for fit_set in found[1:]:
        if abs(fit_set.plain.p_c - centre) > Z_95 * fit_set.plain.sigma(P_C):
            centre = fit_set.plain.p_c
    return centre


def _logits_away(counts: Counts, centre: float) -> Floats:
    """Returns roughly how far each point's logit lies from that of its curve at the centre."""
    return np.abs(counts.p - centre) * rough_slopes(counts, centre, counts.L)


def _by_smallest_size(counts: Counts, start: float, narrow: bool, universal: bool) -> list[FitSet]:
    sizes = counts.sizes
    for least, needed in _SIZES_NEEDED_FROM.items():
        if np.count_nonzero(sizes >= least) >= needed:
            sizes = sizes[sizes >= least]
    found: list[FitSet] = []
    for smallest in sizes[: max(1, len(sizes) - 2)]:
        own = counts.where(smallest <= counts.L)
        if not can_fit(own, start):
            continue
        plain = _plain(own, start, _prior_from(found), universal)
        if narrow:
            plain = _narrowed(plain, start)
        if not own.p.min() <= plain.p_c <= own.p.max():
            continue
        fit_set = FitSet(plain, _corrected(plain), _of_largest(plain))
        if found and not fit_set.is_drift_tested:  # it fits whatever the counts are
            fit_set = replace(fit_set, least_scale_factor=found[-1].scale_factor)
        if math.isfinite(fit_set.half_width) and math.isfinite(plain.sigma(INVERSE_NU)):
            found.append(replace(fit_set, sigma_factor=_sigma_factor(fit_set, found)))
    return found


def _prior_from(with_more_sizes: list[FitSet]) -> NuPrior:
    """Few large sizes say little of nu, so they take it from the first fit that was accepted."""
    for fit_set in with_more_sizes:
        if fit_set.scale_factor == 1:
            return NuPrior(fit_set.best.inverse_nu, _INVERSE_NU_SHIFT)
    return NuPrior()


def _sigma_factor(fit_set: FitSet, with_more_sizes: list[FitSet]) -> float:
    """Returns what a sigma must be multiplied by, for three of them to reach every rival p_c.

    A false minimum is sharp, and can hide its rivals. So the rivals and the sigmas of the accepted
    fits with more sizes count too: fewer points cannot rule out more.
    """
    accepted = [
        other
        for other in with_more_sizes
        if other.scale_factor == 1
        and len(other.corrected) == len(fit_set.corrected)
        and other.spanned_fits[0].chi2 < other.best.chi2 + RULED_OUT_SIGMAS**2
    ]
    fits = [fit for own in (fit_set, *accepted) for fit in own.corrected or (own.plain,)]
    sigmas = [own.spanned_fits[0].sigma(P_C) for own in (fit_set, *accepted)]
    return max(*sigmas, max(fit.rival_distance for fit in fits) / RULED_OUT_SIGMAS) / sigmas[0]


def narrowest(found: list[FitSet]) -> FitSet:
    """Returns the narrowest. It prefers those that cover drift, and then the accepted ones."""
    return min(found, key=lambda own: (not own.corrected, own.scale_factor > 1, own.half_width))


def can_fit(counts: Counts, start: float) -> bool:
    """Whether two sizes have two points each, and the points lie on both sides of `start`."""
    first = counts.where(counts.series == 0)
    curves = np.count_nonzero(np.unique(first.L, return_counts=True)[1] >= 2)
    return bool(curves >= 2 and first.p.min() < start < first.p.max())


def _plain(counts: Counts, start: float, prior: NuPrior, universal: bool) -> Fit:
    """Returns the fit with no correction, and with the most terms at which its curves still rise.

    A polynomial that swings between clustered points is too steep there, and so too sure of p_c.
    """
    law = Law.for_counts(counts, prior, universal)
    fit = fit_scaling(counts, law, start, prior.inverse_nu)
    while fit.law.terms > 2 and not fit.rises():
        law = replace(law, terms=law.terms - 1)
        fit = fit_scaling(counts, law, start, prior.inverse_nu)
    return fit


def _corrected(plain: Fit) -> tuple[Fit, ...]:
    """Returns a fit for each omega, or none if the sizes cannot show a drift."""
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
    return () if sure and max(drifts) > _MAX_DRIFT * plain.p_c else fits


def _of_largest(plain: Fit) -> Fit | None:
    """Returns the fit in which only the largest sizes must cross, or None if it adds nothing.

    The smaller sizes still tell the curves' shape.
    """
    sizes = plain.counts.sizes
    small = tuple(L for L in sizes[:-2].tolist() if sizes[-1] > _LARGEST_SIZES_SPAN * L)
    if not small or plain.law.universal:  # whose known value already holds the largest sizes
        return None
    law = replace(plain.law, free_sizes=small)
    return fit_scaling(plain.counts, law, plain.p_c, plain.inverse_nu)


def _narrowed(fit: Fit, start: float) -> Fit:
    """Drops the points furthest from the crossing, until the counts accept the curves' shape.

    If they never do, it returns the fit with the least chi² over dof.
    """
    tried: list[tuple[float, Fit]] = []
    is_trimmed = False
    while True:
        counts, (chi2, dof) = fit.counts, fit.with_free_sizes()
        inside = counts.p.min() <= fit.p_c <= counts.p.max()
        logits_away = np.abs(counts.p - (fit.p_c if inside else start)) * fit.slope(counts.L)
        if inside and quality(chi2, dof) >= _REJECTION_LEVEL:
            # It trims only once, or a fit that is too steep would shed the points that show it.
            if is_trimmed:
                return fit
            tried, window = [(0.0, fit)], _MAX_WINDOW_LOGITS
            is_trimmed = True
        else:
            tried.append((chi2 / max(dof, 1) if inside else math.inf, fit))
            window = max(_WINDOW_SHRINKAGE * logits_away.max(), _MIN_WINDOW_LOGITS)
        kept = counts.where(logits_away <= window)
        is_enough = len(kept.sizes) == len(counts.sizes) and len(np.unique(kept.p)) >= 3
        if len(kept) == len(counts) or not is_enough or not can_fit(kept, start):
            return min(tried, key=lambda pair: pair[0])[1]
        fit = _plain(kept, start, fit.law.prior, fit.law.universal)
