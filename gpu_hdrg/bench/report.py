"""Runs groups of benchmarks, and prints their ratios."""

import logging
from collections.abc import Sequence

from gpu_hdrg.arguments import one_of
from gpu_hdrg.bench import (
    any_matrix,
    cards,
    circuits,
    decoding,
    non_abelian,
    pipeline,
    searches,
    weights,
)
from gpu_hdrg.bench.timing import Ratio
from gpu_hdrg.plots.tables import aligned

GROUPS = {
    "pymatching": decoding.against_pymatching,
    "scaling": decoding.scaling,
    "percolation": decoding.percolation,
    "decoders": decoding.earlier_decoders,
    "bp": decoding.belief,
    "bp-lsd": any_matrix.any_matrix,
    "ml": decoding.likelihood,
    "weights": weights.weights,
    "circuits": circuits.circuits,
    "non-abelian": non_abelian.non_abelian,
    "matrix": pipeline.matrix,
    "stream": pipeline.stream,
    "memory": pipeline.memory,
    "workers": pipeline.workers,
    "sweep": pipeline.sweep,
    "staging": decoding.staging,
    "gpu": cards.gpu,
}
_ON_REQUEST = {"thresholds": searches.thresholds, "rare": searches.rare}  # they take minutes


def measure(only: Sequence[str] | None = None) -> list[Ratio]:
    """Runs the named groups of benchmarks, or by default all but the slow searches."""
    ratios: list[Ratio] = []
    groups = GROUPS | _ON_REQUEST
    for name in [one_of("group", name, groups) for name in only or GROUPS]:
        logging.getLogger("gpu_hdrg").info("measuring: %s", name)
        ratios += groups[name]()
    return ratios


def format_ratios(ratios: Sequence[Ratio]) -> str:
    lines = []
    for row in (ratio.as_row() for ratio in ratios):
        aim = f"<= {row['at_most']:.3g}" if row["at_most"] else f">= {row['at_least']}"
        verdict = {None: "", True: aim, False: f"{aim} MISSED"}[row["met"]]
        numbers = [f"{row[name]:.4g}" for name in ("ours", "peer")]
        lines.append([row["what"], *numbers, row["unit"], f"{row['ratio']:.2f}", verdict])
    return aligned(["ours : peer", "ours", "peer", "unit", "ratio", "aim"], lines)
