"""Sweeps into a result file: its seed, its lock, its workers and its checkpoints."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.experiment import ExperimentCode
from gpu_hdrg.codes.table import is_unnamed
from gpu_hdrg.decoders.sampling import fresh_seed
from gpu_hdrg.results.file import ResultFile, open_results
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.rows import Row, rows_of
from gpu_hdrg.sweep.collect import Checkpoints, add_dense_shots, collect
from gpu_hdrg.sweep.crew import Crew, CrewGone, open_crew
from gpu_hdrg.sweep.pace_advice import PaceAdvice
from gpu_hdrg.sweep.plan import Goal
from gpu_hdrg.sweep.settings import CampaignSettings, Limits
from gpu_hdrg.sweep.signals import deferred_signals, exiting_on_sigterm
from gpu_hdrg.sweep.track import Track

_log = logging.getLogger("gpu_hdrg")


class Campaign:
    def __init__(self, results: ResultFile, crew: Crew, settings: CampaignSettings) -> None:
        self._results, self._crew, self._settings = results, crew, settings
        self.checkpoints = Checkpoints(results.save)
        self._advice = PaceAdvice(crew)
        self.ledger = ledger = results.ledger
        seed = ledger.seed if settings.seed is None else settings.seed
        self.seed = fresh_seed() if seed is None else seed
        if seed is None:
            _log.info("drew the seed %d", self.seed)
        if ledger.seed not in (None, self.seed):
            _log.info("seed %d adds new shots to the file's, which have seed %d", seed, ledger.seed)
        self.checkpoints.unsaved = ledger.seed != self.seed
        ledger.seed = self.seed
        self.checkpoints.flush()  # so that a file that cannot be written shows before any work

    @property
    def workers(self) -> int:
        return self._crew.size()

    def what_was_saved(self) -> str:
        if self._settings.out is None:
            return "Nothing was saved, as no result file was given as out."
        shots = sum(row["shots"] for row in rows_of(self.ledger))
        return (
            f"Saved {shots} shots at {len(self.ledger.segments)} point(s) in all, in "
            f"{self._settings.out}. Run the same sweep again to resume."
        )

    @contextmanager
    def interlude(self) -> Iterator[None]:
        """For a search's thinking between its stages. A signal waits, and the counts are saved."""
        with deferred_signals() as stopping:
            yield
            if stopping():
                self.checkpoints.flush()

    def add(self, shots: Mapping[Point, int], caption: str = "") -> None:
        """Runs that many more at each point. The caption stands beside the progress bar."""
        goals = []
        for goal in self._continued([Goal(p, Limits(max_shots=n)) for p, n in shots.items()]):
            own = sum(segment.tally.shots for segment in self.ledger.of(goal.point, self.seed))
            held = self.ledger.pooled(goal.point).shots if self._settings.seed is None else own
            goals.append(Goal(goal.point, Limits(max_shots=held + goal.limits.max_shots)))
        self.pursue(goals, caption)

    def pursue(self, goals: Sequence[Goal], caption: str = "") -> list[Row]:
        """Tops the points up to their goals, and returns their rows."""
        settings, goals = self._settings, self._continued(goals)
        local = "cpu" if settings.crew.remote else settings.crew.backend
        for goal in goals:
            self.checkpoints.unsaved |= add_dense_shots(goal, self.seed, self.ledger, local)
        # A point that two sweeps share has two goals, and must not have two tracks at once.
        waiting = list(dict.fromkeys(goals))
        while waiting:
            now: dict[Point, Goal] = {goal.point: goal for goal in waiting}
            waiting = [goal for goal in waiting if now[goal.point] is not goal]
            tracks = [self._track(goal) for goal in now.values()]
            collect(tracks, self._crew, self.checkpoints, self._advice, settings.progress, caption)
        return rows_of(self.ledger, {goal.point for goal in goals})

    def _continued(self, goals: Sequence[Goal]) -> list[Goal]:
        """A stored point of one round can have a p_measure, which only keyed its shots."""
        stored = {point.canonical(): point for point in self.ledger.points()}
        stored |= {point: point for point in self.ledger.segments}
        points = (
            dataclasses.replace(stored.get(g.point, g.point), code=g.point.code) for g in goals
        )
        return [Goal(point, goal.limits) for point, goal in zip(points, goals, strict=True)]

    def _track(self, goal: Goal) -> Track:
        settings = self._settings
        if settings.seed is None:  # then the limits are on all that the file holds
            goal = Goal(goal.point, self._less_other_seeds(goal.point, goal.limits))
        least_task = self._crew.least_task(goal.point.code)
        return Track(goal, self.seed, settings.shard, self.ledger, settings.batch_size, least_task)

    def _less_other_seeds(self, point: Point, limits: Limits) -> Limits:
        by_seed = self.ledger.segments.get(point, {})
        others = [s.tally for seed, held in by_seed.items() if seed != self.seed for s in held]
        shots = limits.max_shots - sum(tally.shots for tally in others)
        errors = limits.max_errors and limits.max_errors - sum(t.count("errors") for t in others)
        if errors is not None and errors <= 0:
            shots, errors = 0, None
        return dataclasses.replace(limits, max_shots=shots, max_errors=errors)


@contextmanager
def open_campaign(settings: CampaignSettings, codes: Sequence[Code] = ()) -> Iterator[Campaign]:
    """`codes` are all those of the call. The unnamed ones among them become one family."""
    with (
        exiting_on_sigterm(),
        open_results(settings.out) as results,
        open_crew(settings.crew) as crew,
    ):
        campaign = Campaign(results, crew, settings)
        _report_changed_experiments(results.ledger, codes)
        unnamed = [code._digest for code in codes if is_unnamed(code)]
        campaign.checkpoints.unsaved |= results.ledger.join(unnamed)
        try:
            try:
                yield campaign
            finally:
                with deferred_signals():
                    campaign.checkpoints.flush()
        except CrewGone as error:
            raise RuntimeError(f"{error} {campaign.what_was_saved()}") from None
        except (KeyboardInterrupt, SystemExit) as stop:
            cause = "interrupted" if isinstance(stop, KeyboardInterrupt) else "terminated"
            _log.error("%s. %s", cause, campaign.what_was_saved())
            raise


def _report_changed_experiments(ledger: Ledger, codes: Sequence[Code]) -> None:
    def versions(some: Iterable[Code]) -> set[tuple[str, str]]:
        return {(code.name, code.source) for code in some if isinstance(code, ExperimentCode)}

    stored = versions(point.code for point in ledger.segments)
    for name, _ in sorted(versions(codes) - stored):
        if name in dict(stored):
            _log.warning(
                "experiment %s starts new points, as its code, its values or a file that it names "
                "differ from those of the stored ones.",
                name,
            )
