"""What every code offers, and how its shots map onto the kernels' oriented graph."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.codes.graph import Graph, Integers, Sparse

Floats = NDArray[np.float64]

MAX_CHECKS = 2**26
MAX_FAULTS = 2**28


class Code(ABC):
    """A Z_dim code in which each fault trips at most two checks.

    Make one with `ToricCode`, `PlanarCode`, `Code.from_check_matrix` or
    `Code.from_detector_error_model`. Checks are numbered round by round. The data faults come
    first, round by round, and then the measurement faults.
    """

    _family: str
    _build_from_matrix: ClassVar[Callable[..., "Code"]]  # which matrix.py sets
    _build_from_model: ClassVar[Callable[..., "Code"]]  # and models/reading.py

    def __init__(
        self, L: int | None, dim: int, rounds: int, layer: tuple[int, int, int], open_end: bool
    ) -> None:
        self._given_size = L
        self._dim = whole_number("dim", dim, 2, MAX_DIM)
        self._rounds = whole_number("rounds", rounds, 1)
        self._layer_checks, self._layer_faults, self._logical_count = layer
        # With an open end the last measurement can be wrong too, as in a stream's window.
        self._open_end = open_end
        self._checks = self._layer_checks * self._rounds
        self._data_faults = self._layer_faults * self._rounds
        self._faults = self._data_faults + self._checks - (0 if open_end else self._layer_checks)
        for count, limit, noun in (
            (self._checks, MAX_CHECKS, "checks"),
            (self._faults, MAX_FAULTS, "faults"),
        ):
            if count > limit:
                name = "the code" if L is None else f"L {L}"
                raise ValueError(
                    f"{name} with {rounds} round(s) has {count} {noun}, past the limit of "
                    f"2^{limit.bit_length() - 1} = {limit}. Lower L or rounds."
                )

    @staticmethod
    def from_check_matrix(
        check_matrix: Any,
        dim: int | None = None,
        *,
        logicals: Any = None,
        rounds: int = 1,
        L: int | None = None,
        name: str | None = None,
        rates: Any = None,
    ) -> "Code":
        """A code from a checks × faults matrix with at most two non-zero entries in a column.

        The matrices may be dense, SciPy sparse or `galois` arrays; only the last can do without
        `dim`. Shots and corrections stay in the matrix's own convention. `L` is the size that
        threshold fits use, and defaults to the distance. Codes with one `name` are one family in
        fits and plots. With `rates`, which has a number for each column, a fault errs with chance
        `p` times its own.
        """
        return Code._build_from_matrix(check_matrix, dim, logicals, rounds, L, name, rates)

    @staticmethod
    def from_detector_error_model(
        model: Any,
        *,
        L: int | None = None,
        p: float | None = None,
        rounds: int | None = None,
        name: str | None = None,
    ) -> "Code":
        """A circuit's code, from sdim's or Stim's model, a Stim circuit, or the path of a .qdem,
        .dem or .stim file.

        Its checks are the model's detectors, its logicals the observables, and its faults the
        edges that the mechanisms split into, in the order of their first appearance. It carries
        its noise, so nothing needs a `p`. The other arguments only label it in results. `L`
        defaults to its distance, and `p` and `rounds` to unknown.
        """
        return Code._build_from_model(model, L, p, rounds, name)

    @property
    def L(self) -> int | None:
        """The linear size. Where none was given it is the distance, or None if there is none."""
        return self._given_size or self.distance

    @property
    def _size(self) -> int:
        """L, for the uses that need one."""
        if self.L is None:
            raise ValueError(f"{self!r} has no L, and no distance to stand for it. Give it an L.")
        return self.L

    @property
    def dim(self) -> int:
        """The number of levels of a qudit."""
        return self._dim

    @property
    def rounds(self) -> int:
        """The number of layers of checks. The last measurement is perfect."""
        return self._rounds

    @property
    def name(self) -> str:
        """`toric`, `planar`, the name that the code was given, or else `custom`."""
        return self._family

    @property
    @abstractmethod
    def distance(self) -> int | None:
        """The fewest faults that change a logical and trip no check, or None if none can."""

    @property
    def priors(self) -> Floats | None:
        """By fault of a detector error model: the chance that it is not zero. Else None."""
        return None

    @cached_property
    def check_matrix(self) -> Sparse:
        """Checks × faults, with entries in 0..dim-1."""
        return self._graph.incidence(self.dim)

    @cached_property
    def logicals(self) -> Sparse:
        """Logicals × faults."""
        return self._graph.logicals.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.name, self._digest, self.dim, self._checks))  # L can take long to find

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        # It drops the caches, but for the distance, which is small and can take long to find.
        return {k: v for k, v in vars(self).items() if k == "distance" or not hasattr(kind, k)}

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.name, self._digest, self.dim, self.L, self._checks, self.rounds, self._open_end

    @property
    def _digest(self) -> str:
        """Tells apart codes of one family and size."""
        return ""

    @cached_property
    def _graph(self) -> Graph:
        return self._layer().repeated(self.rounds, self._open_end)

    @property
    def _bulk(self) -> int:
        """What its engines weigh on a `BuildCache`."""
        return int(self._checks)

    @property
    def _labelled_rounds(self) -> int | None:
        """As results give them. None where they are unknown."""
        return self.rounds

    @property
    def _shot_type(self) -> type[np.signedinteger[Any]]:
        """Wide enough that users can multiply two values."""
        return np.int16 if self.dim <= 181 else np.int32

    @property
    def _axes(self) -> tuple[int, ...]:
        """Of a shot's checks."""
        return self.rounds, self._layer_checks

    @property
    def _measures(self) -> int:
        """How many measurement faults it has."""
        return int(self._faults - self._data_faults)

    @property
    def _rates(self) -> Floats | None:
        """By fault: what p, or for a measurement p_measure, is multiplied by."""
        return None

    # A code may hold both halves of another, the X and the Z. Users give rates for the one half.

    @property
    def _half(self) -> "Code":
        return self

    @property
    def _partners(self) -> Integers | None:
        """By fault: the other one on its qudit, or itself."""
        return None

    @property
    def _share_in_half(self) -> float:
        """Of a qudit's errors, those that each of its faults has a part in."""
        return 1.0

    def _in_both_halves(self, rows: Any) -> Any:
        return rows

    def _priors_from(self, rates: Any) -> Any:
        return rates

    @property
    def _twins(self) -> list[list[int]]:
        """Groups of one round's faults that have one effect."""
        return []

    def _distance_bound(self) -> int | None:
        """At least the distance, and found at little cost. For most codes they are equal."""
        return self.distance

    def _fields(self) -> dict[str, Any]:
        """The code's part of a kernel's job."""
        return {
            "dim": self.dim,
            "checks": self._checks,
            "faults": self._faults,
            "data_faults": self._data_faults,
            "logicals": self._logical_count,
        }

    def _orient_syndromes(self, syndromes: Integers) -> Integers:
        return syndromes

    def _restore_syndromes(self, syndromes: Integers) -> Integers:
        return syndromes

    def _restore_faults(self, values: Integers) -> Integers:
        return values

    @abstractmethod
    def _layer(self) -> Graph:
        """One round."""

    @abstractmethod
    def _graph_types(self) -> tuple[str, ...]:
        """The kernels' graph classes that can hold this code, fastest first."""

    @abstractmethod
    def _with_rounds(self, rounds: int, open_end: bool = False) -> "Code": ...

    @abstractmethod
    def _closed_charges(self, syndromes: Integers) -> Integers:
        """Shots × parts with no boundary. A row's first non-zero value is that part's charge."""

    @abstractmethod
    def _closed_part_name(self, part: int) -> str: ...
