"""Runs sweeps into a result file, and looks after the seed, the lock, workers and checkpoints."""

import dataclasses
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from gpu_hdrg.arguments import fresh_seed
from gpu_hdrg.backends.auto import DeviceChoice
from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.labels import Labels, version_of
from gpu_hdrg.results.file import ResultFile, open_results
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.rows import Row, rows_of
from gpu_hdrg.sweep.executors import ChunkRunner, ExecutorGone, open_executor
from gpu_hdrg.sweep.loop import Checkpoints, run_to_the_end
from gpu_hdrg.sweep.progress import PaceAdvice
from gpu_hdrg.sweep.scheduler import PointScheduler
from gpu_hdrg.sweep.settings import CollectorSettings, Goal, Limits
from gpu_hdrg.sweep.signals import deferred_signals, exiting_on_sigterm

_log = logging.getLogger("gpu_hdrg")


class Collector:
    """Runs points up to their goals, and keeps their counts in one result file."""

    def __init__(
        self, results: ResultFile, executor: ChunkRunner, settings: CollectorSettings
    ) -> None:
        self._results, self._executor, self._settings = results, executor, settings
        self.checkpoints = Checkpoints(results.save)
        self._advice = PaceAdvice(executor)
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
        return self._executor.size()

    def what_was_saved(self) -> str:
        """Returns a message that tells the user of a stopped sweep what was saved."""
        if self._settings.out is None:
            return "Nothing was saved, as no result file was given as out."
        shots = sum(row["shots"] for row in rows_of(self.ledger))
        return (
            f"Saved {shots} shots at {len(self.ledger.segments)} point(s) in all, in "
            f"{self._settings.out}. Run the same sweep again to resume."
        )

    @contextmanager
    def interlude(self) -> Iterator[None]:
        """Defers Ctrl-C and SIGTERM to the end of the block, and saves the counts if one came.

        A search uses it while it computes between two stages.
        """
        with deferred_signals() as stopping:
            yield
            if stopping():
                self.checkpoints.flush()

    def add(self, shots: Mapping[Task, int], caption: str = "") -> None:
        """Runs the given number of further shots at each point.

        The caption stands beside the progress bar.
        """
        goals = []
        for task, more in shots.items():
            if self._settings.seed is None:
                held = self.ledger.pooled(task.labels).shots
            else:
                held = sum(
                    segment.tally.shots for segment in self.ledger.of(task.labels, self.seed)
                )
            goals.append(Goal(task, Limits(max_shots=held + more)))
        self.collect(goals, caption)

    def collect(self, goals: Sequence[Goal], caption: str = "") -> list[Row]:
        """Tops the points up to their goals, and returns their rows."""
        for goal in goals:
            self._describe(goal.task)
            self._add_dense_shots(goal)
        # A point that two sweeps share has two goals, and must not have two schedulers at once.
        waiting = list(dict.fromkeys(goals))
        while waiting:
            now = {goal.task.labels: goal for goal in waiting}
            waiting = [goal for goal in waiting if now[goal.task.labels] is not goal]
            points = [self._scheduler(goal) for goal in now.values()]
            progress = self._settings.progress
            run_to_the_end(
                points, self._executor, self.checkpoints, self._advice, progress, caption
            )
        return rows_of(self.ledger, {goal.task.labels for goal in goals})

    def _describe(self, task: Task) -> None:
        """Gives the ledger a point's details, code and shifts, unless it has them."""
        if task.labels not in self.ledger.details:
            self.ledger.details[task.labels] = task.details
            if (code := task.stored_code) is not None:
                self.ledger.codes[task.labels.code_id] = code
            if (table := task.stored_shifts) is not None:
                self.ledger.shift_tables[task.labels.shifts] = table

    def _add_dense_shots(self, goal: Goal) -> None:
        """Stores the first shots' anyons and distance matrices, if any are missing."""
        labels, shots = goal.task.labels.of_the_noise(), goal.limits.dense_shots
        if all((labels, self.seed, shot) in self.ledger.dense for shot in range(shots)):
            return
        execution = self._settings.execution
        device = DeviceChoice("cpu" if execution.remote else execution.backend).for_small_calls
        for shot, arrays in enumerate(goal.task.dense_shots(device, self.seed, shots)):
            self.ledger.dense[labels, self.seed, shot] = arrays
        self.checkpoints.unsaved = True

    def _scheduler(self, goal: Goal) -> PointScheduler:
        settings, least = self._settings, self._executor.least_shots(goal.task)
        if settings.seed is None:  # then the limits are on all that the file holds
            goal = Goal(goal.task, self._less_other_seeds(goal.task.labels, goal.limits))
        return PointScheduler(
            goal, self.seed, settings.shard, self.ledger, settings.batch_size, least
        )

    def _less_other_seeds(self, point: Labels, limits: Limits) -> Limits:
        """Returns the limits, less the shots and failures that the point has under other seeds."""
        by_seed = self.ledger.segments.get(point, {})
        others = [s.tally for seed, held in by_seed.items() if seed != self.seed for s in held]
        shots = limits.max_shots - sum(tally.shots for tally in others)
        if limits.max_errors is None:
            return dataclasses.replace(limits, max_shots=shots)
        errors = limits.max_errors - sum(tally.count("errors") for tally in others)
        if errors <= 0:
            return dataclasses.replace(limits, max_shots=0, max_errors=None)
        return dataclasses.replace(limits, max_shots=shots, max_errors=errors)


@contextmanager
def open_collector(settings: CollectorSettings, tasks: Sequence[Task] = ()) -> Iterator[Collector]:
    """Locks the result file and starts the workers. On leaving, it saves.

    `tasks` are all those of the call. The unnamed codes among them become one family.
    """
    runs_users_code = any(task.runs_users_code for task in tasks)
    with (
        exiting_on_sigterm(),
        open_results(settings.out) as results,
        open_executor(settings.execution, for_users_code=runs_users_code) as executor,
    ):
        collector = Collector(results, executor, settings)
        _report_changed_functions(results.ledger, [task.labels for task in tasks])
        unnamed = {task.labels.code_id for task in tasks if task.labels.is_unnamed_code}
        collector.checkpoints.unsaved |= results.ledger.join(unnamed)
        try:
            try:
                yield collector
            finally:
                with deferred_signals():
                    collector.checkpoints.flush()
        except ExecutorGone as error:
            raise RuntimeError(f"{error} {collector.what_was_saved()}") from None
        except (KeyboardInterrupt, SystemExit) as stop:
            cause = "interrupted" if isinstance(stop, KeyboardInterrupt) else "terminated"
            _log.error("%s. %s", cause, collector.what_was_saved())
            raise


def _report_changed_functions(ledger: Ledger, points: Sequence[Labels]) -> None:
    """Warns of each user's function that is stored under its name, but with another digest."""
    stored = _versions(ledger.segments)
    for (model, name), versions in sorted(_versions(points).items()):
        if not versions <= stored.get((model, name), versions):
            _log.warning(
                "%s %s starts new points, as its code, its values or a file that it names differ "
                "from those of the stored ones.",
                model,
                name,
            )


def _versions(points: Iterable[Labels]) -> dict[tuple[str, str], set[str]]:
    """Returns the digests of the users' functions among the points, by their model and name."""
    found: dict[tuple[str, str], set[str]] = {}
    for point in points:
        if (version := version_of(point.model, point.code_id)) is not None:
            found.setdefault((point.model, point.name), set()).add(version)
    return found
