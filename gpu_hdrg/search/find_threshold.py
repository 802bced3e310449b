"""The search for thresholds. All families go stage by stage together, to keep the workers busy."""

import logging
from collections.abc import Sequence
from typing import Any

from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.rows import rows_of
from gpu_hdrg.results.statistics import Row
from gpu_hdrg.search.threshold_search import ThresholdSearch
from gpu_hdrg.sweep.collector import Collector, open_collector
from gpu_hdrg.sweep.request import THRESHOLD, read_request

_log = logging.getLogger("gpu_hdrg")


def find_threshold(
    file: PathLike | None = None,
    *,
    precision: float | None = None,
    max_L: int | None = None,
    quick: bool = False,
    **settings: Any,
) -> list[Row]:
    """Finds each family's threshold, choosing the rates, sizes and shots itself.

    Returns what `threshold` does. The other arguments are as for `run`, with `kind` for
    percolation, and `experiment` for your own simulator. `p`, if given, is only a first guess, and
    `L` the sizes to choose from. With `along="p_erase"` it searches along that, at each `p`, which
    is then 0 by default. Where the search stops short of the precision, the fit's first warning
    says why.

    Args:
        precision: The half width, in p, of the 95% interval. It covers shot noise and drift.
        max_L: Use no larger size. `max_shots` bounds each point in the same way.

    Example:
        >>> (fit,) = hdrg.find_threshold(dim=3, precision=0.02, max_L=24, seed=1)
        >>> fit["high"] - fit["low"] <= 2 * 0.02
        True
    """
    given = settings | {"precision": precision, "max_L": max_L}
    request = read_request(file, quick, given, THRESHOLD)
    searches = list(map(ThresholdSearch, request.thresholds))
    with open_collector(request.collector, request.tasks) as collector:
        pursue_thresholds(collector, searches)
    fits = [search.result() for search in searches]
    return [fit for i, fit in enumerate(fits) if fit not in fits[:i]]


def pursue_thresholds(collector: Collector, searches: Sequence[ThresholdSearch]) -> None:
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
