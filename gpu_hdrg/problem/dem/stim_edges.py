"""Finds the edges of a model of Stim's.

A mechanism is the sum of its parts. Its `^` only suggests how to split that sum, so the edges come
from the sums, and a model gives much the same code without any `^`. A *line* is a distinct sum: a
set of flipped detectors and observables.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from gpu_hdrg.problem.dem.edges import Edges, as_tuples, first_owner, in_order, why_no_split
from gpu_hdrg.problem.dem.lines import Lines, detector_counts, distinct_rows, ones_at
from gpu_hdrg.problem.dem.mechanisms import Mechanisms, Place, modulo
from gpu_hdrg.problem.dem.splitting import Splitter, Vector
from gpu_hdrg.problem.graph import Floats, Integers, Sparse, starts_of
from gpu_hdrg.problem.problem import NoGraph

Flags = NDArray[np.bool_]


def lines_and_edges(model: Mechanisms, place: Place) -> tuple[Lines, Edges]:
    """Returns the model's lines and edges. Each line is an edge, or is split into edges."""
    lines, line_of_mechanism = _sums(model)
    chances = lines.held.T @ model.chances
    counts = detector_counts(lines.vectors, model.detectors)
    is_edge = counts <= 2
    if (chances[~is_edge] > 0).any():
        is_edge &= ~_join_two_graphs(lines.vectors, chances, model.detectors)
        if _all_are_heralded(lines.vectors[np.flatnonzero(chances)], model.detectors):
            is_edge &= counts < 2
    edges = np.flatnonzero(is_edge)
    vectors = lines.vectors[edges]

    suggested = _suggested_pairs(model, line_of_mechanism, is_edge, vectors)
    left = np.setdiff1d(np.flatnonzero(~is_edge & (chances > 0)), suggested[:, 0])
    searched = []
    if len(left):
        search = _Search(model, vectors, chances[edges], line_of_mechanism)
        for count in np.unique(counts[left]):  # longer lines may need the new edges of shorter ones
            search.take_in_new_edges()
            own = left[counts[left] == count]
            for line, vector in zip(own.tolist(), as_tuples(lines.vectors[own]), strict=True):
                if (found := search.split(line, vector)) is None:
                    raise NoGraph(why_no_split(model, place(first_owner(lines, line)), vector))
                searched += [(line, edge) for edge in found]
        vectors = search.vectors()
    whole = np.column_stack([edges, np.arange(len(edges))])
    terms = np.vstack([whole, suggested, np.array(searched, np.int64).reshape(-1, 2)])
    return lines, in_order(vectors, np.insert(terms, 2, 1, axis=1), lines, 2)


def _sums(model: Mechanisms) -> tuple[Lines, Integers]:
    """Returns the lines, and each mechanism's line, or -1 for a mechanism that does nothing."""
    count, parts = len(model.chances), model.parts.shape[0]
    sums = modulo(ones_at(model.owners(), np.arange(parts), (count, parts)) @ model.parts, 2)
    active = np.flatnonzero(np.diff(sums.indptr))
    vectors, line = distinct_rows(sums[active])
    line_of_mechanism = np.full(count, -1)
    line_of_mechanism[active] = line
    possible = model.chances[active] > 0
    held = ones_at(active[possible], line[possible], (count, vectors.shape[0]))
    ranks = np.unique(line, return_index=True)[1]
    none_spanned = scipy.sparse.csr_array((count, 0), dtype=np.int64)
    return Lines(vectors, held, np.zeros((0, 3), np.int64), none_spanned, ranks), line_of_mechanism


def _join_two_graphs(vectors: Sparse, chances: Floats, detectors: int) -> Flags:
    """Returns a mask of the lines that are two boundary edges, in graphs of different observables.

    A Y error beside the boundary is one, and so is an erasure there with its herald. Taken for an
    edge, it would give the halves of other mechanisms a shortcut to the boundary.
    """
    from scipy.sparse.csgraph import connected_components

    counts, first = detector_counts(vectors, detectors), vectors.indptr[:-1]
    flips = [frozenset(flipped) for flipped in as_tuples(vectors[:, detectors:])]
    at_boundary: dict[int, set[frozenset[tuple[int, int]]]] = {}
    for line in np.flatnonzero((counts == 1) & (chances > 0)).tolist():
        at_boundary.setdefault(int(vectors.indices[first[line]]), set()).add(flips[line])
    paired = np.flatnonzero(counts == 2)
    tails, heads = vectors.indices[first[paired]], vectors.indices[first[paired] + 1]
    is_two = np.array(
        [
            any(flips[line] ^ own in at_boundary.get(head, ()) for own in at_boundary.get(tail, ()))
            for line, tail, head in zip(
                paired.tolist(), tails.tolist(), heads.tolist(), strict=True
            )
        ],
        bool,
    )
    ends = tails[~is_two].astype(np.int32), heads[~is_two].astype(np.int32)
    graph_of = connected_components(ones_at(*ends, (detectors, detectors)), directed=False)[1]

    firm = np.concatenate([np.flatnonzero(counts == 1), paired[~is_two]])
    graphs = graph_of[vectors.indices[first[firm]]]
    guarded = (ones_at(graphs, firm, (detectors, len(counts))) @ vectors[:, detectors:]).sign()
    differ = abs(guarded[graph_of[tails]] - guarded[graph_of[heads]]).sum(axis=1) > 0
    joins = np.zeros(len(counts), bool)
    joins[paired] = is_two & differ
    return joins


def _all_are_heralded(vectors: Sparse, detectors: int) -> bool:
    """Returns whether each line has just one detector that also fires alone, as in pure erasure."""
    alone = vectors[np.flatnonzero(np.diff(vectors.indptr) == 1)].indices
    return bool((vectors[:, alone[alone < detectors]].sum(axis=1) == 1).all())


def _suggested_pairs(
    model: Mechanisms, line_of_mechanism: Integers, is_edge: Flags, edges: Sparse
) -> Integers:
    """Returns rows of (line, edge), where a `^` joins just two edges. These need no search."""
    two = np.flatnonzero((np.diff(model.starts) == 2) & (line_of_mechanism >= 0))
    two = two[~is_edge[line_of_mechanism[two]]]
    parts = model.parts[(model.starts[two, None] + np.arange(2)).ravel()]
    usable = (detector_counts(parts, model.detectors) > 0).reshape(-1, 2).all(axis=1)
    two, parts = two[usable], parts[np.flatnonzero(np.repeat(usable, 2))]
    distinct, places = distinct_rows(scipy.sparse.vstack([edges, parts], format="csr"))
    edge_at = np.full(distinct.shape[0], -1)
    edge_at[places[: edges.shape[0]]] = np.arange(edges.shape[0])
    pairs = edge_at[places[edges.shape[0] :]].reshape(-1, 2)
    known = (pairs >= 0).all(axis=1)
    lines, first = np.unique(line_of_mechanism[two[known]], return_index=True)
    return np.column_stack([np.repeat(lines, 2), pairs[known][first].ravel()])


class _Search:
    """Splits a line into the model's own edges. Where there is no such sum, it adds new edges."""

    def __init__(
        self, model: Mechanisms, edges: Sparse, chances: Floats, line_of_mechanism: Integers
    ) -> None:
        self._model = model
        self._numbers = {vector: number for number, vector in enumerate(as_tuples(edges))}
        self._chances = chances
        self._splitter = Splitter(list(self._numbers), chances, model.detectors, 2)
        suggesting = np.flatnonzero(np.diff(model.starts) > 1)[::-1]
        self._first_suggestion = dict(
            zip(line_of_mechanism[suggesting].tolist(), suggesting.tolist(), strict=True)
        )

    def take_in_new_edges(self) -> None:
        """Lets later sums use the edges that were added, as the least likely ones."""
        if new := len(self._numbers) - len(self._chances):
            self._chances = np.pad(self._chances, (0, new))
            self._splitter = Splitter(list(self._numbers), self._chances, self._model.detectors, 2)

    def split(self, line: int, vector: Vector) -> list[int] | None:
        """Returns the edges that sum to a line, or None if even new edges cannot."""
        if (terms := self._splitter.split(vector)) is not None:
            return [edge for edge, _ in terms]
        edges = []
        for part in self._suggested_parts(line) or self._without_a_herald(vector):
            if self._detectors_of(part) <= 2:
                edges.append(self._numbers.setdefault(part, len(self._numbers)))
            elif (terms := self._splitter.split(part)) is not None:
                edges += [edge for edge, _ in terms]
            else:
                return None
        return edges

    def vectors(self) -> Sparse:
        """Returns edges × targets, with the new edges last."""
        targets = [target for vector in self._numbers for target, _ in vector]
        starts = starts_of(list(map(len, self._numbers)))
        shape = (len(self._numbers), self._model.parts.shape[1])
        return scipy.sparse.csr_array((np.ones(len(targets), np.int64), targets, starts), shape)

    def _detectors_of(self, vector: Vector) -> int:
        return sum(target < self._model.detectors for target, _ in vector)

    def _suggested_parts(self, line: int) -> list[Vector]:
        """Returns the parts that a `^` suggests for a line, if any does.

        A part with no detector joins the one before it. Alone, it would be a logical error.
        """
        if (mechanism := self._first_suggestion.get(line)) is None:
            return []
        start, stop = self._model.starts[mechanism : mechanism + 2]
        parts: list[Vector] = []
        for part in as_tuples(self._model.parts[start:stop]):
            if parts and not (self._detectors_of(part) and self._detectors_of(parts[-1])):
                part = tuple(sorted(set(parts.pop()) ^ set(part)))
            parts.append(part)
        return parts

    def _without_a_herald(self, vector: Vector) -> list[Vector]:
        """Splits a vector into the rest and a herald, a detector that also fires alone.

        A vector with no herald stays whole.
        """
        for term in vector[: self._detectors_of(vector)]:
            if (term,) in self._numbers:
                return [tuple(other for other in vector if other != term), (term,)]
        return [vector]
