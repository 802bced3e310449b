"""The graph of any check matrix with at most two entries in a column, held in tables."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import library_of
from gpu_hdrg.problem.cycles import Cycle, logical_cycles
from gpu_hdrg.problem.graph import Floats, Graph, Integers, Sparse
from gpu_hdrg.problem.orientation import Orientation, inverses
from gpu_hdrg.problem.problem import GraphView, Layout

# What a bound on the distance may cost: searches, and the faults that they cover together.
_MOST_SEARCHES, _MOST_SEARCHED_FAULTS = 64, 1 << 20


class TableGraph(GraphView):
    """The graph of a check matrix, which the kernels read from arrays.

    It rescales rows and columns, so that each fault adds 1 at one end and -1 at the other.

    The matrices are those of one round. A fault whose prior is 0 does not count in the distance.
    """

    kernel_types = ("Table",)

    def __init__(
        self,
        logicals: Sparse,
        dim: int,
        layout: Layout,
        orientation: Orientation,
        priors: Callable[[], Floats] | None = None,
    ) -> None:
        super().__init__(dim, layout, logicals.shape[0])
        self._logicals, self._priors = logicals, priors
        self._orientation = orientation

    def layer(self) -> Graph:
        tails, heads, _, column_scale = self._orientation
        logicals = _scaled(self._logicals, None, column_scale, self._dim)
        return Graph(self._layout.layer_checks, tails, heads, logicals)

    def check_matrix(self) -> Sparse:
        """Returns the check matrix of all rounds, in the user's convention."""
        rows, columns = (
            inverses(self._check_scale, self._dim),
            inverses(self.fault_scale, self._dim),
        )
        return _scaled(self.edges.incidence(self._dim), rows, columns, self._dim)

    def logicals(self) -> Sparse:
        """Returns the logicals of all rounds, in the user's convention."""
        return _scaled(self.edges.logicals, None, inverses(self.fault_scale, self._dim), self._dim)

    def distance(self) -> int | None:
        return _least(list(logical_cycles(self._possible_layer(), self._dim)))

    def distance_bound(self) -> int | None:
        return _least(self.short_cycles)

    @cached_property
    def short_cycles(self) -> list[Cycle]:
        """For each of the first logicals, the shortest error on it that a few searches find."""
        searches = max(2, min(_MOST_SEARCHES, _MOST_SEARCHED_FAULTS // self._layout.layer_faults))
        each = max(1, searches // max(1, self._num_logicals))
        cycles = logical_cycles(self._possible_layer(), self._dim, each)
        return list(itertools.islice(cycles, searches))

    @cached_property
    def duplicate_columns(self) -> list[list[int]]:
        if self._priors is not None:  # a model's edges are distinct by construction
            return []
        return self.layer().duplicates()

    def _possible_layer(self) -> Graph:
        """Returns the graph of one round, without the faults whose prior is 0."""
        layer = self.layer()
        if self._priors is None:
            return layer
        possible = np.flatnonzero(self._priors())
        ends = layer.tails[possible], layer.heads[possible]
        return Graph(layer.checks, *ends, layer.logicals[:, possible])

    @cached_property
    def _check_scale(self) -> Integers:
        return np.tile(self._orientation.row_scale, self._layout.rounds).astype(np.int32)

    @cached_property
    def fault_scale(self) -> Integers:
        """By fault: the factor from the kernels' value to the user's."""
        measured = inverses(self._check_scale[: self._layout.measurement_faults], self._dim)
        data = np.tile(self._orientation.column_scale, self._layout.rounds)
        return np.concatenate([data, measured]).astype(np.int32)

    @cached_property
    def _tables(self) -> dict[str, Any]:
        return self.edges.tables()

    @cached_property
    def _closed_parts(self) -> Sparse:
        return self.edges.closed_parts()

    def kernel_fields(self) -> dict[str, Any]:
        return super().kernel_fields() | self._tables

    def orient_syndromes(self, syndromes: Integers) -> Integers:
        return syndromes if self._dim == 2 else _times(syndromes, self._check_scale, self._dim)

    def restore_syndromes(self, syndromes: Integers) -> Integers:
        return _times(syndromes, inverses(self._check_scale, self._dim), self._dim)

    def restore_faults(self, values: Integers) -> Integers:
        return _times(values, self.fault_scale, self._dim)

    def closed_charges(self, syndromes: Integers) -> Integers:
        parts, xp = self._closed_parts, library_of(syndromes)
        if xp is np and parts.nnz == 0:
            return np.zeros((len(syndromes), 0), np.int64)
        if xp is np:
            totals: Integers = (parts @ syndromes.T).T
        else:  # running totals, which need no sparse matrices
            by_part = xp.take(syndromes, xp.asarray(parts.indices), axis=1)
            running = xp.cumsum(by_part, axis=1, dtype=np.int64)
            totals = xp.take(running, xp.asarray(parts.indptr[1:] - 1), axis=1)
        return totals % self._dim

    def closed_part_name(self, part: int) -> str:
        check = self._closed_parts.indices[self._closed_parts.indptr[part]]
        return f"on the checks connected to check {check}, which reach no boundary,"


def _least(cycles: list[Cycle]) -> int | None:
    return min((cycle.length for cycle in cycles if cycle.length is not None), default=None)


def _times(rows: Integers, scale: Integers, dim: int) -> Integers:
    product = rows.astype(np.int32, copy=False) * library_of(rows).asarray(scale, np.int32)
    reduced: Integers = product - product // dim * dim  # NumPy vectorises // but not %
    return reduced


def _scaled(matrix: Sparse, rows: Integers | None, columns: Integers, dim: int) -> Sparse:
    entries = matrix.tocoo()
    values = entries.data * columns[entries.col] * (1 if rows is None else rows[entries.row]) % dim
    return scipy.sparse.csr_array((values, (entries.row, entries.col)), matrix.shape, np.int64)
