"""Reads the setting `shifts` of a sweep or a command: numbers, text or files."""

import os
from typing import Any

import scipy.sparse

from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.formats.matrices import read_matrix
from gpu_hdrg.noise.shifts import Shifts, is_row_of_numbers


def names_a_file(item: Any) -> bool:
    """Returns whether the item is a path, or text that has no comma and is no number."""
    if isinstance(item, str):
        return "," not in item and not is_row_of_numbers(item)
    return isinstance(item, os.PathLike)


def read_shifts(item: Any, inputs: Inputs) -> Shifts:
    """Returns the shifts that one item gives. A file has one row, or a row for each fault."""
    if not names_a_file(item):
        return Shifts.parse(item)
    table = read_matrix(item, 2, "shifts", inputs)
    table = table.toarray() if scipy.sparse.issparse(table) else table
    try:
        return Shifts.parse(table.squeeze() if table.size > 1 else table.ravel())
    except ValueError as error:
        raise ValueError(f"{item}: {error}") from error


def shifts_to_sweep(setting: Any, inputs: Inputs) -> list[Shifts | None]:
    """Returns the shifts of each part of a sweep. Only a list of texts or files has several."""
    if setting is None:
        return [None]
    if isinstance(setting, list | tuple) and any(isinstance(x, str | os.PathLike) for x in setting):
        return [read_shifts(item, inputs) for item in setting]
    return [read_shifts(setting, inputs)]
