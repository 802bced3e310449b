"""A stage of a threshold search that has a fit: which sizes, and whether to go on at all."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_hdrg.fit.counts import Floats
from gpu_hdrg.fit.crossings import pair_crossing
from gpu_hdrg.fit.drift import FitSet, narrowest
from gpu_hdrg.fit.scaling import P_C
from gpu_hdrg.results.rates import Z_95
from gpu_hdrg.results.statistics import is_rare
from gpu_hdrg.search.forecast import Forecast
from gpu_hdrg.search.pairs import fewest_shots, pairs_for
from gpu_hdrg.search.state import SearchState, Shots
from gpu_hdrg.search.time_budget import GiveUp, TimeBudget

_SIZES = 4  # three fit the drift, and the fourth checks that fit
# The largest sizes' crossing has a 99% interval. Three quarters of that is the 95% interval of its
# shot noise, so a quarter of the precision is left for its drift.
_DRIFT_SHARE = 0.25
_GROWTH = 2.0  # a stage's most work, over all the work before it
_ROUGH = 0.03  # of the threshold. From a wider interval, a forecast can be ten times off.
_BLIND = 0.25  # and a wider one than this says no more about the work that is left
_SPAN = 32  # of the sizes that an estimate of the work counts on
# Sizes are too small if larger ones would be this much cheaper, and the work is not a trifle.
_WASTE, _TRIFLE = 4.0, 1 << 27


def _centre(fit_sets: list[FitSet]) -> float:
    """Where the largest curves clearly cross. An extrapolation could lead ever further off."""
    centre = fit_sets[0].plain.p_c
    for fit in (fit_set.plain for fit_set in fit_sets[1:]):
        if abs(fit.p_c - centre) > Z_95 * fit.sigma(P_C):
            centre = fit.p_c
    return centre


def _drift_left(fit_sets: list[FitSet]) -> float:
    """How far from the threshold the two largest sizes may still cross.

    That is the furthest that any smaller pair strays beyond one sigma, if that fades only as 1/L.
    With two sigmas, or with the last pairs alone, it covers no better than without this rule.
    """
    counts, threshold = fit_sets[0].counts, narrowest(fit_sets).estimate()
    counts = counts.where(counts.series == 0)
    drift = 0.0
    for small, large in itertools.pairwise(counts.sizes[:-1]):
        if crossing := pair_crossing(counts, small, large, threshold):
            p, sigma = crossing
            drift = max(drift, (abs(p - threshold) - sigma) * large / counts.sizes[-1])
    return drift


class Refinement:
    """The next stage of a search, planned from its present fit."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._settings, best = state, state.settings, narrowest(state.fit_sets)
        sizes = sorted({*state.fit_sets[0].counts.sizes, *state.counts.sizes})
        self._unused = [L for L in state.tasks if sizes[-1] < L]
        narrow = best.half_width <= self._settings.precision
        withheld = narrow and state.finding.row["p_c"] is None  # which a larger size may mend
        # A rough fit would see a drift in its own noise, and race on to the largest size.
        allowed_drift = _DRIFT_SHARE * self._settings.precision
        drifting = narrow and _drift_left(state.fit_sets) > allowed_drift
        self._young = (len(sizes) < _SIZES or withheld or drifting) and bool(self._unused)
        self.done = narrow and not self._young
        self._centre = _centre(state.fit_sets)
        self._shortfall = min(best.half_width, _BLIND * self._centre) / self._settings.precision
        self._target = min(0.98 * self._settings.precision, 0.95 * best.half_width)
        self._rough = best.half_width > _ROUGH * self._centre
        self._costs = {L: task.work for L, task in state.tasks.items()}
        self._fewest = min(fewest_shots(best.plain), state.most_shots)
        rows = state.family.rows if state.family else []  # some may be of other sizes
        rows = [row for row in rows if not is_rare(row)]
        self._spent = sum(row["shots"] * self._cost_at(row["L"]) for row in rows)
        self._seconds = sum(row["seconds"] for row in rows)

    def _cost_at(self, L: int) -> float:
        (below, low), (top, high) = list(self._costs.items())[-2:]
        return self._costs.get(L, high * math.pow(L / top, math.log(high / low, top / below)))

    @cached_property
    def _choice(self) -> tuple[FitSet, float]:
        """The smallest size to plan for, as its fits, and the work that is left with it."""
        fit_sets = [a for a in self._state.fit_sets if a.counts.sizes[0] <= max(self._costs)]
        if not fit_sets:
            raise GiveUp(f"the crossings still drift, and {self._settings.size_limit}.")
        sound = [fit_set for fit_set in fit_sets if fit_set.stretch == 1] or fit_sets[-1:]
        works = [(fit_set, self._work(fit_set, self._costs)) for fit_set in sound]
        return min(reversed(works), key=lambda pair: pair[1])

    def weigh(self, time_budget: TimeBudget, workers: int) -> None:
        """Gives up where the rest cannot be had, or is not worth its cost."""
        (fit_set, work), settings = self._choice, self._settings
        costly = settings.max_shots is None and self._spent > _TRIFLE
        stuck = fit_set.stubborn > settings.precision or fit_set.stretch > 2
        if not self._unused and (stuck or (costly and math.isinf(work))):
            raise GiveUp(f"the crossings still drift, and {settings.size_limit}.")
        # A forecast from few shots can see a drift that is not there, or a doubt that will pass.
        hopeful = replace(self._state.fit_sets[0], caution=1.0)
        work = min(work, 2 * self._work(hopeful, self._costs, steady=True))
        work = min(work, _WASTE * self._spent * self._shortfall**2)
        needed, doubt = work * self._seconds / self._spent, min(math.sqrt(self._shortfall), 10)
        time_budget.weigh(self._seconds, needed, workers, self._rough, max(doubt, 1))
        if not costly or work < _WASTE * self._spent:
            return
        larger = {L: self._cost_at(L) for L in (2 * max(self._costs), 4 * max(self._costs))}
        if not self._unused and work > _WASTE * self._work(fit_set, self._costs | larger):
            raise GiveUp(
                f"larger codes would get there for far less, but {settings.size_limit}, or give "
                "max_shots to go on with these."
            )

    def stage(self) -> Shots:
        """A share of the whole way to the aim, on the sizes so far and one more."""
        (fit_set, work), held, unused = self._choice, self._state.held, self._unused
        on_offer = {L: cost for L, cost in self._costs.items() if L not in unused[1:]}
        forecast = self._forecast(fit_set, on_offer)
        pairs, newest = forecast.pairs, len(forecast.pairs) // 2 - 1
        costs = np.array([pair.work for pair in pairs])
        taken = np.array([min(held.get((pair.L, p), 0) for p in pair.rates) for pair in pairs])
        room = np.maximum(self._state.most_shots - taken, 0.0)
        budget = max(_GROWTH * self._spent, 2 * self._fewest * costs.min())
        capped = self._settings.max_shots is not None and not self._young
        if unused and capped and self._cap_binds(forecast, room):  # or L would rise for ever
            room[[unused[0] == pair.L for pair in pairs]] = 0
        room[np.maximum(self._fewest - taken, 0) * costs > budget / 2] = 0
        shots = forecast.design(self._target, self._spent, room).shots
        # A forecast is rough, so a long way is not gone in one stage, even where it could be.
        planned = max(float(shots @ costs), 1.0)
        shots *= min(1.0, min(budget, max(planned / 2, self._spent / 2)) / planned)
        if unused and (
            self._young or math.isinf(work) or fit_set.stretch > 1 or not fit_set.tested
        ):
            share = min(self._spent / 4 / costs[newest], room[newest])
            shots[newest] = max(shots[newest], share, self._young)
        wanted: Shots = {}
        for pair, more in zip(pairs, shots.tolist(), strict=True):
            for at in ((pair.L, p) for p in pair.rates if more > 0):
                total = max(held.get(at, 0) + more, wanted.get(at, 0), self._fewest)
                wanted[at] = math.ceil(total)
        return wanted

    def _cap_binds(self, forecast: Forecast, room: Floats) -> bool:
        free = forecast.design(self._target, self._spent).shots
        within = forecast.design(self._target, self._spent, room).work
        return bool((free > room).any()) and math.isinf(within)

    def _forecast(
        self, fit_set: FitSet, costs: Mapping[int, float], steady: bool = False
    ) -> Forecast:
        smallest, largest = fit_set.counts.sizes[[0, -1]]
        within = {
            L: c for L, c in costs.items() if smallest <= L <= max(_SPAN * smallest, 2 * largest)
        }
        return Forecast(
            fit_set, pairs_for(fit_set.plain, self._centre, within, self._state.limit), steady
        )

    def _work(self, fit_set: FitSet, costs: Mapping[int, float], steady: bool = False) -> float:
        return self._forecast(fit_set, costs, steady).design(self._target, self._spent).work
