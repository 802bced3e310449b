"""Finds a graph's distance: the fewest faults that change a logical, and that no check sees.

Such an error is a sum of cycles, with the boundary as one node, so one of those will do. The
shortest through a root is two shortest paths from it, and one fault that joins their ends.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_hdrg.problem.graph import Graph, Integers, Sparse

_SAMPLED_FAULTS = 32


class Cycle(NamedTuple):
    """The shortest error that a search found to change one logical unseen."""

    length: int | None  # None if none was found
    shortest: bool  # whether the search was complete


def logical_cycles(graph: Graph, dim: int, searches: int | None = None) -> Iterator[Cycle]:
    """Yields each logical's shortest cycle, searching from at most `searches` roots each."""
    links = graph.links().astype(float)
    for row in range(graph.logicals.shape[0]):
        values = graph.logicals[[row]].toarray()[0] % dim
        yield _shortest(graph, links, values, dim, searches)


def longest_distance(graph: Graph) -> int:
    """Returns a bound on the distance under any logicals: twice a tree's depth, plus one."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    links = graph.links().astype(float)
    parts = connected_components(links, directed=False)[1]
    roots = graph.checks - np.unique(parts[::-1], return_index=True)[1]  # the boundary is one
    depth = dijkstra(links, directed=False, indices=roots, unweighted=True, min_only=True)
    return 2 * int(depth.max()) + 1


def face_length(graph: Graph) -> int:
    """Estimates how many faults go round a large face.

    That is the longest of the shortest loops through each of a sample of faults.
    """
    from scipy.sparse.csgraph import dijkstra

    links, longest = graph.links().astype(float), 0
    for fault in np.random.default_rng(0).permutation(len(graph.tails))[:_SAMPLED_FAULTS]:
        low, high = sorted((int(graph.tails[fault]), int(graph.heads[fault])))
        others = links.copy()
        others[low, high] -= 1
        others.eliminate_zeros()
        detour = dijkstra(others, directed=False, indices=low, unweighted=True)[high]
        if np.isfinite(detour):
            longest = max(longest, int(detour) + 1)
    return longest


def _shortest(graph: Graph, links: Sparse, values: Integers, dim: int, most: int | None) -> Cycle:
    """Returns the shortest cycle that changes the logical `values`, from at most `most` roots."""
    from scipy.sparse.csgraph import dijkstra

    # The cycle has a fault of the logical, and so both its ends. The boundary comes first.
    roots = np.unique(np.maximum(graph.tails, graph.heads)[values != 0])[::-1]
    best, done = np.inf, 0
    while len(roots) and done != most:
        depth, parents = dijkstra(
            links,
            directed=False,
            indices=int(roots[0]),
            return_predecessors=True,
            unweighted=True,
            limit=np.floor(best / 2),
        )
        totals = _totals_from_root(graph, parents, values)
        changes = (totals[graph.tails] + values - totals[graph.heads]) % dim != 0
        lengths = (depth[graph.tails] + depth[graph.heads])[changes] + 1
        best, done = lengths.min(initial=best), done + 1
        # A search that had no limit and found nothing has cleared all that it reached.
        roots = roots[np.isinf(depth[roots])] if np.isinf(best) else roots[1:]
    return Cycle(None if np.isinf(best) else int(best), len(roots) == 0)


def _totals_from_root(graph: Graph, parents: Integers, values: Integers) -> Integers:
    """Returns the logical's value on the tree's path to each node, by pointer doubling."""
    totals = np.zeros(len(parents), np.int64)
    down, up = parents[graph.heads] == graph.tails, parents[graph.tails] == graph.heads
    totals[graph.heads[down]] = values[down]
    totals[graph.tails[up]] = -values[up]
    above = np.where(parents < 0, np.arange(len(parents)), parents)
    while ((further := above[above]) != above).any():
        totals += totals[above]
        above = further
    return totals
