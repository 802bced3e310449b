"""Rare failure rates to a given precision: each point takes populations until it has that."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from gpu_hdrg.analysis.families import describe
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.rare import ENOUGH_POPULATIONS, rare_rate
from gpu_hdrg.results.rows import Row, row_of, rows_of
from gpu_hdrg.search.patience import GiveUp, Patience
from gpu_hdrg.sweep.aims import RareAim
from gpu_hdrg.sweep.campaign import Campaign, open_campaign
from gpu_hdrg.sweep.plan import plan
from gpu_hdrg.sweep.request import RARE_EVENTS, read_request

_MOST_UNMIXED = 4 * ENOUGH_POPULATIONS
_GROWTH = 3.0  # a stage's most populations, over all before it


def rare_events(
    file: PathLike | None = None,
    *,
    precision: float | None = None,
    quick: bool = False,
    **settings: Any,
) -> list[Row]:
    """Estimates failure rates that are too low to sample, by splitting. Returns the points' rows.

    The other arguments are as for `run`. A row has `kind` `rare`, and `rate` with its 95% interval
    from `rate_low` to `rate_high`. Where `mixed` is false, all three are None, and a warning says
    why.

    Args:
        precision: The interval's half width over the rate, by default 0.2.
    """
    request = read_request(file, quick, settings | {"precision": precision}, RARE_EVENTS)
    aims = plan_rare(request.rare)
    with open_campaign(request.campaign, request.codes) as campaign:
        return pursue_rare(campaign, aims)


def plan_rare(aims: Sequence[RareAim]) -> list[tuple[Point, RareAim]]:
    plan(aim.sweep for aim in aims)  # for the limits that hold for them all together
    return [(goal.point, aim) for aim in aims for goal in plan([aim.sweep])]


def pursue_rare(campaign: Campaign, aims: Sequence[tuple[Point, RareAim]]) -> list[Row]:
    open_aims = [
        (point, aim, Patience(f"precision {aim.precision:g}", aim.max_shots is not None))
        for point, aim in aims
    ]
    while open_aims:
        stages = [(_next_stage(campaign, *item), item) for item in open_aims]
        open_aims = [item for more, item in stages if more]
        campaign.add({item[0]: more for more, item in stages if more})
    return rows_of(campaign.ledger, {point for point, _ in aims})


def _next_stage(campaign: Campaign, point: Point, aim: RareAim, patience: Patience) -> int:
    """How many populations to add. With none, it warns of whatever is amiss."""
    tally = campaign.ledger.pooled(point)
    if tally.shots < 2:  # two show what one costs
        return (ENOUGH_POPULATIONS if aim.max_shots is None else 2) - tally.shots
    row, found = row_of(campaign.ledger, point), rare_rate(point, tally)
    reached = (found.high - found.low) / 2 / found.rate if found.rate else math.inf
    if found.doubt:
        enough = ENOUGH_POPULATIONS if found.populations < ENOUGH_POPULATIONS else _MOST_UNMIXED
        needed = float(enough - found.populations)
    elif reached > aim.precision:
        needed = found.populations * max(1.05 * min(reached / aim.precision, 1e9) ** 2 - 1, 0.1)
    else:
        return 0
    room = ((aim.max_shots or math.inf) - row["shots"]) * tally.shots / row["shots"]
    reason = f"max_shots {aim.max_shots} stopped it. Raise it." if room < 1 else ""
    try:
        patience.weigh(tally.seconds, tally.seconds * needed / tally.shots, campaign.workers)
    except GiveUp as stop:
        reason = str(stop)
    if needed > 0 and not reason:
        return int(min(math.ceil(needed), room, max(_GROWTH * tally.shots, ENOUGH_POPULATIONS)))
    remedy = "Try a higher p, or a smaller L."
    trouble = (
        f"there is no rate. The chains may not have mixed, as {found.doubt}. "
        f"{'It ended, as ' + reason if reason else remedy}"
        if found.doubt
        else f"the precision is {reached:.2g}, as {reason}"
    )
    warnings.warn(
        f"{describe(row | {'p_measure': None})}, L = {row['L']}, p = {row['p']:g}: {trouble}",
        stacklevel=2,
    )
    return 0
