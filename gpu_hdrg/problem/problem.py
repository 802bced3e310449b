"""What a decoder is asked to solve."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.problem.graph import Floats, Sparse
from gpu_hdrg.problem.graph_view import GraphView

MAX_CHECKS = 2**26
MAX_FAULTS = 2**28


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
        """The fewest faults that change a logical and trip no check, or None if none can."""

    @property
    @abstractmethod
    def graph(self) -> GraphView:
        """The problem as the kernels take it: checks are nodes, and faults are edges."""
