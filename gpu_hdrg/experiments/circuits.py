"""The experiment on a family of circuits: the built-in one, or a user's function of L and p."""

import copy
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from gpu_hdrg.arguments import (
    Given,
    check_point_count,
    choice,
    listed,
    numbers,
    parse_rates,
    required,
    rounded_rate,
    whole_number,
)
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.codes.surface_circuit import SURFACE, SurfaceCircuit, check_volume
from gpu_hdrg.decoders.spec import DecoderSpec, default_decoder
from gpu_hdrg.experiments.circuit_function import CircuitFunction
from gpu_hdrg.experiments.code_settings import parse_rounds
from gpu_hdrg.experiments.memory import MemoryTask
from gpu_hdrg.experiments.protocol import Experiment, Grid, Task
from gpu_hdrg.experiments.rare.experiment import RareTask
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import DECODING, QUDIT, RARE, P
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.problem import MAX_CHECKS

_TASKS = {DECODING: MemoryTask, RARE: RareTask}
_OF_THE_SURFACE = ("dim", "basis", "scale")
_LIMITS = ("kind", "max_shots", "max_errors")

Builder = Callable[[int, float, int | None], ModelCode]  # of L, p and rounds


@dataclass(frozen=True)
class Circuits:
    """One family's circuits. Each is built once, when it is first asked for."""

    build: Builder
    rounds: int | str | None  # a number, text such as "3L", or None if they were not given
    _built: dict[tuple[int, float], ModelCode] = field(default_factory=dict, compare=False)

    def at(self, L: int, p: float) -> ModelCode:
        if (L, p) not in self._built:
            # The copy stays packed until a worker needs it.
            self._built[L, p] = copy.copy(self.build(L, p, _rounds_at(L, self.rounds)))
        return self._built[L, p]


@dataclass(frozen=True)
class CircuitExperiment(Experiment):
    """Measures how often a decoder fails on circuits that differ in their size and their noise."""

    chosen_by = "circuit"
    settings = ("circuit", "L", "p", "rounds", "decoder", "name", *_OF_THE_SURFACE)

    kind: str
    circuits: Circuits
    given_sizes: tuple[int, ...]
    decoder: DecoderSpec | None  # None for each circuit's default

    @classmethod
    def parse(cls, given: Given, inputs: Inputs, axis: str) -> Grid:
        for setting, value in given.items():
            if setting not in (*cls.settings, *_LIMITS):
                raise ValueError(
                    f"{setting} {value!r:.60} does not apply to a circuit, which has its own code "
                    "and noise. Leave it out."
                )
        kinds = [
            choice("kind", kind, _TASKS) for kind in listed("kind", given.get("kind", DECODING))
        ]
        rates = parse_rates(given, P)
        given_sizes = numbers("L", required(given, "L", "5"), int)
        sizes = tuple(dict.fromkeys(whole_number("L", L, 1, MAX_CHECKS) for L in given_sizes))
        all_rounds = _parse_rounds(given)
        decoders: Sequence[DecoderSpec | None] = [None]
        if "decoder" in given:
            decoders = [DecoderSpec.parse(name) for name in listed("decoder", given["decoder"])]
        circuit = given["circuit"]
        items = [circuit] if callable(circuit) else listed("circuit", circuit)
        if all(isinstance(item, str) for item in items):
            builders = _built_in(items, given)
            for rounds in all_rounds:
                check_volume(max(sizes), _rounds_at(max(sizes), rounds) or max(sizes))
        else:
            builders = _users_functions(items, given)
        families = [Circuits(*pair) for pair in itertools.product(builders, all_rounds)]
        check_point_count(len(families) * len(decoders) * len(sizes) * len(rates))
        choices = itertools.product(kinds, families, decoders)
        return Grid([cls(kind, own, sizes, decoder) for kind, own, decoder in choices], rates)

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.given_sizes

    def at(self, L: int, rate: float) -> Task:
        code = self.circuits.at(L, rounded_rate(rate))
        decoder = self.decoder or DecoderSpec.parse(default_decoder(code))
        return _TASKS[self.kind](self.kind, code, Noise.on(code, None, None, QUDIT), decoder)


def _parse_rounds(given: Given) -> list[int | str | None]:
    """Returns the values of `rounds`, which for a circuit may also be a multiple of L."""
    if "rounds" not in given:
        return [None]
    found: list[int | str | None] = []
    for item in listed("rounds", given["rounds"]):
        is_multiple = re.fullmatch("[1-9][0-9]*L", str(item))
        found += [item] if is_multiple else parse_rounds({"rounds": item})
    return found


def _rounds_at(L: int, rounds: int | str | None) -> int | None:
    return L * int(rounds.removesuffix("L") or 1) if isinstance(rounds, str) else rounds


def _built_in(names: list[str], given: Given) -> list[Builder]:
    """Returns a builder for each dim, basis and scale."""
    for name in names:
        if name.lower() != SURFACE:
            raise ValueError(
                f"unknown circuit {name!r:.60}. Give {SURFACE}, or in Python a function of L and "
                "p. A file goes to dem."
            )
    if "name" in given:
        raise ValueError(
            f"name {given['name']!r} labels a circuit of your own. The built-in one is named by "
            "its settings, so leave it out."
        )
    choices = itertools.product(
        numbers("dim", required(given, "dim", "3"), int),
        listed("basis", given.get("basis", "Z")),
        listed("scale", given.get("scale")),
    )
    return [partial(_surface, dim, basis, scale) for dim, basis, scale in choices]


def _surface(dim: int, basis: str, scale: Any, L: int, p: float, rounds: int | None) -> ModelCode:
    return SurfaceCircuit(L, dim, p, rounds, basis, scale)


def _users_functions(functions: list[Any], given: Given) -> list[Builder]:
    for setting in _OF_THE_SURFACE:
        if setting in given:
            raise ValueError(
                f"{setting} {given[setting]!r:.60} does not apply to a circuit function, which is "
                "told L and p alone. Leave it out, and set it in your function."
            )
    if len(_parse_rounds(given)) > 1:
        raise ValueError(
            f"rounds {given['rounds']} has several values, but only labels a function's circuits. "
            "Give one, such as L or 3L, or return codes that have their own."
        )
    names = listed("name", given["name"]) if "name" in given else [None] * len(functions)
    if len(names) != len(functions):
        raise ValueError(
            f"name has {len(names)} value(s) for {len(functions)} circuit(s). Give one each."
        )
    checked = list(map(CircuitFunction.of, functions, names))
    for first, second in itertools.combinations(checked, 2):
        if first.name == second.name:
            raise ValueError(
                f"two circuits are named {first.name}. Tell them apart, with name=[...]."
            )
    return [function.code_at for function in checked]
