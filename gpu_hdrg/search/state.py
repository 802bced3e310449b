"""What a threshold search knows: the rows of its family, and their fit."""

import math
from functools import cached_property

from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.drift import FitSet
from gpu_hdrg.fit.families import Family, families
from gpu_hdrg.fit.threshold import Finding, Fitting, examine
from gpu_hdrg.labels import P_ERASE, P
from gpu_hdrg.results.statistics import Row
from gpu_hdrg.sweep.search_settings import ThresholdSettings

Shots = dict[tuple[int, float], int]  # by L and the rate along the axis

_SHARED = ("kind", "code", "name", "model", "dim", "decoder")


class SearchState:
    """The rows that a file holds of one family, and what a fit makes of them."""

    def __init__(self, settings: ThresholdSettings, rows: list[Row]) -> None:
        self.settings, self.tasks, self.axis, self.guess = (
            settings,
            settings.first_tasks,
            settings.axis,
            settings.guess,
        )
        first = next(iter(self.tasks.values()))
        self._block = first.block
        self.limit = min(task.highest_p for task in self.tasks.values()) if self.axis == P else 1.0
        self.ceiling = 1.0  # of a failure rate
        if first.labels.decoder and first.labels.dim:
            self.ceiling -= float(first.labels.dim) ** -first.details.logical_count
        self.most_shots = settings.max_shots or math.inf
        labels = first.labels.as_row()
        shared = (*_SHARED, P_ERASE if self.axis == P else P)
        self._alike = [row for row in rows if all(row.get(k) == labels.get(k) for k in shared)]
        self.rows = sorted(
            filter(self._owns, self._alike), key=lambda row: (row["L"], row[self.axis])
        )
        self.counts = Counts.of(self.rows, self.axis)
        self.held: Shots = {}
        for row in self.rows:  # an old file can have two at one place
            place = row["L"], row[self.axis]
            self.held[place] = self.held.get(place, 0) + row["shots"]

    @cached_property
    def family(self) -> Family | None:
        """As `threshold` forms it, so with any other sizes that the file holds."""
        group = families(self._alike, self.axis)
        ours = [family for family in group if any(map(self._owns, family.rows))]
        return max(ours, key=lambda family: sum(map(self._owns, family.rows)), default=None)

    @cached_property
    def finding(self) -> Finding:
        return Finding({}, []) if self.family is None else examine(self.family, Fitting())

    @property
    def fit_sets(self) -> list[FitSet]:
        """Those that cover drift, if there are sizes enough for that."""
        return [a for a in self.finding.fit_sets if a.corrected or len(self.tasks) < 3]

    def missing(self, wanted: Shots) -> dict[Task, int]:
        """Returns the shots to add to each point, so that it has the wanted ones."""
        more = {}
        for (L, rate), shots in wanted.items():
            whole_blocks = min(math.ceil(shots / self._block) * self._block, self.most_shots)
            if (lacking := whole_blocks - self.held.get((L, rate), 0)) > 0:
                more[self.settings.experiment.at(L, rate)] = int(lacking)
        return more

    def _owns(self, row: Row) -> bool:
        if row["L"] not in self.tasks or (self.axis == P and row[P] >= self.limit < 1):
            return False
        labels = self.settings.experiment.at(row["L"], row[self.axis]).labels.as_row()
        names = ["rounds", "code_id", "revision"]
        if (labels["rounds"] or 1) > 1:
            names.append("p_measure")
        return all(row[name] == labels[name] for name in names)
