"""One family's search for its threshold: it looks at the counts, and says what to run next."""

from collections.abc import Iterator

from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.fit.families import describe
from gpu_hdrg.plots.tables import threshold_text
from gpu_hdrg.results.rows import Row
from gpu_hdrg.search.bracket import pilot_stages
from gpu_hdrg.search.refine import Refinement
from gpu_hdrg.search.state import SearchState, Shots
from gpu_hdrg.search.time_budget import GiveUp, TimeBudget
from gpu_hdrg.sweep.search_settings import ThresholdSettings


class ThresholdSearch:
    """The search for one threshold. It brackets the crossing, and then refines the fit."""

    def __init__(self, settings: ThresholdSettings) -> None:
        self._settings, self.state = settings, SearchState(settings, [])
        self._time_budget = TimeBudget(
            f"precision {settings.precision:g}", settings.max_shots is not None
        )
        self._workers = 1
        self._reason: str | None = None  # why it stopped short
        self._stages = self._search()

    def advance(self, rows: list[Row], workers: int) -> dict[Task, int]:
        """Takes all rows of the file, and returns the shots to add to each point, if any."""
        self.state, self._workers = SearchState(self._settings, rows), workers
        try:
            return next(filter(None, map(self.state.missing, self._stages)), {})
        except GiveUp as reason:
            self._reason = str(reason)
            return {}

    def status(self) -> tuple[str, str]:
        """Returns the family's name, and how far it has come."""
        if not (row := self.state.finding.row):
            return "", ""
        state = "looking for the crossing" if row["p_c"] is None else threshold_text(row)
        return describe(row), f"{state}, L up to {row['sizes'][-1]}"

    def result(self) -> Row:
        """Returns the fit. If the search stopped short, its first warning says why."""
        row = self.state.finding.row
        if self._reason is None:
            return row
        if row["p_c"] is None:
            why_none = row["warnings"] if self.state.finding.fit_sets else []
            return row | {"warnings": [self._reason, *why_none]}
        reached = f"the precision is {(row['high'] - row['low']) / 2:.2g}"
        short = f"{reached}, and the search for {self._settings.precision:g} ended: {self._reason}"
        return row | {"warnings": [short, *row["warnings"]]}

    def _search(self) -> Iterator[Shots]:
        """Yields the shots that each stage wants: pilot runs until there is a fit, then more."""
        pilots = pilot_stages(lambda: self.state)
        while True:
            if not self.state.fit_sets:
                yield next(pilots)
                continue
            refinement = Refinement(self.state)
            if refinement.is_done:
                return
            refinement.check_cost(self._time_budget, self._workers)
            if not self.state.missing(wanted := refinement.stage()):
                raise GiveUp(
                    f"the points that matter have max_shots {self._settings.max_shots}. Raise it."
                    if self._settings.max_shots
                    else "the fit suggests no further point. Run a grid round the crossing into "
                    "this file, and search again."
                )
            yield wanted
