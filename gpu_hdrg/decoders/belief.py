"""Sets up belief propagation: priors, and the checks in groups that update together."""

from functools import lru_cache
from typing import Any

import numpy as np

from gpu_hdrg import _native
from gpu_hdrg.arguments import whole_number
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Graph, Integers, starts_of
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.models.chances import Correlations
from gpu_hdrg.codes.models.model_code import ModelCode
from gpu_hdrg.codes.noise import Noise
from gpu_hdrg.codes.priors import Priors, with_twins_merged
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.decoders.kind import (
    DecoderKind,
    Option,
    Options,
    as_number,
    forbids,
    merging_revision,
)

_LANES = constant("kLanes")
_LARGEST_DENSE_DIM = constant("kLargestDenseDim")
_MOST_RUNS = 1024
_LEAST_ODDS, _MOST_ODDS = 1e-12, 1e12
_LEAST_SHARE = 1e-4  # of its odds, that a fault keeps when none of its kin has erred
_GLANCE_P = 0.02  # at small dim a glance saves little above that, and its clusters prove less


class _BeliefEngine(KernelEngine):
    def _inputs(self, syndromes: Any, priors: Priors) -> Arrays:
        merged = None if priors.p is None else with_twins_merged(self.code, priors.p)
        return super()._inputs(syndromes, priors._replace(p=merged))


def _engine(code: Code, options: Options, noise: Noise, device: Device) -> KernelEngine:
    p, dense = with_twins_merged(code, noise.priors(code)[None])[0], code.dim <= _LARGEST_DENSE_DIM
    # Spikes and partners cannot say that zero is the least likely value.
    most_odds = _MOST_ODDS if dense and code._partners is None else 1.0
    odds = _odds(p, code.dim).clip(_LEAST_ODDS, most_odds) * ((p > 0) | (not forbids(code, noise)))
    glance = 16 if not dense else 4 if noise.varies or p.max() < _GLANCE_P else 0
    # The zeros after the last fault fill its group of lanes, and stand for a port with no fault.
    padded, schedule = np.append(odds, np.zeros(_LANES)).astype(np.float32), _schedule(code)
    fields = schedule | {
        "ensemble": options["ensemble"],
        "glance": min(glance, code.L - 1 if isinstance(code, LatticeCode) else 4),
        "glance_odds": float(_odds(_GLANCE_P, code.dim)) if dense else _MOST_ODDS,
        "least_odds": _LEAST_ODDS,
        "most_odds": most_odds,
        "odds": padded,
        "port_odds": padded[schedule["port_faults"]],
    }
    if isinstance(code, ModelCode):
        fields |= _kin(code._correlations())
    return _BeliefEngine(code, noise, device, "bp", fields)


def _kin(found: Correlations) -> dict[str, Any]:
    """Each group of faults has as many rows as the one of them with most kin."""
    total, together = np.maximum(found.total, _LEAST_ODDS), found.together
    counts = np.diff(together.indptr)
    start = starts_of(np.maximum.reduceat(counts, np.arange(0, len(counts), _LANES)))
    own = np.repeat(np.arange(len(counts)), counts)
    rows = start[own // _LANES] + np.arange(len(own)) - together.indptr[own]
    faults, weights = (np.zeros((start[-1], _LANES), dtype) for dtype in (np.int32, np.float32))
    faults[rows, own % _LANES] = together.indices
    weights[rows, own % _LANES] = np.maximum(
        together.data / total[own] / total[together.indices], _LEAST_SHARE
    )
    shares = np.append(np.maximum(found.alone / total, _LEAST_SHARE), np.zeros(_LANES))
    return {
        "lone_shares": shares.astype(np.float32),
        "kin_start": start.astype(np.int32),
        "kin_faults": faults,
        "kin_weights": weights,
    }


def _odds(p: Any, dim: int) -> Any:
    return p / (dim - 1) / np.maximum(1 - p, 1e-300)


def _check_ensemble(name: str, value: Any) -> int:
    return whole_number(name, as_number(value, int), 1, _MOST_RUNS)


BP = DecoderKind(
    name="bp",
    revision=int(_native.programs["bp"]["revision"]),
    revise=merging_revision,
    options={"ensemble": Option(1, _check_ensemble)},
    build=_engine,
    needs_p=True,
    uses_priors=True,
)


def colour_checks(graph: Graph) -> Integers:
    """A proper colouring: a checkerboard, with further colours only where that clashes."""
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
def _schedule(code: Code) -> dict[str, Any]:
    """Seats the checks in groups of one colour. A seat or a port's place is 8 * index + lane."""
    graph = code._graph
    start, _, edges = graph.adjacency()
    degrees, colours = np.diff(start), colour_checks(graph)
    order = np.lexsort((degrees, colours))
    counts = np.bincount(colours)
    colour_start = starts_of(-(-counts // _LANES))
    seats = np.empty(graph.checks, np.int64)
    seats[order] = (
        np.arange(graph.checks) + (_LANES * colour_start - starts_of(counts))[colours[order]]
    )
    group_checks = np.full(_LANES * colour_start[-1], graph.checks)
    group_checks[seats] = np.arange(graph.checks)
    widths = np.append(degrees, 0)[group_checks].reshape(-1, _LANES).max(axis=1)
    group_start = starts_of(np.maximum(widths, 2))
    ports = int(group_start[-1])
    if _LANES * (ports + 1) >= 2**31:
        raise ValueError(f"the code has {code._faults} faults, too many for bp. Use mwm.")

    check = np.repeat(np.arange(graph.checks), degrees)
    port = group_start[seats // _LANES][check] + np.arange(len(edges)) - start[check]
    places = _LANES * port + seats[check] % _LANES
    flat = _LANES * ports  # the port that stands for the boundary
    place_of_edge = np.full(2 * _LANES * -(-code._faults // _LANES), flat)
    place_of_edge[edges] = places
    port_faults, port_sources = np.full(flat, -1), np.full(flat, flat)
    port_faults[places], port_sources[places] = edges // 2, place_of_edge[edges ^ 1]
    tables = {
        "colour_start": colour_start,
        "group_start": group_start,
        "group_checks": group_checks,
        "port_faults": port_faults,
        "port_sources": port_sources,
        "fault_ports": place_of_edge.reshape(-1, _LANES, 2).transpose(0, 2, 1),
    }
    return {"colours": len(counts), "ports": ports} | {
        name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()
    }
