"""What a decoder is told of each shot, beyond its syndrome: priors, and the erased faults."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import first_non_flag, library_of, on_gpu, to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.problem.graph import Floats, Graph, Integers

_NOUNS = {"p": "prior", "erased": "flag"}
_STANDING_BY = 1e-300  # the prior of a fault that can happen, but whose duplicate stands for it


class Unexplained(ValueError):
    """The error for a shot whose priors forbid every correction."""


class Priors(NamedTuple):
    """The priors and the erasure mask of some shots. Each is shots × faults, or None."""

    p: Any = None
    erased: Any = None

    @classmethod
    def shaped(cls, code: Code, shots: int | None, p: Any, erased: Any) -> "Priors":
        """Checks the shapes and types of a user's arrays, but not yet their values.

        If `shots` is None, they are those of one shot.
        """
        given = zip(cls._fields, (p, erased), strict=True)
        return cls(
            *(_as_rows(name, value, shots, code.halves.single.num_faults) for name, value in given)
        )

    @property
    def given(self) -> dict[str, Any]:
        return {name: rows for name, rows in self._asdict().items() if rows is not None}

    def part(self, shots: slice) -> "Priors":
        return Priors(*(None if rows is None else rows[shots] for rows in self))

    def checked(self, locate: Locate) -> "Priors":
        """Checks the values, and returns them contiguous and in types that the kernels read."""
        return Priors(
            None if self.p is None else checked_priors(self.p, locate),
            None if self.erased is None else checked_mask(self.erased, locate),
        )

    def for_each_fault(self, code: Code) -> "Priors":
        """Spreads a user's rows, which cover one half, over all the code's faults."""
        return Priors(
            None if self.p is None else code.halves.priors_from(self.p),
            None if self.erased is None else code.halves.in_both(self.erased),
        )

    def kernel_inputs(self) -> dict[str, Any]:
        single = self.p is not None and self.p.dtype == np.float32
        names = {"p": "single_priors" if single else "double_priors", "erased": "erased"}
        return {names[name]: rows for name, rows in self.given.items()}

    def of_shot(self, row: int | slice, own: Floats, dim: int) -> Floats:
        """Returns the priors of a shot or a slice on the host, with erased faults uniform.

        `own` stands in for priors that were not given.
        """
        p = own if self.p is None else to_host(self.p[row]).astype(np.float64)
        return p if self.erased is None else np.where(to_host(self.erased[row]), (dim - 1) / dim, p)


NO_PRIORS = Priors()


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


def checked_mask(rows: Any, locate: Locate) -> Any:
    if bad := first_non_flag(rows):
        row, fault, value = bad
        raise ValueError(
            f"{locate(row)} has {value:g} at fault {fault} of its erasure mask. "
            "Give 1 or True for an erased fault, and 0 or False for any other."
        )
    return library_of(rows).ascontiguousarray(rows.astype(np.uint8))


def with_duplicates_merged(code: Code, priors: Any) -> Any:
    """Returns the priors, shots × faults, with those of duplicate columns combined.

    Of faults with one effect, the likeliest stands for them all.
    """
    if not code.view.duplicate_columns:
        return priors
    merged = to_host(priors).astype(np.float64)
    most, starts = (code.dim - 1) / code.dim, code.layout.layer_faults * np.arange(code.rounds)
    for duplicates in code.view.duplicate_columns:
        places = starts[:, None] + duplicates
        own = merged[:, places]
        whole = most * (1 - (1 - own / most).prod(axis=2, keepdims=True))
        chosen = own.argmax(axis=2)[..., None] == np.arange(len(duplicates))
        merged[:, places] = np.maximum(whole * chosen, _STANDING_BY * (own > 0))
    return merged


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
