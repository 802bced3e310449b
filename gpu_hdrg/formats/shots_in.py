"""Reads a row for each shot from a source, a bounded batch at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.codes.axes import check_axes, shape_advice
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.formats.arrays import is_table, open_arrays
from gpu_hdrg.formats.source import Source
from gpu_hdrg.formats.text_table import TextTable
from gpu_hdrg.text import text_lines

_BATCH_VALUES = 1 << 20
Batches = Iterator[tuple[Any, Locate]]


def batch_size(width: int) -> int:
    """Returns how many rows of this width to read at a time."""
    return max(1, min(_BATCH_VALUES // width, 4096))


def longest_row(width: int) -> int:
    """Returns the most characters allowed in a line. That leaves room for a long header."""
    return (1 << 20) + 128 * width


def read_rows(
    source: Source,
    usual: str,
    width: int,
    table: TextTable,
    code: Code | None = None,
    values: int | None = None,
) -> Batches:
    """Yields batches of rows of that width, each with a function that names a row in an error.

    `usual` is the array's default name. With `code`, an array's axes must suit its syndromes.
    With `values`, an array may have a last axis of that length, which the rows then keep.
    """
    size = batch_size(width)
    if is_table(source):
        yield from _text_batches(source, table, width)
        return
    first = 0
    with open_arrays(source, usual) as arrays:
        for array in arrays:
            if values is not None and tuple(array.shape or ())[1:] == (width, values):
                slices = _slices_by_value(array, source.name, batch_size(width * values))
            elif values not in (None, width) and array.shape == (width, values):
                slices = _slices_by_value(_dense(array)[None], source.name, 1)
            else:
                slices = _slices(array, source.name, width, code, size)
            for rows in slices:
                yield rows, naming(f"{source.name}, shot", range(first, first + len(rows)))
                first += len(rows)


def _text_batches(source: Source, table: TextTable, width: int) -> Batches:
    rows = table.rows(text_lines(source.stream, source.name, longest_row(width)))
    size = batch_size(width)
    while batch := list(itertools.islice(rows, size)):
        lines = [row.line for row in batch]
        yield np.array([row.values for row in batch]), naming(f"{source.name}, line", lines)


def _dense(array: Any) -> Any:
    return array.toarray() if scipy.sparse.issparse(array) else array[:]


def _slices_by_value(array: Any, name: str, size: int) -> Iterator[Any]:
    _check_has_numbers(array, name)
    return (array[i : i + size] for i in range(0, array.shape[0], size))


def _check_has_numbers(array: Any, name: str) -> None:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds values of type {array.dtype}. Save integers.")


def _slices(array: Any, name: str, width: int, code: Code | None, size: int) -> Iterator[Any]:
    """Checks an array's type and shape, and yields it as dense batches of up to `size` rows."""
    shape = tuple(array.shape or ())
    _check_has_numbers(array, name)
    batch = len(shape) > 1 and math.prod(shape[1:]) == width
    if not batch and not (shape and math.prod(shape) == width):
        raise ValueError(
            f"{name} has shape {shape}, but the code needs (shots, {width}). "
            + shape_advice(shape, width)
        )
    if code is not None:
        check_axes(name, shape[batch:], code)
    elif sum(length > 1 for length in shape[batch:]) > 1:
        raise ValueError(f"{name} has shape {shape}. Give one flat row for each shot.")
    if scipy.sparse.issparse(array):
        array = scipy.sparse.csr_array(array if batch else array.reshape(1, -1))
        yield from (array[i : i + size].toarray() for i in range(0, array.shape[0], size))
    elif batch:
        yield from (array[i : i + size].reshape(-1, width) for i in range(0, shape[0], size))
    else:
        yield array[:].reshape(1, width)


def joined(batches: Batches, count: int) -> Batches:
    """Yields larger batches, each made of `count` of the given ones."""
    while parts := list(itertools.islice(batches, count)):
        yield parts[0] if len(parts) == 1 else _join(parts)


def _join(parts: list[tuple[Any, Locate]]) -> tuple[Any, Locate]:
    starts = np.cumsum([0, *(len(rows) for rows, _ in parts)])

    def locate(row: int) -> str:
        part = int(starts.searchsorted(row, "right")) - 1
        return parts[part][1](row - int(starts[part]))

    return np.concatenate([rows for rows, _ in parts]), locate


def naming(prefix: str, numbers: Sequence[int]) -> Locate:
    """Returns a function that names a batch's row in an error, as in "a.csv, line 7"."""
    return lambda row: f"{prefix} {numbers[row]}"
