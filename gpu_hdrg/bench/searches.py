"""Benchmarks of the searches, against the sweeps that one would run without them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpu_hdrg.bench.timing import SEED, Ratio
from gpu_hdrg.fit.threshold import threshold
from gpu_hdrg.results.file import load
from gpu_hdrg.results.rows import Row
from gpu_hdrg.search.find_threshold import find_threshold
from gpu_hdrg.search.rare_events import rare_events
from gpu_hdrg.sweep.run import percolation, run

_COMMON: dict[str, Any] = {"dim": 3, "seed": SEED, "backend": "cpu", "progress": False}
# The grids have the sizes and rates of the paper's figures, in runs/.
_GRIDS: tuple[tuple[str, float, dict[str, Any]], ...] = (
    ("subgraph", 0.0002, {"L": [10, 20, 40, 80, 160], "p": "0.18:0.215:0.005"}),
    ("decoding", 0.0005, {"L": [10, 20, 30, 40, 50, 60], "p": "0.115:0.13:0.0025"}),
)
_DIRECT_SHOTS = 20_000_000


def thresholds() -> Iterator[Ratio]:
    """Times `find_threshold` against a grid that is topped up to the same precision."""
    for kind, precision, grid in _GRIDS:
        with tempfile.TemporaryDirectory() as folder:
            ours, peer = Path(folder) / "search.h5", Path(folder) / "grid.h5"
            find_threshold(kind=kind, precision=precision, out=ours, **_COMMON)
            sweep = run if kind == "decoding" else percolation
            shots, reached = 500, 1.0
            while reached > precision:  # in steps so fine that the grid wastes little
                shots = int(shots * min(max(0.7 * (reached / precision) ** 2, 1.1), 2))
                if shots > _DIRECT_SHOTS:
                    raise RuntimeError(f"the grid for {kind} never reached ±{precision}")
                (fit,) = threshold(sweep(max_shots=shots, out=peer, **grid, **_COMMON))
                reached = 1.0 if fit["p_c"] is None else (fit["high"] - fit["low"]) / 2
            what = f"find-threshold : a grid, {kind} to ±{precision}"
            yield Ratio(what, _seconds(load(ours)), _seconds(load(peer)), "s", 1 / 3)


def rare() -> Iterator[Ratio]:
    """Times `rare_events` against 1e9 direct shots, whose time is scaled up from fewer."""
    point: dict[str, Any] = {"L": 11, "p": 0.001, **_COMMON}
    direct = _seconds(run(max_shots=_DIRECT_SHOTS, **point)) * 1e9 / _DIRECT_SHOTS
    ours = _seconds(rare_events(precision=0.2, **point))
    yield Ratio("rare-events to 20% : 1e9 direct shots, L = 11, p = 0.001", ours, direct, "s", 1)


def _seconds(rows: list[Row]) -> float:
    """Returns the time that the rows took, summed over the workers."""
    return float(sum(row["seconds"] for row in rows))
