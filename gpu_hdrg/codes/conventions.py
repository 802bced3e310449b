"""Detects arrays that follow another convention than ours, and so would give wrong answers."""

from typing import Any

import numpy as np

from gpu_hdrg.arrays import library_of, on_gpu, to_host
from gpu_hdrg.codes.code import Code

_SAMPLE = 1 << 14  # values to test first. The rest are tested only if these look odd.
_MANY = 24  # values of ±1 with no 0 among them. Near a threshold, about one shot in 10^9 is so.
_CHANCE = 1e-12  # values are refused if proper syndromes look like them less often than this


def field_order(name: str, array: Any) -> int | None:
    """Returns the order of a `galois` array's field, or None for any other array.

    That package need not be installed.
    """
    field = type(array[0] if isinstance(array, list | tuple) and array else array)
    if not hasattr(field, "characteristic"):
        return None
    if field.degree > 1:
        raise ValueError(
            f"{name} is over GF({field.order}), which is not Z_{field.order}: its sums are not "
            "taken modulo its order. Only prime fields, and integers modulo dim, can be decoded."
        )
    return int(field.order)


def check_field(name: str, array: Any, dim: int) -> None:
    if (order := field_order(name, array)) not in (None, dim):
        raise ValueError(
            f"{name} is over GF({order}), but dim is {dim}. Make the code with dim={order}."
        )


def unmasked(name: str, array: Any) -> Any:
    """Returns the array as it is, after checking that none of its values is masked."""
    if type(array).__name__ == "MaskedArray" and array.mask.any():
        raise ValueError(f"{name} has masked values, which cannot be decoded. Fill them in.")
    return array


def wraparound_advice(value: float, dim: int) -> str | None:
    """Returns advice if the value looks like a small negative one in an unsigned type, or None."""
    for bits in (8, 16, 32, 64):
        if value >= dim and 0 <= 2.0**bits - value < min(dim, 2 ** (bits - 1)):
            meant = int(value) - 2**bits
            if meant or bits == 64:  # a float cannot tell 2^64 - 1 from 2^64
                return (
                    f"That is how {meant or 'a negative number'} looks in uint{bits}. Convert to "
                    f"a signed type before you subtract or negate, or view these as int{bits}."
                )
    return None


def other_convention(rows: Any, code: Code) -> str | None:
    """Returns why the syndromes seem to follow another convention, or None if they do not.

    They lie between -dim and dim, on the host or a GPU.
    """
    if rows.size == 0:
        return None
    if cause := _narrow_type(rows, code.dim):
        return cause
    sample = rows[: max(1, _SAMPLE // rows.shape[1])]
    return _odd_values(sample, code) and _odd_values(rows, code)


def _narrow_type(rows: Any, dim: int) -> str | None:
    """Returns a message if the rows' type cannot hold every charge, or None."""
    dtype = rows.dtype
    if dtype.kind in "iu" and dtype.itemsize > 1:
        return None
    if dtype.kind == "f":
        fits = dim - 1 <= 2 ** (np.finfo(dtype).nmant + 1)
    elif dtype.kind == "b":
        fits = dim == 2
    else:
        fits = dim - 1 <= np.iinfo(dtype).max
        fits = fits or (dim <= 2 ** (8 * dtype.itemsize) and int(rows.min()) >= 0)
    if fits:
        return None
    return (
        f"the syndromes have type {dtype}, which cannot hold every charge at dim {dim}. Give the "
        "charges themselves, in a type such as int32."
    )


def _odd_values(rows: Any, code: Code) -> str | None:
    """Returns a message if the values look like ±1 outcomes, flags or a lower dim's, or None."""
    dim = code.dim
    anyons = int((rows != 0).sum() if on_gpu(rows) else np.count_nonzero(rows))
    high = int(rows.max())
    if anyons < rows.size and high in (0, dim - 1):  # the usual case
        return None
    low = int(rows.min())
    like_outcomes = high == 1 and low >= -1 and (anyons >= _MANY or (dim == 2 and low < 0))
    unlikely = (1 - 1 / max(high - low + 1, 2)) ** anyons < _CHANCE
    if anyons == rows.size and len(rows) == 1 and not like_outcomes:
        # One shot may be full of anyons. In another convention, most of it would share one value.
        commonest = int(np.unique(to_host(rows), return_counts=True)[1].max())
        unlikely = unlikely and 2 * commonest > anyons
    if anyons == rows.size and (like_outcomes or unlikely):
        return (
            "no syndrome value is 0, so every check would count as an anyon. A quiet check must "
            "be 0: convert outcomes of +1 and -1 with (1 - outcomes) // 2. If these are charges, "
            "take them modulo dim. If every check does hold an anyon, add a shot of zeros."
        )
    if low < 0 or not 0 < high < dim - 1 or (high / (dim - 1)) ** anyons >= _CHANCE:
        return None
    # An error leaves opposite charges, so proper syndromes also have the negative of their least.
    least = int(library_of(rows).where(rows == 0, high, rows).min())
    if least + high < dim:
        return (
            f"no charge is above {high}, though at dim {dim} they reach {dim - 1}. Check dim, and "
            "give the charges themselves, not flags. If these are the charges, write them as "
            f"negative ones: {high} as {high - dim}, and so on."
        )
    return None
