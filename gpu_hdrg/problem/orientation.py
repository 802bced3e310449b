"""Rescales a check matrix's rows and columns until it is an oriented graph."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.graph import Integers, Sparse
from gpu_hdrg.problem.problem import NoGraph


class Orientation(NamedTuple):
    """The scales that turn a check matrix H into an oriented graph, and its faults' ends.

    row_scale[i] * H[i, j] * column_scale[j] is 1 at j's tail, and -1 at its head.
    """

    tails: Integers
    heads: Integers
    row_scale: Integers
    column_scale: Integers


def inverses(values: Any, dim: int) -> Integers:
    """Returns each value's inverse modulo dim, or 0 where it has none."""
    distinct = np.flatnonzero(np.bincount(values, minlength=1))
    table = np.zeros(dim, np.int64)
    for value in distinct[np.gcd(distinct, dim) == 1].tolist():
        table[value] = pow(value, -1, dim)
    found: Integers = table[values]
    return found


def orient(matrix: Sparse, dim: int) -> Orientation:
    """Returns the orientation of a matrix with entries in 1..dim-1, or raises if it has none."""
    columns = matrix.tocsc()
    checks, faults = columns.shape
    weights = np.diff(columns.indptr)
    if (weights > 2).any():
        fault = int(np.argmax(weights > 2))
        raise NoGraph(f"column {fault} of the check matrix has {weights[fault]} non-zero entries")
    undo = inverses(columns.data, dim)
    if not undo.all():
        entry = int(np.argmin(undo))
        fault = int(np.searchsorted(columns.indptr, entry, side="right")) - 1
        raise NoGraph(
            f"the entry {columns.data[entry]} in row {columns.indices[entry]}, column {fault} of "
            f"the check matrix has no inverse modulo {dim}"
        )
    used, paired = weights > 0, weights == 2
    first, second = columns.indptr[:-1][used], columns.indptr[:-1][paired] + 1
    tails, heads = np.full(faults, checks), np.full(faults, checks)
    tails[used], heads[paired] = columns.indices[first], columns.indices[second]

    ratios = -columns.data[second - 1] * undo[second] % dim
    row_scale = scales_along(checks, tails[paired], heads[paired], ratios, dim)
    broken = row_scale[tails[paired]] * ratios % dim != row_scale[heads[paired]]
    if broken.any():
        fault = int(np.flatnonzero(paired)[np.argmax(broken)])
        raise NoGraph(
            f"column {fault} of the check matrix (rows {tails[fault]} and {heads[fault]}) closes a "
            f"cycle that does not conserve charge modulo {dim}, however its rows are rescaled"
        )
    column_scale = np.ones(faults, np.int64)
    column_scale[used] = inverses(row_scale, dim)[tails[used]] * undo[first] % dim
    return Orientation(tails, heads, row_scale, column_scale)


def scales_along(checks: int, tails: Integers, heads: Integers, ratios: Integers, dim: int) -> Any:
    """Returns a scale for each check, with head = tail * ratio along a spanning forest."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    def graph(rows: Any, columns: Any) -> Sparse:
        shape = (checks + 1, checks + 1)
        ends = (rows.astype(np.int32), columns.astype(np.int32))
        return scipy.sparse.csr_array((np.ones(len(rows)), ends), shape=shape)

    # One search covers every part, from an extra node that is tied to a check of each.
    count, labels = connected_components(graph(tails, heads), directed=False)
    anchors = np.zeros(count, np.int64)
    anchors[labels] = np.arange(checks + 1)
    forest = graph(np.append(tails, anchors), np.append(heads, np.full(count, checks)))
    order, parents = breadth_first_order(forest, checks, directed=False)
    factors = np.ones(checks + 1, np.int64)
    down, up = parents[heads] == tails, parents[tails] == heads
    factors[heads[down]] = ratios[down]
    factors[tails[up]] = inverses(ratios[up], dim)

    # In the search's own order, each parent is a short way back, which keeps this loop in cache.
    rank = np.empty(checks + 1, np.int64)
    rank[order] = np.arange(checks + 1)
    scales = [1]
    for parent, factor in zip(
        rank[parents[order[1:]]].tolist(), factors[order[1:]].tolist(), strict=True
    ):
        scales.append(scales[parent] * factor % dim)
    return np.array(scales)[rank[:checks]]
