"""Checks users' syndromes, so that the kernels see only those that a code can have."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import CHARGE_TYPES, library_of, on_gpu, to_host
from gpu_hdrg.codes.axes import check_axes, shape_advice
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import check_field, other_convention, unmasked, wraparound_advice
from gpu_hdrg.problem.graph import Integers

Locate = Callable[[int], str]  # names a row in an error


def shot_number(row: int) -> str:
    return f"shot {row}"


def as_rows(syndromes: Any, code: Code, batch: bool = True) -> Any:
    """Checks the syndromes' shape and type, and returns them as shots × checks.

    Without `batch`, the input is one shot.
    """
    name, checks = "the syndrome array", code.num_checks
    wanted = f"(shots, {checks})" if batch else f"({checks},)"
    check_field(name, unmasked(name, syndromes), code.dim)
    try:
        rows = syndromes.toarray() if scipy.sparse.issparse(syndromes) else syndromes
        rows = rows if on_gpu(rows) else np.asarray(rows)
    except ValueError as error:
        raise ValueError(f"the syndromes are ragged. Give an array of shape {wanted}.") from error
    if batch and rows.shape == (0,):
        return library_of(rows).zeros((0, checks), np.int32)
    leading_axes = 1 if batch else 0
    if rows.ndim <= leading_axes or math.prod(rows.shape[leading_axes:]) != checks:
        raise ValueError(
            f"{name} has shape {rows.shape}, but the code needs {wanted}: a value for each "
            "check. decode takes one shot, and decode_batch a row for each shot. "
            + shape_advice(rows.shape, checks)
        )
    if rows.dtype.kind not in "biuf":
        raise ValueError(f"{name} has type {rows.dtype}. Give integers.")
    check_axes(name, rows.shape[leading_axes:], code)
    return rows if batch and rows.ndim == 2 else rows.reshape(-1, checks)


def check_conventions(rows: Any, code: Code) -> None:
    """Refuses outcomes of ±1, flags and narrow types, in rows that `in_range` has passed."""
    if problem := other_convention(rows, code):
        raise ValueError(problem)


def in_range(rows: Any, dim: int, locate: Locate) -> Any:
    """Checks that the charges lie between -dim and dim, and returns them in 0..dim-1.

    The result is contiguous, and in a type that the kernels read: the rows' own, if that will do.

    Negative charges are welcome, but larger ones hint at a wrong dim.
    """
    xp = library_of(rows)
    if rows.size == 0:
        return xp.zeros(rows.shape, np.int32)

    def refuse(is_bad: Callable[[Any], Any], cause: str) -> ValueError:
        values = to_host(rows)
        row, check = np.argwhere(is_bad(values))[0]
        value = str(values[row, check]).removesuffix(".0")
        return ValueError(f"{locate(int(row))} has {value} at check {check}, {cause}")

    if xp is np and rows.dtype.kind == "b" and rows.view(np.uint8).max() > 1:
        rows = rows.view(np.uint8) != 0  # to NumPy any byte but 0 is true, as in a viewed mask
    readable = rows.dtype in CHARGE_TYPES and (xp is not np or rows.flags.aligned)
    if readable and xp is np and rows.flags.c_contiguous:
        # In one pass: without its sign, a negative value is larger than any charge.
        limit = min(dim, 2 ** (8 * rows.itemsize - (rows.dtype.kind == "i")))
        if int(rows.view(f"u{rows.itemsize}").max()) < limit:
            return rows
    if rows.dtype.kind == "f" and (rows != xp.rint(rows)).any():
        raise refuse(
            lambda values: values != np.rint(values),
            "which is not a whole number. Charges are integers.",
        )
    low, high = float(rows.min()), float(rows.max())
    if low <= -dim or high >= dim:
        raise refuse(
            lambda values: np.abs(values.astype(float)) >= dim,
            f"but charges at dim {dim} lie between -{dim - 1} and {dim - 1}. "
            + (
                wraparound_advice(high, dim)
                or f"Is dim right? If so, take the syndrome modulo {dim}."
            ),
        )
    charges = rows if readable and low >= 0 else rows.astype(np.int32)
    charges = charges if charges.flags.c_contiguous else xp.ascontiguousarray(charges)
    return charges % dim if low < 0 else charges


def reduced(rows: Any, dim: int, locate: Locate) -> Integers:
    """Returns what `in_range` does, but always as int32 on the host."""
    return to_host(in_range(rows, dim, locate)).astype(np.int32, copy=False)


def oriented(code: Code, charges: Any, locate: Locate, as_given: Any = None) -> Any:
    """Rescales charges from `in_range` for the kernels, and checks that closed parts are neutral.

    `as_given` is the user's own array, if it differs. Its type may explain an error.
    """
    turned = code.view.orient_syndromes(charges)
    if code.why_no_graph is not None:  # then only the decoder can tell what has no explanation
        return turned
    totals = code.graph.closed_charges(turned)
    if totals.size and totals.any():
        totals = to_host(totals)
        row, part = map(int, np.argwhere(totals)[0])
        problem = other_convention(charges if as_given is None else as_given, code)
        raise ValueError(
            f"{locate(row)} has total charge {totals[row, part]} (mod {code.dim}), but "
            f"{code.graph.closed_part_name(part)} it must be 0. "
            + (f"Also, {problem}" if problem else "Is dim right?")
        )
    return turned
