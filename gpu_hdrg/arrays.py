"""Functions that work alike on NumPy's arrays and on CuPy's."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The kernels read charges in any of these.
CHARGE_TYPES = tuple(map(np.dtype, ("u1", "i1", "?", "<u2", "<i2", "<u4", "<i4")))


def on_gpu(array: object) -> bool:
    """Returns whether this is a CuPy array.

    It does not import CuPy: whoever has such an array has done so already.
    """
    return "cupy" in sys.modules and isinstance(array, getattr(sys.modules["cupy"], "ndarray", ()))


def gpu_of(array: object) -> int:
    """Returns the index of the GPU that holds a CuPy array."""
    return int(getattr(getattr(array, "device", None), "id", 0))


def library_of(array: object) -> Any:
    """Returns the module `cupy` for a CuPy array, and otherwise `numpy`."""
    return sys.modules["cupy"] if on_gpu(array) else np


def to_host(array: Any) -> NDArray[Any]:
    return np.asarray(sys.modules["cupy"].asnumpy(array) if on_gpu(array) else array)


def describe_if_not_bools(answer: Any, count: int) -> str | None:
    """Returns None if `answer` is `count` bools, or else describes it for an error message."""
    try:
        flags = to_host(answer)
    except (ValueError, TypeError):  # it is ragged, or a tensor on a device
        return f"{answer!r:.60}"
    if flags.dtype == bool and flags.shape == (count,):
        return None
    return f"{answer!r:.60}" if flags.ndim == 0 else f"{flags.dtype} of shape {flags.shape}"


def first_non_flag(rows: Any) -> tuple[int, int, Any] | None:
    """Returns the row, column and value of the first entry that is neither 0 nor 1, or None."""
    if rows.dtype.kind == "b" or not rows.size or not (rows != (rows != 0)).any():
        return None
    values = to_host(rows)
    row, column = np.argwhere(values != (values != 0))[0].tolist()
    return row, column, values[row, column]


def charge_type(dim: int) -> type[np.unsignedinteger[Any]]:
    """Returns the narrowest unsigned type that holds 0..dim-1."""
    return np.uint8 if dim <= 256 else np.uint16
