"""What a decoder is told of each shot, beyond its syndrome: chances, and the erased faults."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import first_non_flag, library_of, on_gpu, to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.noise.shifts import places_for_kernels
from gpu_hdrg.problem.graph import Floats, Graph, Integers

_NOUNS = {"p": "prior", "erased": "flag"}
_MOST_CHANCE = 1e300  # of one value, so that a sum stays finite


class Unexplained(ValueError):
    """The error for a shot whose priors forbid every correction."""


class Priors(NamedTuple):
    """The priors and the erasure mask of some shots. Each is shots × faults, or None.

    A user's `p` may be shots × faults × dim, with a chance for each value. `checked` splits that
    into priors and `biases`: for each non-zero value, its chance over their mean.
    """

    p: Any = None
    erased: Any = None
    biases: Any = None

    @classmethod
    def shaped(cls, code: Code, shots: int | None, p: Any, erased: Any) -> "Priors":
        """Checks the shapes and types of a user's arrays, but not yet their values.

        If `shots` is None, they are those of one shot.
        """
        faults = code.halves.single.num_faults
        if _has_axis_of_values(p, shots):
            p = _as_chances(p, shots, faults, code.dim)
        else:
            p = _as_rows("p", p, shots, faults)
        return cls(p, _as_rows("erased", erased, shots, faults))

    @property
    def has_values(self) -> bool:
        """Whether a user's `p` has a chance for each value."""
        return self.p is not None and self.p.ndim == 3

    @property
    def given(self) -> dict[str, Any]:
        return {name: rows for name, rows in self._asdict().items() if rows is not None}

    def part(self, shots: slice) -> "Priors":
        return Priors(*(None if rows is None else rows[shots] for rows in self))

    def checked(self, locate: Locate) -> "Priors":
        """Checks the values, and returns them contiguous and in types that the kernels read."""
        erased = None if self.erased is None else checked_mask(self.erased, locate)
        if self.has_values:
            p, biases = _priors_and_biases(checked_chances(self.p, locate))
            return Priors(p, erased, biases)
        return Priors(None if self.p is None else checked_priors(self.p, locate), erased)

    def for_each_fault(self, code: Code) -> "Priors":
        """Spreads a user's rows over both halves, and puts the values in the kernels' order."""
        return Priors(
            None if self.p is None else code.halves.priors_from(self.p),
            None if self.erased is None else code.halves.in_both(self.erased),
            None if self.biases is None else _for_kernels(self.biases, code),
        )

    def kernel_inputs(self) -> dict[str, Any]:
        single = self.p is not None and self.p.dtype == np.float32
        priors = "single_priors" if single else "double_priors"
        names = {"p": priors, "erased": "erased", "biases": "given_biases"}
        return {names[name]: rows for name, rows in self.given.items()}

    def of_shot(self, row: int | slice, own: Floats, dim: int) -> Floats:
        """Returns the priors of a shot or a slice on the host, with erased faults uniform.

        `own` stands in for priors that were not given.
        """
        p = own if self.p is None else to_host(self.p[row]).astype(np.float64)
        return p if self.erased is None else np.where(to_host(self.erased[row]), (dim - 1) / dim, p)


NO_PRIORS = Priors()


def _has_axis_of_values(p: Any, shots: int | None) -> bool:
    """Returns whether a user's `p` is nested one deeper than shots and faults. It may be ragged."""
    depth = 0
    while isinstance(p, list | tuple) and p:
        p, depth = p[0], depth + 1
    return bool(depth + np.ndim(p) == (2 if shots is None else 3)) and not scipy.sparse.issparse(p)


def _as_chances(value: Any, shots: int | None, faults: int, dim: int) -> Any:
    value = unmasked("p", value)
    wanted = (faults, dim) if shots is None else (shots, faults, dim)
    remedy = (
        f"Give the shape {wanted}, with a chance for each value from 0 to {dim - 1}, or "
        f"{wanted[:-1]}, with a prior for each fault."
    )
    try:
        chances = value if on_gpu(value) else np.asarray(value)
    except ValueError as error:
        cause = _ragged_chances([value] if shots is None else value, faults, dim)
        raise ValueError(f"p is ragged: {cause}. {remedy}") from error
    if chances.dtype.kind not in "iuf":
        raise ValueError(f"p has type {chances.dtype}. Give numbers.")
    if chances.shape == wanted:
        return chances.reshape(-1, faults, dim)
    if chances.shape[-2] != faults:
        cause = _misfit(0, chances.shape[-2], faults, "chance")
    elif chances.shape[-1] != dim:
        cause = f"fault 0 has {chances.shape[-1]} chance(s)"
    else:
        lacks = "chances" if len(chances) < wanted[0] else "syndrome"
        cause = f"shot {min(len(chances), wanted[0])} has no {lacks}"
    raise ValueError(f"p has shape {chances.shape}, so {cause}. {remedy}")


def _ragged_chances(shots: Any, faults: int, dim: int) -> str:
    """Returns words for the first place where nested lists are not shots × faults × dim."""
    for shot, rows in enumerate(shots):
        count = len(rows) if hasattr(rows, "__len__") else 1
        if count != faults:
            return _misfit(shot, count, faults, "chance")
        for fault, row in enumerate(rows):
            if np.size(row) != dim:
                return f"shot {shot} has {np.size(row)} chance(s) at fault {fault}"
    return "its entries are not all numbers"


def _as_rows(name: str, value: Any, shots: int | None, faults: int) -> Any:
    if value is None:
        return None
    value = value.toarray() if scipy.sparse.issparse(value) else unmasked(name, value)
    wanted, noun = (faults,) if shots is None else (shots, faults), _NOUNS[name]
    each = "each fault" if shots is None else "each fault of each shot"
    remedy = f"Give the shape {wanted}: a {noun} for {each}."
    try:
        rows = value if on_gpu(value) else np.asarray(value)
    except ValueError as error:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in value]
        shot = next((i for i, length in enumerate(lengths) if length != faults), 0)
        raise ValueError(
            f"{name} is ragged: {_misfit(shot, lengths[shot], faults, noun)}. {remedy}"
        ) from error
    if rows.dtype.kind not in ("iuf" if name == "p" else "biuf"):
        hint = " For a mask of erased faults, use erased." if rows.dtype.kind == "b" else ""
        raise ValueError(f"{name} has type {rows.dtype}. Give numbers.{hint}")
    if rows.shape == wanted or (shots == 0 and rows.size == 0):
        return rows.reshape(-1, faults)
    if rows.ndim != len(wanted):
        cause = "its axes are not faults" if shots is None else "its axes are not shots and faults"
        if name == "p" and rows.ndim < 2:
            remedy += " Priors that all shots share go to Decoder."
    elif rows.shape[-1] != faults:
        if name == "p" and len(rows) == faults and shots is not None:
            remedy += " The chances of each value need three axes: shots, faults and values."
        cause = _misfit(0, rows.shape[-1], faults, noun)
    else:
        lacks = f"{noun} for any fault" if len(rows) < wanted[0] else "syndrome"
        cause = f"shot {min(len(rows), wanted[0])} has no {lacks}"
    raise ValueError(f"{name} has shape {rows.shape}, so {cause}. {remedy}")


def _misfit(shot: int, length: int, faults: int, noun: str) -> str:
    if length < faults:
        return f"shot {shot} has no {noun} for fault {length}"
    return f"shot {shot} has a {noun} for fault {faults}, which the code lacks"


def checked_priors(rows: Any, locate: Locate) -> Any:
    if rows.size and not (float(rows.min()) >= 0 and float(rows.max()) <= 1):
        values = to_host(rows)
        row, fault = np.argwhere(~((values >= 0) & (values <= 1)))[0]
        raise ValueError(
            f"{locate(int(row))} has the prior {values[row, fault]} at fault {fault}, which is not "
            "a probability. Give numbers from 0 to 1."
        )
    xp = library_of(rows)
    readable = rows.dtype in (np.float32, np.float64) and (xp is not np or rows.flags.aligned)
    return xp.ascontiguousarray(rows if readable else rows.astype(np.float64))


def checked_chances(chances: Any, locate: Locate) -> Any:
    """Checks shots × faults × dim, and returns them as doubles. They need not sum to 1."""
    chances = chances.astype(np.float64, copy=False)
    if chances.size and not (float(chances.min()) >= 0 and float(chances.max()) <= _MOST_CHANCE):
        values = to_host(chances)
        row, fault, value = np.argwhere(~((values >= 0) & (values <= _MOST_CHANCE)))[0]
        raise ValueError(
            f"{locate(int(row))} has the chance {values[row, fault, value]} for the value {value} "
            f"of fault {fault}. Give numbers from 0 to {_MOST_CHANCE:g}, and not logarithms."
        )
    totals = _sum_of_values(chances)
    if chances.size and float(totals.min()) == 0:
        row, fault = np.argwhere(to_host(totals) == 0)[0]
        raise ValueError(
            f"{locate(int(row))} has only zeros for fault {fault}. Give some value a chance. For a "
            "fault that never errs, that is the value 0."
        )
    return chances


def _sum_of_values(chances: Any) -> Any:
    """Sums the last axis in a fixed order, so that a GPU rounds alike."""
    return sum((chances[..., value] for value in range(1, chances.shape[-1])), chances[..., 0])


def _priors_and_biases(chances: Any) -> tuple[Any, Any]:
    """Splits each value's chance into a prior and biases. Dim 2 has no biases."""
    xp, (shots, faults, dim) = library_of(chances), chances.shape
    errs = _sum_of_values(chances[..., 1:])
    priors = xp.ascontiguousarray(errs / (errs + chances[..., 0]))
    if dim == 2:
        return priors, None
    divisors = xp.where(errs != 0, errs, 1.0).reshape(shots, faults, 1)
    return priors, (chances[..., 1:] / divisors * (dim - 1)).astype(np.float32)


def _for_kernels(biases: Any, code: Code) -> Any:
    xp, flat = library_of(biases), biases.reshape(len(biases), code.num_faults * (code.dim - 1))
    return xp.take(flat, xp.asarray(places_for_kernels(code)), axis=1).reshape(biases.shape)


def checked_mask(rows: Any, locate: Locate) -> Any:
    if bad := first_non_flag(rows):
        row, fault, value = bad
        raise ValueError(
            f"{locate(row)} has {value:g} at fault {fault} of its erasure mask. "
            "Give 1 or True for an erased fault, and 0 or False for any other."
        )
    return library_of(rows).ascontiguousarray(rows.astype(np.uint8))


def closed_parts(code: Code, priors: Floats) -> Any:
    """Returns parts × checks: the parts that no faults with a prior above 0 join to a boundary."""
    graph, possible = code.graph.edges, priors > 0
    return Graph(graph.checks, graph.tails[possible], graph.heads[possible], None).closed_parts()


def stranded_check(code: Code, priors: Floats, syndrome: Integers) -> int | None:
    """Returns a check whose charge no faults with a prior above 0 can explain, or None."""
    parts = closed_parts(code, priors)
    charged = np.flatnonzero(parts @ syndrome.astype(np.int64) % code.dim)
    if not charged.size:
        return None
    checks = parts[[charged[0]]].indices
    return int(checks[syndrome[checks] != 0].min())
