"""A shot's percolation statistics, from its dense distance matrix."""

from collections import Counter

import networkx as nx
import numpy as np

from tests.reference.clustering import coordinates, offsets


def statistics(code, syndrome, kind):
    anyons = np.flatnonzero(syndrome)
    offset = offsets(code)[np.ix_(anyons, anyons)]
    distances = abs(offset).sum(axis=2)
    others = np.where(np.eye(len(anyons)), np.inf, distances)
    nearest = others.min(axis=1, initial=np.inf)
    planar = code.logicals.shape[0] == 1
    x = coordinates(code)[anyons, 0]
    left, right = x + 1, code.L - 1 - x
    if planar:
        nearest = np.minimum(nearest, 2 * np.minimum(left, right))
    linked = others == 1 if kind == "syndrome" else others < nearest + nearest[:, None]
    graph = nx.from_numpy_array(linked)
    parts = [sorted(part) for part in nx.connected_components(graph)]

    # Lay each part out in the plane. A link that then does not fit closes a winding cycle.
    lifted = np.zeros((len(anyons), 3), int)
    for part in parts:
        for a, b in nx.bfs_edges(graph, part[0]):
            lifted[b] = lifted[a] + offset[a, b]
    wraps_x, wraps_y, _ = ((lifted[None] - lifted[:, None] != offset) & linked[..., None]).any(
        axis=(0, 1)
    )
    if planar:
        reach = np.ones(len(anyons)) if kind == "syndrome" else nearest
        wraps_x = any(
            (left <= reach)[part].any() and (right <= reach)[part].any() for part in parts
        )
    return {
        "wraps": (bool(wraps_x), bool(wraps_y)),
        "distances": distances,
        "histograms": {
            "nearest_distance": Counter(nearest.astype(int).tolist()),
            "nearest_count": Counter((others == nearest[:, None]).sum(axis=1).tolist()),
            "subgraph_size": Counter(map(len, parts)),
            "largest_subgraph": {max(map(len, parts), default=0): 1},
        },
    }
