"""The search for L*(p), the smallest code whose logical error rate is below its physical one."""

from collections.abc import Iterable
from typing import Any

from gpu_hdrg.analysis.families import families
from gpu_hdrg.analysis.useful_size import helps, sizes_of
from gpu_hdrg.results.point import P, Point
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.campaign import Campaign, open_campaign
from gpu_hdrg.sweep.plan import Goal, plan
from gpu_hdrg.sweep.request import USEFUL_SIZE, Ladder, read_request
from gpu_hdrg.sweep.settings import Limits

_FIRST_LOOK = 1024


def useful_size(*, max_L: int = 64, max_shots: int = 1_000_000, **settings: Any) -> list[Row]:
    """Finds L*(p), taking more shots at each size until its rate is clearly above or below p.

    The other arguments are as for `run`, without `L`. Returns a dict for each p and family. L* is
    from `at_least` to `at_most`, and `L_star` is None unless they agree: a comparison can be still
    open after `max_shots`, and no size up to `max_L` need be useful.
    """
    if max_L is None:
        raise ValueError("max_L None sets no end to the search for L*. Give one, such as 64.")
    given = settings | {"max_L": max_L, "max_shots": max_shots}
    request = read_request(None, False, given, USEFUL_SIZE)
    searches = plan_searches(request.ladders)
    with open_campaign(request.campaign) as campaign:
        rows = search(campaign, searches)
    return [size for family in families(rows, P) for size in sizes_of(family)]


def plan_searches(ladders: Iterable[Ladder]) -> list[list[Goal]]:
    """For each search, its sizes in order."""
    return [
        list(goals)
        for ladder in ladders
        for goals in zip(*(plan([sweep]) for sweep in ladder), strict=True)
    ]


def search(campaign: Campaign, searches: list[list[Goal]]) -> list[Row]:
    """Returns the rows of all points that it looked at."""
    seen: dict[Point, Row] = {}
    looks = [(goals, _FIRST_LOOK) for goals in searches]
    while looks:
        now = [
            Goal(goals[0].point, Limits(max_shots=min(shots, goals[0].limits.max_shots)))
            for goals, shots in looks
        ]
        ordered = sorted({goal.point for goal in now}, key=Point.order)
        seen.update(zip(ordered, campaign.pursue(now), strict=True))
        following = []
        for goals, shots in looks:
            verdict = helps(seen[goals[0].point])
            if verdict is None and shots < goals[0].limits.max_shots:
                following.append((goals, 4 * shots))
            elif not verdict and len(goals) > 1:
                following.append((goals[1:], _FIRST_LOOK))
        looks = following
    return list(seen.values())
