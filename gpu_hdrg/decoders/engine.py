"""Engines: a decoder on one device.

Engines take syndromes that have been checked, and rescaled so that each fault adds 1 at one check
and -1 at the other (problem/orientation.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors
from gpu_hdrg.problem.graph import Floats, Integers
from gpu_hdrg.problem.problem import KernelView

# The columns of a shot's outcome: whether it failed, its iterations, its active clusters summed
# over the iterations, and how many of those went to PyMatching.
VERDICT, ITERATIONS, VERTICES, DELEGATED, OUTCOME_WORDS = map(
    constant, ("kVerdict", "kIterations", "kVertices", "kDelegated", "kOutcomeWords")
)
INFINITE = 1 << 60  # kInfinite: the weight of a correction that does not exist


class Trials(NamedTuple):
    """Samples and decodes shots by their numbers, one batch at a time."""

    kernel: Kernel  # the one that the shots pass through first
    values_per_shot: int  # in a batch's arrays
    # Gives the shots' outcomes, whose verdict is whether they failed, and their wrong logicals.
    run: Callable[[Integers], tuple[Integers, Any]]


class Engine(ABC):
    """One decoder for one code and one noise, on one device."""

    least_shots = 1  # with fewer in a call, its own overhead takes most of the time

    def __init__(self, code: Code, noise: Noise, device: Device) -> None:
        self.code, self.noise, self.device = code, noise, device

    @abstractmethod
    def decode(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> tuple[Integers, Integers]:
        """Returns corrections and outcomes, on the host. Priors need a noise that `varies`."""

    @abstractmethod
    def bring(self, syndromes: Any) -> Any:
        """Moves syndromes to where `correct` and `predict` work: the device, or the host.

        The caller of all three has a lease on the device.
        """

    def bring_if_in_range(self, syndromes: Any) -> Any | None:
        """Tries a quicker `bring` that also checks the range. Returns None if it declines."""
        return self.device.upload_if_in_range(syndromes, self.code.dim)

    @abstractmethod
    def correct(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        """Returns the corrections of syndromes from `bring`, and leaves them where those are."""

    @abstractmethod
    def predict(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        """Returns the logical values of the corrections, and leaves them as `correct` does."""

    def judge(self, syndromes: Any) -> Any:
        """Predicts from and into arrays on the device, and checks each correction."""
        return self.predict(syndromes)

    @abstractmethod
    def trials(self, seed: int) -> Trials:
        """Returns what samples and decodes this seed's shots, for a sweep."""


class KernelEngine(Engine):
    """An engine that does everything in one kernel, so a sweep moves only a few numbers a shot."""

    def __init__(
        self, code: Code, noise: Noise, device: Device, program: str, fields: dict[str, Any]
    ) -> None:
        super().__init__(code, noise, device)
        self._program, self._fields = program, fields
        self.kernel = self._kernel({})

    def shapes(self, *by_fault: str) -> dict[str, tuple[int, ...]]:
        """Returns one shot's output shapes. `by_fault` names extra ones, with a value a fault."""
        return {
            "outcomes": (OUTCOME_WORDS,),
            "logical_values": (self.code.num_logicals,),
            **dict.fromkeys(by_fault, (self.code.num_faults,)),
        }

    def run(self, syndromes: Integers, *by_fault: str, priors: Priors = NO_PRIORS) -> Arrays:
        inputs = self._inputs(syndromes, priors)
        return self.kernel.run(len(syndromes), inputs, self.shapes(*by_fault))

    def decode(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> tuple[Integers, Integers]:
        results = self.run(syndromes, "corrections", priors=priors)
        return results["corrections"], results["outcomes"]

    def bring(self, syndromes: Any) -> Any:
        return self.device.upload(syndromes, self.code.dim)

    def correct(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self._run_on_device(syndromes, priors, "corrections")["corrections"]

    def predict(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self._run_on_device(syndromes, priors)["logical_values"]

    def trials(self, seed: int) -> Trials:
        kernel, shapes = self._kernel(self.noise.sampling_fields(self.code, seed)), self.shapes()
        logicals = self.code.num_logicals

        def run(numbers: Integers) -> tuple[Integers, Any]:
            results = kernel.run(len(numbers), {"numbers": numbers}, shapes)
            return results["outcomes"], results["logical_values"] != 0

        return Trials(kernel, OUTCOME_WORDS + logicals, run)

    def _inputs(self, syndromes: Any, priors: Priors) -> Arrays:
        return {"syndromes": syndromes} | priors.kernel_inputs()

    def _run_on_device(self, syndromes: Any, priors: Priors, *by_fault: str) -> Arrays:
        inputs = self._inputs(syndromes, priors)
        return self.kernel.run_on_device(len(syndromes), inputs, self.shapes(*by_fault))

    def _view(self) -> KernelView:
        return self.code.graph

    def _kernel(self, fields: dict[str, Any]) -> Kernel:
        density = self.noise.anyon_density(self.code)
        return Kernel(self.device, self._program, self._view(), self._fields | fields, density)


class GapEngine(KernelEngine):
    """An engine that can also say how sure it is of each answer."""

    @abstractmethod
    def with_confidence(self, syndromes: Any, priors: Priors, predict: bool) -> tuple[Any, Floats]:
        """Returns what `predict` or `correct` does, and on the host each shot's logical gap."""
