"""A point's results as the flat row that users see.

Its columns follow from what its shots measure: failures, wrappings, or a rare rate.
"""

import math
from collections.abc import Mapping
from typing import Any

from gpu_hdrg.labels import DECODING, RARE, SUBGRAPH, SYNDROME, Details, Labels
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.rare import LIGHTEST, POPULATION_SHOTS, rare_rate
from gpu_hdrg.results.rates import binomial_interval, rate_per_round
from gpu_hdrg.results.tally import Tally

Row = dict[str, Any]
PER_ROUND_ENDS = ("rate_per_round_low", "rate_per_round_high")


class Statistic:
    """Computes a point's columns and rate. This base class gives the share of shots that fail.

    A kind of point that counts anything else has a subclass.
    """

    hits = "errors"  # the column of the shots that make up the rate

    def columns(self, labels: Labels, details: Details, tally: Tally) -> Row:
        """Returns the columns that it adds to a point's row."""
        if not labels.decoder:
            return {"errors": tally.count("errors"), "mean_iterations": None}
        iterations = tally.histograms.get("iterations", {})
        return {
            "errors": tally.count("errors"),
            "mean_iterations": math.fsum(k * n for k, n in iterations.items()) / tally.shots,
            "worker_share": tally.count("delegated") / max(tally.count("vertices"), 1),
        }

    def rates(self, row: Row) -> tuple[float, float, float]:
        """Returns the rate, and the ends of its 95% interval."""
        hits = int(row[self.hits])
        return hits / row["shots"], *binomial_interval(hits, row["shots"])


class _Wrappings(Statistic):
    """The share of shots whose anyons percolate."""

    hits = "wraps"

    def columns(self, labels: Labels, details: Details, tally: Tally) -> Row:
        counts = {name: tally.count(name) for name in ("wraps", "wraps_x", "wraps_y", "wraps_both")}
        density = tally.count("anyons") / (tally.shots * details.checks)
        return counts | {"mean_iterations": None, "anyon_density": density}


class _RareRate(Statistic):
    """A rate from splitting. It has no `errors`, as their share of its shots is not its rate."""

    def columns(self, labels: Labels, details: Details, tally: Tally) -> Row:
        found = rare_rate(details, tally)
        return {
            "shots": sum(shots * n for shots, n in tally.histograms[POPULATION_SHOTS].items()),
            "populations": tally.shots,
            "mixed": found.why_unmixed is None,
            "lightest_failure": min(tally.histograms.get(LIGHTEST, ()), default=None),
            "rate": None if found.why_unmixed else found.rate,
            "rate_low": None if found.why_unmixed else found.low,
            "rate_high": None if found.why_unmixed else found.high,
        }

    def rates(self, row: Row) -> tuple[float, float, float]:
        return row["rate"], row["rate_low"], row["rate_high"]


_FAILURES, _WRAPPINGS, _RARE_RATE = Statistic(), _Wrappings(), _RareRate()
_BY_KIND = {DECODING: _FAILURES, RARE: _RARE_RATE, SUBGRAPH: _WRAPPINGS, SYNDROME: _WRAPPINGS}


def statistic_of(row: Mapping[str, Any]) -> Statistic:
    """Returns the statistic for the row's kind, or for its columns if the kind is unknown."""
    only_wraps = "wraps" in row and "errors" not in row
    return _BY_KIND.get(row.get("kind", ""), _WRAPPINGS if only_wraps else _FAILURES)


def is_rare(row: Mapping[str, Any]) -> bool:
    return statistic_of(row) is _RARE_RATE


def is_percolation(row: Mapping[str, Any]) -> bool:
    return statistic_of(row) is _WRAPPINGS


def hits_of(row: Row) -> int:
    """Returns the failed shots, or for percolation those that wrap."""
    return int(row[statistic_of(row).hits])


def rates_of(row: Row) -> tuple[float, float, float]:
    """Returns the rate, and the ends of its 95% interval."""
    return statistic_of(row).rates(row)


def rates_per_round(row: Row, logicals: int) -> list[float | None]:
    """Returns the rate per round, and the ends of its 95% interval. Each is None if unknown."""
    rounds, dim = row["rounds"], row["dim"]
    if rounds is None or dim is None or row["rate"] is None:
        return [None] * 3
    return [rate_per_round(rate, rounds, dim, logicals) for rate in rates_of(row)]


def row_of(ledger: Ledger, point: Labels) -> Row:
    tally, details, row = ledger.pooled(point), ledger.details[point], point.as_row()
    # These come last, so that programs that read our CSV find the counts where they expect them.
    late_labels: Row = {name: row.pop(name) for name in ("p_erase", "shifts") if name in row}
    row["shots"] = tally.shots
    row |= statistic_of(row).columns(point, details, tally)
    row["rate"], row["rate_low"], row["rate_high"] = rates_of(row)
    row["seconds"] = tally.seconds
    if point.decoder:
        by_logical, logicals = tally.errors_by_logical, details.logical_count
        row["rate_per_round"], *per_round_ends = rates_per_round(row, logicals)
        row["logical_count"] = logicals
        row["errors_by_logical"] = None if by_logical is None else list(by_logical)
    row |= late_labels
    if point.is_unnamed_code:
        row["swept_with"] = ledger.swept_with.get(point.code_id, point.code_id)
    row["seeds"] = sorted(ledger.segments[point])
    if point.decoder:
        row |= zip(PER_ROUND_ENDS, per_round_ends, strict=True)
    row["histograms"] = dict(sorted(tally.histograms.items()))
    return row


def rows_of(ledger: Ledger, only: set[Labels] | None = None) -> list[Row]:
    return [row_of(ledger, point) for point in ledger.points() if only is None or point in only]
