"""A point's results as the flat row that users see."""

import math
from typing import Any

from gpu_hdrg.codes.noise import CIRCUIT, EXPERIMENT
from gpu_hdrg.codes.table import is_unnamed
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.point import DECODING, RARE, Point
from gpu_hdrg.results.rare import DECODED, LIGHTEST, rare_rate
from gpu_hdrg.results.rates import binomial_interval, rate_per_round
from gpu_hdrg.results.tally import Tally

Row = dict[str, Any]


def hits_of(row: Row) -> int:
    """The failed shots, or for percolation those that wrap."""
    return int(row["errors" if row.get("kind", DECODING) == DECODING else "wraps"])


def rates_of(row: Row) -> tuple[float, float, float]:
    """The rate, and the ends of its 95% interval."""
    if row.get("kind") == RARE:
        return row["rate"], row["rate_low"], row["rate_high"]
    return hits_of(row) / row["shots"], *binomial_interval(hits_of(row), row["shots"])


def has_rounds(row: Row) -> bool:
    """A detector error model does not say its rounds, so they are unknown without a label."""
    return row.get("model") != CIRCUIT or row.get("rounds") is not None


def row_of(ledger: Ledger, point: Point) -> Row:
    tally, code = ledger.pooled(point), point.code
    row: Row = point.labels() | {"decoder": point.decoder or None, "shots": tally.shots}
    row |= {DECODING: _decoded, RARE: _split}.get(point.kind, _percolated)(point, tally)
    row |= dict(zip(("rate", "rate_low", "rate_high"), rates_of(row), strict=True))
    row["seconds"] = tally.seconds
    if point.decoder:
        by_logical, logicals = tally.errors_by_logical, code._logical_count
        per_round = None
        if row["rounds"] is not None and row["rate"] is not None:
            per_round = rate_per_round(row["rate"], row["rounds"], code.dim, logicals)
        row |= {
            "rate_per_round": per_round,
            "logical_count": logicals,
            "errors_by_logical": None if by_logical is None else list(by_logical),
        }
    row["p_erase"] = row.pop("p_erase")  # last, so that older columns keep their places in a CSV
    if is_unnamed(code):
        row["swept_with"] = ledger.swept_with.get(code._digest, code._digest)
    return row | {
        "seeds": sorted(ledger.segments[point]),
        "histograms": dict(sorted(tally.histograms.items())),
    }


def _decoded(point: Point, tally: Tally) -> Row:
    if point.noise.model == EXPERIMENT:
        return {"errors": tally.count("errors"), "mean_iterations": None}
    iterations = tally.histograms.get("iterations", {})
    return {
        "errors": tally.count("errors"),
        "mean_iterations": math.fsum(k * n for k, n in iterations.items()) / tally.shots,
        "worker_share": tally.count("delegated") / max(tally.count("vertices"), 1),
    }


def _percolated(point: Point, tally: Tally) -> Row:
    return {name: tally.count(name) for name in ("wraps", "wraps_x", "wraps_y", "wraps_both")} | {
        "mean_iterations": None,
        "anyon_density": tally.count("anyons") / (tally.shots * point.code._checks),
    }


def _split(point: Point, tally: Tally) -> Row:
    """It has no `errors`, as their share of its shots would not be its rate."""
    found = rare_rate(point, tally)
    return {
        "shots": sum(shots * n for shots, n in tally.histograms[DECODED].items()),
        "populations": tally.shots,
        "mixed": found.doubt is None,
        "lightest_failure": min(tally.histograms.get(LIGHTEST, ()), default=None),
        "rate": None if found.doubt else found.rate,
        "rate_low": None if found.doubt else found.low,
        "rate_high": None if found.doubt else found.high,
    }


def rows_of(ledger: Ledger, only: set[Point] | None = None) -> list[Row]:
    return [row_of(ledger, point) for point in ledger.points() if only is None or point in only]
