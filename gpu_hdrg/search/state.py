"""What a threshold search knows: the rows of its family, and their fit."""

import math
from functools import cached_property

from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.drift import FitSet
from gpu_hdrg.fit.families import Family, families
from gpu_hdrg.fit.threshold import Finding, Fitting, examine
from gpu_hdrg.labels import P_ERASE, P
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.search_settings import ThresholdSettings

Shots = dict[tuple[int, float], int]  # by L and the rate along the axis

_SHARED = ("kind", "code", "name", "model", "dim", "decoder", "shifts")


class SearchState:
    """The rows that a file holds of one family, and what a fit makes of them."""

    def __init__(self, settings: ThresholdSettings, rows: list[Row]) -> None:
        self.settings, axis = settings, settings.axis
        labels = settings.first_task.labels.as_row()
        shared = (*_SHARED, P_ERASE if axis == P else P)
        self._alike = [row for row in rows if all(row.get(k) == labels.get(k) for k in shared)]
        own = sorted(filter(self._is_own, self._alike), key=lambda row: (row["L"], row[axis]))
        self.counts = Counts.of(own, axis)
        self.held: Shots = {}
        for row in own:  # an old file can have two at one place
            place = row["L"], row[axis]
            self.held[place] = self.held.get(place, 0) + row["shots"]

    @cached_property
    def family(self) -> Family | None:
        """The family as `threshold` forms it, so with any other sizes that the file holds."""
        shares = [
            (sum(map(self._is_own, family.rows)), family)
            for family in families(self._alike, self.settings.axis)
        ]
        own_rows, family = max(shares, key=lambda pair: pair[0], default=(0, None))
        return family if own_rows > 0 else None

    @cached_property
    def finding(self) -> Finding:
        return Finding({}, []) if self.family is None else examine(self.family, Fitting())

    @property
    def fit_sets(self) -> list[FitSet]:
        """The fits that cover drift, or all of them if the search has too few sizes for that."""
        if len(self.settings.first_tasks) < 3:
            return self.finding.fit_sets
        return [fit_set for fit_set in self.finding.fit_sets if fit_set.corrected]

    def missing(self, wanted: Shots) -> dict[Task, int]:
        """Returns the shots to add to each point, so that it has the wanted ones."""
        more, block = {}, self.settings.first_task.block
        for (L, rate), shots in wanted.items():
            whole_blocks = min(math.ceil(shots / block) * block, self.settings.shot_limit)
            if (lacking := whole_blocks - self.held.get((L, rate), 0)) > 0:
                more[self.settings.experiment.at(L, rate)] = int(lacking)
        return more

    def _is_own(self, row: Row) -> bool:
        """Returns whether the search could add shots to this row's point."""
        settings = self.settings
        if row["L"] not in settings.first_tasks:
            return False
        if settings.rate_limit < 1 and row[settings.axis] >= settings.rate_limit:
            return False
        labels = settings.experiment.at(row["L"], row[settings.axis]).labels.as_row()
        names = ["rounds", "code_id", "revision"]
        if (labels["rounds"] or 1) > 1:
            names.append("p_measure")
        return all(row[name] == labels[name] for name in names)
