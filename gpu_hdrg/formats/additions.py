"""Keeps what users have added to an HDF5 file, when we write it anew."""

import io
from typing import Any

import h5py
import numpy as np


def additions(old: Any, new: Any) -> list[str]:
    """Returns the paths of the objects and attributes that `old` has and `new` lacks."""
    found = [f"{old.name}@{name}" for name in old.attrs if name not in new.attrs]
    for key in old if isinstance(old, h5py.Group) and isinstance(new, h5py.Group) else ():
        own = key in new and isinstance(old.get(key, getlink=True), h5py.HardLink)
        found += additions(old[key], new[key]) if own else [f"{old.name.rstrip('/')}/{key}"]
    return found


def grafted(old: bytes, new: Any, table: str, old_rows: list[int]) -> io.BytesIO:
    """Returns a copy of the old file, with everything in the new one written into it.

    The old file's links and references stay valid. `table` names a group of columns. For each of
    its new rows, `old_rows` has the index of the old row, or -1 if there was none.
    """
    image = io.BytesIO(old)
    with h5py.File(image, "r+", libver=("v110", "latest")) as file:
        _move_users_columns(file[table], new[table], old_rows)
        _graft(new, file)
    return image


def _move_users_columns(old: Any, new: Any, old_rows: list[int]) -> None:
    """Reorders the columns that the user added, so that each value stays with its row.

    New rows are blank.
    """
    length = len(old[next(name for name in new if name in old)])
    if old_rows == list(range(length)):
        return
    rows = np.array(old_rows, np.int64)
    for name in old.keys() - new.keys():
        column = old.get(name)
        if not isinstance(column, h5py.Dataset) or (column.shape or ())[:1] != (length,):
            continue
        moved = blank_rows(column.dtype, (len(rows), *column.shape[1:]))
        if column.dtype.hasobject and not h5py.check_string_dtype(column.dtype):
            # Only HDF5 knows the blank of a reference, or of a ragged row.
            moved = old.create_dataset(None, moved.shape, column.dtype)[()]
        moved[rows >= 0] = column[()][rows[rows >= 0]]
        attributes = attributes_of(column)
        del old[name]
        old.create_dataset(name, data=moved, dtype=column.dtype)
        restore_attributes(old[name], attributes)


def blank_rows(dtype: Any, shape: tuple[int, ...]) -> Any:
    """Returns an array of blanks: NaN, 0 or empty text, as in our own columns."""
    rows = np.zeros(shape, dtype)
    if dtype.kind in "fc":
        rows[...] = np.nan
    elif h5py.check_string_dtype(dtype):
        rows[...] = b""
    return rows


def attributes_of(item: Any) -> list[tuple[str, Any, Any]]:
    """Returns the name, value and dtype of each attribute of an HDF5 object."""
    return [(name, item.attrs[name], item.attrs.get_id(name).dtype) for name in item.attrs]


def restore_attributes(item: Any, attributes: list[tuple[str, Any, Any]]) -> None:
    for name, value, dtype in attributes:
        item.attrs.create(name, value, dtype=dtype)


def _graft(new: Any, old: Any) -> None:
    """Copies the group `new` into `old`, and keeps whatever only `old` has."""
    old.attrs.update(new.attrs)
    for key, item in new.items():
        held = old[key] if isinstance(old.get(key, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group) and isinstance(held, h5py.Group):
            _graft(item, held)
            continue
        kept = [] if held is None else attributes_of(held)
        del held  # HDF5 frees an object's space only once it is closed
        if old.get(key, getlink=True) is not None:
            del old[key]
        if isinstance(item, h5py.Group):
            _graft(item, old.create_group(key))
        else:  # Group.copy can crash HDF5 1.14.2
            old.create_dataset(key, data=item[()], dtype=item.dtype, fletcher32=item.fletcher32)
        restore_attributes(old[key], kept)
