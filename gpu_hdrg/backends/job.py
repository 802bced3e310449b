"""Packs a kernel's job. Neither back end checks an argument, so it is all done here."""

import re
import struct
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arrays import CHARGE_TYPES
from gpu_hdrg.backends.sources import declarations

_TYPES = {
    "u8": "u1",
    "i16": "<i2",
    "i32": "<i4",
    "i64": "<i8",
    "u64": "<u8",
    "float": "<f4",
    "double": "<f8",
}
_MEMBER = re.compile(r"((?:[A-Z_]+(?:\(\w+\))? +)*)(?:const )?(\w+)(\*?) (\w+);")


class Field(NamedTuple):
    """One member of a kernel's job. kernels/core/job.h explains the marks."""

    dtypes: tuple[np.dtype[Any], ...]  # the types that it accepts
    is_array: bool
    path: str  # from the job, in C++
    is_optional: bool
    needed_with: frozenset[str]  # it may be left out unless all of these are given
    is_by_shot: bool
    holds_charges: bool


@cache
def fields(program: str) -> dict[str, Field]:
    """Returns the fields of a program's `Job` in order, with nested structs flattened."""
    text = declarations()
    (own,) = re.findall(rf"struct {program}\b[^{{;]*\{{\s*using Arguments = (\w+);", text)

    def members(name: str, path: str, outer_marks: str) -> dict[str, Field]:
        ((base, body),) = re.findall(rf"struct {name}(?: : (\w+))? \{{(.*?)\}};", text, re.DOTALL)
        found = members(base, path, outer_marks) if base else {}
        for own_marks, kind, star, member in _MEMBER.findall(" ".join(body.split())):
            marks = outer_marks + own_marks
            if kind not in _TYPES and not star:
                found |= members(own if kind == "Arguments" else kind, f"{path}{member}.", marks)
                continue
            found[member] = Field(
                dtypes=CHARGE_TYPES if kind == "void" else (np.dtype(_TYPES[kind]),),
                is_array=bool(star),
                path=path + member,
                is_optional="OPTIONAL" in marks,
                needed_with=frozenset(re.findall(r"NEEDED_WITH\((\w+)\)", marks)),
                is_by_shot="BY_SHOT" in marks,
                holds_charges="CHARGES" in marks,
            )
        return found

    return members("Job", "", "")


@cache
def check_nothing_is_missing(program: str, given: frozenset[str]) -> None:
    """Raises if a launch with only these fields would leave out one that the program needs."""
    missing = [
        name
        for name, field in fields(program).items()
        if name not in given and not field.is_optional and field.needed_with <= given
    ]
    if missing:
        raise TypeError(f"a launch of {program} lacks the arguments {', '.join(missing)}")


@cache
def _layout(program: str) -> np.dtype[np.void]:
    return np.dtype([(k, "<u8" if f.is_array else f.dtypes[0]) for k, f in fields(program).items()])


@cache
def _words(program: str) -> dict[str, tuple[struct.Struct, int]]:
    """Returns each field's format and its offset in the job. Every field takes 8 bytes."""
    layout, codes = _layout(program), {"u": "<Q", "i": "<q", "f": "<d"}
    return {k: (struct.Struct(codes[layout[k].kind]), 8 * i) for i, k in enumerate(fields(program))}


def new_job(program: str) -> NDArray[np.void]:
    return np.zeros(1, _layout(program))


def pack(
    program: str, job: NDArray[np.void], values: Mapping[str, Any], address: Callable[[Any], int]
) -> NDArray[np.void]:
    """Returns a copy of `job` with these values. The arrays must outlive the kernel."""
    packed, known = bytearray(job.tobytes()), fields(program)
    for name, value in values.items():
        dtypes = known[name].dtypes
        if known[name].is_array:
            if value.dtype not in dtypes or not value.flags.c_contiguous:
                raise TypeError(
                    f"{name} must be a contiguous array of {dtypes[0]}, not {value.dtype}"
                )
            value = address(value) if value.size else 0
        elif isinstance(value, float) and dtypes[0].kind != "f":
            raise TypeError(f"{name} must be an integer, not {value}")
        word, offset = _words(program)[name]
        word.pack_into(packed, offset, value)
    return np.frombuffer(packed, job.dtype)
