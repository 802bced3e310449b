"""Chooses which of a family's points a plot of rates shows.

A search leaves many rough points, and clusters of points whose error bars hide each other.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import PILOT_SHOTS, SCANNING_SHOTS
from gpu_hdrg.fit.families import Family
from gpu_hdrg.results.rows import Row, hits_of, is_rare, rates_of, statistic_of

_ROUGH = 6  # a rough point has this many times fewer shots, and hits, than its curve's best
_LOG_RANGE = 30  # of rates, past which their axis is logarithmic
# Two points are pooled if the fit puts them within so many sigmas, and logits, of each other. Over
# that range a curve is straight to within 1% of its rate.
_POOLED_SIGMAS, _POOLED_LOGITS = 3.0, 0.35


def rough(rows: Sequence[Row]) -> Any:
    """Returns a mask of the rough points: those with far fewer shots and hits than the best.

    A search spends most of its shots on a few rates of a curve, and leaves the others rough.
    """
    counts = np.array([[row["shots"], rates_of(row)[0] * row["shots"]] for row in rows])
    direct = np.array([not is_rare(row) for row in rows])
    return direct & (_ROUGH * counts <= counts[direct].max(axis=0, initial=0)).all(axis=1)


def spans_decades(family: Family) -> bool:
    """Returns whether the rates need a logarithmic axis. Rough points do not count."""
    firm = [row for rows in family.by("L").values() for row in compress(rows, ~rough(rows))]
    rates = [rates_of(row)[0] or 1 / row["shots"] for row in firm]
    return max(rates) > _LOG_RANGE * min(rates)


def without_pilot_runs(family: Family) -> Family:
    """Returns the family without the pilot runs that lie outside the rates of its other points.

    A search begins with a few shots over a wide range of rates, on its two smallest sizes.
    """
    larger, shots = list(family.by("L"))[2:], {row["shots"] for row in family.rows}
    if not larger or PILOT_SHOTS not in shots or max(shots) == PILOT_SHOTS:
        return family
    pilots = {row["shots"] for row in family.rows if _is_pilot(row)} - {max(shots)}
    firm = [
        row[family.axis] for row in family.rows if row["L"] in larger or row["shots"] not in pilots
    ]
    return replace(
        family, rows=[r for r in family.rows if min(firm) <= r[family.axis] <= max(firm)]
    )


def near_the_crossing(family: Family, fit: Row) -> Family:
    """Returns a search's points without its rough pilot runs beyond the fitted curves.

    It also drops the far points of small sizes, which squeeze the others, unless some point lies
    where no search would put it, as that of a sweep may.
    """
    if not any(row["shots"] == PILOT_SHOTS for row in family.rows):
        return family
    axis, curves = family.axis, {curve["L"]: curve for curve in fit["curves"]}
    by_size = [
        _without_rough(
            rows, [_is_pilot(row) and not _is_on(curves.get(L), row[axis]) for row in rows]
        )
        for L, rows in family.by("L").items()
    ]
    family = replace(family, rows=[row for rows in by_size for row in rows])
    if not all(_is_of_the_search(row[axis], row["L"] in curves, fit) for row in family.rows):
        return family
    distances = [
        sorted(abs(row[axis] - fit["p_c"]) for row in rows)
        for rows in by_size
        if rows[0]["L"] in curves
    ]
    # Each fitted size keeps two points, and the larger half of them keep all.
    reach = max(
        *(own[:2][-1] for own in distances),
        *(2 * own[-1] for own in distances[len(distances) // 2 :]),
    )
    return replace(family, rows=[r for r in family.rows if abs(r[axis] - fit["p_c"]) <= reach])


def _is_of_the_search(p: float, is_fitted_size: bool, fit: Row) -> bool:
    """Returns whether a point lies where a search would put one. Small sizes range further."""
    low, high = fit["window"] if is_fitted_size else (fit["p_c"] / 2, 2 * fit["p_c"])
    return bool(low <= p <= high)


def tidied(rows: Sequence[Row], axis: str, curve: Row | None) -> list[Row]:
    """Returns one size's points, with those pooled that their noise cannot tell apart.

    `curve` is that size's part of the fit. It then leaves out the rough points that the curve
    stands for.
    """
    kept: list[Row] = []
    for row in rows:
        if kept and _are_alike(kept[-1], row, axis, curve):
            kept[-1] = _pooled(kept[-1], row, axis)
        else:
            kept.append(row)
    return _without_rough(kept, [_is_on(curve, row[axis]) for row in kept])


def _without_rough(rows: list[Row], may_go: list[bool]) -> list[Row]:
    """Returns one size's points without the rough ones that may go. At least two stay."""
    second_most = sorted(row["shots"] for row in rows)[-2:][0]
    goes = rough(rows) & may_go & np.array([row["shots"] < second_most for row in rows])
    return list(compress(rows, ~goes))


def _is_pilot(row: Row) -> bool:
    return bool(row["shots"] < PILOT_SHOTS or row["shots"] in SCANNING_SHOTS)


def _is_on(curve: Row | None, p: float) -> bool:
    return curve is not None and bool(curve["p"][0] <= p <= curve["p"][-1])


def _are_alike(first: Row, second: Row, axis: str, curve: Row | None) -> bool:
    p = [first[axis], second[axis]]
    if curve is None or is_rare(first) or is_rare(second) or not all(_is_on(curve, x) for x in p):
        return False
    rates = np.interp(p, curve["p"], curve["rate"])
    logits_apart = np.ptp(np.log(rates / (1 - rates)))
    sigma = np.hypot(*Counts.of([first, second], axis).sigmas)
    return bool(logits_apart < min(_POOLED_SIGMAS * sigma, _POOLED_LOGITS))


def _pooled(first: Row, second: Row, axis: str) -> Row:
    """Returns one point with the shots of two. Its p is their mean, weighted by shots."""
    shots = first["shots"] + second["shots"]
    p = (first[axis] * first["shots"] + second[axis] * second["shots"]) / shots
    hits = hits_of(first) + hits_of(second)
    return first | {axis: p, "shots": shots, statistic_of(first).hits: hits}
