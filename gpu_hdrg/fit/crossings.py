"""Finds where the curves of two sizes cross, with no scaling law assumed."""

import itertools

import numpy as np

from gpu_hdrg.fit.counts import Counts, Floats

CLEAR_SIGMAS = 2.0  # between two curves, on each side of a crossing
PILOT_SHOTS = 256  # at each point of a search's first scan for a crossing
SCANNING_SHOTS = (PILOT_SHOTS, 1024, 4096, 16384)  # in its successive scans
_USUAL_INVERSE_NU = 0.7
_NEARBY = 1.5  # a curve must rise within this factor in p of its crossing
# At the threshold, the largest sizes differ by far less than a logit, however they drift. A tiny
# code can stray further.
_SURE_LOGITS, _SURE_SIGMAS, _SURE_SIZES, _LEAST_SURE_L = 1.0, 3.0, 4, 16


def gap(counts: Counts, small: float, large: float) -> tuple[Floats, Floats, Floats]:
    """Returns p, the larger size's logit minus the smaller's, and that difference's sigma."""
    curves = [counts.where(size == counts.L) for size in (small, large)]
    p = np.union1d(curves[0].p, curves[1].p)
    p = p[(p >= max(c.p[0] for c in curves)) & (p <= min(c.p[-1] for c in curves))]
    logits = [np.interp(p, c.p, c.logits) for c in curves]
    sigmas = [np.interp(p, c.p, c.sigmas) for c in curves]
    return p, logits[1] - logits[0], np.hypot(sigmas[0], sigmas[1])


def rough_crossing(counts: Counts) -> float | None:
    """Returns the crossing of the largest size that clearly crosses another, or None."""
    pairs = sorted(itertools.combinations(counts.sizes, 2), key=lambda pair: (-pair[1], pair[0]))
    return next((p for pair in pairs if (p := _turning_point(counts, *pair)) is not None), None)


def _turning_point(counts: Counts, small: float, large: float) -> float | None:
    """Returns a p at which the larger size turns from clearly better to clearly worse."""
    p, difference, sigma = gap(counts, small, large)
    z = difference / sigma

    def evidence(side: Floats) -> float:
        """Returns the highest pooled z score of the first few points, or of the last few."""
        pooled = np.sqrt(np.arange(1, len(side) + 1))
        return float(max((np.cumsum(side) / pooled).max(), (np.cumsum(side[::-1]) / pooled).max()))

    if len(p) < 2:
        return None
    split = int(np.argmin(np.cumsum(z)[:-1])) + 1
    if min(evidence(-z[:split]), evidence(z[split:])) < CLEAR_SIGMAS:
        return None
    middle = float(p[split - 1] + p[split]) / 2
    # Where nearly all shots fail, flat curves cross by chance.
    curve = counts.where(large == counts.L)
    first, last = curve.p[curve.p < middle][-1], curve.p[curve.p > middle][0]
    curve = curve.where((curve.p >= first / _NEARBY) & (curve.p <= last * _NEARBY))
    sides = [curve.where(curve.p < middle), curve.where(curve.p > middle)]
    below, above = (np.average(side.logits, weights=side.sigmas**-2) for side in sides)
    noise = np.sqrt(sum(1 / np.sum(side.sigmas**-2) for side in sides))
    return middle if above - below > 2 * CLEAR_SIGMAS * noise else None


def sure_bounds(counts: Counts) -> tuple[float, float]:
    """Returns a p that is surely below the threshold, and one that is surely above.

    Above it, one of the largest sizes fails far more often than a smaller one of them does at that
    p or a higher one. Below, it is the reverse. This assumes only that rates rise with p.
    """
    least_L = max(counts.sizes[-_SURE_SIZES:][0], _LEAST_SURE_L)
    counts = counts.where((counts.series == 0) & (least_L <= counts.L))
    # Each table has a row for each point, and a column for each point that it is compared with.
    p, is_larger = counts.p[:, None], counts.L[:, None] > counts.L
    difference = counts.logits[:, None] - counts.logits
    margin = _SURE_LOGITS + _SURE_SIGMAS * np.hypot(counts.sigmas[:, None], counts.sigmas)
    is_below = (is_larger & (p >= counts.p) & (difference < -margin)).any(axis=1)
    is_above = (is_larger & (p <= counts.p) & (difference > margin)).any(axis=1)
    low, high = counts.p[is_below].max(initial=0), counts.p[is_above].min(initial=1)
    return (float(low), float(high)) if low < high else (0.0, 1.0)


def rough_slopes(counts: Counts, centre: float, sizes: Floats) -> Floats:
    """Returns the slopes of these sizes' logits against p, from the curves that pass the centre."""
    scaled = []
    for L in counts.sizes:
        curve = counts.where((counts.L == L) & (counts.series == 0))
        if not 0 < (above := int(np.searchsorted(curve.p, centre))) < len(curve):
            continue
        below, logits = above - 1, curve.logits
        # Close points differ by little more than noise, so the span grows until the rise is clear.
        while logits[above] - logits[below] < 1 and above - below < len(curve) - 1:
            below, above = max(below - 1, 0), min(above + 1, len(curve) - 1)
        rise = max(logits[above] - logits[below], 0.1)
        scaled.append(rise / (curve.p[above] - curve.p[below]) / L**_USUAL_INVERSE_NU)
    slopes: Floats = np.median(scaled or [0.0]) * sizes**_USUAL_INVERSE_NU
    return slopes


def pair_crossing(
    counts: Counts, small: float, large: float, near: float
) -> tuple[float, float] | None:
    """Returns where low-order fits of two curves meet, and its sigma.

    That is None unless the larger size is clearly steeper there. A slope that is steep by chance
    would give too small a sigma, so the sigma uses the least slope that the counts allow.
    """
    curves = [counts.where(size == counts.L) for size in (small, large)]
    if min(map(len, curves)) < 2:
        return None
    degree, width = 1 if min(map(len, curves)) < 4 else 2, np.ptp(counts.p)
    fits = [
        np.polyfit((c.p - near) / width, c.logits, degree, w=1 / c.sigmas, cov="unscaled")
        for c in curves
    ]
    difference, covariance = fits[1][0] - fits[0][0], fits[0][1] + fits[1][1]
    for root in (root.real for root in np.roots(difference) if root.imag == 0):
        p, slope = near + root * width, np.polyval(np.polyder(difference), root)
        powers = np.vander([root], degree + 1)[0]
        rises = np.append(np.arange(degree, 0, -1) * powers[1:], 0)
        slope -= CLEAR_SIGMAS * np.sqrt(rises @ covariance @ rises)
        if slope > 0 and curves[0].p[0] <= p <= curves[0].p[-1]:
            return float(p), float(width * np.sqrt(powers @ covariance @ powers) / slope)
    return None
