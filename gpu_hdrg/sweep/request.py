"""Turns a run file and a call's arguments into checked settings.

An argument of None was not given, so a run file's value or the default holds.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from gpu_hdrg.arguments import (
    Given,
    check_point_count,
    int_if_whole,
    listed,
    refuse_settings,
    whole_number,
)
from gpu_hdrg.codes.built_in import BUILT_IN_CODES
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LATTICES
from gpu_hdrg.experiments.code_settings import MATRIX_SETTINGS, refuse_models
from gpu_hdrg.experiments.function.experiment import refuse_experiments
from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.fit.useful_size import SMALLEST_USEFUL_L
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.labels import RARE
from gpu_hdrg.sweep.run_file import RunFile, read_run_file
from gpu_hdrg.sweep.search_settings import RareSettings, ThresholdSettings
from gpu_hdrg.sweep.settings import (
    COLLECTOR_SETTINGS,
    CollectorSettings,
    Goal,
    check_total_size,
    parse_sweep,
)

# Each of these is one value or several. Text can be a number, or a range `first:last:step`.
WholeNumbers = int | str | Iterable[int | str]
Rates = float | str | Iterable[float | str]
Words = str | Iterable[str]
Files = PathLike | Iterable[PathLike]
Codes = str | Code | Iterable[str | Code]
# One row or table of shifts, or else text such as "0.05,0.95", a file, or a list of those.
ShiftSettings = ArrayLike | Files
Simulators = Callable[..., Any] | Iterable[Callable[..., Any]]
Circuits = str | Callable[[int, float], Any] | Iterable[Callable[[int, float], Any]]
Scales = Mapping[str, float] | Iterable[Mapping[str, float]]
# What a table of settings asks for, by the command that does it.
SWEEP, USEFUL_SIZE, THRESHOLD, RARE_EVENTS = "run", "useful-size", "find-threshold", "rare-events"
_LARGEST_SEARCH = 1024

Ladder = Sequence[Goal]  # a search for L*: one point at each size, from the smallest up


class CodeArguments(NamedTuple):
    """The arguments that choose the codes."""

    code: Codes | None
    dim: WholeNumbers | None
    rounds: WholeNumbers | None
    L: WholeNumbers | None = None
    check_matrix: Files | None = None
    logicals: Files | None = None
    rates: Files | None = None
    dem: Files | None = None
    name: Words | None = None
    circuit: Circuits | None = None
    basis: Words | None = None


class NoiseArguments(NamedTuple):
    """The arguments that choose the noise."""

    p: Rates | None
    p_measure: Rates | None
    model: str | None = None
    p_erase: Rates | None = None
    shifts: ShiftSettings | None = None
    scale: Scales | None = None


class CollectorArguments(NamedTuple):
    """The arguments that say where the shots run, and where their counts go."""

    out: PathLike | None
    seed: int | None
    workers: int | None
    backend: str | None
    batch_size: int | None
    scheduler: str | None
    executor: Executor | None
    progress: bool | None


def given_arguments(
    codes: CodeArguments, noise: NoiseArguments, collector: CollectorArguments, **others: object
) -> Given:
    """Returns all the arguments that were given, by name, as a run file would have them."""
    arguments = codes._asdict() | noise._asdict() | collector._asdict() | others
    return {name: value for name, value in arguments.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Request:
    """All that one call asks for, parsed and checked."""

    collector: CollectorSettings
    goals: Sequence[Goal]  # of its plain sweeps
    ladders: Sequence[Ladder]  # from the tables that have max_L in place of L
    thresholds: Sequence[ThresholdSettings]  # from those that have a precision
    rare: Sequence[RareSettings]  # from those of kind rare
    figure: dict[str, Any]  # the run file's table, which only `figure` reads
    inputs: Inputs

    @property
    def tasks(self) -> list[Task]:
        """The tasks that are known before any search has begun, apart from the ladders'."""
        return [
            *(goal.task for goal in self.goals),
            *(task for search in self.thresholds for task in search.first_tasks.values()),
            *(search.goal.task for search in self.rare),
        ]


def read_request(
    file: PathLike | None, quick: bool, given: Given, command: str | None = None
) -> Request:
    """Returns a call's checked settings. The `given` arguments override those of the run file.

    With no `command`, each of the file's tables asks for what its keys imply.
    """
    if file is None and quick:
        raise ValueError("quick picks a run file's [quick] settings. Give the file, or drop it.")
    shared, tables, figure = RunFile({}, [{}], {}) if file is None else read_run_file(file, quick)
    own = {name: value for name, value in given.items() if name not in COLLECTOR_SETTINGS}
    asked: dict[str, list[Given]] = {SWEEP: [], USEFUL_SIZE: [], THRESHOLD: [], RARE_EVENTS: []}
    for table in (table | own for table in tables):
        asked[_purpose(table, command)].append(table)
    collector = {**shared, **given}
    if "shard" in collector and (asked[THRESHOLD] or asked[RARE_EVENTS]):
        raise ValueError("a search chooses its own shots, so it has no shards. Drop shard.")
    inputs = Inputs() if file is None else Inputs(file)
    goals = [goal for table in asked[SWEEP] for goal in parse_sweep(table, inputs)]
    rare = [point for table in asked[RARE_EVENTS] for point in RareSettings.parse(table, inputs)]
    check_total_size(goals)
    check_point_count(len(rare))
    return Request(
        goals=goals,
        ladders=[ladder for table in asked[USEFUL_SIZE] for ladder in _ladders(table, inputs)],
        thresholds=[
            search
            for table in asked[THRESHOLD]
            for search in ThresholdSettings.parse(table, inputs)
        ],
        rare=rare,
        collector=CollectorSettings.parse(collector),
        figure=figure,
        inputs=inputs,
    )


def _purpose(table: Given, command: str | None) -> str:
    """Returns the command that runs a table of settings: `command`, or the one its keys imply."""
    if str(table.get("kind")).lower() == RARE:
        implied, key = RARE_EVENTS, "kind rare"
    elif "precision" in table:
        implied, key = THRESHOLD, "precision"
    else:
        implied, key = (USEFUL_SIZE, "max_L") if "max_L" in table else (SWEEP, "")
    if command == SWEEP and implied != SWEEP:
        raise ValueError(f"{key} asks for a search, not a sweep. Use figure or {implied}.")
    return command or implied


def _ladders(given: Given, inputs: Inputs) -> list[Ladder]:
    """Returns the searches for L* that a table asks for, each with a goal at every size."""
    rest = dict(given)
    refuse_models(rest, "the search for L*")
    refuse_experiments(rest, "the search for L*")
    for code in listed("code", rest.get("code", "toric")):
        if str(code).lower() in BUILT_IN_CODES.keys() - LATTICES.keys():
            raise ValueError(
                f"the search for L* tries every L from {SMALLEST_USEFUL_L} up, which the code "
                f"{code} does not have. Use run, with the sizes as L."
            )
    unsuited = ("L", "max_errors", "kind", "p_erase", "distance_matrices", "circuit")
    refuse_settings(rest, (*unsuited, *MATRIX_SETTINGS), "the search for L*")
    largest = whole_number(
        "max_L", int_if_whole("max_L", rest.pop("max_L")), SMALLEST_USEFUL_L, _LARGEST_SEARCH
    )
    by_size = [parse_sweep(rest | {"L": L}, inputs) for L in range(SMALLEST_USEFUL_L, largest + 1)]
    if any(goal.task.labels.p == 0 for goal in by_size[0]):
        raise ValueError("no rate can be below p 0. Give a positive p.")
    if len(set(map(len, by_size))) > 1:
        raise ValueError(f"rounds {rest['rounds']} mixes L with a number. Search for each in turn.")
    return list(zip(*by_size, strict=True))
