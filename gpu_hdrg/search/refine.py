"""A stage of a threshold search that has a fit: which shots come next, and whether any should.

*Work* is shots times their cost, by `Task.work`. docs/statistics.md has the whole method.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gpu_hdrg.fit.counts import Floats
from gpu_hdrg.fit.crossings import pair_crossing, sure_bounds
from gpu_hdrg.fit.drift import FitSet, central_crossing, narrowest
from gpu_hdrg.results.rows import is_rare
from gpu_hdrg.search.forecast import Forecast
from gpu_hdrg.search.pairs import fewest_shots, pairs_for
from gpu_hdrg.search.state import SearchState, Shots
from gpu_hdrg.search.time_budget import GiveUp, TimeBudget

_MIN_SIZES = 4  # three fit the drift, and the fourth checks that fit
# The largest sizes' crossing has a 99% interval. Three quarters of that is the 95% interval of its
# shot noise, so a quarter of the precision is left for its drift.
_DRIFT_SHARE = 0.25
_MAX_STAGE_GROWTH = 2.0  # a stage's work, over all the work before it
# Of the sizes in a forecast. Far past a fit's own sizes, its points can miss the crossing.
_MAX_SIZE_RATIO = 32
# A half width, over the threshold. From above it, a forecast of the work can be ten times off.
_ROUGH_RELATIVE_WIDTH = 0.03
_MAX_WASTE = 4.0  # it stops if sizes that it may not use would be so many times cheaper
_NEGLIGIBLE_WORK = 1 << 27  # a few seconds. It never stops for the cost before that.


def _drift_left(fit_sets: list[FitSet]) -> float:
    """Returns how far from the threshold the two largest sizes may still cross.

    Each smaller pair's crossing strays from it by some amount beyond one sigma. This is the
    largest of those, if it fades only as 1/L.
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
        self._state, self._settings = state, state.settings
        self._best = narrowest(state.fit_sets)
        self._centre = float(np.clip(central_crossing(state.fit_sets), *sure_bounds(state.counts)))
        self._costs = {L: task.work for L, task in state.settings.first_tasks.items()}
        self._sizes = sorted({*state.fit_sets[0].counts.sizes, *state.counts.sizes})
        self._unused_sizes = [L for L in self._costs if self._sizes[-1] < L]
        self._is_precise = self._best.half_width <= state.settings.precision
        # It aims a little lower than it must, and always lower than where it is.
        self._target = min(0.98 * state.settings.precision, 0.95 * self._best.half_width)
        rows = state.family.rows if state.family else []  # some may be of other sizes
        rows = [row for row in rows if not is_rare(row)]
        self._spent_work = sum(row["shots"] * self._cost_at(row["L"]) for row in rows)
        self._spent_seconds = sum(row["seconds"] for row in rows)

    @property
    def is_done(self) -> bool:
        return self._is_precise and not self._needs_larger_size

    @cached_property
    def _needs_larger_size(self) -> bool:
        """Whether it must go on to the next size, however narrow the interval is."""
        if not self._unused_sizes:
            return False
        if len(self._sizes) < _MIN_SIZES:
            return True
        if not self._is_precise:  # a rough fit would see a drift in its own noise
            return False
        if self._state.finding.row["p_c"] is None:
            return True
        return _drift_left(self._state.fit_sets) > _DRIFT_SHARE * self._settings.precision

    def stage(self) -> Shots:
        """Returns a part of the shots that would reach the precision, with at most one new size."""
        (fit_set, work), held = self._cheapest_plan, self._state.held
        costs_by_size = {L: c for L, c in self._costs.items() if L not in self._unused_sizes[1:]}
        forecast = self._forecast(fit_set, costs_by_size)
        pairs, spent = forecast.pairs, self._spent_work
        costs = np.array([pair.work for pair in pairs])
        fewest = min(fewest_shots(self._best.plain), self._settings.shot_limit)
        budget = max(_MAX_STAGE_GROWTH * spent, 2 * fewest * costs.min())

        taken = np.array([min(held.get((pair.L, p), 0) for p in pair.rates) for pair in pairs])
        most_shots = np.maximum(self._settings.shot_limit - taken, 0.0)
        if self._would_grow_to_evade_max_shots(forecast, most_shots):
            most_shots[[self._unused_sizes[0] == pair.L for pair in pairs]] = 0

        shots = forecast.design(self._target, spent, most_shots).shots
        # A forecast is rough, so a long way is not gone in one stage, even where it could be.
        planned = max(float(shots @ costs), 1.0)
        shots *= min(1.0, min(budget, max(planned, spent) / 2) / planned)

        if self._needs_larger_size or (self._unused_sizes and math.isinf(work)):
            largest = len(pairs) // 2 - 1  # the near pair of the largest size
            shots[largest] = max(
                shots[largest], min(spent / 4 / costs[largest], most_shots[largest])
            )
            if self._needs_larger_size:
                shots[largest] = max(shots[largest], 1)

        wanted: Shots = {}
        for pair, more in zip(pairs, shots.tolist(), strict=True):
            if more > 0:
                for point in ((pair.L, p) for p in pair.rates):
                    total = max(held.get(point, 0) + more, wanted.get(point, 0), fewest)
                    wanted[point] = math.ceil(total)
        return wanted

    def _would_grow_to_evade_max_shots(self, forecast: Forecast, most_shots: Floats) -> bool:
        """Whether only `max_shots` keeps it from the precision. L would then rise for ever."""
        if self._settings.max_shots is None or not self._unused_sizes or self._needs_larger_size:
            return False
        unlimited = forecast.design(self._target, self._spent_work)
        limited = forecast.design(self._target, self._spent_work, most_shots)
        return bool((unlimited.shots > most_shots).any()) and math.isinf(limited.work)

    def check_cost(self, time_budget: TimeBudget, workers: int) -> None:
        """Gives up if the precision cannot be reached, or is not worth its cost."""
        (fit_set, work), settings = self._cheapest_plan, self._settings
        minds_cost = settings.max_shots is None and self._spent_work > _NEGLIGIBLE_WORK
        is_stuck = fit_set.irreducible_half_width > settings.precision or fit_set.scale_factor > 2
        if not self._unused_sizes and (is_stuck or (minds_cost and math.isinf(work))):
            raise GiveUp(f"the crossings still drift, and {settings.size_limit}.")

        shortfall = self._best.half_width / settings.precision
        # A forecast from few shots can see a drift that is not there. So the work is at most four
        # times what the square law of shot noise gives.
        work = min(work, 4 * self._spent_work * shortfall**2)
        time_budget.weigh(
            self._spent_seconds,
            work * self._spent_seconds / self._spent_work,
            workers,
            rough=self._best.half_width > _ROUGH_RELATIVE_WIDTH * self._centre,
            overestimate=min(max(math.sqrt(shortfall), 1), 10),
        )

        if minds_cost and not self._unused_sizes and work >= _MAX_WASTE * self._spent_work:
            larger = {L: self._cost_at(L) for L in (2 * max(self._costs), 4 * max(self._costs))}
            if work > _MAX_WASTE * self._work_left(fit_set, self._costs | larger):
                raise GiveUp(
                    f"larger codes would get there for far less, but {settings.size_limit}, or "
                    "give max_shots to go on with these."
                )

    @cached_property
    def _cheapest_plan(self) -> tuple[FitSet, float]:
        """The fits whose smallest size leaves the least work, and that work."""
        largest = max(self._costs)
        usable = [own for own in self._state.fit_sets if own.counts.sizes[0] <= largest]
        if not usable:
            raise GiveUp(f"the crossings still drift, and {self._settings.size_limit}.")
        accepted = [fit_set for fit_set in usable if fit_set.scale_factor == 1] or usable[-1:]
        plans = [(fit_set, self._work_left(fit_set, self._costs)) for fit_set in accepted]
        return min(reversed(plans), key=lambda plan: plan[1])

    def _cost_at(self, L: int) -> float:
        """Returns the work of a shot. For another size, it follows the power of the last two."""
        (below, low), (top, high) = list(self._costs.items())[-2:]
        return self._costs.get(L, high * math.pow(L / top, math.log(high / low, top / below)))

    def _forecast(self, fit_set: FitSet, costs: Mapping[int, float]) -> Forecast:
        smallest, largest = fit_set.counts.sizes[[0, -1]]
        limit = max(_MAX_SIZE_RATIO * smallest, 2 * largest)
        within = {L: cost for L, cost in costs.items() if smallest <= L <= limit}
        pairs = pairs_for(fit_set.plain, self._centre, within, self._settings.rate_limit)
        return Forecast(fit_set, pairs)

    def _work_left(self, fit_set: FitSet, costs: Mapping[int, float]) -> float:
        forecast = self._forecast(fit_set, costs)
        return forecast.design(self._target, self._spent_work).work
