"""Maximum-gain matching by PyMatching, for the subgraphs that are too hard for the kernel.

PyMatching solves a parity problem. With every vertex fired, a boundary edge of weight M on each,
and the weight 2M - gain on each edge, its lightest solution is the best matching.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

_GAIN_BITS = 22
_M = 2**23 - 1  # above every gain, and 2M still fits PyMatching's 24 bits
_CHUNK_EDGES = 3000  # a larger graph costs PyMatching more per vertex

Rows = NDArray[np.int64]  # (subgraph, a << 32 | b, gain)


def match_rows(
    rows: Rows, apply: Callable[[Callable[[Rows], Any], list[Rows]], Iterable[Any]]
) -> NDArray[np.int32]:
    """Marks the rows of each subgraph's best matching. `apply` maps a function over chunks."""
    # The kernel writes rows in any order, and the choice among equal optima must not follow it.
    order = np.lexsort((rows[:, 1], rows[:, 0]))
    rows = rows[order]
    starts = _subgraph_starts(rows)
    cuts = starts[1:][np.diff(starts // _CHUNK_EDGES) > 0]
    taken = np.empty(len(rows), np.int32)
    taken[order] = np.concatenate(list(apply(match_chunk, np.split(rows, cuts))))
    return taken


def match_chunk(rows: Rows) -> NDArray[np.bool_]:
    """The rows are sorted."""
    import pymatching

    starts = _subgraph_starts(rows)
    subgraph = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    # Each subgraph has its own shift, so that its answer does not depend on its company.
    bits = np.frexp(np.maximum.reduceat(rows[:, 2], starts))[1]
    gains = np.maximum(rows[:, 2] >> np.maximum(bits - _GAIN_BITS, 0)[subgraph], 1)

    ends = np.stack([rows[:, 1] >> 32, rows[:, 1] & 0xFFFFFFFF], axis=1) | subgraph[:, None] << 32
    names, ends = np.unique(ends.ravel(), return_inverse=True)
    edges, vertices = len(rows), len(names)
    pairs = ends.reshape(edges, 2)
    indices = np.concatenate([np.sort(pairs, axis=1).ravel(), np.arange(vertices)])
    pointers = np.concatenate([2 * np.arange(edges), 2 * edges + np.arange(vertices + 1)])
    matching = pymatching.Matching.from_check_matrix(
        scipy.sparse.csc_matrix(
            (np.ones(len(indices), np.uint8), indices, pointers), (vertices, edges + vertices)
        ),
        weights=np.concatenate([2 * _M - gains, np.full(vertices, _M)]).astype(float),
        faults_matrix=scipy.sparse.csc_matrix((0, edges + vertices), dtype=np.uint8),
        use_virtual_boundary_node=True,
    )
    matched = matching.decode_to_matched_dets_array(np.ones(vertices, np.uint8))
    partner = np.full(vertices + 1, -1)  # the boundary is -1
    partner[matched[:, 0]], partner[matched[:, 1]] = matched[:, 1], matched[:, 0]
    taken: NDArray[np.bool_] = partner[pairs[:, 0]] == pairs[:, 1]
    return taken


def _subgraph_starts(rows: Rows) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(rows[:, 0], prepend=-1))
