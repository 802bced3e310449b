"""Finds a model's *lines*: the distinct effects of its mechanisms' parts, up to a factor.

Two parts of one mechanism that meet at a detector also span a *diagonal*: their combination that
cancels there. If it trips at most two detectors, it is a line too, and the three are a *triangle*.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.dem.mechanisms import Mechanisms, modulo
from gpu_hdrg.problem.graph import Integers, Sparse
from gpu_hdrg.problem.orientation import inverses


class Lines(NamedTuple):
    """The distinct effects that mechanisms have on the detectors and the observables."""

    vectors: Sparse  # lines × targets. Each begins with a 1, if a factor can make it so.
    held: Sparse  # mechanisms × lines, with ones. A mechanism of chance 0 holds none.
    # Rows of two lines that meet at a detector, and the line that they span without it.
    triangles: Integers
    spanned: Sparse  # mechanisms × triangles, with ones
    ranks: Integers  # by line: it rises with the line's first appearance in the model


def lines_of(model: Mechanisms) -> Lines:
    """Returns the lines of a model of sdim's kind. Their order fixes a seed's shots."""
    owners = model.owners()
    parts = np.flatnonzero(np.diff(model.parts.indptr) > 0)
    parts = parts[np.argsort(model.chances[owners[parts]] == 0, kind="stable")]
    vectors, line_of_part = distinct_rows(normalised(model.parts[parts], model.dim))
    possible = model.chances[owners[parts]] > 0
    shape = (len(model.chances), vectors.shape[0])
    held = ones_at(owners[parts][possible], line_of_part[possible], shape).sign()
    pairs, diagonals = _diagonals(vectors, held, model)
    count = vectors.shape[0]
    vectors, renamed = distinct_rows(scipy.sparse.vstack([vectors, diagonals], format="csr"))
    sides = ones_at(pairs.ravel(), np.arange(pairs.size) // 2, (count, len(pairs)))
    spanned = (held @ sides > 1).astype(np.int64)
    held = held @ ones_at(np.arange(count), renamed[:count], (count, vectors.shape[0]))
    held.sort_indices()

    # A diagonal comes after the last part of the first mechanism that spans it.
    ranks = np.full(vectors.shape[0], np.iinfo(np.int64).max)
    np.minimum.at(ranks, renamed[line_of_part], 2 * parts)
    mechanisms, triangles = spanned.nonzero()
    np.minimum.at(ranks, renamed[count + triangles], 2 * model.starts[mechanisms + 1] - 1)
    return Lines(vectors, held, np.column_stack([renamed[pairs], renamed[count:]]), spanned, ranks)


def ones_at(rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """Returns a sparse matrix with a 1 at each (row, column). Repeated places add up."""
    return scipy.sparse.csr_array((np.ones(len(rows), np.int64), (rows, columns)), shape)


def detector_counts(vectors: Sparse, detectors: int) -> Integers:
    """Returns how many detectors each row trips."""
    counts: Integers = np.diff(vectors[:, :detectors].indptr)
    return counts


def _diagonals(vectors: Sparse, held: Sparse, model: Mechanisms) -> tuple[Integers, Sparse]:
    """Returns the pairs of lines that span a diagonal, and those diagonals."""
    together = scipy.sparse.triu(held.T @ held, 1).tocoo()
    pairs = np.column_stack([together.row, together.col])
    pairs = pairs[np.lexsort(pairs.T)]
    first, second = vectors[pairs[:, 0]], vectors[pairs[:, 1]]
    # At the first detector that both have, if there is one.
    on_first, on_second = (
        scipy.sparse.csr_array(a.multiply(b.sign()))[:, : model.detectors].sorted_indices()
        for a, b in ((first, second), (second, first))
    )
    meet = np.flatnonzero(np.diff(on_first.indptr))
    a, b = (shared.data[shared.indptr[meet]] for shared in (on_first, on_second))
    sums = modulo(_times(first[meet], b) - _times(second[meet], a), model.dim)
    short = np.flatnonzero(
        (detector_counts(sums, model.detectors) <= 2) & (np.diff(sums.indptr) > 0)
    )
    return pairs[meet[short]], normalised(sums[short], model.dim)


def _times(rows: Sparse, factors: Integers) -> Sparse:
    data = rows.data * np.repeat(factors, np.diff(rows.indptr))
    return scipy.sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)


def normalised(rows: Sparse, dim: int) -> Sparse:
    """Returns the rows, each scaled to begin with 1 if its first entry has an inverse."""
    return modulo(_times(rows, np.maximum(inverses(rows.data[rows.indptr[:-1]], dim), 1)), dim)


def distinct_rows(rows: Sparse) -> tuple[Sparse, Integers]:
    """Returns the distinct rows, sorted by first target, and each given row's index among them."""
    entries, lengths = rows.indices.astype(np.int64) << 16 | rows.data, np.diff(rows.indptr)
    first_equal = np.empty(len(lengths), np.int64)  # by row: the first that is equal to it
    for length in np.unique(lengths).tolist():
        own = np.flatnonzero(lengths == length)
        keys = entries[rows.indptr[own] + np.arange(length)[:, None]]
        order = np.lexsort(keys)
        new = np.append(True, np.diff(keys[:, order], axis=1).any(axis=0))
        first_equal[own[order]] = own[order[new]][np.cumsum(new) - 1]
    kept = np.flatnonzero(first_equal == np.arange(len(first_equal)))
    kept = kept[np.argsort(entries[rows.indptr[kept]], kind="stable")]
    places = np.empty(len(first_equal), np.int64)
    places[kept] = np.arange(len(kept))
    return rows[kept], places[first_equal]
