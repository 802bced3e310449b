"""A point's results as the flat row that users see."""

from gpu_hdrg.labels import Labels
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.rates import rate_per_round
from gpu_hdrg.results.statistics import Row, rates_of, statistic_of


def row_of(ledger: Ledger, point: Labels) -> Row:
    tally, details, row = ledger.pooled(point), ledger.details[point], point.as_row()
    del row["p_erase"]  # it comes after the counts, where programs that read our CSV expect it
    row["shots"] = tally.shots
    row |= statistic_of(row).columns(point, details, tally)
    row["rate"], row["rate_low"], row["rate_high"] = rates_of(row)
    row["seconds"] = tally.seconds
    if point.decoder:
        by_logical, logicals = tally.errors_by_logical, details.logical_count
        row["rate_per_round"] = None
        if point.rounds and point.dim and row["rate"] is not None:
            row["rate_per_round"] = rate_per_round(row["rate"], point.rounds, point.dim, logicals)
        row["logical_count"] = logicals
        row["errors_by_logical"] = None if by_logical is None else list(by_logical)
    row["p_erase"] = point.p_erase
    if point.is_unnamed_code:
        row["swept_with"] = ledger.swept_with.get(point.code_id, point.code_id)
    row["seeds"] = sorted(ledger.segments[point])
    row["histograms"] = dict(sorted(tally.histograms.items()))
    return row


def rows_of(ledger: Ledger, only: set[Labels] | None = None) -> list[Row]:
    return [row_of(ledger, point) for point in ledger.points() if only is None or point in only]
