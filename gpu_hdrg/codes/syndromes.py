"""Checks users' syndromes, so that the kernels see only those that a code can have."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Integers

Locate = Callable[[int], str]  # names a row in an error


def shot_number(first: int = 0) -> Locate:
    return lambda row: f"shot {first + row}"


def as_rows(syndromes: Any, width: int, batch: bool = True) -> Any:
    """A numeric array of shots × width. Without `batch`, the input is one shot."""
    wanted = f"(shots, {width})" if batch else f"({width},)"
    try:
        rows = syndromes.toarray() if scipy.sparse.issparse(syndromes) else np.asarray(syndromes)
    except ValueError as error:
        raise ValueError(f"the syndromes are ragged. Give an array of shape {wanted}.") from error
    if batch and rows.shape == (0,):
        return np.zeros((0, width), np.int32)
    if rows.ndim != 1 + batch or rows.shape[-1] != width:
        raise ValueError(
            f"the syndrome array has shape {rows.shape}, but the code needs {wanted}: a value "
            "for each check. decode takes one shot, and decode_batch a row for each shot."
        )
    if rows.dtype.kind not in "biuf":
        raise ValueError(f"the syndrome array has type {rows.dtype}. Give integers.")
    return rows if batch else rows[None]


def reduced(rows: Any, dim: int, locate: Locate) -> Integers:
    """As int32 in 0..dim-1. Negative charges are welcome, but larger ones hint at a wrong dim."""
    if rows.size == 0:
        return np.zeros(rows.shape, np.int32)

    def refuse(bad: Any, cause: str) -> ValueError:
        row, check = np.argwhere(bad)[0]
        value = str(rows[row, check]).removesuffix(".0")
        return ValueError(f"{locate(int(row))} has {value} at check {check}, {cause}")

    if rows.dtype.kind == "f" and (fractions := rows != np.round(rows)).any():
        raise refuse(fractions, "which is not a whole number. Charges are integers.")
    low, high = float(rows.min()), float(rows.max())
    if low <= -dim or high >= dim:
        raise refuse(
            np.abs(rows.astype(float)) >= dim,
            f"but charges at dim {dim} lie between -{dim - 1} and {dim - 1}. Is dim right? "
            f"If so, take the syndrome modulo {dim}.",
        )
    charges = np.require(rows, np.int32, ["C", "A"])
    return charges % dim if low < 0 else charges


def oriented(code: Code, rows: Any, locate: Locate) -> Integers:
    """The rows as the kernels take them."""
    charges = code._orient_syndromes(reduced(rows, code.dim, locate))
    totals = code._closed_charges(charges)
    if totals.any():
        row, part = map(int, np.argwhere(totals)[0])
        raise ValueError(
            f"{locate(row)} has total charge {totals[row, part]} (mod {code.dim}), but "
            f"{code._closed_part_name(part)} it must be 0. Is dim right?"
        )
    return charges
