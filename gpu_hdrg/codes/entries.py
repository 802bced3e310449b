"""Converts a user's matrix to canonical CSR, and refuses entries in another convention."""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.codes.conventions import check_field, field_order, unmasked, wraparound_advice
from gpu_hdrg.problem.graph import Sparse
from gpu_hdrg.problem.problem import MAX_CHECKS, MAX_FAULTS


def canonical(name: str, matrix: Any, dim: int) -> Sparse:
    """Returns the matrix as CSR, with entries in 1..dim-1. A vector becomes one row."""
    check_field(name, unmasked(name, matrix), dim)
    states_its_dim = field_order(name, matrix) is not None
    if not scipy.sparse.issparse(matrix):
        try:
            matrix = np.atleast_2d(np.asarray(matrix))
        except ValueError as error:
            raise ValueError(f"{name} is no array ({error}). Give rows of one length.") from error
    elif matrix.ndim == 1:
        matrix = matrix.reshape(1, -1)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} has shape {matrix.shape} and type {matrix.dtype}. Give a matrix of integers."
        )
    if matrix.shape[0] > MAX_CHECKS or matrix.shape[1] > MAX_FAULTS:
        raise ValueError(
            f"{name} has shape {matrix.shape}, past the limit of 2^26 rows and 2^28 columns. "
            "Use a smaller code."
        )
    if not scipy.sparse.issparse(matrix):  # SciPy has no float16, and no other byte order
        native = float if matrix.dtype.kind == "f" else matrix.dtype.newbyteorder("=")
        matrix = matrix.astype(native, copy=False)
    entries = scipy.sparse.coo_array(matrix)
    approximate = entries.data.astype(float)
    whole = (approximate == np.round(approximate)) & (np.abs(approximate) < 2.0**53)
    if not whole.all():
        i = int(np.argmin(whole))
        remedy = (
            wraparound_advice(approximate[i], dim)
            or f"Entries must be whole numbers, modulo {dim}."
        )
        raise ValueError(f"{_entry(name, entries, i)}. {remedy}")
    if entries.nnz and not states_its_dim:
        _refuse_other_conventions(name, entries, approximate, dim)
    values = entries.data.astype(np.int64) % dim
    reduced = scipy.sparse.csr_array((values, (entries.row, entries.col)), shape=matrix.shape)
    reduced.sum_duplicates()
    reduced.data %= dim
    reduced.eliminate_zeros()
    return reduced


def _entry(name: str, entries: Sparse, i: int) -> str:
    value = str(entries.data[i]).removesuffix(".0")
    return f"{name} has {value} in row {entries.row[i]}, column {entries.col[i]}"


def _refuse_other_conventions(name: str, entries: Sparse, values: Any, dim: int) -> None:
    i = int(np.argmax(np.abs(values)))
    if advice := wraparound_advice(values[i], dim):
        raise ValueError(f"{_entry(name, entries, i)}. {advice}")
    dtype, pairs = entries.dtype, np.bincount(entries.col, values != 0) == 2
    most = 1 if dtype.kind == "b" else np.iinfo(dtype).max if dtype.kind == "u" else dim
    if most < dim - 1 and pairs.sum() > 2:
        raise ValueError(
            f"{name} has type {dtype}, which cannot hold a -1 at dim {dim}, so its signs may be "
            "lost. Give the signed entries, in a type such as int64."
        )
    other = values[i] + 1  # the dim at which the largest entry is -1
    two_values = other > 2 and other % dim != 0 and np.isin(values, (0, 1, values[i])).all()
    if two_values and pairs.sum() > 1 and (np.bincount(entries.col, values)[pairs] == other).all():
        raise ValueError(
            f"{name} pairs each 1 with a {values[i]:.0f}, which is -1 at dim {other:.0f}, but "
            f"dim is {dim}. Check dim, or write those entries as -1. If they are meant at dim "
            f"{dim}, write them as {values[i] % -dim:.0f}."
        )
    if abs(values[i]) >= dim:
        raise ValueError(
            f"{_entry(name, entries, i)}, which is {int(values[i]) % dim} at dim {dim}. Is dim "
            "right? If so, reduce the matrix modulo dim."
        )
