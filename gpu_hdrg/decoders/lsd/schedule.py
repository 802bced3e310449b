"""The order in which `bp-lsd` updates the checks of a matrix."""

from typing import Any

import numpy as np

from gpu_hdrg.problem.graph import Integers, Sparse, starts_of


def schedule_fields(matrix: Sparse) -> dict[str, Any]:
    """Returns the kernel's tables, which list the checks colour by colour."""
    colours = _colours(matrix)
    schedule = np.argsort(colours, kind="stable")
    tables = {
        "colour_start": starts_of(np.bincount(colours)),
        "schedule": schedule,
        "place_in_schedule": np.argsort(schedule),
    }
    arrays = {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()}
    return {"entries": matrix.nnz, "colours": int(colours.max()) + 1, **arrays}


def _colours(matrix: Sparse) -> Integers:
    """Gives each check in turn the first colour that none of its faults has yet."""
    used = [0] * matrix.shape[1]  # by fault: a bit for each colour of its checks
    faults, starts = matrix.indices.tolist(), matrix.indptr.tolist()
    colours = np.empty(matrix.shape[0], np.int64)
    for check in range(matrix.shape[0]):
        own, taken = faults[starts[check] : starts[check + 1]], 0
        for fault in own:
            taken |= used[fault]
        first_free = ~taken & (taken + 1)
        colours[check] = first_free.bit_length() - 1
        for fault in own:
            used[fault] |= first_free
    return colours
