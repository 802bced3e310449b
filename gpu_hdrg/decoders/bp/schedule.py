"""Arranges the checks of belief propagation in groups of one colour, which update together."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.problem.graph import Graph, Integers, starts_of

LANES = constant("kLanes")


def arrange_in_groups(colours: Integers, *keys: Integers) -> tuple[Integers, Integers]:
    """Packs items into groups of `LANES` that have one colour, sorted by `keys` within it.

    Returns each item's position, LANES * group + lane, and each colour's first group.
    """
    order, counts = np.lexsort((*keys, colours)), np.bincount(colours)
    colour_start = starts_of(-(-counts // LANES))
    positions = np.empty(len(colours), np.int64)
    gaps = LANES * colour_start - starts_of(counts)
    positions[order] = np.arange(len(colours)) + gaps[colours[order]]
    return positions, colour_start


def by_lanes(table: Integers) -> Integers:
    """Rearranges a table of items × columns as groups × columns × lanes."""
    return table.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1)


def as_fields(tables: dict[str, Integers], places: int) -> dict[str, Any]:
    """Returns the tables as fields of a kernel's job, with their counts of colours and ports."""
    counts = {"colours": len(tables["colour_start"]) - 1, "ports": places // LANES}
    return counts | {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()}


def colour_checks(graph: Graph) -> Integers:
    """Returns a colour for each check, so that neighbours differ.

    It is a checkerboard, with further colours only where that clashes.
    """
    from scipy.sparse.csgraph import connected_components, dijkstra

    links = graph.links()[:-1, :-1]
    _, labels = connected_components(links, directed=False)
    anchors = np.unique(labels, return_index=True)[1]
    depth = dijkstra(links, directed=False, indices=anchors, unweighted=True, min_only=True)
    colours: Integers = depth.astype(np.int64) % 2
    low, high = links.nonzero()
    both_ways = (links + links.T).tocsr()
    start, neighbours = both_ways.indptr, both_ways.indices
    for check in np.unique(high[colours[low] == colours[high]]).tolist():
        used = set(colours[neighbours[start[check] : start[check + 1]]].tolist())
        colours[check] = min(set(range(len(used) + 1)) - used)
    return colours


@lru_cache(maxsize=8)
def schedule_fields(code: Code) -> dict[str, Any]:
    """Returns the checks' schedule, as kernels/belief/checks.h takes it.

    A *port* is one end of a fault. Its place is LANES * index + lane.
    """
    graph = code.graph.edges
    start, _, edges = graph.adjacency()
    degrees = np.diff(start)
    colours = colour_checks(graph)
    positions, colour_start = arrange_in_groups(colours, degrees)
    group_checks = np.full(LANES * colour_start[-1], graph.checks)
    group_checks[positions] = np.arange(graph.checks)
    widths = np.append(degrees, 0)[group_checks].reshape(-1, LANES).max(axis=1)
    group_start = starts_of(np.maximum(widths, 2))
    ports = int(group_start[-1])
    if LANES * (ports + 1) >= 2**31:
        raise ValueError(f"the code has {code.num_faults} faults, too many for bp. Use mwm.")

    check = np.repeat(np.arange(graph.checks), degrees)
    port = group_start[positions // LANES][check] + np.arange(len(edges)) - start[check]
    places = LANES * port + positions[check] % LANES
    flat = LANES * ports  # the port that stands for the boundary
    place_of_edge = np.full(2 * LANES * -(-code.num_faults // LANES), flat)
    place_of_edge[edges] = places
    port_faults, port_sources = np.full(flat, code.num_faults), np.full(flat, flat)
    port_faults[places], port_sources[places] = edges // 2, place_of_edge[edges ^ 1]
    tables = {
        "colour_start": colour_start,
        "check_colours": colours,
        "group_start": group_start,
        "group_checks": group_checks,
        "port_faults": port_faults,
        "port_sources": port_sources,
        "fault_ports": by_lanes(place_of_edge.reshape(-1, 2)),
    }
    return as_fields(tables, flat)
