"""Statistics of a shot's anyons before any fusion: percolation, neighbours and distances."""

from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.backends.memory import require_memory
from gpu_hdrg.backends.selection import open_device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.syndromes import as_rows, reduced, shot_number
from gpu_hdrg.decoders.engine import OUTCOME_WORDS, VERDICT, VERTICES
from gpu_hdrg.decoders.sampling import check_code

GRAPH_KINDS = ("subgraph", "syndrome")
# As in kernels/programs/percolate.h.
HISTOGRAMS = ("nearest_distance", "nearest_count", "subgraph_size", "largest_subgraph")
_WRAPS_X, _WRAPS_Y = 1, 2


class Percolation(NamedTuple):
    """Three values by shot, and the histograms of all shots together."""

    wraps_x: Any
    wraps_y: Any
    anyons: Integers
    histograms: dict[str, Integers]


def check_lattice(code: object, purpose: str) -> LatticeCode:
    if not isinstance(check_code(code), LatticeCode):
        raise ValueError(
            f"{purpose} needs positions, which a check matrix does not have. Use a toric or a "
            "planar code."
        )
    assert isinstance(code, LatticeCode)
    return code


class Percolator:
    """`noise` has the sampling fields, where the shots are not given."""

    def __init__(self, code: Code, kind: str, device: Device, noise: dict[str, Any]) -> None:
        self._bins = code._checks + 2
        fields = {"modulus": code.dim, "adjacent_only": int(kind == "syndrome"), "bins": self._bins}
        self._kernel = Kernel(
            device, "percolate", code._graph_types(), code._fields() | noise | fields
        )

    def measure(self, shots: int, **inputs: Any) -> Percolation:
        """The input is either `syndromes` or `first_shot`."""
        shapes = {"outcomes": (shots, OUTCOME_WORDS), "histograms": (len(HISTOGRAMS), self._bins)}
        results = self._kernel.run(shots, inputs, shapes)
        verdicts = results["outcomes"][:, VERDICT]
        return Percolation(
            verdicts & _WRAPS_X != 0,
            verdicts & _WRAPS_Y != 0,
            results["outcomes"][:, VERTICES],
            dict(zip(HISTOGRAMS, results["histograms"], strict=True)),
        )


def distance_matrices(code: Code, syndromes: Any, *, backend: str = "auto") -> list[Integers]:
    """For each shot, the Manhattan distances between its anyons, in the order of their checks.

    A shot with N anyons takes 4N² bytes. A request that would not fit in memory is refused.
    """
    check_lattice(code, "a distance matrix")
    charges = reduced(as_rows(syndromes, code._checks), code.dim, shot_number())
    return dense_distances(code, charges, open_device(backend))


def dense_distances(code: Code, syndromes: Integers, device: Device) -> list[Integers]:
    anyons = np.count_nonzero(syndromes, axis=1).astype(np.int64)
    require_memory(
        4 * float(np.square(anyons, dtype=float).sum()),
        f"the distance matrices of {len(anyons)} shot(s) with up to {anyons.max(initial=0)} anyons",
        "Ask for fewer shots, or a smaller L.",
        share=0.5,
    )
    kernel = Kernel(device, "distances", code._graph_types(), code._fields())
    matrices: list[Any] = [None] * len(anyons)

    def work(batch: slice) -> None:
        sizes = anyons[batch]
        start = np.concatenate([[0], np.cumsum(sizes**2)])
        inputs = {"syndromes": syndromes[batch], "matrix_start": start}
        flat = kernel.run(len(sizes), inputs, {"matrices": (int(start[-1]),)})["matrices"]
        parts = zip(np.split(flat, start[1:-1]), sizes, strict=True)
        matrices[batch] = [part.reshape(size, size) for part, size in parts]

    for_each_batch(device, len(anyons), code._checks + int(anyons.max(initial=0)) ** 2, work)
    return matrices
