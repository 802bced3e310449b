"""L*(p): the smallest code whose logical error rate is below its physical one."""

from gpu_hdrg.fit.families import Family
from gpu_hdrg.results.rates import binomial_interval
from gpu_hdrg.results.rows import Row

SMALLEST_USEFUL_L = 3  # L = 2 corrects no error
# Each look at the counts is another chance to be misled, so each must be this sure.
_CONFIDENCE = 0.999


def helps(row: Row) -> bool | None:
    """Returns whether the logical error rate is below p, or None if the counts cannot tell."""
    low, high = binomial_interval(row["errors"], row["shots"], _CONFIDENCE)
    return True if high < row["p"] else False if low > row["p"] else None


def sizes_of(family: Family) -> list[Row]:
    """Returns a row for each p, with the bounds on L*, and `L_star` where they agree."""
    found = []
    for p, rows in family.by("p").items():
        verdicts = {row["L"]: helps(row) for row in rows}
        at_least = SMALLEST_USEFUL_L
        while verdicts.get(at_least) is False:
            at_least += 1
        at_most = min((L for L, verdict in verdicts.items() if verdict), default=None)
        found.append(
            family.labels
            | {"p": p, "L_star": at_most if at_most == at_least else None}
            | {"at_least": at_least, "at_most": at_most, "shots": sum(r["shots"] for r in rows)}
        )
    return found
