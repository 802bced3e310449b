"""The start of a threshold search: from no knowledge to curves that can be fitted."""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from gpu_hdrg.analysis.counts import Counts
from gpu_hdrg.analysis.crossings import CLEAR, gap, rough_crossing
from gpu_hdrg.search.allocation import on_grid, round_step
from gpu_hdrg.search.patience import GiveUp
from gpu_hdrg.search.survey import Shots, Survey

_RATIO = 1.25  # between neighbouring rates
_LEAST_P = 1e-4
_SCANNING_SHOTS = (256, 1024, 4096, 16384)
_SETTLING_SHOTS = (256, 256, 512, 1024, 2048, 4096, 8192, 16384)
_SATURATED = 0.95  # of the highest rate. Above it, and at 0, no size can differ from another.


def bracket(look: Callable[[], Survey]) -> Iterator[Shots]:
    """Stage after stage, for as long as the caller finds no fit."""
    small, large, *larger = look().codes
    centre = yield from _scan(look, small, large)
    for attempt, shots in enumerate(_SETTLING_SHOTS):
        survey = look()
        # More points can blur a crossing that was only just clear. More shots then decide.
        if (centre := rough_crossing(survey.counts) or centre) is None:
            break
        if attempt and survey.finding.accounts:
            centre = survey.finding.accounts[0].plain.p_c
        slope = _rough_slope(survey.counts.where(large == survey.counts.L), centre)
        wanted: Shots = {}
        for rank, L in enumerate([small, large, *larger[: min((attempt + 1) // 2, 3)]]):
            step = round_step(0.7 / (slope * (L / large) ** 0.7))
            rates = (on_grid(centre + k * step, step) for k in range(-2, 3))
            own = max(shots >> 2 * max(rank - 2, 0), _SETTLING_SHOTS[0])
            wanted |= {(L, p): own for p in rates if 0 < p < survey.limit}
        yield wanted
    counts, capped = look().counts, look().most_shots < _SETTLING_SHOTS[-1]
    trouble = "there is no crossing" if rough_crossing(counts) is None else "no scaling law fits"
    raise GiveUp(
        f"{trouble}: L = {', '.join(f'{L:g}' for L in counts.sizes)} were tried from p = "
        f"{counts.p.min():g} to {counts.p.max():g}, with up to {counts.shots.max():.0f} shots. If "
        f"you expect a threshold, {'raise max_shots, or ' * capped}give larger sizes as L."
    )


def _scan(
    look: Callable[[], Survey], small: int, large: int
) -> Generator[Shots, None, float | None]:
    """Widens the range of p, then takes more shots, until the curves cross or clearly do not."""
    limit, ceiling = look().limit, look().ceiling
    first = min(look().aim.sweep.p[0], 0.9 * limit)
    rates = [_rounded(first / _RATIO), _rounded(first)]
    above, below = 0.0, limit  # the rates that are still in question lie between these
    for shots in _SCANNING_SHOTS:
        while True:
            yield {
                (L, p): shots if above <= p <= below else _SCANNING_SHOTS[0]
                for L in (small, large)
                for p in rates
            }
            counts = look().counts
            counts = counts.where(np.isin(counts.L, (small, large)) & np.isin(counts.p, rates))
            if (centre := rough_crossing(counts)) is not None:
                return centre
            p, difference, sigma = gap(counts, small, large)
            z, shares = difference / sigma, counts.hits / counts.shots
            below = p[z > 2 * CLEAR].min(initial=limit)
            above = p[(z < -2 * CLEAR) & (p < below)].max(initial=0.0)
            lower = _rounded(rates[0] / (_RATIO**3 if below == rates[0] else _RATIO))
            higher = _rounded(min(rates[-1] * _RATIO, (rates[-1] + limit) / 2))
            silent = shares[counts.p == rates[0]].max() == 0
            saturated = shares[counts.p == rates[-1]].min() >= _SATURATED * ceiling
            down = z.min() > -CLEAR and not silent and lower >= _LEAST_P
            up = below == limit and z[-1] < CLEAR and not saturated and higher < 0.98 * limit
            if not (down or up):
                break
            rates = [lower] * bool(down) + rates + [higher] * bool(up)
        # Where all shots fail at one rate and none at the last, the crossing hides between them.
        curve = counts.where(large == counts.L)
        steepest = int(np.argmax(np.diff(curve.logits)))
        rates = sorted({*rates, _rounded(curve.p[steepest : steepest + 2].mean())})
    return None


def _rough_slope(curve: Counts, centre: float) -> float:
    """Of the logit against p, from the points on either side."""
    above = int(np.clip(np.searchsorted(curve.p, centre), 1, len(curve) - 1))
    below = above - 1
    # Close points differ by little more than noise, so the span grows until the rise is clear.
    while curve.logits[above] - curve.logits[below] < 1 and above - below < len(curve) - 1:
        below, above = max(below - 1, 0), min(above + 1, len(curve) - 1)
    rise = max(curve.logits[above] - curve.logits[below], 0.5)
    return float(rise / (curve.p[above] - curve.p[below]))


def _rounded(p: float) -> float:
    return float(f"{p:.3g}")
