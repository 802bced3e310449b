"""`SurfaceCircuit`: the rotated surface code under circuit noise, and its error model."""

import math
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

from gpu_hdrg.arguments import MAX_DIM, one_of, rounded_rate, whole_number
from gpu_hdrg.codes.model import ModelCode, ModelLabels, OpenedModel
from gpu_hdrg.codes.surface_gates import BASES, Gate, Idle, Measure, Reset, Sum, memory_gates
from gpu_hdrg.problem.dem.mechanisms import Mechanisms
from gpu_hdrg.problem.dem.qdem import MechanismLists

SURFACE = "surface"
NOISE_SOURCES = ("gate", "idle", "reset", "measure")
_MOST_VOLUME = 1 << 19  # of L² × rounds, which keeps the model within the limit on targets

Effect = dict[int, int]  # what one error adds to each detector, and to the observable


class SurfaceCircuit(ModelCode):
    """A memory experiment on the rotated surface code, as a `Code` that carries its circuit noise.

    With chance `p`, each two-qudit gate is followed by an error on its pair, and each data qudit
    has one in each round. Those are depolarizing. With the same chance, each reset and each
    measurement is shifted.

    Args:
        L: The distance, from 2 up.
        dim: The number of levels of a qudit, prime or not.
        p: The chance of an error.
        rounds: How often each check is measured, by default `L`.
        basis: `Z` or `X`, in which the data qudits are prepared and measured.
        scale: Factors on `p` for any of `gate`, `idle`, `reset` and `measure`.

    Example:
        >>> circuit = hdrg.SurfaceCircuit(L=3, dim=4, p=0.003, scale={"measure": 2})
        >>> errors, detectors = hdrg.sample(circuit, shots=100, seed=1)
        >>> hdrg.Decoder(circuit).predict_batch(detectors).shape, circuit.name
        ((100, 1), 'surface measure*2')
    """

    def __init__(
        self,
        L: int,
        dim: int,
        p: float,
        rounds: int | None = None,
        basis: str = "Z",
        scale: Mapping[str, float] | None = None,
    ) -> None:
        L, dim = whole_number("L", L, 2), whole_number("dim", dim, 2, MAX_DIM)
        rounds = L if rounds is None else whole_number("rounds", rounds, 1)
        check_volume(L, rounds)
        basis, factors = one_of("basis", str(basis).upper(), BASES), _checked_scale(scale)
        labels = ModelLabels.checked(L, p, rounds, _name(basis, factors))
        if labels.p is None:
            raise ValueError("p is missing. Give the chance of an error, as in p=0.003.")
        self.largest_scale = max(factors.values())
        if labels.p * self.largest_scale >= (dim - 1) / dim:
            scaled = "" if self.largest_scale == 1 else f" times {self.largest_scale:g}"
            raise ValueError(
                f"p {labels.p:g}{scaled} is too high: at dim {dim}, a rate of "
                f"{(dim - 1) / dim:.6g} already randomises a qudit. Choose a lower one."
            )
        rates = {source: labels.p * factor for source, factor in factors.items() if factor > 0}
        model = error_model(*memory_gates(L, rounds, basis), dim, rates)
        opened = OpenedModel.of(model, lambda index: f"mechanism {index}")
        shape = (model.detectors, opened.edges.vectors.shape[0], model.observables)
        super().__init__(model.digest(), dim, shape, labels, why_no_graph=None)
        self.opened = opened

    def stored_form(self) -> None:
        """A result file keeps no model, as the labels define it."""


def check_volume(L: int, rounds: int) -> None:
    if L * L * rounds > _MOST_VOLUME:
        raise ValueError(
            f"L {L} with {rounds} round(s) is past the limit of the surface circuit, which is "
            f"L² × rounds = {_MOST_VOLUME}. Lower L or rounds."
        )


def _checked_scale(scale: Any) -> dict[str, float]:
    """Returns the factor on p for each source of noise."""
    if scale is not None and not isinstance(scale, Mapping):
        raise ValueError(f'scale {scale!r:.60} is not a table. Write one like {{"measure": 2}}.')
    factors = dict.fromkeys(NOISE_SOURCES, 1.0)
    for source, factor in (scale or {}).items():
        one_of("source of noise", source, NOISE_SOURCES)
        if (
            isinstance(factor, bool)
            or not isinstance(factor, Real)
            or not 0 <= float(factor) < math.inf
        ):
            raise ValueError(f"the scale of {source} is {factor!r}. Give a number from 0 up.")
        factors[source] = rounded_rate(abs(float(factor)))
    if not any(factors.values()):
        raise ValueError("scale is 0 for all the noise, so nothing could fail. Raise one factor.")
    return factors


def _name(basis: str, factors: Mapping[str, float]) -> str:
    """Returns the family's name, which has all that differs from the defaults."""
    words = [SURFACE] if basis == "Z" else [SURFACE, basis]
    words += [f"{source}*{factor:.14g}" for source, factor in factors.items() if factor != 1]
    return " ".join(words)


def error_model(
    gates: list[Gate], detectors: int, dim: int, rates: Mapping[str, float]
) -> Mechanisms:
    """Returns a circuit's detector error model, with a mechanism for each noisy gate.

    It goes back from the end, and keeps track of what an error on each qudit would do from there
    on. A source of noise that `rates` lacks gives no mechanisms.
    """
    # By the basis in which a measurement would see the error, and its qudit.
    effects: dict[tuple[str, int], Effect] = defaultdict(dict)
    found: list[tuple[float, list[Effect]]] = []

    def add(place: tuple[str, int], effect: Effect, factor: int) -> None:
        total = dict(effects[place])
        for target, value in effect.items():
            total[target] = (total.get(target, 0) + factor * value) % dim
        effects[place] = {target: value for target, value in total.items() if value != 0}

    def add_noise(source: str, bases: tuple[str, ...], *qudits: int) -> None:
        generators = [effects[basis, qudit] for qudit in qudits for basis in bases]
        if source in rates and any(generators):
            # A mechanism draws from all its errors alike, and that includes the identity.
            chance = rates[source] / (1 - 1 / dim ** len(generators))
            found.append((chance, [effect for effect in generators if effect]))

    for gate in reversed(gates):
        match gate:
            case Measure(qudit, basis, uses):
                add((basis, qudit), uses, 1)
                add_noise("measure", (basis,), qudit)
            case Sum(control, target, power):
                add_noise("gate", BASES, control, target)
                add(("Z", control), effects["Z", target], power)
                add(("X", target), effects["X", control], -power)
            case Idle(qudit):
                add_noise("idle", BASES, qudit)
            case Reset(qudit, basis):
                add_noise("reset", (basis,), qudit)
                effects[basis, qudit] = {}

    lists = MechanismLists()
    for chance, generators in reversed(found):
        lists.add(chance, [list(effect.items()) for effect in generators])
    return lists.finish(dim, detectors, 1)
