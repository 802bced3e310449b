"""The labels that name a point, and the constants that are their values.

A *point* is one setting of an experiment, such as a code, a noise and a decoder. Its labels are all
that its counts depend on, but for the seed. Shots are pooled only if all their labels are equal.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

DECODING, RARE, SUBGRAPH, SYNDROME = "decoding", "rare", "subgraph", "syndrome"  # kinds of point
QUDIT, DEPOLARIZING, PHI_LAMBDA = MODELS = ("qudit", "depolarizing", "phi-lambda")
CIRCUIT = "circuit"  # the model of a code that carries its noise. Users never choose it.
EXPERIMENT = "experiment"  # the model of a user's function. Users never choose it either.
UNNAMED = "custom"  # the label `code` of anything but a built-in lattice
P, P_ERASE = AXES = ("p", "p_erase")  # the rates along which a threshold can lie
VERSION_END = "-"  # in a `code_id`, between the digests of a circuit's function and of its model


def version_of(model: Any, code_id: Any) -> str | None:
    """Returns the digest of the user's function that a point came from, if it came from one."""
    if model == EXPERIMENT:
        return None if code_id is None else str(code_id)
    if model == CIRCUIT and VERSION_END in str(code_id):
        return str(code_id).partition(VERSION_END)[0]
    return None


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The identity of a point in a result file. A number that is unknown is None.

    docs/files.md says what each label means.
    """

    kind: str = DECODING
    code: str = UNNAMED
    name: str = ""
    code_id: str = ""
    model: str = EXPERIMENT
    dim: int | None = None
    L: int | None
    rounds: int | None = None
    p: float | None
    p_measure: float | None
    decoder: str = ""
    revision: int = 1
    p_erase: float = 0.0
    shifts: str = ""

    @property
    def is_unnamed_code(self) -> bool:
        """Whether the point's code is a user's matrix or model that has no name."""
        return (
            self.code == UNNAMED and not self.name and version_of(self.model, self.code_id) is None
        )

    def as_row(self) -> dict[str, Any]:
        """Returns the labels as users see them."""
        row = vars(self) | {"decoder": self.decoder or None}
        for optional in ("name", "shifts"):
            if not row[optional]:
                del row[optional]
        return row

    def of_the_noise(self) -> "Labels":
        """Returns the labels that the errors depend on: all but the kind, decoder and revision."""
        return replace(self, kind="", decoder="", revision=0)

    def order(self) -> tuple[Any, ...]:
        """Returns the key by which points are sorted."""
        words = (
            self.kind,
            self.code,
            self.name or self.code,
            self.model,
            self.decoder,
            self.shifts,
        )
        numbers = (self.revision, self.dim, self.L, self.rounds, self.p, self.p_measure)
        known_last = (-1 if number is None else number for number in numbers)
        return *words, *known_last, self.p_erase, self.code_id


class Details(NamedTuple):
    """What a point's row needs to know of its code and its noise, beyond the labels."""

    checks: int
    logical_count: int = 0
    log_floor: float = -math.inf  # the logarithm of a failure rate that no decoder can beat
    has_unequal_rates: bool = False  # whether its faults differ in their error rates


class StoredCode(NamedTuple):
    """A user's code or model, as a result file keeps it.

    The keys of both dicts are paths within the code's HDF5 group.
    """

    arrays: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]
