"""Computes each edge's prior from a model's mechanisms, and which edges err together."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.dem.edges import Edges
from gpu_hdrg.problem.dem.lines import Lines, ones_at
from gpu_hdrg.problem.dem.mechanisms import Mechanisms, modulo
from gpu_hdrg.problem.graph import Floats, Sparse

_SMALL = 1e-7  # below that, a sum of chances is nearer the truth than a rounded product


class Correlations(NamedTuple):
    """The chances that edges err alone and in pairs, to first order in those of the mechanisms."""

    total: Floats  # by edge: the chance that it errs
    alone: Floats  # and that it does with no other
    together: Sparse  # edges × edges: that both do


class Shares:
    """The chance that each edge errs, given that a mechanism has happened.

    A uniform multiple is not zero with chance (dim - 1) / dim. Of a triangle's dim² sums, dim - 1
    lie on its diagonal, and count for that edge in place of the other two.
    """

    def __init__(self, model: Mechanisms, lines: Lines, edges: Edges) -> None:
        self._model, self._lines, dim = model, lines, model.dim
        self._most = (dim - 1) / dim
        if not model.uniform:  # all of its parts happen, so it counts as one line
            self._hits = _diagonal(np.ones(len(model.chances)))
            self._edges = modulo(lines.held @ edges.flows, 2)
            self._lone = model.chances
            return
        shape = (len(lines.triangles), lines.held.shape[1])
        first, second, third = (ones_at(np.arange(shape[0]), c, shape) for c in lines.triangles.T)
        sides = scipy.sparse.csr_array(lines.held + lines.spanned @ (first + second))
        sides.data = _powers(self._most, sides.data)
        self._hits = scipy.sparse.csr_array(sides + lines.spanned @ third * (self._most / dim))
        self._hits.data = np.minimum(self._hits.data, self._most)
        self._edges = edges.flows.sign()
        self._lone = model.chances * (dim - 1) * _powers(1 / dim, np.diff(lines.held.indptr))

    def priors(self) -> Floats:
        """Returns the chance that each edge is not zero."""
        by_edge = self._hits @ self._edges
        by_edge.data = np.minimum(by_edge.data, self._most if self._model.uniform else 1)
        by_edge = scipy.sparse.csr_array((_diagonal(self._model.chances) @ by_edge).T)
        by_edge.sort_indices()
        hit = np.flatnonzero(np.diff(by_edge.indptr))
        starts, priors = by_edge.indptr[hit], np.zeros(by_edge.shape[0])
        total = np.add.reduceat(by_edge.data, starts)
        untouched = np.multiply.reduceat(1 - by_edge.data / self._most, starts)
        priors[hit] = np.where(total < _SMALL, total, self._most * (1 - untouched))
        return priors

    def correlations(self) -> Correlations:
        hits, edges, chances = self._hits, self._edges, self._model.chances
        totals = hits.T @ chances
        pairs = scipy.sparse.triu(hits.T @ _diagonal(chances) @ hits, 1, format="csr")
        pairs = pairs + pairs.T
        if self._model.uniform:
            pairs = (pairs - self._within_triangles()).maximum(0)
        together = scipy.sparse.csr_array(edges.T @ (pairs + _diagonal(totals)) @ edges)
        together = scipy.sparse.csr_array(together - _diagonal(together.diagonal()))
        together.data[
            together.data < 1e-9 * np.repeat(edges.T @ totals, np.diff(together.indptr))
        ] = 0
        together.eliminate_zeros()
        alone = (hits.sign().T @ self._lone) * (np.diff(edges.indptr) == 1)
        return Correlations(edges.T @ totals, edges.T @ alone, together.sorted_indices())

    def _within_triangles(self) -> Sparse:
        """Returns lines × lines: how far the product of two shares overcounts in a triangle.

        A diagonal never errs together with its sides.
        """
        lines, dim = self._lines, self._model.dim
        side, diagonal = self._most * self._most, self._most / dim
        chances = lines.spanned.T @ self._model.chances
        first, second, third = lines.triangles.T
        excess = (side * side - diagonal * (dim - 2), side * diagonal, side * diagonal)
        ends = np.concatenate([first, first, second]), np.concatenate([second, third, third])
        one_way = scipy.sparse.csr_array(
            (np.outer(excess, chances).ravel(), ends), (lines.held.shape[1],) * 2
        )
        return one_way + one_way.T


def _diagonal(values: Any) -> Sparse:
    places = np.arange(len(values) + 1)
    return scipy.sparse.csr_array((values, places[:-1], places), (len(values),) * 2)


def _powers(base: float, exponents: Any) -> Floats:
    """Returns `base ** exponents` by repeated products, which round alike on every machine."""
    table = np.cumprod(np.append(1.0, np.full(exponents.max(initial=0), base)))
    found: Floats = table[exponents]
    return found
