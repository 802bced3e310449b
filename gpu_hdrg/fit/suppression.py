"""The suppression factor Λ, by which the rate per round falls each time that L grows by 2."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.arguments import fraction
from gpu_hdrg.fit.counts import Floats
from gpu_hdrg.fit.families import Family, describe, families
from gpu_hdrg.fit.scaling import quality
from gpu_hdrg.fit.selection import Where
from gpu_hdrg.fit.sources import gather, require_column
from gpu_hdrg.fit.threshold import Fitting, NoFit, check_one_curve_per_size
from gpu_hdrg.labels import CIRCUIT, DEPOLARIZING
from gpu_hdrg.results.rates import Z_95, rate_per_round
from gpu_hdrg.results.rows import Row, is_percolation, is_rare, rates_of

_FEWEST_ERRORS = 5  # below that, a rate's logarithm is far from normal
_REJECTION_LEVEL = 0.01  # of a test of chi²
_LARGEST_L = 10_000  # that a target may need
_NO_NUMBER = ("factor", "low", "high", "L_needed", "L_low", "L_high", "chi2", "dof")


class PerRound(NamedTuple):
    """A failure rate per round, with its 95% interval."""

    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Line:
    """A weighted line through log(rate per round) against L.

    Odd and even sizes lie on two parallel lines. So its values are the slope, and then a height
    for each parity that it has.
    """

    sizes: list[int]
    values: Floats
    covariance: Floats  # widened by any scatter beyond the shot noise
    chi2: float
    dof: int

    @classmethod
    def through(cls, points: Sequence[tuple[int, PerRound]]) -> "Line | None":
        """Returns the line, or None without two sizes of one parity."""
        sizes = sorted({L for L, _ in points})
        if len(sizes) <= len({L % 2 for L in sizes}):
            return None
        rates, lows, highs = np.log([found for _, found in points]).T
        weights = 2 * Z_95 / (highs - lows)
        design = _columns([L for L, _ in points], sizes) * weights[:, None]
        covariance = np.linalg.inv(design.T @ design)
        values = covariance @ design.T @ (rates * weights)
        chi2, dof = (
            float(np.sum((rates * weights - design @ values) ** 2)),
            len(points) - len(values),
        )
        return cls(sizes, values, covariance * (max(1.0, chi2 / dof) if dof else 1.0), chi2, dof)

    @property
    def is_rejected(self) -> bool:
        return quality(self.chi2, self.dof) < _REJECTION_LEVEL

    def factor(self, sigmas: float = 0.0) -> float:
        """Returns Λ, raised by so many standard errors of its logarithm."""
        return math.exp(-2 * (self.values[0] - sigmas * math.sqrt(self.covariance[0, 0])))

    def log_rates(self, sizes: Any, sigmas: float = 0.0) -> Floats:
        """Returns the line at these sizes, raised by so many of its standard errors there."""
        columns = _columns(sizes, self.sizes)
        errors = np.sqrt(np.sum(columns @ self.covariance * columns, axis=1))
        found: Floats = columns @ self.values + sigmas * errors
        return found

    def size_for(self, target: float, sigmas: float = 0.0) -> int | None:
        """Returns the first size at which `log_rates` meets the target, or None if none does.

        It takes the parities that were fitted, and no size below theirs.
        """
        sizes = np.arange(self.sizes[0], _LARGEST_L + 1)
        sizes = sizes[np.isin(sizes % 2, np.array(self.sizes) % 2)]
        enough = sizes[self.log_rates(sizes, sigmas) <= math.log(target)]
        return int(enough[0]) if len(enough) else None


def _columns(sizes: Any, fitted_sizes: Sequence[int]) -> Floats:
    """Returns the design matrix of a `Line`, with a row for each size."""
    L, parities = np.asarray(sizes), sorted({size % 2 for size in fitted_sizes})
    return np.column_stack([L, *(parity == L % 2 for parity in parities)]).astype(float)


def suppression(
    *sources: Any, target: float | None = None, min_L: int | None = None, where: Where | None = None
) -> list[Row]:
    """Fits Λ, by which the rate per round falls when L grows by 2, and the size that a rate needs.

    It takes what `threshold` does, and uses rare points beside the direct ones. Returns a dict for
    each family and each `p` that has several sizes. That has the family's labels, `p`, and Λ as
    `factor`, with a 95% interval from `low` to `high`. It also has the `sizes` that were fitted,
    the line's `rates` per round at those, its `chi2` and `dof`, and `warnings`.

    `L_needed` is the size at which the line meets the target, with a 95% interval from `L_low` to
    `L_high`. That assumes that Λ stays the same at larger sizes. Where a number is None, a warning
    says why.

    Args:
        target: A failure rate per round.
        min_L: Leave out smaller sizes.
        where: Keep the points with these values, as in `{"dim": 3, "p": 0.001}`.

    Example:
        >>> rows = hdrg.run(dim=3, L=[3, 5, 7], p=0.03, max_shots=20_000, seed=1)
        >>> (fit,) = hdrg.suppression(rows, target=1e-9)
        >>> fit["factor"] > 1 and fit["L_low"] <= fit["L_needed"] <= fit["L_high"]
        True
    """
    if target is not None and not 0 < (target := fraction("target", target)) < 1:
        raise ValueError(f"target {target:g} is out of range. Give a rate per round, such as 1e-9.")
    least_L = Fitting.parse(None, min_L).min_L
    points = with_known_rounds(
        [row for row in gather(sources, where)[0] if not is_percolation(row)]
    )
    fits = []
    if any(row.get("rounds") is None for row in points):
        raise ValueError(
            "some rows have no rounds, so their rate per round is unknown. Give the rows that "
            "column, with 1 where a shot is one round."
        )
    group = families([row for row in points if row["L"] >= least_L])
    for family in group:
        for rate, rows in family.by(family.axis).items():
            if len({row["L"] for row in rows}) > 1:
                labels = family.labels | {family.axis: rate, "target": target}
                fits.append(labels | fit_at_one_rate(family, rows, target))
    if not fits:
        names = "; ".join(describe(family.labels) for family in group[:3]) or "none"
        limit = "" if min_L is None else f" from min_L {min_L} up"
        raise ValueError(
            f"no family has failure rates at two sizes{limit} and one p, so there is no Λ. The "
            f"first families are: {names}. Run three sizes or more, with the same labels."
        )
    return fits


def fit_at_one_rate(family: Family, rows: list[Row], target: float | None = None) -> Row:
    """Returns the numbers and the warnings for the rows of one family at one rate."""
    nothing: Row = dict.fromkeys(_NO_NUMBER) | {"sizes": [], "rates": []}
    try:
        for own in ([r for r in rows if is_rare(r)], [r for r in rows if not is_rare(r)]):
            check_one_curve_per_size(own, family.axis, family.pooling_warnings)
    except NoFit as reason:
        return nothing | {"warnings": [str(reason)]}
    if (line := _line_through(rows)) is None:
        why = (
            f"it takes two sizes of one parity, each with {_FEWEST_ERRORS} failures or a rare "
            "rate, and with logicals that are not yet random. Add shots, or use rare-events."
        )
        return nothing | {"warnings": [why]}
    found = nothing | {
        "factor": line.factor(),
        "low": line.factor(-Z_95),
        "high": line.factor(Z_95),
    }
    found |= {"sizes": line.sizes, "rates": np.exp(line.log_rates(line.sizes)).tolist()}
    found |= {"chi2": line.chi2, "dof": line.dof}
    remarks: list[str] = []
    if target is not None:
        sizes, remarks = _sizes_for(target, line, _line_per_shot(rows, line))
        if not line.is_rejected:
            found |= sizes
    if line.is_rejected:
        remarks.append(
            "the rates do not lie on one line, so Λ changes with size. This is its mean over "
            "these sizes, from which no size for a target follows. Add larger sizes."
        )
    return found | {"warnings": [*remarks, *family.pooling_warnings[:1]]}


def _line_per_shot(rows: list[Row], line: Line) -> Line:
    """Returns the line through the same points' rates per shot."""
    points = [
        (row["L"], PerRound(*rates_of(row)))
        for row in rows
        if row["L"] in line.sizes and _is_firm(row) and per_round(row)
    ]
    return Line.through(points) or line


def _sizes_for(target: float, line: Line, per_shot: Line) -> tuple[Row, list[str]]:
    """Returns the sizes for a target, and the reason if one is missing or is only a bound.

    Where the rounds grow with L, dividing by them gives a Λ above 1 even above the threshold. That
    does not last, so the rate per shot must fall too.
    """
    sigmas = {"L_needed": 0.0, "L_low": -Z_95, "L_high": Z_95}
    sizes = {name: line.size_for(target, own) for name, own in sigmas.items()}
    if sizes["L_needed"] == line.sizes[0]:
        return sizes, ["the smallest size that was fitted meets the target, and a smaller may too."]
    if line.factor() <= 1:
        return {}, [f"Λ is not above 1, so no size reaches the target {target:g}. Lower p."]
    if per_shot.factor() <= 1:
        return {}, [
            "the rate per shot does not fall with L, so p may be above the threshold, where no "
            f"size reaches the target {target:g}. Lower p, or add larger sizes."
        ]
    if sizes["L_needed"] is None:
        return {}, [f"the target {target:g} needs a size past {_LARGEST_L}. Lower p."]
    if sizes["L_high"] is None or per_shot.factor(-Z_95) <= 1:
        return sizes | {"L_high": None}, [
            f"Λ may be too close to 1 for any size to reach {target:g}. Add shots, or lower p."
        ]
    return sizes, []


def with_known_rounds(rows: list[Row]) -> list[Row]:
    """Leaves out the circuits whose rounds are unknown, as they have no rate per round."""
    known = [row for row in rows if row.get("model") != CIRCUIT or row.get("rounds") is not None]
    if len(known) < len(rows):
        cause = (
            "a circuit has no label for its rounds, so its rate per round is unknown. Give it "
            'rounds=, name its file like d=5,r=5,p=0.003.dem, or put "r" in sinter\'s metadata.'
        )
        if not known:
            raise ValueError(cause)
        warnings.warn(f"{len(rows) - len(known)} point(s) were left out: {cause}", stacklevel=3)
    return known


def per_round(row: Row) -> PerRound | None:
    """Returns a row's failure rate per round, with its 95% interval.

    Returns None if the interval reaches the rate at which the logicals are random.
    """
    rates = rates_of(row)
    if (rounds := row.get("rounds") or 1) == 1:
        return PerRound(*rates)
    halves = 2 if row.get("model") == DEPOLARIZING else 1
    row = {"logical_count": {"toric": 2 * halves, "planar": halves}.get(row.get("code", ""))} | row
    for name in ("dim", "logical_count"):
        require_column([row], name, "a rate per round")
    for name in ("rounds", "dim"):
        if isinstance(row[name], str):
            raise ValueError(
                f"the column {name!r} has {row[name]!r}, but a rate per round needs a number there."
            )
    found = [rate_per_round(rate, rounds, row["dim"], row["logical_count"]) for rate in rates]
    known = [rate for rate in found if rate is not None]
    return PerRound(*known) if len(known) == len(found) else None


def _is_firm(row: Row) -> bool:
    """Returns whether a row's rate is known well enough to fit its logarithm."""
    if is_rare(row):
        return bool(0 < row["rate_low"] < row["rate_high"])
    return bool(row["errors"] >= _FEWEST_ERRORS)


def _line_through(rows: Sequence[Row]) -> Line | None:
    """Returns the line through the rows of one family at one rate, or None if they are too few.

    Small codes often lie off it. So while the rates reject the line, it leaves out the smallest
    size, as long as enough remain to test the line again.
    """
    points = [(row["L"], found) for row in rows if _is_firm(row) and (found := per_round(row))]
    line = Line.through(points)
    while line is not None and line.is_rejected:
        larger = Line.through([point for point in points if point[0] > line.sizes[0]])
        if larger is None or len(larger.sizes) <= len(larger.values):
            break
        line = larger
    return line
