"""Greedy matching, plainly: sort the edges by gain, and take each one whose ends are free."""

import numpy as np


def match_by_sorting(rows):
    """Takes the rows that the kernel sends to the host, and marks those of the matching."""
    edges = [
        (gain, sorted(divmod(ends, 2**32), reverse=True), subgraph, row)
        for row, (subgraph, ends, gain) in enumerate(rows.tolist())
    ]
    taken, used = np.zeros(len(rows), np.uint8), set()
    for _, ends, subgraph, row in sorted(edges, reverse=True):
        vertices = {(subgraph, vertex) for vertex in ends}
        if not vertices & used:
            taken[row] = 1
            used |= vertices
    return taken
