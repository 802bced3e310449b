"""What a decoder is asked to solve, how it is numbered, and how the kernels see it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.problem.graph import Floats, Graph, Integers, Sparse

MAX_CHECKS = 2**26
MAX_FAULTS = 2**28


@dataclass(frozen=True)
class Layout:
    """How a code's checks and faults are numbered. A *layer* is one round's share of them.

    Checks go round by round. So do the data faults, and then the measurement faults.
    """

    layer_axes: tuple[int, ...]  # of one round's checks
    layer_faults: int
    rounds: int
    open_end: bool = False  # whether the last measurement can be wrong too, as in a stream's window

    @property
    def layer_checks(self) -> int:
        return math.prod(self.layer_axes)

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape of a shot's checks before they are flattened, with the rounds first."""
        return self.rounds, *self.layer_axes

    @property
    def data_faults(self) -> int:
        return self.layer_faults * self.rounds

    @property
    def measurement_faults(self) -> int:
        return self.layer_checks * (self.rounds if self.open_end else self.rounds - 1)


class NoGraph(ValueError):
    """The faults of a problem are not the edges of any oriented graph. The message says why."""


class KernelView(ABC):
    """A problem as the kernels take it. It also converts shots to their convention and back."""

    def __init__(self, dim: int, layout: Layout, num_logicals: int) -> None:
        self._dim, self._layout, self._num_logicals = dim, layout, num_logicals

    @abstractmethod
    def matrices(self) -> tuple[Sparse, Sparse]:
        """Returns the check matrix and the logicals of all rounds, in the kernels' convention."""

    @property
    def duplicate_columns(self) -> list[list[int]]:
        """Groups of one round's faults that have one effect."""
        return []

    @abstractmethod
    def distance_bound(self) -> int | None:
        """Returns a cheap upper bound on the distance, or None. For most graphs it is exact."""

    @property
    @abstractmethod
    def kernel_types(self) -> tuple[str, ...]:
        """The classes in kernels/codes that can hold it, fastest first."""

    def kernel_fields(self) -> dict[str, Any]:
        """Returns the code's part of a kernel's job."""
        layout = self._layout
        return {
            "dim": self._dim,
            "checks": layout.layer_checks * layout.rounds,
            "faults": layout.data_faults + layout.measurement_faults,
            "data_faults": layout.data_faults,
            "logicals": self._num_logicals,
        }

    def orient_syndromes(self, syndromes: Integers) -> Integers:
        """Turns users' syndromes into the kernels'."""
        return syndromes

    def restore_syndromes(self, syndromes: Integers) -> Integers:
        """Turns the kernels' syndromes into users'."""
        return syndromes

    def restore_faults(self, values: Integers) -> Integers:
        """Turns the kernels' errors or corrections into users'."""
        return values


class GraphView(KernelView):
    """A problem whose checks are the nodes of an oriented graph, and whose faults are its edges."""

    @abstractmethod
    def layer(self) -> Graph:
        """Returns the graph of one round."""

    @cached_property
    def edges(self) -> Graph:
        """The graph of all rounds."""
        return self.layer().repeated(self._layout.rounds, self._layout.open_end)

    def matrices(self) -> tuple[Sparse, Sparse]:
        return self.edges.incidence(self._dim), self.edges.logicals

    @abstractmethod
    def closed_charges(self, syndromes: Integers) -> Integers:
        """Returns shots × the parts that reach no boundary, all 0 if each part is neutral.

        A row's first non-zero value is that part's charge. Later values may be running totals.
        """

    @abstractmethod
    def closed_part_name(self, part: int) -> str:
        """Returns the words that name a part of `closed_charges` in an error message."""


class DecodingProblem(ABC):
    """A check matrix over Z_dim, with its logicals, and perhaps a prior for each fault.

    An *error* gives each fault a value. Its *syndrome* is `check_matrix @ error`, modulo `dim`. A
    decoder sees the syndrome alone, and succeeds if its correction has the error's logical values.
    """

    def __init__(self, dim: int, num_checks: int, num_faults: int, num_logicals: int) -> None:
        self._dim = whole_number("dim", dim, 2, MAX_DIM)
        self._sizes = num_checks, num_faults, num_logicals

    @property
    def dim(self) -> int:
        """The number of levels of a qudit."""
        return self._dim

    @property
    def num_checks(self) -> int:
        """The length of a syndrome."""
        return self._sizes[0]

    @property
    def num_faults(self) -> int:
        """The length of an error, or of a correction."""
        return self._sizes[1]

    @property
    def num_logicals(self) -> int:
        """The length of a prediction."""
        return self._sizes[2]

    @property
    def shot_dtype(self) -> type[np.signedinteger[Any]]:
        """The type of the shots that users get. It is wide enough to multiply two values."""
        return np.int16 if self.dim <= 181 else np.int32

    @property
    @abstractmethod
    def check_matrix(self) -> Sparse:
        """Checks × faults, with entries in 0..dim-1."""

    @property
    @abstractmethod
    def logicals(self) -> Sparse:
        """Logicals × faults."""

    @property
    def priors(self) -> Floats | None:
        """By fault of a detector error model: the chance that it is not zero. Else None."""
        return None

    @property
    @abstractmethod
    def distance(self) -> int | None:
        """The fewest faults that change a logical and trip no check.

        It is None if none can, or where the faults form no graph and a short search cannot tell.
        """

    @property
    @abstractmethod
    def view(self) -> KernelView:
        """The problem as its shots are drawn: as a graph if it has one, or else as a matrix."""

    @property
    def why_no_graph(self) -> str | None:
        """Why its faults are not the edges of an oriented graph, or None if they are."""
        return None

    @property
    def graph(self) -> GraphView:
        """The graph, for the decoders that need one."""
        if not isinstance(self.view, GraphView):
            raise NoGraph(f"this needs a graph, but {self.why_no_graph}. Use the decoder bp-lsd.")
        return self.view
