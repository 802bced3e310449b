"""Packs a kernel's one argument. Neither back end checks an argument, so it is all done here."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.backends.sources import read_source

_TYPES = {"i32": "<i4", "i64": "<i8", "u64": "<u8", "float": "<f4", "double": "<f8"}


class Field(NamedTuple):
    dtype: np.dtype[Any]
    is_array: bool


@cache
def fields() -> dict[str, Field]:
    """In the order of `struct Job`, with its nested structs flattened."""
    text = re.sub(r"//.*", "", read_source("core/job.h"))
    structs = dict(re.findall(r"struct (\w+) \{(.*?)\};", text, re.DOTALL))
    found = {}
    for part in re.findall(r"(\w+) \w+;", structs["Job"]):
        for kind, star, name in re.findall(r"(\w+)(\*?) (\w+);", structs[part]):
            found[name] = Field(np.dtype(_TYPES[kind]), bool(star))
    return found


@cache
def _layout() -> np.dtype[np.void]:
    return np.dtype([(name, "<u8" if f.is_array else f.dtype) for name, f in fields().items()])


def pack(values: Mapping[str, Any], address: Callable[[Any], int]) -> NDArray[np.void]:
    """One `Job`. The caller keeps the arrays alive until the kernel ends."""
    job = np.zeros(1, _layout())
    for name, value in values.items():
        dtype, is_array = fields()[name]
        if is_array:
            if value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {dtype}, not {value.dtype}")
            job[name] = address(value) if value.size else 0
        elif isinstance(value, float) and dtype.kind != "f":
            raise TypeError(f"{name} must be an integer, not {value}")
        else:
            job[name] = value
    return job
