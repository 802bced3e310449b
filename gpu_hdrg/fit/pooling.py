"""Makes one row of several that count the same point, as `load` does for files."""

import math
from collections.abc import Sequence

from gpu_hdrg.results.layout import POINT_COLUMNS
from gpu_hdrg.results.rates import binomial_interval
from gpu_hdrg.results.rows import PER_ROUND_ENDS, Row, hits_of, is_rare, statistic_of
from gpu_hdrg.results.tally import Tally
from gpu_hdrg.results.tally import total as add_up

APART = "two points have the same L and p"
_OURS = {*POINT_COLUMNS, "errors_by_logical", "swept_with"} - {"name"}
_USE_FILES = "Result files are pooled exactly: give those."
_MOST_SIGMAS = 5.0  # between two counts of one point


def pooled(rows: Sequence[Row]) -> tuple[list[Row], str | None]:
    """Pools rows that agree in every label. Returns one row where it can, and any warning."""
    if len(rows) == 1:
        return list(rows), None
    if is_rare(rows[0]):  # a row does not say how its populations scatter
        return [max(rows, key=lambda row: row["shots"])], None
    place = f"L = {rows[0]['L']} and p = {rows[0]['p']:g}"
    if all(row.get("seeds") for row in rows):
        distinct = _with_distinct_seeds(rows)
        return [_total(distinct)], _shared_seed(rows, distinct, place)
    if reason := _difference(rows):
        return list(rows), f"{APART}, at {place}, but {reason}."
    if any("revision" in row or row.get("seeds") for row in rows):  # they may be of one result file
        return [max(rows, key=lambda row: row["shots"])], (
            f"rows at {place} name no seeds and may share shots, so only the one with most shots "
            f"was used. {_USE_FILES}"
        )
    return [_total(_without_copies(rows))], None


def _with_distinct_seeds(rows: Sequence[Row]) -> list[Row]:
    """Returns rows that share no seed, preferring those with more shots."""
    kept: list[Row] = []
    for row in sorted(rows, key=lambda row: -row["shots"]):
        if not any(set(row["seeds"]) & set(other["seeds"]) for other in kept):
            kept.append(row)
    return kept


def _shared_seed(rows: Sequence[Row], distinct: Sequence[Row], place: str) -> str | None:
    """Returns a warning if a row was dropped for its seed, unless it was only a copy."""
    kept = list(map(_counts, distinct))
    if all(_counts(row) in kept for row in rows):
        return None
    return f"rows at {place} share a seed, so only the one with more shots was used. {_USE_FILES}"


def _without_copies(rows: Sequence[Row]) -> list[Row]:
    """Drops each row that repeats another's counts and time.

    Two batches can have equal counts by chance, but not equal times as well.
    """
    untimed = [row for row in rows if not row.get("seconds")]
    timed = {(_counts(row), row["seconds"]): row for row in rows if row.get("seconds")}
    return [*untimed, *timed.values()]


def _counts(row: Row) -> tuple[object, ...]:
    return row["shots"], hits_of(row), tuple(row.get("seeds") or ())


def _difference(rows: Sequence[Row]) -> str | None:
    """Returns why rows whose labels agree still cannot be of one point, or None."""
    for name in sorted({key for row in rows for key in row} - _OURS):
        texts = {row[name] for row in rows if isinstance(row.get(name), str)}
        if len(texts) > 1 and not any(_is_number(text) for text in texts):
            return f"differ in {name}. Fit each value of it alone"
    rate = sum(map(hits_of, rows)) / sum(row["shots"] for row in rows)
    for row in rows:
        spread = math.sqrt(row["shots"] * rate * (1 - rate))
        if abs(hits_of(row) - rate * row["shots"]) > _MOST_SIGMAS * spread + _MOST_SIGMAS:
            return "rates that chance cannot explain. Tell them apart by code, decoder or dim"
    return None


def _is_number(text: str) -> bool:
    return text.replace(".", "", 1).isdigit()


def _total(rows: Sequence[Row]) -> Row:
    """Returns one row with the summed counts, and the first row's labels."""
    total, shots = dict(rows[0]), sum(row["shots"] for row in rows)
    hits = sum(map(hits_of, rows))
    total |= {"shots": shots, statistic_of(total).hits: hits}
    for name in ("rate_per_round", *PER_ROUND_ENDS, "errors_by_logical"):  # the first row's alone
        total.pop(name, None)
    for name in ("wraps_x", "wraps_y", "wraps_both"):
        if total.pop(name, None) is not None and all(name in row for row in rows):
            total[name] = sum(row[name] for row in rows)
    if all(row.get("seeds") for row in rows):
        total["seeds"] = [seed for row in rows for seed in row["seeds"]]
    total["rate"] = hits / shots
    total["rate_low"], total["rate_high"] = binomial_interval(hits, shots)
    if all(row.get("seconds") is not None for row in rows):
        total["seconds"] = sum(row["seconds"] for row in rows)
    if all(row.get("mean_iterations") is not None for row in rows):
        total["mean_iterations"] = sum(r["mean_iterations"] * r["shots"] for r in rows) / shots
    if all(row.get("histograms") for row in rows):
        tallies = (Tally(histograms=row["histograms"]) for row in rows)
        total["histograms"] = add_up(tallies).histograms
    return total
