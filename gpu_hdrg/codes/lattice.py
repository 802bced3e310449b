"""The torus and the plane. Checks are nodes, and a fault runs from its tail to its head.

        torus, L = 3                       plane, L = 3

    0 --0-> 1 --1-> 2 --2-> (0)       B --0-> 0 --1-> 1 --2-> B
    |9      |10     |11                       |9      |10
    v       v       v                         v       v
    3 --3-> 4 --4-> 5 --5-> (3)       B --3-> 2 --4-> 3 --5-> B
    |12     |13     |14                       |11     |12
    v       v       v                         v       v
    6 --6-> 7 --7-> 8 --8-> (6)       B --6-> 4 --7-> 5 --8-> B
    |15     |16     |17
    v       v       v
   (0)     (1)     (2)

Logical 0 sums the last column of horizontal faults. On the torus, logical 1 sums the last row of
vertical ones. kernels/codes/lattice.h computes the same by arithmetic.

With both halves, each round has a second layer: the dual lattice, reflected in its diagonal so that
it is numbered as the first.
"""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import library_of
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Graph, Integers


class LatticeCode(Code):
    _periodic: bool

    def __init__(self, L: int, dim: int, rounds: int = 1) -> None:
        self._set_up(whole_number("L", L, 2), dim, rounds, open_end=False)

    def _set_up(self, L: int, dim: int, rounds: int, open_end: bool, halves: int = 1) -> None:
        self._width = width = L if self._periodic else L - 1
        checks, faults, logicals = L * width, L * L + width * width, 1 + self._periodic
        super().__init__(
            L, dim, rounds, (halves * checks, halves * faults, halves * logicals), open_end
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}(L={self.L}, dim={self.dim}, rounds={self.rounds})"

    @property
    def L(self) -> int:
        assert self._given_size is not None
        return self._given_size

    @property
    def distance(self) -> int:
        return self.L

    @property
    def _axes(self) -> tuple[int, ...]:
        return self.rounds, *[2] * (self._halves - 1), self.L, self._width

    def _with_rounds(self, rounds: int, open_end: bool = False) -> Code:
        return self._changed(rounds, open_end, self._halves)

    def _with_both_halves(self) -> Code:
        return self._changed(self.rounds, self._open_end, 2)

    def _changed(self, rounds: int, open_end: bool, halves: int) -> "LatticeCode":
        other = copy.copy(self)
        other._set_up(self.L, self.dim, rounds, open_end, halves)
        return other

    @property
    def _halves(self) -> int:
        return int(self._logical_count // (1 + self._periodic))

    @property
    def _half(self) -> Code:
        return self if self._halves == 1 else self._changed(self.rounds, self._open_end, 1)

    @property
    def _share_in_half(self) -> float:
        return 1.0 if self._halves == 1 else self.dim / (self.dim + 1)

    def _crossing_faults(self) -> Integers:
        """By fault of one layer: the one in the other half that is on the same qudit."""
        L, width = self.L, self._width
        along = np.arange(width * width).reshape(width, width).T
        along = np.roll(along, (-1, 1), axis=(0, 1)) if self._periodic else along
        return np.append(np.arange(L * L).reshape(L, L).T, L * L + along)

    @cached_property
    def _partners(self) -> Integers | None:
        if self._halves == 1:
            return None
        crossing = self._crossing_faults()
        data = np.arange(self._data_faults).reshape(self.rounds, 2, -1)[:, ::-1, crossing]
        return np.append(data, np.arange(self._data_faults, self._faults)).astype(np.int32)

    @cached_property
    def _faults_in_half(self) -> Integers:
        """By fault: that of the first half on the same qudit, or for the same check."""
        half = self._half
        data = np.arange(half._data_faults).reshape(self.rounds, -1)
        measured = np.arange(half._data_faults, half._faults).reshape(-1, half._layer_checks)
        return np.append(np.hstack([data, data[:, self._crossing_faults()]]), np.tile(measured, 2))

    def _in_both_halves(self, rows: Any) -> Any:
        xp = library_of(rows)
        return (
            rows if self._halves == 1 else xp.take(rows, xp.asarray(self._faults_in_half), axis=-1)
        )

    def _priors_from(self, rates: Any) -> Any:
        if self._halves == 1:
            return rates
        shares = np.repeat([self._share_in_half, 1.0], [self._data_faults, self._measures])
        return self._in_both_halves(rates) * library_of(rates).asarray(shares)

    def _positions(self, checks: Integers) -> Integers:
        """Rows of (x, y, t), where t counts the layers."""
        t, y, x = np.unravel_index(checks, (self.rounds * self._halves, self.L, self._width))
        return np.stack([x, y, t], axis=-1)

    def _layer(self) -> Graph:
        if self._halves == 2:
            return self._half._layer().doubled()
        L = self.L
        grid = np.arange(self._layer_checks).reshape(L, self._width)
        if self._periodic:
            rows, columns = np.hstack([grid, grid[:, :1]]), np.vstack([grid, grid[:1]])
        else:
            rows, columns = np.pad(grid, ((0, 0), (1, 1)), constant_values=grid.size), grid
        cuts = np.concatenate([np.arange(L - 1, L * L, L), np.arange(2 * L * L - L, 2 * L * L)])
        count = self._logical_count
        logicals = scipy.sparse.csr_array(
            (np.ones(count * L, np.int64), cuts[: count * L], L * np.arange(count + 1)),
            shape=(count, self._layer_faults),
        )
        tails = np.concatenate([rows[:, :-1].ravel(), columns[:-1].ravel()])
        heads = np.concatenate([rows[:, 1:].ravel(), columns[1:].ravel()])
        return Graph(grid.size, tails, heads, logicals)

    @property
    def _closed(self) -> bool:
        return self._periodic and not self._open_end

    def _graph_types(self) -> tuple[str, ...]:
        return ("Torus", "Lattice") if self._closed and self._checks == self.L**2 else ("Lattice",)

    def _fields(self) -> dict[str, Any]:
        partners = {} if self._partners is None else {"partners": self._partners}
        return (
            super()._fields()
            | partners
            | {
                "size": self.L,
                "halves": self._halves,
                "rounds": self.rounds,
                "periodic": int(self._periodic),
                "open_end": int(self._open_end),
                "parallel_edges": int(self.L == 2),
                "has_boundary": int(not self._closed),
            }
        )

    def _closed_charges(self, syndromes: Integers) -> Integers:
        if not self._closed:
            return syndromes[:, :0]
        # NumPy sums fastest in the values' own type.
        most, xp = self._checks * (self.dim - 1), library_of(syndromes)
        own = xp is np and syndromes.dtype.kind in "iu" and most <= np.iinfo(syndromes.dtype).max
        dtype = syndromes.dtype if own else np.int32 if most < 2**31 else np.int64
        by_half = syndromes.reshape(len(syndromes), self.rounds, self._halves, self.L**2)
        totals: Integers = xp.sum(by_half, axis=(1, 3), dtype=dtype)
        return totals % self.dim

    def _closed_part_name(self, part: int) -> str:
        return "on a torus" if self._halves == 1 else f"in half {part} of a torus"


class ToricCode(LatticeCode):
    """The D(Z_dim) model on an L × L torus, with two logicals. Check (t*L + y)*L + x."""

    _family = "toric"
    _periodic = True


class PlanarCode(LatticeCode):
    """The planar code of distance L, with one logical. Check (t*L + y)*(L-1) + x."""

    _family = "planar"
    _periodic = False


LATTICES: dict[str, type[LatticeCode]] = {"toric": ToricCode, "planar": PlanarCode}
