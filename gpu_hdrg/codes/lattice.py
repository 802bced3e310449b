"""The torus and the plane. Checks are nodes, and a fault runs from its tail to its head.

docs/noise.md draws both, with the numbers of their checks and faults.

Logical 0 sums the last column of horizontal faults. On the torus, logical 1 sums the last row of
vertical ones. kernels/codes/lattice.h computes the same by arithmetic.

With both halves, each round has a second layer: the dual lattice, reflected in its diagonal so that
it is numbered as the first.
"""

import copy
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import library_of
from gpu_hdrg.codes.code import Code, Halves
from gpu_hdrg.problem.graph import Graph, Integers, Sparse
from gpu_hdrg.problem.problem import GraphView, Layout


class LatticeCode(Code):
    """The square lattice. The kernels find its edges by arithmetic, so it needs no tables."""

    periodic: ClassVar[bool]

    def __init__(self, L: int, dim: int, rounds: int = 1) -> None:
        self._set_up(whole_number("L", L, 2), dim, rounds, open_end=False, halves=1)

    def _set_up(self, L: int, dim: int, rounds: int, open_end: bool, halves: int) -> None:
        self.width = width = L if self.periodic else L - 1  # the checks in a row
        self._half_count = halves
        axes = (L, width) if halves == 1 else (halves, L, width)
        layout = Layout(axes, halves * (L * L + width * width), rounds, open_end)
        super().__init__(L, dim, layout, halves * (2 if self.periodic else 1))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(L={self.L}, dim={self.dim}, rounds={self.rounds})"

    @property
    def L(self) -> int:
        assert self.given_L is not None
        return self.given_L

    @property
    def distance(self) -> int:
        return self.L

    @cached_property
    def check_matrix(self) -> Sparse:
        return self.graph.edges.incidence(self.dim)

    @cached_property
    def logicals(self) -> Sparse:
        return self.graph.edges.logicals.copy()

    @cached_property
    def view(self) -> GraphView:
        return _LatticeGraph(self)

    @cached_property
    def halves(self) -> Halves:
        if self._half_count == 1:
            return Halves(self)
        return BothHalves(self._changed(self.rounds, self.layout.open_end, 1))

    def with_rounds(self, rounds: int, open_end: bool = False) -> Code:
        return self._changed(rounds, open_end, self._half_count)

    def with_both_halves(self) -> Code:
        return self._changed(self.rounds, self.layout.open_end, 2)

    def _changed(self, rounds: int, open_end: bool, halves: int) -> "LatticeCode":
        other = copy.copy(self)
        other._set_up(self.L, self.dim, rounds, open_end, halves)  # noqa: SLF001
        return other

    def positions(self, checks: Integers) -> Integers:
        """Returns each check's (x, y, t), where t counts the layers."""
        t, y, x = np.unravel_index(checks, (self.rounds * self._half_count, self.L, self.width))
        return np.stack([x, y, t], axis=-1)


class BothHalves(Halves):
    """The halves of a lattice under depolarizing noise. Each round has X, and then Z."""

    count = 2

    def __init__(self, single: LatticeCode) -> None:
        super().__init__(single)
        self.share = single.dim / (single.dim + 1)
        L, width = single.L, single.width
        along = np.arange(width * width).reshape(width, width).T
        if single.periodic:
            along = np.roll(along, (-1, 1), axis=(0, 1))
        # By fault of one layer: the one in the other half that is on the same qudit.
        self._crossing = np.append(np.arange(L * L).reshape(L, L).T, L * L + along)

    @cached_property
    def partners(self) -> Integers:
        layout = self.single.layout
        data_faults = 2 * layout.data_faults
        data = np.arange(data_faults).reshape(layout.rounds, 2, -1)[:, ::-1, self._crossing]
        return np.append(data, np.arange(data_faults, 2 * self.single.num_faults)).astype(np.int32)

    @cached_property
    def _faults_in_half(self) -> Integers:
        """By fault: that of the first half on the same qudit, or for the same check."""
        layout = self.single.layout
        data = np.arange(layout.data_faults).reshape(layout.rounds, -1)
        first, last = layout.data_faults, self.single.num_faults
        measured = np.arange(first, last).reshape(-1, layout.layer_checks)
        return np.append(np.hstack([data, data[:, self._crossing]]), np.tile(measured, 2))

    def in_both(self, rows: Any) -> Any:
        xp = library_of(rows)
        return xp.take(rows, xp.asarray(self._faults_in_half), axis=-1)

    def priors_from(self, rates: Any) -> Any:
        layout = self.single.layout
        counts = [2 * layout.data_faults, 2 * layout.measurement_faults]
        return self.in_both(rates) * library_of(rates).asarray(np.repeat([self.share, 1.0], counts))


class _LatticeGraph(GraphView):
    """The graph of a torus or a plane."""

    def __init__(self, code: LatticeCode) -> None:
        super().__init__(code.dim, code.layout, code.num_logicals)
        self._code = code
        self._closed = code.periodic and not code.layout.open_end  # so it has no boundary

    def layer(self) -> Graph:
        code, L = self._code, self._code.L
        if code.halves.count == 2:
            return code.halves.single.graph.layer().doubled()
        grid = np.arange(code.layout.layer_checks).reshape(L, code.width)
        if code.periodic:
            rows, columns = np.hstack([grid, grid[:, :1]]), np.vstack([grid, grid[:1]])
        else:
            rows, columns = np.pad(grid, ((0, 0), (1, 1)), constant_values=grid.size), grid
        cuts = np.concatenate([np.arange(L - 1, L * L, L), np.arange(2 * L * L - L, 2 * L * L)])
        count = code.num_logicals
        logicals = scipy.sparse.csr_array(
            (np.ones(count * L, np.int64), cuts[: count * L], L * np.arange(count + 1)),
            shape=(count, code.layout.layer_faults),
        )
        tails = np.concatenate([rows[:, :-1].ravel(), columns[:-1].ravel()])
        heads = np.concatenate([rows[:, 1:].ravel(), columns[1:].ravel()])
        return Graph(grid.size, tails, heads, logicals)

    def distance_bound(self) -> int:
        return self._code.L

    @property
    def kernel_types(self) -> tuple[str, ...]:
        if self._closed and self._code.num_checks == self._code.L**2:
            return "Torus", "Lattice"
        return ("Lattice",)

    def kernel_fields(self) -> dict[str, Any]:
        code = self._code
        fields = super().kernel_fields()
        if code.halves.partners is not None:
            fields["partners"] = code.halves.partners
        return fields | {
            "size": code.L,
            "halves": code.halves.count,
            "rounds": code.rounds,
            "periodic": int(code.periodic),
            "open_end": int(code.layout.open_end),
            "parallel_edges": int(code.L == 2),
            "has_boundary": int(not self._closed),
        }

    def closed_charges(self, syndromes: Integers) -> Integers:
        code = self._code
        if not self._closed:
            return syndromes[:, :0]
        # NumPy sums fastest in the values' own type.
        most, xp = code.num_checks * (code.dim - 1), library_of(syndromes)
        own = xp is np and syndromes.dtype.kind in "iu" and most <= np.iinfo(syndromes.dtype).max
        dtype = syndromes.dtype if own else np.int32 if most < 2**31 else np.int64
        by_half = syndromes.reshape(len(syndromes), code.rounds, code.halves.count, code.L**2)
        totals: Integers = xp.sum(by_half, axis=(1, 3), dtype=dtype)
        return totals % code.dim

    def closed_part_name(self, part: int) -> str:
        return "on a torus" if self._code.halves.count == 1 else f"in half {part} of a torus"


class ToricCode(LatticeCode):
    """The D(Z_dim) model on an L × L torus, with two logicals.

    The check at (x, y) in round t has the index (t*L + y)*L + x.

    Example:
        >>> code = hdrg.ToricCode(L=4, dim=3)
        >>> code.num_checks, code.num_faults, code.num_logicals
        (16, 32, 2)
    """

    family = "toric"
    periodic = True


class PlanarCode(LatticeCode):
    """The planar code of distance L, with one logical.

    The check at (x, y) in round t has the index (t*L + y)*(L-1) + x.

    Example:
        >>> code = hdrg.PlanarCode(L=4, dim=3)
        >>> code.num_checks, code.num_faults, code.num_logicals
        (12, 25, 1)
    """

    family = "planar"
    periodic = False


LATTICES: dict[str, type[LatticeCode]] = {"toric": ToricCode, "planar": PlanarCode}
