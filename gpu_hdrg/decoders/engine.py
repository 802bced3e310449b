"""A decoder on a device. Engines take checked syndromes, in the kernels' orientation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel, uncleared
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.codes.noise import PHI_LAMBDA, Noise
from gpu_hdrg.decoders.sampling import Sampler
from gpu_hdrg.decoders.spec import DecoderSpec

# The columns of a shot's outcome, as `Outcome` in kernels/core/job.h.
VERDICT, ITERATIONS, VERTICES, DELEGATED, OUTCOME_WORDS = range(5)
_LEAST_BETA = 1e-3  # keeps weights within 64 bits as p nears its limit

Trials = Callable[[int, int], Integers]  # from the first shot and the count, to outcomes


class Engine(ABC):
    def __init__(self, code: Code, noise: Noise, device: Device) -> None:
        self.code, self.noise, self.device = code, noise, device

    @abstractmethod
    def decode(self, syndromes: Integers) -> tuple[Integers, Integers]:
        """Corrections and outcomes."""

    def predict(self, syndromes: Integers) -> Integers:
        return self._logical_values(self.decode(syndromes)[0])

    def trials(self, seed: int) -> Trials:
        """Samples and decodes. An outcome's verdict is whether the shot failed."""
        code = self.code
        sampler = Sampler(code, self.noise, seed, self.device)
        checks = code._graph.incidence(code.dim)

        def run(first: int, shots: int) -> Integers:
            outcomes = np.empty((shots, OUTCOME_WORDS), np.int32)

            def work(batch: slice) -> None:
                errors, syndromes = sampler.draw(first + batch.start, batch.stop - batch.start)
                corrections, outcomes[batch] = self.decode(syndromes)
                left = errors - corrections
                if (checks @ left.T % code.dim).any():
                    raise uncleared(f"among the shots from {first + batch.start}")
                outcomes[batch, VERDICT] = self._logical_values(left).any(axis=1)

            for_each_batch(self.device, shots, code._faults, work)
            return outcomes

        return run

    def _logical_values(self, rows: Integers) -> Integers:
        values: Integers = (self.code._graph.logicals @ rows.T).T % self.code.dim
        return values


class KernelEngine(Engine):
    """Everything happens in one kernel, so a sweep moves only a few numbers a shot."""

    def __init__(
        self, code: Code, noise: Noise, device: Device, program: str, fields: dict[str, Any]
    ) -> None:
        super().__init__(code, noise, device)
        self._program, self._fields = program, code._fields() | fields
        self.kernel = Kernel(device, program, code._graph_types(), self._fields)

    def shapes(self, shots: int, *by_fault: str) -> dict[str, tuple[int, ...]]:
        return {
            "outcomes": (shots, OUTCOME_WORDS),
            "logical_values": (shots, self.code._logical_count),
            **dict.fromkeys(by_fault, (shots, self.code._faults)),
        }

    def run(self, syndromes: Integers, *by_fault: str) -> Arrays:
        shots = len(syndromes)
        return self.kernel.run(shots, {"syndromes": syndromes}, self.shapes(shots, *by_fault))

    def decode(self, syndromes: Integers) -> tuple[Integers, Integers]:
        results = self.run(syndromes, "corrections")
        return results["corrections"], results["outcomes"]

    def predict(self, syndromes: Integers) -> Integers:
        return self.run(syndromes)["logical_values"]

    def trials(self, seed: int) -> Trials:
        fields = self._fields | self.noise.sampling_fields(self.code, seed)
        kernel = Kernel(self.device, self._program, self.code._graph_types(), fields)
        return lambda first, n: kernel.run(n, {"first_shot": first}, self.shapes(n))["outcomes"]


def hdrg_engine(code: Code, spec: DecoderSpec, noise: Noise, device: Device) -> KernelEngine:
    """For Φ-Λ this is the Φ stage. A Φ is a charge that is not 0 modulo 3, and half the errors."""
    modulus, p = (3, noise.p / 2) if noise.model == PHI_LAMBDA else (code.dim, noise.p)
    beta = math.log(modulus - 1) + math.log1p(-p) - math.log(p) if p > 0 else math.inf
    fields = {
        "modulus": modulus,
        "shortcuts": int(spec.options["shortcuts"]),
        "lam": spec.options.get("lam", 0.0),
        "inverse_beta": 1 / max(beta, _LEAST_BETA),
    }
    return KernelEngine(code, noise, device, spec.name, fields)
