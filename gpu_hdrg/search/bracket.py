"""The start of a threshold search: from no knowledge to curves that can be fitted."""

from collections.abc import Callable, Iterator

import numpy as np

from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import (
    CLEAR,
    PILOT_SHOTS,
    SCANNING_SHOTS,
    gap,
    rough_crossing,
    rough_slopes,
)
from gpu_hdrg.search.pairs import on_grid, round_step
from gpu_hdrg.search.state import SearchState, Shots
from gpu_hdrg.search.time_budget import GiveUp

_RATIO = 1.25  # between neighbouring rates
_LEAP = 0.2  # in the failure rate, from one p to the next. With more shots, less counts.
_LEAST_P = 1e-4
_SETTLING_SHOTS = (PILOT_SHOTS, PILOT_SHOTS, 512, 1024, 2048, 4096, 8192, 16384)
_SATURATED = 0.95  # of the highest rate. Above it, and at 0, no size can differ from another.


def bracket(look: Callable[[], SearchState]) -> Iterator[Shots]:
    """Stage after stage, for as long as the caller finds no fit."""
    small, large, *larger = look().tasks
    scanning = _scan(look, small, large)
    for attempt, shots in enumerate(_SETTLING_SHOTS):
        # More points can blur a crossing that was chance, or barely clear. The scan then goes on.
        while not _bracketed(look(), large) and (stage := next(scanning, None)):
            yield stage
        if (centre := rough_crossing(look().counts)) is None:
            break
        state = look()
        if attempt and state.finding.fit_sets:
            fitted = state.finding.fit_sets[0].plain.p_c
            centre = fitted if rough_slopes(state.counts, fitted, state.counts.L).any() else centre
        wanted: Shots = {}
        for rank, L in enumerate([small, large, *larger[: min((attempt + 1) // 2, 3)]]):
            step = round_step(0.7 / rough_slopes(state.counts, centre, np.array([L]))[0])
            rates = (on_grid(centre + k * step, step) for k in range(-2, 3))
            own = max(shots >> 2 * max(rank - 2, 0), PILOT_SHOTS)
            wanted |= {(L, p): own for p in rates if 0 < p < state.limit}
        yield wanted
    counts, capped = look().counts, look().most_shots < _SETTLING_SHOTS[-1]
    trouble = "there is no crossing" if rough_crossing(counts) is None else "no scaling law fits"
    raise GiveUp(
        f"{trouble}: L = {', '.join(f'{L:g}' for L in counts.sizes)} were tried from "
        f"{look().axis} = {counts.p.min():g} to {counts.p.max():g}, with up to "
        f"{counts.shots.max():.0f} shots. If you expect a threshold, "
        f"{'raise max_shots, or ' * capped}give larger sizes as L."
    )


def _bracketed(state: SearchState, large: int) -> bool:
    return not _in_leaps(state.counts, large) and rough_crossing(state.counts) is not None


def _in_leaps(counts: Counts, L: int, leap: float = _LEAP) -> list[float]:
    """Rates half way up each steep step of a curve, where a crossing could hide."""
    curve = counts.where(counts.L == L)
    clear = np.diff(curve.logits) > CLEAR * np.hypot(curve.sigmas[1:], curve.sigmas[:-1])
    apart = np.diff(curve.p) > 0.02 * curve.p[1:]
    leaps = (np.diff(curve.hits / curve.shots) > leap) & clear & apart
    return [_rounded(p) for p in ((curve.p[1:] + curve.p[:-1]) / 2)[leaps]]


def _scan(look: Callable[[], SearchState], small: int, large: int) -> Iterator[Shots]:
    """Widens the range of p, then takes more shots, until the curves clearly do not cross."""
    limit, ceiling = look().limit, look().ceiling
    first = min(look().guess, 0.9 * limit)
    rates = [_rounded(first / _RATIO), _rounded(first)]
    above, below = 0.0, limit  # the rates that are still in question lie between these
    for level, shots in enumerate(SCANNING_SHOTS):
        while True:
            yield {
                (L, p): shots if above <= p <= below else PILOT_SHOTS
                for L in (small, large)
                for p in rates
            }
            counts = look().counts
            counts = counts.where(np.isin(counts.L, (small, large)) & np.isin(counts.p, rates))
            p, difference, sigma = gap(counts, small, large)
            z, shares = difference / sigma, counts.hits / counts.shots
            below = p[z > 2 * CLEAR].min(initial=limit)
            above = p[(z < -2 * CLEAR) & (p < below)].max(initial=0.0)
            far = below == rates[0] or shares.min() >= _SATURATED * ceiling
            lower = _rounded(rates[0] / _RATIO ** (3 if far else 1))
            higher = _rounded(min(rates[-1] * _RATIO, (rates[-1] + limit) / 2))
            silent = shares[counts.p == rates[0]].max() == 0
            saturated = shares[counts.p == rates[-1]].min() >= _SATURATED * ceiling
            down = above == 0 and not silent and lower >= _LEAST_P
            up = below == limit and z[-1] < CLEAR and not saturated and higher < 0.98 * limit
            between = _in_leaps(look().counts, large, _LEAP / 2**level)
            new = {*[lower] * bool(down), *[higher] * bool(up), *between}
            if new <= set(rates):
                break
            rates = sorted({*rates, *new})


def _rounded(p: float) -> float:
    return float(f"{p:.3g}")
