"""The search for L*(p), the smallest code whose logical error rate is below its physical one."""

from collections.abc import Sequence
from concurrent.futures import Executor

from gpu_hdrg.fit.families import families
from gpu_hdrg.fit.useful_size import helps, sizes_of
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.labels import Labels, P
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.collector import Collector, open_collector
from gpu_hdrg.sweep.request import (
    USEFUL_SIZE,
    CodeArguments,
    Codes,
    CollectorArguments,
    Ladder,
    NoiseArguments,
    Rates,
    ShiftSettings,
    WholeNumbers,
    Words,
    given_arguments,
    read_request,
)
from gpu_hdrg.sweep.settings import Goal, Limits

_FIRST_LOOK = 1024


def useful_size(
    *,
    max_L: int = 64,
    max_shots: int = 1_000_000,
    dim: WholeNumbers | None = None,
    p: Rates | None = None,
    decoder: Words | None = None,
    rounds: WholeNumbers | None = None,
    p_measure: Rates | None = None,
    code: Codes | None = None,
    model: str | None = None,
    shifts: ShiftSettings | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    batch_size: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Row]:
    """Finds L*(p), taking more shots at each size until its rate is clearly above or below p.

    The other arguments are as for `run`. Returns a dict for each p and family. L* is
    from `at_least` to `at_most`, and `L_star` is None unless they agree: a comparison can be still
    open after `max_shots`, and no size up to `max_L` need be useful.

    Example:
        >>> hdrg.useful_size(dim=3, p=0.01, seed=1)[0]["L_star"]
        3
    """
    if max_L is None:
        raise ValueError("max_L None sets no end to the search for L*. Give one, such as 64.")
    given = given_arguments(
        CodeArguments(code, dim, rounds),
        NoiseArguments(p, p_measure, model, shifts=shifts),
        CollectorArguments(out, seed, workers, backend, batch_size, scheduler, executor, progress),
        decoder=decoder,
        max_L=max_L,
        max_shots=max_shots,
    )
    request = read_request(None, False, given, USEFUL_SIZE)
    with open_collector(request.collector) as collector:
        rows = search_useful_sizes(collector, request.ladders)
    return [size for family in families(rows, P) for size in sizes_of(family)]


def search_useful_sizes(collector: Collector, searches: Sequence[Ladder]) -> list[Row]:
    """Runs each ladder's sizes from the smallest up, until one is useful.

    A size gets more shots until the counts decide or `max_shots` is reached. Returns the rows of
    all points that were run.
    """
    seen: dict[Labels, Row] = {}
    looks = [(goals, _FIRST_LOOK) for goals in searches]
    while looks:
        now = [
            Goal(goals[0].task, Limits(max_shots=min(shots, goals[0].limits.max_shots)))
            for goals, shots in looks
        ]
        ordered = sorted({goal.task.labels for goal in now}, key=Labels.order)
        seen.update(zip(ordered, collector.collect(now), strict=True))
        following = []
        for goals, shots in looks:
            verdict = helps(seen[goals[0].task.labels])
            if verdict is None and shots < goals[0].limits.max_shots:
                following.append((goals, 4 * shots))
            elif not verdict and len(goals) > 1:
                following.append((goals[1:], _FIRST_LOOK))
        looks = following
    return list(seen.values())
