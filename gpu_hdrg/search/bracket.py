"""The start of a threshold search: pilot runs, from no knowledge to curves that can be fitted."""

from collections.abc import Callable, Iterator

import numpy as np

from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import (
    CLEAR_SIGMAS,
    PILOT_SHOTS,
    SCANNING_SHOTS,
    gap,
    rough_crossing,
    rough_slopes,
)
from gpu_hdrg.search.pairs import on_grid, round_step
from gpu_hdrg.search.state import SearchState, Shots
from gpu_hdrg.search.time_budget import GiveUp

_RATE_RATIO = 1.25  # between neighbouring rates of the scan
_LEAST_P = 1e-4
# A crossing could hide where the failure rate jumps by more than this. It halves with more shots.
_MAX_JUMP = 0.2
_SATURATED = 0.95  # of the highest failure rate. Above it, and at 0, all sizes look alike.
# Each try at curves through the crossing has so many shots a point, and points so far apart.
_CURVE_SHOTS = (PILOT_SHOTS, PILOT_SHOTS, 512, 1024, 2048, 4096, 8192, 16384)
_CURVE_STEP_LOGITS = 0.7


def pilot_stages(current: Callable[[], SearchState]) -> Iterator[Shots]:
    """Yields stage after stage, for as long as the caller finds no fit.

    `current` returns the search's state, with the shots of all the stages so far.
    """
    settings = current().settings
    small, large, *larger = settings.first_tasks
    scan = _scan(current, small, large)
    for attempt, shots in enumerate(_CURVE_SHOTS):
        # More points can blur a crossing that was chance, or barely clear. The scan then goes on.
        while not _is_bracketed(current().counts, large) and (stage := next(scan, None)):
            yield stage
        state = current()
        if (centre := rough_crossing(state.counts)) is None:
            break
        if attempt > 0 and state.finding.fit_sets:
            fitted = state.finding.fit_sets[0].plain.p_c
            if rough_slopes(state.counts, fitted, state.counts.L).any():
                centre = fitted
        sizes = [small, large] if attempt == 0 else [small, large, *larger[:1]]
        yield _curves_through(state, centre, sizes, shots)
    raise GiveUp(_why_there_is_no_fit(current()))


def _curves_through(state: SearchState, centre: float, sizes: list[int], shots: int) -> Shots:
    """Returns five points of each size, round the centre."""
    wanted: Shots = {}
    for L in sizes:
        (slope,) = rough_slopes(state.counts, centre, np.array([L]))
        step = round_step(_CURVE_STEP_LOGITS / slope)
        for steps_away in range(-2, 3):
            p = on_grid(centre + steps_away * step, step)
            if 0 < p < state.settings.rate_limit:
                wanted[L, p] = shots
    return wanted


def _why_there_is_no_fit(state: SearchState) -> str:
    counts = state.counts
    trouble = "there is no crossing" if rough_crossing(counts) is None else "no scaling law fits"
    remedy = "give larger sizes as L"
    if state.settings.shot_limit < _CURVE_SHOTS[-1]:
        remedy = f"raise max_shots, or {remedy}"
    return (
        f"{trouble}: L = {', '.join(f'{L:g}' for L in counts.sizes)} were tried from "
        f"{state.settings.axis} = {counts.p.min():g} to {counts.p.max():g}, with up to "
        f"{counts.shots.max():.0f} shots. If you expect a threshold, {remedy}."
    )


def _is_bracketed(counts: Counts, large: int) -> bool:
    return not _rates_in_jumps(counts, large, _MAX_JUMP) and rough_crossing(counts) is not None


def _rates_in_jumps(counts: Counts, L: int, max_jump: float) -> list[float]:
    """Returns the rate in the middle of each steep step of a curve."""
    curve = counts.where(counts.L == L)
    is_clear = np.diff(curve.logits) > CLEAR_SIGMAS * np.hypot(curve.sigmas[1:], curve.sigmas[:-1])
    can_be_split = np.diff(curve.p) > 0.02 * curve.p[1:]
    is_jump = (np.diff(curve.hits / curve.shots) > max_jump) & is_clear & can_be_split
    return [_rounded(p) for p in ((curve.p[1:] + curve.p[:-1]) / 2)[is_jump]]


def _scan(current: Callable[[], SearchState], small: int, large: int) -> Iterator[Shots]:
    """Widens the range of p, then takes more shots, until the curves clearly do not cross."""
    settings = current().settings
    limit, saturated = settings.rate_limit, _SATURATED * settings.highest_failure_rate
    first = min(settings.guess, 0.9 * limit)
    rates = [_rounded(first / _RATE_RATIO), _rounded(first)]
    low, high = 0.0, limit  # the rates that are still in question lie between these
    for level, shots in enumerate(SCANNING_SHOTS):
        while True:
            yield {
                (L, p): shots if low <= p <= high else PILOT_SHOTS
                for L in (small, large)
                for p in rates
            }
            counts = current().counts
            new = set(_rates_in_jumps(counts, large, _MAX_JUMP / 2**level))
            counts = counts.where(np.isin(counts.L, (small, large)) & np.isin(counts.p, rates))
            p, difference, sigma = gap(counts, small, large)
            z, failure_rates = difference / sigma, counts.hits / counts.shots
            high = p[z > 2 * CLEAR_SIGMAS].min(initial=limit)
            low = p[(z < -2 * CLEAR_SIGMAS) & (p < high)].max(initial=0.0)

            lower = _rounded(rates[0] / _RATE_RATIO)
            lowest_fails = failure_rates[counts.p == rates[0]].max() > 0
            if low == 0 and lowest_fails and lower >= _LEAST_P:
                new.add(lower)

            higher = _rounded(min(rates[-1] * _RATE_RATIO, (rates[-1] + limit) / 2))
            may_cross_higher = high == limit and z[-1] < CLEAR_SIGMAS
            is_saturated = failure_rates[counts.p == rates[-1]].min() >= saturated
            if may_cross_higher and not is_saturated and higher < 0.98 * limit:
                new.add(higher)

            if new <= set(rates):
                break
            rates = sorted({*rates, *new})


def _rounded(p: float) -> float:
    return float(f"{p:.3g}")
