"""Statistics of a shot's anyons before any fusion: percolation, neighbours and distances."""

import itertools
import threading
from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.auto import Cost, DeviceChoice
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.backends.memory import require_memory
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.syndromes import as_rows, check_conventions, reduced, shot_number
from gpu_hdrg.decoders.engine import OUTCOME_WORDS, VERDICT, VERTICES
from gpu_hdrg.decoders.sampling import check_code
from gpu_hdrg.labels import SYNDROME
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.graph import Integers

# As in kernels/programs/percolate.h.
HISTOGRAMS = ("nearest_distance", "nearest_count", "subgraph_size", "largest_subgraph")
_WRAPS_X, _WRAPS_Y = constant("kWrapsX"), constant("kWrapsY")
_DISTANCE_SECONDS = 1e-9  # for one element of a matrix, on one core


class Percolation(NamedTuple):
    """Percolation statistics: three values for each shot, and histograms for each group."""

    wraps_x: Any
    wraps_y: Any
    anyons: Integers
    histograms: list[dict[str, Counter[int]]]


def check_lattice(code: object, purpose: str) -> LatticeCode:
    if not isinstance(check_code(code), LatticeCode):
        raise needs_positions(purpose)
    assert isinstance(code, LatticeCode)
    return code


def needs_positions(purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs positions, which a check matrix or a detector error model does not "
        "have. Use a toric or a planar code."
    )


class Percolator:
    """Measures percolation and nearest-neighbour statistics of anyons, on one device.

    `noise` and `seed` say how to sample, where the shots are not given.
    """

    def __init__(
        self, code: Code, kind: str, device: Device, noise: Noise | None = None, seed: int = 0
    ) -> None:
        self._bins = code.num_checks + 2
        fields: dict[str, Any] = {
            "adjacent_only": int(kind == SYNDROME),
            "bins": self._bins,
        }
        fields |= noise.sampling_fields(code, seed) if noise else {}
        density = noise.anyon_density(code) if noise else 0.0
        self.kernel = Kernel(device, "percolate", code.graph, fields, density)

    def measure(self, groups: Integers, **shots: Any) -> Percolation:
        """Returns the statistics of shots, given as `syndromes` or as `numbers` to sample.

        `groups` says whose histograms each shot adds to. They count up from 0.
        """
        device = self.kernel.device
        outcomes = np.empty((len(groups), OUTCOME_WORDS), np.int32)
        histograms = [{name: Counter[int]() for name in HISTOGRAMS} for _ in range(groups[-1] + 1)]

        def work(start: int, batch: slice) -> None:
            rows = slice(start + batch.start, start + batch.stop)
            first, last = int(groups[rows.start]), int(groups[rows.stop - 1])
            inputs = {name: values[rows] for name, values in shots.items()}
            inputs["groups"] = (groups[rows] - first).astype(np.int32)
            shapes = {
                "outcomes": (OUTCOME_WORDS,),
                "histograms": (last + 1 - first, len(HISTOGRAMS), self._bins),
            }
            results = self.kernel.run(rows.stop - rows.start, inputs, shapes)
            outcomes[rows], bins = results["outcomes"], results["histograms"]
            with adding:
                for group, kind, value in np.argwhere(bins).tolist():
                    histograms[first + group][HISTOGRAMS[kind]][value] += int(
                        bins[group, kind, value]
                    )

        adding = threading.Lock()
        # The histograms are dense, so only so many groups' fit in a batch.
        step = max(1, device.batch_shots(2 * len(HISTOGRAMS) * self._bins))
        starts = np.searchsorted(groups, np.arange(0, len(histograms) + step, step)).tolist()
        for start, stop in itertools.pairwise(starts):
            for_each_batch(device, stop - start, OUTCOME_WORDS, partial(work, start))
        verdicts = outcomes[:, VERDICT]
        return Percolation(
            verdicts & _WRAPS_X != 0, verdicts & _WRAPS_Y != 0, outcomes[:, VERTICES], histograms
        )


def distance_matrices(code: Code, syndromes: Any, *, backend: str = "auto") -> list[Integers]:
    """Returns each shot's Manhattan distances between anyons, in the order of their checks.

    A shot with N anyons takes 4N² bytes. A request that would not fit in memory is refused.

    Example:
        >>> syndromes = np.zeros((1, 36), int)
        >>> syndromes[0, [7, 9]] = 1, 2
        >>> hdrg.distance_matrices(hdrg.ToricCode(6, 3), syndromes)[0].tolist()
        [[0, 2], [2, 0]]
    """
    check_lattice(code, "a distance matrix")
    rows = as_rows(syndromes, code)
    charges = reduced(rows, code.dim, shot_number)
    if charges.all():  # flags will do here, but outcomes of ±1 will not
        check_conventions(rows, code)
    anyons = np.count_nonzero(charges) / max(len(charges), 1)
    cost = Cost(anyon_seconds=anyons * _DISTANCE_SECONDS)
    device = DeviceChoice(backend).for_call(cost, len(charges), code.num_checks, anyons)
    return dense_distances(code, charges, device)


def dense_distances(code: Code, syndromes: Integers, device: Device) -> list[Integers]:
    """Returns `distance_matrices` for syndromes that have been checked, on a given device."""
    anyons = np.count_nonzero(syndromes, axis=1).astype(np.int64)
    require_memory(
        4 * float(np.square(anyons, dtype=float).sum()),
        f"the distance matrices of {len(anyons)} shot(s) with up to {anyons.max(initial=0)} anyons",
        "Ask for fewer shots, or a smaller L.",
        share=0.5,
    )
    kernel = Kernel(device, "distances", code.graph, {})
    matrices: list[Any] = [None] * len(anyons)

    def work(batch: slice) -> None:
        sizes = anyons[batch]
        start = np.concatenate([[0], np.cumsum(sizes**2)])
        inputs = {"syndromes": syndromes[batch], "matrix_start": start}
        flat = kernel.run(len(sizes), inputs, {"matrices": (int(start[-1]),)})["matrices"]
        parts = zip(np.split(flat, start[1:-1]), sizes, strict=True)
        matrices[batch] = [part.reshape(size, size) for part, size in parts]

    for_each_batch(device, len(anyons), code.num_checks + int(anyons.max(initial=0)) ** 2, work)
    return matrices
