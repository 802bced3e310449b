"""Carries the columns that users have added to `points` from result files into their merge."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from gpu_hdrg.formats.additions import attributes_of, blank_rows, restore_attributes
from gpu_hdrg.labels import Labels
from gpu_hdrg.results.layout import POINT_COLUMNS


class Column(NamedTuple):
    """A user's column from one file, without its blank values."""

    name: str
    values: dict[Labels, Any]
    dtype: Any
    cell_shape: tuple[int, ...]
    attributes: list[tuple[str, Any, Any]]


def users_columns(table: Any, rows: Mapping[Labels, int]) -> list[Column]:
    """Returns the columns that a user has added to a result file.

    `table` is a file's `points`, and `rows` has each point's place in it.
    """
    columns = []
    for name in table.keys() - POINT_COLUMNS.keys():
        data = table.get(name)
        if isinstance(data, h5py.Dataset) and (data.shape or ())[:1] == table["shots"].shape:
            cells, blank = data[()], blank_rows(data.dtype, (1, *data.shape[1:]))[0]
            values = {point: cells[i] for point, i in rows.items() if not _same(cells[i], blank)}
            columns.append(Column(name, values, data.dtype, data.shape[1:], attributes_of(data)))
    return columns


def add_columns(table: Any, points: Sequence[Labels], columns: Sequence[Column]) -> None:
    """Writes users' columns into `table`, merged with those of the same name that it has.

    The table has a row for each of `points`. A column that cannot be merged gets a warning.
    """
    rows = {point: i for i, point in enumerate(points)}
    present = users_columns(table, rows)
    for name in sorted({column.name for column in columns}):
        own = [column for column in present if column.name == name]
        parts = own + [column for column in columns if column.name == name]
        is_taken = table.get(name, getlink=True) is not None and not own
        dtype = _common_type([part.dtype for part in parts])
        if is_taken or dtype is None or not _agree(parts):
            warnings.warn(
                f"the files' column points/{name} was not merged. They give a point two values, or "
                "it is not numbers in all of them, or text in all. Each file keeps its own.",
                stacklevel=2,
            )
            continue
        cells = blank_rows(dtype, (len(points), *parts[0].cell_shape))
        for part in parts:
            for point, value in part.values.items():
                cells[rows[point]] = bytes(value) if isinstance(value, np.bytes_) else value
        if own:
            del table[name]
        column = table.create_dataset(name, data=cells, dtype=dtype)
        for part in reversed(parts):
            restore_attributes(column, part.attributes)


def _common_type(dtypes: Sequence[Any]) -> Any:
    """Returns a type that holds the values of all these, or None."""
    if all(dtype.kind in "biufc" for dtype in dtypes):
        return np.result_type(*dtypes)
    if all(map(h5py.check_string_dtype, dtypes)):
        return max(dtypes, key=lambda dtype: (dtype.hasobject, dtype.itemsize))
    if len(set(dtypes)) == 1 and not dtypes[0].hasobject:  # a reference holds in its own file alone
        return dtypes[0]
    return None


def _agree(parts: Sequence[Column]) -> bool:
    """Returns whether the columns have one cell shape, and give no point two values."""
    seen: dict[Labels, Any] = {}
    for part in parts:
        if part.cell_shape != parts[0].cell_shape:
            return False
        for point, value in part.values.items():
            if not _same(seen.setdefault(point, value), value):
                return False
    return True


def _same(one: Any, other: Any) -> bool:
    return np.array_equal(one, other, equal_nan=np.asarray(one).dtype.kind in "fc")
