"""Estimates rare failure rates, adding populations to each point until it is precise enough."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor

from gpu_hdrg.fit.families import describe
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.rare import ENOUGH_POPULATIONS, rare_rate
from gpu_hdrg.results.rows import Row, row_of, rows_of
from gpu_hdrg.search.time_budget import GiveUp, TimeBudget
from gpu_hdrg.sweep.collector import Collector, open_collector
from gpu_hdrg.sweep.request import (
    RARE_EVENTS,
    Circuits,
    CodeArguments,
    Codes,
    CollectorArguments,
    Files,
    NoiseArguments,
    Rates,
    Scales,
    ShiftSettings,
    WholeNumbers,
    Words,
    given_arguments,
    read_request,
)
from gpu_hdrg.sweep.search_settings import RareSettings

_MOST_UNMIXED = 4 * ENOUGH_POPULATIONS
_GROWTH = 3.0  # a stage adds at most this many times the populations so far


def rare_events(
    file: PathLike | None = None,
    *,
    precision: float | None = None,
    dim: WholeNumbers | None = None,
    L: WholeNumbers | None = None,
    p: Rates | None = None,
    decoder: Words | None = None,
    rounds: WholeNumbers | None = None,
    p_measure: Rates | None = None,
    p_erase: Rates | None = None,
    code: Codes | None = None,
    model: str | None = None,
    shifts: ShiftSettings | None = None,
    check_matrix: Files | None = None,
    logicals: Files | None = None,
    rates: Files | None = None,
    dem: Files | None = None,
    circuit: Circuits | None = None,
    basis: Words | None = None,
    scale: Scales | None = None,
    name: Words | None = None,
    max_shots: int | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    batch_size: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    quick: bool = False,
) -> list[Row]:
    """Estimates failure rates that are too low to sample, by splitting. Returns the points' rows.

    The other arguments are as for `run`. A row has `kind` `rare`, and `rate` with its 95% interval
    from `rate_low` to `rate_high`. Where `mixed` is false, all three are None, and a warning says
    why.

    Args:
        precision: The interval's half width over the rate, by default 0.2.

    Example:
        >>> (row,) = hdrg.rare_events(dim=3, L=3, p=1e-6, seed=1)
        >>> row["mixed"] and 1e-12 < row["rate"] < 1e-10
        True
    """
    given = given_arguments(
        CodeArguments(
            code, dim, rounds, L, check_matrix, logicals, rates, dem, name, circuit, basis
        ),
        NoiseArguments(p, p_measure, model, p_erase, shifts, scale),
        CollectorArguments(out, seed, workers, backend, batch_size, scheduler, executor, progress),
        decoder=decoder,
        max_shots=max_shots,
        precision=precision,
    )
    request = read_request(file, quick, given, RARE_EVENTS)
    with open_collector(request.collector, request.tasks) as collector:
        return pursue_rare(collector, request.rare)


def pursue_rare(collector: Collector, points: Sequence[RareSettings]) -> list[Row]:
    """Adds populations to every point, stage by stage, and returns the points' rows."""
    unfinished = [
        (settings, TimeBudget(f"precision {settings.precision:g}", settings.max_shots is not None))
        for settings in points
    ]
    while unfinished:
        stages = [
            (settings, budget, _next_stage(collector, settings, budget))
            for settings, budget in unfinished
        ]
        unfinished = [(settings, budget) for settings, budget, more in stages if more]
        collector.add({settings.goal.task: more for settings, _, more in stages if more})
    return rows_of(collector.ledger, {settings.goal.task.labels for settings in points})


def _next_stage(collector: Collector, settings: RareSettings, budget: TimeBudget) -> int:
    """Returns how many populations to add to a point, or 0 when it ends.

    It warns if the point ends with no rate, or short of its precision.
    """
    point = settings.goal.task.labels
    tally = collector.ledger.pooled(point)
    if tally.shots < 2:  # too few to estimate the cost of a population
        return (ENOUGH_POPULATIONS if settings.max_shots is None else 2) - tally.shots
    row, found = row_of(collector.ledger, point), rare_rate(collector.ledger.details[point], tally)
    reached = (found.high - found.low) / 2 / found.rate if found.rate else math.inf
    if found.why_unmixed:
        enough = ENOUGH_POPULATIONS if found.populations < ENOUGH_POPULATIONS else _MOST_UNMIXED
        needed = float(enough - found.populations)
    elif reached > settings.precision:
        needed = found.populations * max(
            1.05 * min(reached / settings.precision, 1e9) ** 2 - 1, 0.1
        )
    else:
        return 0
    affordable = ((settings.max_shots or math.inf) - row["shots"]) * tally.shots / row["shots"]
    reason = f"max_shots {settings.max_shots} stopped it. Raise it." if affordable < 1 else ""
    try:
        budget.weigh(tally.seconds, tally.seconds * needed / tally.shots, collector.workers)
    except GiveUp as stop:
        reason = str(stop)
    if needed > 0 and not reason:
        return int(
            min(math.ceil(needed), affordable, max(_GROWTH * tally.shots, ENOUGH_POPULATIONS))
        )
    remedy = "Try a higher p, or a smaller L."
    trouble = (
        f"there is no rate. The chains may not have mixed, as {found.why_unmixed}. "
        f"{'It ended, as ' + reason if reason else remedy}"
        if found.why_unmixed
        else f"the precision is {reached:.2g}, as {reason}"
    )
    warnings.warn(
        f"{describe(row | {'p_measure': None})}, L = {row['L']}, p = {row['p']:g}: {trouble}",
        stacklevel=2,
    )
    return 0
