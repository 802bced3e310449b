"""One family's search for its threshold: it looks at the counts, and says what to run next."""

from collections.abc import Iterator

from gpu_hdrg.analysis.families import describe
from gpu_hdrg.analysis.tables import threshold_text
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.rows import Row
from gpu_hdrg.search.bracket import bracket
from gpu_hdrg.search.patience import GiveUp, Patience
from gpu_hdrg.search.refine import Refinement
from gpu_hdrg.search.survey import Shots, Survey
from gpu_hdrg.sweep.aims import ThresholdAim
from gpu_hdrg.sweep.plan import plan


class Hunt:
    def __init__(self, aim: ThresholdAim) -> None:
        self._guesses = [goal.point for goal in plan([aim.sweep])]
        self._aim, self.survey = aim, Survey(aim, self._guesses, [])
        self._patience = Patience(f"precision {aim.precision:g}", aim.max_shots is not None)
        self._workers = 1
        self._reason: str | None = None  # why it stopped short
        self._stages = self._search()

    def advance(self, rows: list[Row], workers: int) -> dict[Point, int]:
        """From all rows of the file, the shots to add to each point. Empty once it has ended."""
        self.survey, self._workers = Survey(self._aim, self._guesses, rows), workers
        try:
            return next(filter(None, map(self.survey.missing, self._stages)), {})
        except GiveUp as reason:
            self._reason = str(reason)
            return {}

    def status(self) -> tuple[str, str]:
        """The family's name, and how far it has come."""
        if not (row := self.survey.finding.row):
            return "", ""
        state = "looking for the crossing" if row["p_c"] is None else threshold_text(row)
        return describe(row), f"{state}, L up to {row['sizes'][-1]}"

    def result(self) -> Row:
        row = self.survey.finding.row
        if self._reason is None:
            return row
        if row["p_c"] is None:
            why_none = row["warnings"] if self.survey.finding.accounts else []
            return row | {"warnings": [self._reason, *why_none]}
        reached = f"the precision is {(row['high'] - row['low']) / 2:.2g}"
        short = f"{reached}, and the search for {self._aim.precision:g} ended: {self._reason}"
        return row | {"warnings": [short, *row["warnings"]]}

    def _search(self) -> Iterator[Shots]:
        bracketing = bracket(lambda: self.survey)
        while True:
            if not self.survey.accounts:
                yield next(bracketing)
                continue
            refinement = Refinement(self.survey)
            if refinement.done:
                return
            refinement.weigh(self._patience, self._workers)
            if not self.survey.missing(wanted := refinement.stage()):
                raise GiveUp(
                    f"the points that matter have max_shots {self._aim.max_shots}. Raise it."
                    if self._aim.max_shots
                    else "the fit suggests no further point. Run a grid round the crossing into "
                    "this file, and search again."
                )
            yield wanted
