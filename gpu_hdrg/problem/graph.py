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
    """Where each of some runs begins, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


@dataclass(frozen=True)
class Graph:
    """The node after the last check is the boundary."""

    checks: int
    tails: Integers
    heads: Integers
    logicals: Sparse  # logicals × faults

    def repeated(self, rounds: int, open_end: bool) -> "Graph":
        """One copy a round, then the measurement faults that join each round to the next."""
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
        """Two copies side by side, each with logicals of its own. They share the boundary."""
        tails, heads = (
            np.where(ends == self.checks, 2 * self.checks, [ends, ends + self.checks]).ravel()
            for ends in (self.tails, self.heads)
        )
        logicals = scipy.sparse.csr_array(scipy.sparse.block_diag([self.logicals] * 2))
        return Graph(2 * self.checks, tails, heads, logicals)

    def incidence(self, dim: int) -> Sparse:
        """The check matrix, with entries in 0..dim-1."""
        faults = len(self.tails)
        rows = np.concatenate([self.tails, self.heads])
        columns = np.tile(np.arange(faults), 2)
        values = np.repeat(np.array([1, dim - 1], np.int64), faults)
        real = rows < self.checks
        return scipy.sparse.csr_array(
            (values[real], (rows[real], columns[real])), shape=(self.checks, faults)
        )

    def adjacency(self) -> tuple[Integers, Integers, Integers]:
        """Each check's first row, and by row a neighbour and the edge that leads there.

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
        """The node that an edge leads to."""
        return int((self.tails if edge % 2 else self.heads)[edge // 2])

    def links(self) -> Sparse:
        """How many faults join each two nodes, in the upper triangle."""
        low, high = np.minimum(self.tails, self.heads), np.maximum(self.tails, self.heads)
        nodes = self.checks + 1
        ends = (low.astype(np.int32), high.astype(np.int32))  # older csgraph takes no other type
        return scipy.sparse.csr_array((np.ones(len(low), np.int64), ends), (nodes, nodes))

    def duplicates(self) -> list[list[int]]:
        """Groups of faults with one effect, on the checks and on the logicals."""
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
        """Parts × checks: the connected parts with no boundary. Each is always neutral."""
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.links(), directed=False)
        closed = np.flatnonzero(labels != labels[-1])
        parts, rows = np.unique(labels[closed], return_inverse=True)
        return scipy.sparse.csr_array(
            (np.ones(len(closed), np.int64), (rows, closed)), shape=(len(parts), self.checks)
        )

    def observed_checks(self) -> NDArray[np.bool_]:
        """Those that a path of faults joins to a logical's, without passing the boundary."""
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.links()[:-1, :-1], directed=False)
        ends = np.minimum(self.tails, self.heads)[self.logicals.indices]
        return np.isin(labels, labels[ends[ends < self.checks]])

    def tables(self) -> dict[str, Any]:
        """The graph as the kernels take it."""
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
