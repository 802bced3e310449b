"""The settings of the searches that run to a precision, as frozen records."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpu_hdrg.arguments import (
    Given,
    choice,
    fraction,
    int_if_whole,
    listed,
    numbers,
    refuse_settings,
    required,
    whole_number,
)
from gpu_hdrg.codes.built_in import BUILT_IN_CODES, SEARCH_SIZES
from gpu_hdrg.decoders.sampling import MAX_SHOTS
from gpu_hdrg.experiments.circuits import CircuitExperiment
from gpu_hdrg.experiments.code_settings import has_own_codes, parse_rounds, refuse_models
from gpu_hdrg.experiments.function.experiment import refuse_experiments
from gpu_hdrg.experiments.protocol import Experiment, Task
from gpu_hdrg.experiments.rare.experiment import RareExperiment
from gpu_hdrg.experiments.registry import parse_grids
from gpu_hdrg.fit.threshold import least_scaling_size
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import AXES, P_ERASE, RARE, P
from gpu_hdrg.problem.problem import MAX_CHECKS
from gpu_hdrg.sweep.settings import Goal, Limits, check_setting_names, goals_of

# Doubling suits decoders whose rates wobble with log L. With L rounds it is too steep.
_DOUBLING = tuple(8 << k for k in range(11))
_FINE = tuple(L << k for k in range(7) for L in (6, 8))
_MOST_CHECKS = 1 << 22  # unless max_L asks for more
_CIRCUIT_SIZES, _USUAL_CIRCUIT_L = (5, 7, 11, 17, 25, 37, 55), 25
_FIRST_P, _FIRST_NOISY_P, _FIRST_CIRCUIT_P, _FIRST_P_ERASE = 0.1, 0.03, 0.01, 0.4


@dataclass(frozen=True, kw_only=True)
class ThresholdSettings:
    """The settings of the search for one family's threshold."""

    experiment: Experiment
    axis: str
    guess: float  # of the threshold
    first_tasks: Mapping[int, Task]  # the task at the guess, for each usable L in rising order
    precision: float
    max_shots: int | None
    size_limit: str  # what keeps it from larger sizes, and the remedy

    @property
    def first_task(self) -> Task:
        """The task of the smallest size, at the guess."""
        return next(iter(self.first_tasks.values()))

    @property
    def shot_limit(self) -> float:
        """The most shots at one point."""
        return self.max_shots or math.inf

    @cached_property
    def rate_limit(self) -> float:
        """The rate along the axis that the search must stay below."""
        if self.axis != P:
            return 1.0
        return min(task.highest_p for task in self.first_tasks.values())

    @property
    def highest_failure_rate(self) -> float:
        """The failure rate of a decoder that only guesses, or 1 if that is unknown."""
        labels = self.first_task.labels
        if not labels.decoder or not labels.dim:
            return 1.0
        return 1 - float(labels.dim) ** -self.first_task.details.logical_count

    @classmethod
    def parse(cls, given: Given, inputs: Inputs) -> Iterator["ThresholdSettings"]:
        """Yields a search for each family that a table of settings asks for."""
        rest = dict(given)
        refuse_models(rest, "the search for a threshold")
        _refuse(rest, "the search for a threshold")
        precision = _precision(required(rest, "precision", "0.001"), "the half width in p")
        del rest["precision"]
        max_L = rest.pop("max_L", None)
        max_L = None if max_L is None else whole_number("max_L", int_if_whole("max_L", max_L), 4)
        axis = _axis(rest.pop("along", None), rest)
        has_sizes = "L" in rest or has_own_codes(rest)
        # A circuit's sizes do not depend on its rounds.
        all_rounds = parse_rounds(rest) if "rounds" in rest and "circuit" not in rest else [None]
        tables = [rest] if has_sizes or "code" not in rest else _one_for_each_code(rest)
        for table, rounds in itertools.product(tables, all_rounds):
            first_p = _FIRST_P if rounds in (None, 1) else _FIRST_NOISY_P
            if "circuit" in table:
                first_p = _FIRST_CIRCUIT_P
            own: dict[str, Any] = {"max_shots": MAX_SHOTS}
            own[axis] = first_p if axis == P else _FIRST_P_ERASE
            own |= table | ({} if rounds is None else {"rounds": rounds})
            if not has_sizes:
                own["L"] = _sizes(table, rounds or 1, max_L)
            check_setting_names(own)
            limits = Limits.parse(own, has_noiseless_point=False)
            for grid in parse_grids(own, inputs, axis):
                guess = _first_guess(grid.rates, axis)
                for experiment in grid.experiments:
                    tasks = _first_tasks(experiment, guess, max_L)
                    yield cls(
                        experiment=experiment,
                        axis=axis,
                        guess=guess,
                        first_tasks=tasks,
                        precision=precision,
                        max_shots=limits.max_shots if "max_shots" in rest else None,
                        size_limit=_size_limit(max(tasks), max_L, has_sizes),
                    )


@dataclass(frozen=True, kw_only=True)
class RareSettings:
    """The settings of the search for one point's rare failure rate."""

    goal: Goal
    precision: float  # the interval's half width, relative to the rate
    max_shots: int | None

    @classmethod
    def parse(cls, given: Given, inputs: Inputs) -> Iterator["RareSettings"]:
        rest = dict(given)
        _refuse(rest, "the search for rare events", "max_L", "along")
        refuse_experiments(rest, "the search for rare events")
        if str(kind := rest.pop("kind", RARE)).lower() != RARE:
            raise ValueError(f"kind {kind} does not apply to rare events. Drop it.")
        precision = _precision(rest.pop("precision", 0.2), "the half width over the rate")
        check_setting_names(rest)
        experiment = CircuitExperiment if "circuit" in rest else RareExperiment
        grid = experiment.parse(rest | {"kind": [RARE]}, inputs, P)
        for goal in goals_of([grid], {"max_shots": MAX_SHOTS} | rest):
            max_shots = goal.limits.max_shots if "max_shots" in rest else None
            yield cls(goal=goal, precision=precision, max_shots=max_shots)


def _refuse(given: Given, search: str, *others: str) -> None:
    refuse_settings(given, ("max_errors", "distance_matrices", *others), search)


def _axis(along: Any, given: Given) -> str:
    if along is not None:
        return choice("axis", along, AXES)
    only_erasure = P_ERASE in given and P in given and not any(numbers(P, given[P], float))
    return P_ERASE if only_erasure else P


def _precision(value: Any, meaning: str) -> float:
    values = numbers("precision", value, float)
    if len(values) != 1:
        raise ValueError(f"precision {value} has several values. Give one: {meaning}.")
    if not 0 < (precision := fraction("precision", values[0], "a fraction")) < 1:
        raise ValueError(f"precision {value} is out of range. Give {meaning}, above 0 and below 1.")
    return precision


def _one_for_each_code(given: Given) -> list[dict[str, Any]]:
    """Splits a table by the names of its codes, as each has sizes of its own."""
    names = [choice("code", name, BUILT_IN_CODES) for name in listed("code", given["code"])]
    return [{**given, "code": name} for name in dict.fromkeys(names)]


def _sizes(table: Given, rounds: int | str, max_L: int | None) -> list[int]:
    """Returns the values of L that a search may use, where the user gave none."""
    if "circuit" in table:
        sizes = [L for L in _CIRCUIT_SIZES if (max_L or _USUAL_CIRCUIT_L) >= L]
        return sizes if len(sizes) >= 3 else [3, *sizes]
    if (code := table.get("code")) in SEARCH_SIZES:
        sizes = [L for L in SEARCH_SIZES[code] if max_L is None or max_L >= L]
        if len(sizes) < 2:
            raise ValueError(
                f"max_L {max_L} leaves the code {code} fewer than two sizes. Raise it to "
                f"{SEARCH_SIZES[code][1]} or more, or give the sizes as L."
            )
        return sizes
    most = _MOST_CHECKS if max_L is None else MAX_CHECKS

    def allowed(L: int) -> bool:
        return (max_L or L) >= L and L * L * (rounds if isinstance(rounds, int) else L) <= most

    doubling, fine = list(filter(allowed, _DOUBLING)), list(filter(allowed, _FINE))
    if rounds != "L" and len(doubling) >= 4:
        return doubling
    if len(fine) >= 3:
        return fine
    return [4, *fine] if len(fine) == 2 else [3, 4, *fine]


def _first_guess(rates: Sequence[float], axis: str) -> float:
    guess = (min(rates) + max(rates)) / 2
    if guess == 0:
        hint = " For the threshold of erasure, give --along p_erase." if axis == P else ""
        raise ValueError(
            f"{axis} 0 is no place to start the search. Give a rough guess, or leave {axis} out."
            + hint
        )
    return guess


def _first_tasks(experiment: Experiment, guess: float, max_L: int | None) -> dict[int, Task]:
    """Returns the task at the guess for each size that the search may use.

    It leaves out the sizes that are too small for a fit, if three or more remain.
    """
    sizes = sorted(L for L in experiment.sizes if max_L is None or max_L >= L)
    labels = experiment.at(experiment.sizes[0], guess).labels
    if len(sizes) < 2 or len(set(sizes)) < len(sizes):
        limit = f" up to max_L {max_L}" if max_L else ""
        raise ValueError(
            f"the {labels.name or labels.code} codes have L = {sizes}{limit}. A threshold needs "
            "two sizes or more, better four, and one code at each."
        )
    large = [L for L in sizes if least_scaling_size(labels.as_row()) <= L]
    tasks = {L: experiment.at(L, guess) for L in (large if len(large) >= 3 else sizes)}
    for task in tasks.values():
        task.check()
    return tasks


def _size_limit(largest: int, max_L: int | None, has_sizes: bool) -> str:
    """Returns a message that says what keeps the search from larger sizes, and the remedy."""
    if max_L is not None:
        return f"max_L is {max_L}. Raise it"
    if has_sizes:
        return f"the sizes that were given end at L = {largest}. Add larger ones"
    return f"it uses no size past L = {largest} unasked. Give a larger max_L"
