"""A stage of a threshold search that has a fit: which sizes, and whether to go on at all."""

import math
from collections.abc import Mapping

import numpy as np

from gpu_hdrg.analysis.drift import narrowest
from gpu_hdrg.analysis.scaling import P_C
from gpu_hdrg.search.allocation import (
    Pair,
    allocate,
    fewest_shots,
    pairs_for,
    work_of,
    work_to_reach,
)
from gpu_hdrg.search.patience import GiveUp, Patience
from gpu_hdrg.search.survey import Shots, Survey

_SIZES = 4  # three fit the drift, and the fourth checks that fit
_GROWTH = 2.0  # a stage's most work, over all the work before it
_SPAN = 32  # of the sizes that an estimate of the work counts on
# Sizes are too small if larger ones would be this much cheaper, and the work is not a trifle.
_WASTE, _TRIFLE = 4.0, 1 << 27


class Refinement:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._aim, accounts = survey, survey.aim, survey.accounts
        sizes = sorted({*accounts[0].counts.sizes, *survey.counts.sizes})
        self._unused = [L for L in survey.codes if sizes[-1] < L]
        self._young = len(sizes) < _SIZES and bool(self._unused)
        best = narrowest(accounts)
        self.done = best.half_width <= self._aim.precision and not self._young
        self._centre = float(np.clip(best.estimate(), best.counts.p.min(), best.counts.p.max()))
        # Shots are planned for the smallest sizes whose drift leaves room for the precision.
        sound = [a for a in accounts if a.stretch == 1 and a.stubborn <= self._aim.precision / 2]
        self._sound, self._account = bool(sound), sound[0] if sound else accounts[-1]
        self._fit, smallest = self._account.slowest, self._account.counts.sizes[0]
        self._costs = {L: work_of(code) for L, code in survey.codes.items() if smallest <= L}
        ratio = self._aim.precision / self._account.half_width
        self._sigma = self._fit.sigma(P_C) * min(0.97 * ratio, 0.93)
        self._fewest = min(fewest_shots(self._fit), survey.most_shots)
        spent = sum(shots * work_of(survey.codes[L]) for (L, _), shots in survey.held.items())
        self._spent = float(max(spent, 2 * self._fewest * min(self._costs.values(), default=1)))

    def weigh(self, patience: Patience, workers: int) -> None:
        """Gives up where the rest cannot be had, or is not worth its cost."""
        account, aim = self._account, self._aim
        costly = aim.max_shots is None and self._spent > _TRIFLE
        stuck = costly or account.stubborn > aim.precision or account.stretch > 2
        if not self._costs or (stuck and not self._sound and not self._unused):
            raise GiveUp(f"the crossings still drift, and {aim.size_limit}.")
        largest = max(_SPAN * min(self._costs), self._fit.law.largest)
        within = {L: cost for L, cost in self._costs.items() if largest >= L}
        work, seconds = self._work(within), sum(row["seconds"] for row in self._survey.rows)
        patience.weigh(seconds, work * seconds / self._spent, workers)
        if not costly or work < _WASTE * self._spent:
            return
        below, top = aim.sweep.codes[-2:]
        power = math.log(work_of(top) / work_of(below)) / math.log(top.L / below.L)
        larger = {top.L * k: work_of(top) * k**power for k in (2, 4) if largest >= top.L * k}
        if larger and work > _WASTE * self._work(within | larger):
            raise GiveUp(
                f"larger codes would get there for far less, but {aim.size_limit}, or give "
                "max_shots to go on with these."
            )

    def stage(self) -> Shots:
        held, unused = self._survey.held, self._unused
        on_offer = {L: cost for L, cost in self._costs.items() if L not in unused[1:]}
        pairs, newest = self._pairs(on_offer), len(on_offer) - 1
        taken = np.array([min(held.get((pair.L, p), 0) for p in pair.rates) for pair in pairs])
        room, budget = np.maximum(self._survey.most_shots - taken, 0.0), _GROWTH * self._spent
        if unused and not self._young and (room[:newest] == 0).any():  # or L would rise for ever
            room[[unused[0] == pair.L for pair in pairs]] = 0
        least = np.maximum(self._fewest - taken, 0)
        room[least * [pair.work for pair in pairs] > budget / 2] = 0
        shots = allocate(self._fit, pairs, room, budget, self._sigma)
        if unused and (self._young or not (self._sound and self._account.tested)):
            share = min(self._spent / 4 / pairs[newest].work, room[newest])
            shots[newest] = max(shots[newest], share, self._young)
        wanted: Shots = {}
        for pair, more in zip(pairs, shots.tolist(), strict=True):
            for at in ((pair.L, p) for p in pair.rates if more > 0):
                total = max(held.get(at, 0) + more, wanted.get(at, 0), self._fewest)
                wanted[at] = math.ceil(total)
        return wanted

    def _pairs(self, costs: Mapping[int, float]) -> list[Pair]:
        return pairs_for(self._fit, self._centre, costs, self._survey.limit)

    def _work(self, costs: Mapping[int, float]) -> float:
        return work_to_reach(self._fit, self._pairs(costs), self._spent, self._sigma)
