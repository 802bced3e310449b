"""The suppression factor Λ, by which the rate per round falls each time that L grows by 2."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_hdrg.fit.sources import require_column
from gpu_hdrg.labels import CIRCUIT, DEPOLARIZING
from gpu_hdrg.results.rates import Z_95, rate_per_round
from gpu_hdrg.results.rows import Row, is_rare, rates_of

_FEWEST_ERRORS = 5  # below that, a rate's logarithm is far from normal


class PerRound(NamedTuple):
    """A failure rate per round, with its 95% interval."""

    rate: float
    low: float
    high: float


class Suppression(NamedTuple):
    """Λ, with its 95% interval and its fitted line."""

    factor: float
    low: float
    high: float
    sizes: list[int]
    rates: list[float]  # of the fitted line, at those sizes


def per_round(row: Row) -> PerRound | None:
    """Returns a row's failure rate per round, with its 95% interval.

    Returns None if the interval reaches the rate at which the logicals are random.
    """
    if row.get("model") == CIRCUIT and row.get("rounds") is None:
        raise ValueError(
            f"the model of L = {row['L']} and p = {row['p']} has no label for its rounds, so its "
            "rate per round is unknown. Give it rounds=, or name its file like d=5,r=5,p=0.003.dem."
        )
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


def fit_suppression(rows: Sequence[Row]) -> Suppression | None:
    """Fits Λ, by a weighted line through log(rate per round) against L.

    Odd and even sizes lie on two parallel lines, so it returns None without two sizes of one
    parity.
    """
    points = [(row["L"], found) for row in rows if _is_firm(row) and (found := per_round(row))]
    sizes = [L for L, _ in points]
    odd = np.array(sizes) % 2 == 1
    columns = [np.array(sizes), *(own for own in (odd, ~odd) if own.any())]
    if not sizes or len(set(sizes)) < len(columns):
        return None
    rates, lows, highs = np.log([found for _, found in points]).T
    weights = 2 * Z_95 / (highs - lows)
    design = np.column_stack(columns) * weights[:, None]
    covariance = np.linalg.inv(design.T @ design)
    line = covariance @ design.T @ (rates * weights)
    fitted = np.column_stack(columns) @ line
    chi2, dof = np.sum(((rates - fitted) * weights) ** 2), len(sizes) - len(columns)
    # Scatter beyond the shot noise widens the interval.
    half = Z_95 * math.sqrt(covariance[0, 0] * (max(1.0, chi2 / dof) if dof else 1.0))
    factors = (math.exp(-2 * (line[0] + side)) for side in (0, half, -half))
    factor, low, high = factors
    return Suppression(factor, low, high, sizes, np.exp(fitted).tolist())
