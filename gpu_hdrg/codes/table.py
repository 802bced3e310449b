"""A user's own code. It is decoded as an oriented graph, and answers in the user's convention."""

import itertools
import re
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import library_of
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.cycles import Cycle, logical_cycles
from gpu_hdrg.codes.graph import Graph, Integers, Sparse
from gpu_hdrg.codes.orientation import Orientation, inverses, orient
from gpu_hdrg.labels import UNNAMED

_LONGEST_NAME = 200
# What the check of the logicals may cost: searches, and the faults that they cover together.
_MOST_SEARCHES, _MOST_SEARCHED_FAULTS = 64, 1 << 20


class TableCode(Code):
    _family = UNNAMED
    _name: str
    _layer_matrix: Sparse
    _layer_logicals: Sparse

    @property
    def name(self) -> str:
        return self._name

    @cached_property
    def distance(self) -> int | None:
        return _least(list(logical_cycles(self._possible_layer(), self.dim)))

    @property
    def _quoted_name(self) -> str:
        return "" if self.name == UNNAMED else f" {self.name!r}"

    def _distance_bound(self) -> int | None:
        return _least(self._short_cycles)

    @cached_property
    def _short_cycles(self) -> list[Cycle]:
        searches = max(2, min(_MOST_SEARCHES, _MOST_SEARCHED_FAULTS // self._layer_faults))
        each = max(1, searches // max(1, self._logical_count))
        cycles = logical_cycles(self._possible_layer(), self.dim, each)
        return list(itertools.islice(cycles, searches))

    def _possible_layer(self) -> Graph:
        """One round, without the faults that a model says cannot happen."""
        return self._layer()

    @cached_property
    def check_matrix(self) -> Sparse:
        rows, columns = inverses(self._check_scale, self.dim), inverses(self._fault_scale, self.dim)
        return _scaled(self._graph.incidence(self.dim), rows, columns, self.dim)

    @cached_property
    def logicals(self) -> Sparse:
        return _scaled(self._graph.logicals, None, inverses(self._fault_scale, self.dim), self.dim)

    @cached_property
    def _orientation(self) -> Orientation:
        return orient(self._layer_matrix, self.dim)

    @cached_property
    def _check_scale(self) -> Integers:
        return np.tile(self._orientation.row_scale, self.rounds).astype(np.int32)

    @cached_property
    def _fault_scale(self) -> Integers:
        measured = inverses(self._check_scale[: self._measures], self.dim)
        data = np.tile(self._orientation.column_scale, self.rounds)
        return np.concatenate([data, measured]).astype(np.int32)

    @cached_property
    def _tables(self) -> dict[str, Any]:
        return self._graph.tables()

    @cached_property
    def _closed_parts(self) -> Sparse:
        return self._graph.closed_parts()

    def _layer(self) -> Graph:
        tails, heads, _, column_scale = self._orientation
        logicals = _scaled(self._layer_logicals, None, column_scale, self.dim)
        return Graph(self._layer_checks, tails, heads, logicals)

    def _graph_types(self) -> tuple[str, ...]:
        return ("Table",)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | self._tables

    def _orient_syndromes(self, syndromes: Integers) -> Integers:
        return syndromes if self.dim == 2 else _times(syndromes, self._check_scale, self.dim)

    def _restore_syndromes(self, syndromes: Integers) -> Integers:
        return _times(syndromes, inverses(self._check_scale, self.dim), self.dim)

    def _restore_faults(self, values: Integers) -> Integers:
        return _times(values, self._fault_scale, self.dim)

    def _closed_charges(self, syndromes: Integers) -> Integers:
        parts, xp = self._closed_parts, library_of(syndromes)
        if xp is np and parts.nnz == 0:
            return np.zeros((len(syndromes), 0), np.int64)
        if xp is np:
            totals: Integers = (parts @ syndromes.T).T
        else:  # running totals, which need no sparse matrices
            by_part = xp.take(syndromes, xp.asarray(parts.indices), axis=1)
            running = xp.cumsum(by_part, axis=1, dtype=np.int64)
            totals = xp.take(running, xp.asarray(parts.indptr[1:] - 1), axis=1)
        return totals % self.dim

    def _closed_part_name(self, part: int) -> str:
        check = self._closed_parts.indices[self._closed_parts.indptr[part]]
        return f"on the checks connected to check {check}, which reach no boundary,"


def checked_name(name: object) -> str:
    if name is None:
        return UNNAMED
    fine = isinstance(name, str) and name.strip() and len(name) <= _LONGEST_NAME
    if not fine or re.search("[\x00-\x1f\x7f\ud800-\udfff]", str(name)):
        raise ValueError(
            f"name {name!r:.80} cannot label a code. Give one line of text, of up to "
            f"{_LONGEST_NAME} characters."
        )
    return str(name)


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
