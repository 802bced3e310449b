"""Reads what an HDRG decoder did in each iteration of a shot. A cluster's root check names it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.kernel import JOURNAL_FILL
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.problem.graph import Integers

_LINK, _VERTEX, _FUSION = map(constant, ("kLinkRow", "kVertexRow", "kFusionRow"))
_UNIT = constant("kUnit")


@dataclass(frozen=True)
class Fusion:
    """Two clusters that became one, and the path that joined them."""

    absorbed: int
    survivor: int  # the boundary is the number of checks
    edges: tuple[int, ...]  # away from the absorbed cluster, with a gap at each shortcut


@dataclass
class Iteration:
    """One iteration of an HDRG decoder on a shot.

    `links` and `vertices` hold a distance and a weight, and only `mwm` fills them.
    """

    links: dict[tuple[int, int], tuple[int, float]] = field(default_factory=dict)
    vertices: dict[int, tuple[int, float]] = field(default_factory=dict)
    fusions: list[Fusion] = field(default_factory=list)


def read_journal(engine: KernelEngine, syndrome: Integers, **inputs: Any) -> list[Iteration]:
    """Decodes one shot with its journal on, and returns the iterations."""
    journal: list[Iteration] = []
    for_each_batch(engine.device, 1, 1, lambda _: journal.extend(_read(engine, syndrome, inputs)))
    return journal


def _read(engine: KernelEngine, syndrome: Integers, inputs: dict[str, Any]) -> list[Iteration]:
    capacity = 64 + 32 * int(np.count_nonzero(syndrome))
    while True:
        results = engine.kernel.run(
            1,
            {"syndromes": syndrome[None], "journal_rows": capacity, **inputs},
            engine.shapes() | {"journal": (capacity, 6)},
        )
        needed = int(results["status"][JOURNAL_FILL])
        if needed <= capacity:
            return _parse(sorted(results["journal"][:needed].tolist()))
        capacity = needed


def _parse(rows: list[list[int]]) -> list[Iteration]:
    iterations = [Iteration() for _ in range(rows[-1][0] if rows else 0)]
    paths: dict[int, list[int]] = {}
    fusions = []
    for number, kind, a, b, c, d in rows:
        if kind == _LINK:
            iterations[number - 1].links[min(a, b), max(a, b)] = (c, d / _UNIT)
        elif kind == _VERTEX:
            iterations[number - 1].vertices[a] = (c, d / _UNIT)
        elif kind == _FUSION:
            fusions.append((number, c, a, b))
        else:
            paths.setdefault(a, []).append(c)
    for number, _epoch, absorbed, survivor in sorted(fusions):
        iterations[number - 1].fusions.append(Fusion(absorbed, survivor, tuple(paths[absorbed])))
    return iterations
