"""The codes that are built by name: the two lattices, the colour code and Haah's code."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.css import z_logicals
from gpu_hdrg.codes.lattice import LATTICES
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.problem.dem.mechanisms import modulo
from gpu_hdrg.problem.graph import Sparse
from gpu_hdrg.problem.matrix_view import MAX_MATRIX_DIM


class _BuiltInMatrixCode(MatrixCode):
    """A code whose faults form no graph, and which its family, L and dim describe in full."""

    largest_L: ClassVar[int]

    def __init__(self, L: int, dim: int, rounds: int = 1) -> None:
        L, dim = (
            whole_number("L", L, 3, self.largest_L),
            whole_number("dim", dim, 2, MAX_MATRIX_DIM),
        )
        super().__init__(*self._matrices(L, dim), dim, rounds, L, self.family)

    @staticmethod
    def _matrices(L: int, dim: int) -> tuple[Sparse, Sparse]:
        """Returns the Z checks and the Z logicals."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}(L={self.L}, dim={self.dim}, rounds={self.rounds})"

    @property
    def digest(self) -> str:
        return ""  # its family, L and dim identify it

    def stored_form(self) -> None:
        return None

    def with_rounds(self, rounds: int, open_end: bool = False) -> Code:
        other = copy.copy(self)  # `Code.__getstate__` leaves the caches out
        matrices = self.layer_matrix, self.layer_logicals
        MatrixCode.__init__(other, *matrices, self.dim, rounds, self.L, self.family, open_end)
        return other


class ColorCode(_BuiltInMatrixCode):
    """The triangular 6.6.6 colour code of odd distance L, under X errors. It has one logical.

    Qudits and faces are the points of a triangle, and are each numbered row by row from its tip.
    A check sums the errors round its face, and the logical sums them all.

    Example:
        >>> code = hdrg.ColorCode(L=5, dim=3)
        >>> code.num_checks, code.num_faults, code.num_logicals
        (9, 19, 1)
    """

    family = "color"
    largest_L = 1001

    @staticmethod
    def _matrices(L: int, dim: int) -> tuple[Sparse, Sparse]:
        if L % 2 == 0:
            raise ValueError(f"L {L} is even, but a colour code's distance is odd. Use {L + 1}.")
        side = (3 * L - 1) // 2  # in points
        rows, columns = np.tril_indices(side)
        is_face = (rows + columns) % 3 == 1
        qudits = np.count_nonzero(~is_face)
        qudit_at = np.full((side + 1, side + 1), -1)  # the last row and column lie outside
        qudit_at[rows[~is_face], columns[~is_face]] = np.arange(qudits)
        down, right = np.array([[-1, -1, 0, 0, 1, 1], [-1, 0, -1, 1, 0, 1]])
        corners = qudit_at[rows[is_face, None] + down, columns[is_face, None] + right]
        faces = np.nonzero(corners >= 0)[0]
        checks = scipy.sparse.csr_array((np.ones_like(faces), (faces, corners[corners >= 0])))
        return checks, scipy.sparse.csr_array(np.ones((1, qudits), np.int64))

    @property
    def distance(self) -> int:
        return self.required_L


class CubicCode(_BuiltInMatrixCode):
    """Haah's cubic code on an L × L × L torus, under X errors.

    Site (i, j, k) has the number n = (i*L + j)*L + k. It holds check n, and qudits n and L³ + n.
    With x, y and z the shifts by one site, f = 1 - x + y - z and g = 1 - xy + yz - xz. The X checks
    are [f, g], and the Z checks [gᵀ, -fᵀ]. The number of logicals depends on L and dim.

    Example:
        >>> code = hdrg.CubicCode(L=3, dim=2)
        >>> code.num_checks, code.num_faults, code.num_logicals
        (27, 54, 2)
    """

    family = "cubic"
    largest_L = 20

    @staticmethod
    @lru_cache(maxsize=32)
    def _matrices(L: int, dim: int) -> tuple[Sparse, Sparse]:
        step = scipy.sparse.csr_array(np.roll(np.eye(L, dtype=np.int64), -1, axis=1))
        stay = scipy.sparse.identity(L, np.int64)
        x, y, z = (
            scipy.sparse.kron(scipy.sparse.kron(a, b), c, "csr")
            for a, b, c in ((step, stay, stay), (stay, step, stay), (stay, stay, step))
        )
        one = scipy.sparse.identity(L**3, np.int64)
        f, g = one - x + y - z, one - x @ y + y @ z - x @ z
        x_checks, z_checks = (
            modulo(scipy.sparse.hstack(blocks), dim) for blocks in ([f, g], [g.T, -f.T])
        )
        return z_checks, z_logicals(x_checks, z_checks, dim)


# Each takes L, dim and rounds.
BUILT_IN_CODES: dict[str, Callable[[int, int, int], Code]] = {
    **LATTICES,
    "color": ColorCode,
    "cubic": CubicCode,
}
# The sizes that a search for a threshold goes through, unless the code is a lattice. At dim 2,
# these cubic codes all have two logicals.
SEARCH_SIZES = {"color": (7, 11, 17, 25, 37, 55, 83), "cubic": (3, 5, 7, 9, 11, 13)}
