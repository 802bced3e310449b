"""A user's own code. It is decoded as an oriented graph, and answers in the user's convention."""

import hashlib
import itertools
import math
import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import library_of
from gpu_hdrg.codes.code import MAX_CHECKS, MAX_DIM, Code, Floats
from gpu_hdrg.codes.conventions import field_order
from gpu_hdrg.codes.cycles import Cycle, logical_cycles
from gpu_hdrg.codes.doubts import logical_doubts
from gpu_hdrg.codes.entries import canonical
from gpu_hdrg.codes.fault_rates import relative_rates
from gpu_hdrg.codes.graph import Graph, Integers, Sparse
from gpu_hdrg.codes.orientation import inverses, orient

UNNAMED = "custom"
_LONGEST_NAME = 200
# What the check of the logicals may cost: searches, and the faults that they cover together.
_MOST_SEARCHES, _MOST_SEARCHED_FAULTS = 64, 1 << 20


class MatrixCode(Code):
    _family = UNNAMED

    def __init__(
        self,
        matrix: Sparse,
        logicals: Sparse,
        dim: int,
        rounds: int,
        L: int | None,
        name: str = UNNAMED,
        open_end: bool = False,
        rates: Floats | None = None,
    ) -> None:
        size = max(2, round(math.sqrt(matrix.shape[0]))) if L is None else L
        super().__init__(size, dim, rounds, (*matrix.shape, logicals.shape[0]), open_end)
        self._layer_matrix, self._layer_logicals = matrix, logicals
        self._given_size, self._name = L, name
        self._orientation = orient(matrix, dim)
        self._given_rates = rates
        if rates is not None and len(rates) not in (self._layer_faults, self._faults):
            every = f", or for all {self._faults} faults of its {rounds} rounds" * (rounds > 1)
            raise ValueError(
                f"rates has {len(rates)} values. Give one for each of the check matrix's "
                f"{self._layer_faults} columns{every}."
            )

    @classmethod
    def build(
        cls,
        matrix: Any,
        dim: int | None,
        logicals: Any,
        rounds: int,
        L: int | None,
        name: Any,
        rates: Any,
    ) -> Code:
        if dim is None:
            dim = field_order("the check matrix", matrix)
        if dim is None:
            raise ValueError("a plain check matrix does not say its dim. Pass dim=3, for example.")
        dim = whole_number("dim", dim, 2, MAX_DIM)
        matrix = canonical("the check matrix", matrix, dim)
        checks, faults = matrix.shape
        if checks == 0 or faults == 0:
            raise ValueError(f"the check matrix is {checks} × {faults}. Give it rows and columns.")
        if logicals is None:
            logicals = np.zeros((0, faults), np.int64)
        logicals = canonical("the logicals' matrix", logicals, dim)
        if logicals.shape == (faults, 1):  # as numpy.savetxt and MATLAB keep a vector
            logicals = logicals.T.tocsr()
        if logicals.shape[1] != faults:
            raise ValueError(
                f"the logicals have {logicals.shape[1]} columns, but the check matrix has "
                f"{faults}. Give a row for each logical, with a column for each fault."
            )
        size = None if L is None else whole_number("L", L, 2, MAX_CHECKS)
        name = UNNAMED if name is None else _checked(name)
        rates = None if rates is None else relative_rates(rates)
        code = cls(matrix, logicals, dim, rounds, size, name, rates=rates)
        for doubt in code._doubts():
            warnings.warn(doubt, stacklevel=3)
        return code

    def __repr__(self) -> str:
        name = "" if self.name == UNNAMED else f" {self.name!r}"
        return f"<Code{name}: {self._checks} checks, {self._faults} faults, dim {self.dim}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        older = {"_given_size": state["_size"], "_name": UNNAMED, "_given_rates": None}
        vars(self).update(older | state)

    @property
    def name(self) -> str:
        return self._name

    @cached_property
    def distance(self) -> int | None:
        return _least(list(logical_cycles(self._layer(), self.dim)))

    @property
    def _size_is_guessed(self) -> bool:
        return self._given_size is None

    def _distance_bound(self) -> int | None:
        return _least(self._short_cycles)

    @cached_property
    def _short_cycles(self) -> list[Cycle]:
        searches = max(2, min(_MOST_SEARCHES, _MOST_SEARCHED_FAULTS // self._layer_faults))
        each = max(1, searches // max(1, self._logical_count))
        return list(itertools.islice(logical_cycles(self._layer(), self.dim, each), searches))

    def _doubts(self) -> list[str]:
        if self._logical_count == 0:
            return []
        matrices = (self._layer_matrix, self._layer_logicals)
        return list(logical_doubts(*matrices, self.dim, self._short_cycles, self._given_size))

    @cached_property
    def _rates(self) -> Floats | None:
        rates = self._given_rates
        if rates is None or len(rates) == self._faults:
            return rates
        return np.append(np.tile(rates, self.rounds), np.ones(self._measures))

    @cached_property
    def _twins(self) -> list[list[int]]:
        return self._layer().twins()

    @cached_property
    def check_matrix(self) -> Sparse:
        rows, columns = inverses(self._check_scale, self.dim), inverses(self._fault_scale, self.dim)
        return _scaled(self._graph.incidence(self.dim), rows, columns, self.dim)

    @cached_property
    def logicals(self) -> Sparse:
        return _scaled(self._graph.logicals, None, inverses(self._fault_scale, self.dim), self.dim)

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256()
        for matrix in (self._layer_matrix, self._layer_logicals):
            for part in (matrix.shape, matrix.indptr, matrix.indices, matrix.data):
                digest.update(np.asarray(part, "<i8").tobytes())
        if self._given_rates is not None:
            digest.update(self._given_rates.astype("<f8").tobytes())
        return "id" + digest.hexdigest()[:16]  # a spreadsheet would take 12e4 for a number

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

    def _with_rounds(self, rounds: int, open_end: bool = False) -> Code:
        return MatrixCode(
            self._layer_matrix,
            self._layer_logicals,
            self.dim,
            rounds,
            self._given_size,
            self.name,
            open_end,
            self._given_rates,
        )

    def _graph_types(self) -> tuple[str, ...]:
        return ("Table",)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | self._tables

    def _orient_syndromes(self, syndromes: Integers) -> Integers:
        return _times(syndromes, self._check_scale, self.dim)

    def _restore_syndromes(self, syndromes: Integers) -> Integers:
        return _times(syndromes, inverses(self._check_scale, self.dim), self.dim)

    def _restore_faults(self, values: Integers) -> Integers:
        return _times(values, self._fault_scale, self.dim)

    def _closed_charges(self, syndromes: Integers) -> Integers:
        parts, xp = self._closed_parts, library_of(syndromes)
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


Code._build_from_matrix = MatrixCode.build


def _checked(name: object) -> str:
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
