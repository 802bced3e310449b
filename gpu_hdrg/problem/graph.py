"""An oriented graph: a fault adds its value at its tail, and subtracts it at its head."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Integers = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.float64]
Sparse = Any  # a SciPy sparse array


def starts_of(counts: Any) -> Integers:
    """Returns where consecutive runs of these lengths begin, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


@dataclass(frozen=True)
class Graph:
    """An oriented graph whose nodes are checks, and whose edges are faults.

    The node after the last check is the boundary.
    """

    checks: int
    tails: Integers
    heads: Integers
    logicals: Sparse  # logicals × faults

    def repeated(self, rounds: int, open_end: bool) -> "Graph":
        """Returns the graph of several rounds.

        It has one copy for each round, and then the measurement faults that join each round to the
        next. With `open_end`, further ones join the last round to the boundary.
        """
        boundary = self.checks * rounds
        first = self.checks * np.arange(rounds)[:, None]
        measured = np.arange(boundary if open_end else boundary - self.checks)

        def stacked(ends: Integers) -> Integers:
            return np.where(ends == self.checks, boundary, first + ends).ravel()

        data = scipy.sparse.kron(np.ones((1, rounds), np.int64), self.logicals, format="csr")
        data.resize((data.shape[0], data.shape[1] + len(measured)))
        return Graph(
            boundary,
            np.concatenate([stacked(self.tails), measured]),
            np.concatenate([stacked(self.heads), np.minimum(measured + self.checks, boundary)]),
            scipy.sparse.csr_array(data, dtype=np.int64),
        )

    def doubled(self) -> "Graph":
        """Returns two copies that share the boundary, each with logicals of its own."""
        tails, heads = (
            np.where(ends == self.checks, 2 * self.checks, [ends, ends + self.checks]).ravel()
            for ends in (self.tails, self.heads)
        )
        logicals = scipy.sparse.csr_array(scipy.sparse.block_diag([self.logicals] * 2))
        return Graph(2 * self.checks, tails, heads, logicals)

    def incidence(self, dim: int) -> Sparse:
        """Returns the check matrix, with entries in 0..dim-1."""
        faults = len(self.tails)
        rows = np.concatenate([self.tails, self.heads])
        columns = np.tile(np.arange(faults), 2)
        values = np.repeat(np.array([1, dim - 1], np.int64), faults)
        real = rows < self.checks
        return scipy.sparse.csr_array(
            (values[real], (rows[real], columns[real])), shape=(self.checks, faults)
        )

    def adjacency(self) -> tuple[Integers, Integers, Integers]:
        """Returns adjacency lists as in CSR: each check's start, the neighbours and the edges.

        Edge 2 * fault runs from tail to head, and 2 * fault + 1 back.
        """
        sources = np.stack([self.tails, self.heads], axis=1).ravel()
        targets = np.stack([self.heads, self.tails], axis=1).ravel()
        by_source = scipy.sparse.csr_array(
            (np.ones(len(sources), bool), (sources, np.arange(len(sources)))),
            shape=(self.checks + 1, len(sources)),
        )
        start = by_source.indptr[: self.checks + 1]
        edges = by_source.indices[: start[-1]]
        return start, targets[edges], edges

    def end_of(self, edge: int) -> int:
        """Returns the node that an edge leads to. Edges are numbered as in `adjacency`."""
        return int((self.tails if edge % 2 else self.heads)[edge // 2])

    def links(self) -> Sparse:
        """Returns nodes × nodes, upper triangular: how many faults join each two."""
        low, high = np.minimum(self.tails, self.heads), np.maximum(self.tails, self.heads)
        nodes = self.checks + 1
        ends = (low.astype(np.int32), high.astype(np.int32))  # older csgraph takes no other type
        return scipy.sparse.csr_array((np.ones(len(low), np.int64), ends), (nodes, nodes))

    def duplicates(self) -> list[list[int]]:
        """Returns the groups of faults that have the same effect on checks and logicals."""
        pairs = self.tails.astype(np.int64) * (self.checks + 1) + self.heads
        _, group, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
        parallel = np.flatnonzero((sizes[group] > 1) & (self.tails != self.heads))
        by_fault = self.logicals.tocsc()
        effects: dict[tuple[int, bytes, bytes], list[int]] = {}
        for fault in parallel.tolist():
            own = slice(by_fault.indptr[fault], by_fault.indptr[fault + 1])
            effect = (pairs[fault], by_fault.indices[own].tobytes(), by_fault.data[own].tobytes())
            effects.setdefault(effect, []).append(fault)
        return [faults for faults in effects.values() if len(faults) > 1]

    def closed_parts(self) -> Sparse:
        """Returns the connected parts that reach no boundary, as parts × checks.

        Each is neutral in every shot.
        """
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.links(), directed=False)
        closed = np.flatnonzero(labels != labels[-1])
        parts, rows = np.unique(labels[closed], return_inverse=True)
        return scipy.sparse.csr_array(
            (np.ones(len(closed), np.int64), (rows, closed)), shape=(len(parts), self.checks)
        )

    def observed_checks(self) -> NDArray[np.bool_]:
        """Returns a mask of the checks that can bear on a logical.

        A path of faults joins each of them to a logical's fault, without passing the boundary.
        """
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.links()[:-1, :-1], directed=False)
        ends = np.minimum(self.tails, self.heads)[self.logicals.indices]
        return np.isin(labels, labels[ends[ends < self.checks]])

    def tables(self) -> dict[str, Any]:
        """Returns the graph as the fields of the kernels' `Table`."""
        start, neighbours, edges = self.adjacency()
        by_fault = self.logicals.tocsc()
        arrays = {
            "edge_start": start,
            "edge_rows": np.stack([neighbours, edges], axis=1),
            "fault_ends": np.stack([self.tails, self.heads], axis=1),
            "logical_start": by_fault.indptr,
            "logical_rows": np.stack([by_fault.indices, by_fault.data], axis=1),
        }
        return {
            "parallel_edges": int((self.links().data > 1).any()),
            "has_boundary": int((neighbours == self.checks).any()),
            **{name: np.ascontiguousarray(array, np.int32) for name, array in arrays.items()},
        }
