"""Maximum-gain matching by PyMatching, for the subgraphs that are too hard for the kernel.

PyMatching solves a parity problem. With every vertex fired, a boundary edge of weight M on each,
and the weight 2M - gain on each edge, its lightest solution is the best matching.

Many subgraphs have several best matchings. PyMatching's choice follows the order of the vertices
and of each one's edges, so that order is part of the decoder's revision.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

_GAIN_BITS = 22
_M = 2**23 - 1  # above every gain, and 2M still fits PyMatching's 24 bits
_CHUNK_EDGES = 2000  # a larger graph costs PyMatching more per vertex

Rows = NDArray[np.int64]  # (shot << 32 | subgraph, a << 32 | b, gain)


def count_shots(rows: Rows) -> int:
    """Returns how many shots have rows in an outbox."""
    return len(_starts(rows[:, 0] >> 32))


def chunks_of(rows: Rows, most: int) -> list[Rows]:
    """Cuts an outbox into at most `most` chunks, and keeps each shot's rows together."""
    if most == 1:
        return [rows]
    return _cut(rows, _starts(rows[:, 0] >> 32), max(_CHUNK_EDGES, -(-len(rows) // most)))


def match_rows(rows: Rows) -> NDArray[np.uint8]:
    """Returns a flag for each row: 1 if its edge is in its subgraph's best matching.

    The rows may come in any order.
    """
    order = np.argsort(rows[:, 0], kind="stable")
    rows = rows.take(order, axis=0)
    taken = np.empty(len(rows), np.uint8)
    chunks = _cut(rows, _starts(rows[:, 0]), _CHUNK_EDGES)
    taken[order] = np.concatenate([_match_chunk(chunk) for chunk in chunks])
    return taken


def _match_chunk(rows: Rows) -> NDArray[np.bool_]:
    """Returns which rows are matched, from one call of PyMatching. They are sorted by subgraph."""
    import pymatching

    edges, starts = len(rows), _starts(rows[:, 0])
    subgraph = np.repeat(np.arange(len(starts)), np.diff(starts, append=edges))
    # Each subgraph has its own shift, so that its answer does not depend on the others.
    bits = np.frexp(np.maximum.reduceat(rows[:, 2], starts))[1]
    gains = np.maximum(rows[:, 2] >> np.maximum(bits - _GAIN_BITS, 0)[subgraph], 1)

    ends = np.stack([rows[:, 1] >> 32, rows[:, 1] & 0xFFFFFFFF]) | subgraph << 32
    names, numbers = np.unique(ends.ravel(), return_inverse=True)
    vertices, (a, b) = len(names), numbers.reshape(2, edges)
    order = np.argsort(a * vertices + b)
    pairs = np.stack([np.minimum(a, b)[order], np.maximum(a, b)[order]], axis=1)
    indices = np.concatenate([pairs.ravel(), np.arange(vertices)])
    pointers = np.concatenate([2 * np.arange(edges), 2 * edges + np.arange(vertices + 1)])
    matching = pymatching.Matching.from_check_matrix(
        scipy.sparse.csc_matrix(
            (np.ones(len(indices), np.uint8), indices, pointers), (vertices, edges + vertices)
        ),
        weights=np.concatenate([2 * _M - gains[order], np.full(vertices, _M)]).astype(float),
        faults_matrix=scipy.sparse.csc_matrix((0, edges + vertices), dtype=np.uint8),
        use_virtual_boundary_node=True,
    )
    matched = matching.decode_to_matched_dets_array(np.ones(vertices, np.uint8))
    partner = np.full(vertices + 1, -1)  # the boundary is -1
    partner[matched[:, 0]], partner[matched[:, 1]] = matched[:, 1], matched[:, 0]
    taken: NDArray[np.bool_] = partner[a] == b
    return taken


def _starts(keys: NDArray[np.int64]) -> NDArray[np.intp]:
    """Returns the index at which each run of equal keys starts."""
    return np.flatnonzero(np.diff(keys, prepend=-1))


def _cut(rows: Rows, starts: NDArray[np.intp], size: int) -> list[Rows]:
    """Splits the rows into chunks of about `size`, and cuts only at `starts`."""
    return np.split(rows, starts[1:][np.diff(starts // size) > 0])
