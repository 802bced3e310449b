"""The search for thresholds. All families go stage by stage together, to keep the workers busy."""

import logging
from collections.abc import Sequence
from concurrent.futures import Executor

from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.rows import Row, rows_of
from gpu_hdrg.search.threshold_search import ThresholdSearch
from gpu_hdrg.sweep.collector import Collector, open_collector
from gpu_hdrg.sweep.request import (
    THRESHOLD,
    Circuits,
    CodeArguments,
    Codes,
    CollectorArguments,
    Files,
    NoiseArguments,
    Rates,
    Scales,
    ShiftSettings,
    Simulators,
    WholeNumbers,
    Words,
    given_arguments,
    read_request,
)

_log = logging.getLogger("gpu_hdrg")


def find_threshold(
    file: PathLike | None = None,
    *,
    precision: float | None = None,
    max_L: int | None = None,
    kind: Words | None = None,
    along: str | None = None,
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
    experiment: Simulators | None = None,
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
    """Finds each family's threshold, choosing the rates, sizes and shots itself.

    Returns what `threshold` does. Where the search stops short of the precision, the fit's first
    warning says why. The other arguments are as for `run`, but `p` is only a first guess, and `L`
    has the sizes to choose from. Neither is needed.

    Args:
        precision: The half width, in p, of the 95% interval. It covers shot noise and drift.
        max_L: Use no larger size. `max_shots` bounds each point in the same way.
        kind: `decoding`, which is the default, or a kind of `percolation`.
        along: `p`, or `p_erase` to search along that at each `p`, which is then 0 by default.

    Example:
        >>> (fit,) = hdrg.find_threshold(dim=3, precision=0.02, max_L=24, seed=1)
        >>> fit["high"] - fit["low"] <= 2 * 0.02
        True
    """
    given = given_arguments(
        CodeArguments(
            code, dim, rounds, L, check_matrix, logicals, rates, dem, name, circuit, basis
        ),
        NoiseArguments(p, p_measure, model, p_erase, shifts, scale),
        CollectorArguments(out, seed, workers, backend, batch_size, scheduler, executor, progress),
        decoder=decoder,
        experiment=experiment,
        max_shots=max_shots,
        precision=precision,
        max_L=max_L,
        kind=kind,
        along=along,
    )
    request = read_request(file, quick, given, THRESHOLD)
    searches = list(map(ThresholdSearch, request.thresholds))
    with open_collector(request.collector, request.tasks) as collector:
        pursue_thresholds(collector, searches)
    fits = [search.result() for search in searches]
    return [fit for i, fit in enumerate(fits) if fit not in fits[:i]]


def pursue_thresholds(collector: Collector, searches: Sequence[ThresholdSearch]) -> None:
    """Runs the searches together, stage by stage, until each has ended."""
    told: set[tuple[str, str]] = set()
    while searches:
        rows, stages = rows_of(collector.ledger), {}
        for search in searches:
            with collector.interlude():
                stages[search] = search.advance(rows, collector.workers)
        searches = [search for search in searches if stages[search]]
        statuses = [search.status() for search in searches]
        for status in statuses:
            if status[0] and status not in told:
                _log.info("%s: %s", *status)
        told = set(statuses)
        caption = statuses[0][1] if len(searches) == 1 else f"{len(searches)} searches"
        collector.add({p: n for stage in stages.values() for p, n in stage.items()}, caption)
