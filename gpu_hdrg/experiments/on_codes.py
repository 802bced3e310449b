"""What the experiments on a code share: their settings, labels and distance matrices."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_hdrg.arguments import (
    Given,
    choice,
    fraction,
    listed,
    numbers,
    parse_rates,
    refuse_settings,
)
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.anyon_graphs import check_lattice, dense_distances
from gpu_hdrg.decoders.sampling import ErrorSampler, check_code
from gpu_hdrg.decoders.spec import DecoderSpec, default_decoder
from gpu_hdrg.experiments.code_settings import MATRIX_SETTINGS, has_models, parse_codes
from gpu_hdrg.experiments.protocol import Experiment, Grid, Task
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.formats.shifts import shifts_to_sweep
from gpu_hdrg.labels import DEPOLARIZING, MODELS, P_ERASE, QUDIT, Details, Labels, P, StoredCode
from gpu_hdrg.noise.noise import Noise, rate_limits, sampled_code, shifts_on
from gpu_hdrg.noise.shifts import Shifts
from gpu_hdrg.results.ledger import DenseShot

_LONGEST_USUAL_SWEEP = 16  # values of p


@dataclass(frozen=True)
class CodeTask(Task):
    """A task on a code under a noise."""

    kind: str
    code: Code
    noise: Noise

    @cached_property
    def labels(self) -> Labels:
        code, noise = self.code, self.noise
        p: float | None = noise.p
        p_measure: float | None = noise.p_measure
        if isinstance(code, ModelCode):
            p = p_measure = code.labels.p
        return Labels(
            kind=self.kind,
            code=code.family,
            name="" if code.name == code.family else code.name,
            code_id=code.digest,
            model=noise.model,
            dim=code.dim,
            L=code.L,
            rounds=code.labelled_rounds,
            p=p,
            p_measure=p_measure,
            p_erase=noise.p_erase,
            shifts="" if noise.shifts is None else noise.shifts.label,
        )

    @property
    def checks(self) -> int:
        return self.code.num_checks

    @property
    def details(self) -> Details:
        return Details(self.checks, self.code.num_logicals)

    @property
    def stored_code(self) -> StoredCode | None:
        return self.code.stored_form()

    @property
    def stored_shifts(self) -> Any:
        return None if self.noise.shifts is None else self.noise.shifts.stored_form

    @property
    def cache_weight(self) -> int:
        return self.code.cache_weight

    @property
    def highest_p(self) -> float:
        data, measurements = rate_limits(self.code)
        return min(1.0, data, measurements if self.code.layout.measurement_faults else 1.0)

    def dense_bytes(self) -> float:
        code, noise = check_lattice(self.code, "a distance matrix"), self.noise
        if noise.p_erase > 0 or noise.model == DEPOLARIZING or noise.shifts is not None:
            raise ValueError(
                "distance matrices are not stored with erasure, shifts or depolarizing noise. "
                "Leave out distance_matrices."
            )
        quiet = (1 - noise.p) ** 4 * (1 - noise.p_measure) ** (2 if code.rounds > 1 else 0)
        return 4 * (code.num_checks * min(1 - quiet, 1 - 1 / code.dim)) ** 2

    def dense_shots(self, device: Device, seed: int, shots: int) -> Iterator[DenseShot]:
        code = check_lattice(self.code, "a distance matrix")
        sampler = ErrorSampler(code, self.noise, seed, device)
        for shot in range(shots):
            syndromes = sampler.draw([shot])[1].astype(np.int32)
            checks = np.flatnonzero(syndromes)
            (distances,) = dense_distances(code, syndromes, device)
            positions = code.positions(checks).astype(np.int32)
            yield DenseShot(positions, syndromes[0, checks], distances)


@dataclass(frozen=True, kw_only=True)
class CodeExperiment(Experiment):
    """An experiment on codes of one name and one dim, under a noise of which one rate varies."""

    settings = (
        *("code", "model", "dim", "L", "rounds", "p", "p_measure", "p_erase", "decoder"),
        *(*MATRIX_SETTINGS, "dem", "name", "shifts"),
    )

    kind: str
    codes: tuple[Code, ...]
    model: str
    p_measure: float | None
    shifts: Shifts | None
    axis: str  # the rate that varies: p or p_erase
    other_rate: float
    decoder: DecoderSpec

    @abstractmethod
    def _task(self, code: Code, noise: Noise) -> Task: ...

    @classmethod
    def parse(cls, given: Given, inputs: Inputs, axis: str) -> Grid:
        refuse_settings(given, ("basis", "scale"), "anything but the circuit surface")
        model = choice("model", given.get("model", QUDIT), MODELS)
        for code in listed("code", given.get("code", "toric")):
            if not isinstance(code, str):
                check_code(code)
        defaults = {P: 0 if P_ERASE in given else None, P_ERASE: 0}
        carries_its_noise = has_models(given) and P not in given
        p = () if carries_its_noise else parse_rates(defaults | dict(given), P)
        p_erase = parse_rates(defaults | dict(given), P_ERASE)
        rates, other_rates = (p, p_erase) if axis == P else (p_erase, p)
        p_measure = [
            None if x is None else fraction("p_measure", x)
            for x in numbers("p_measure", given.get("p_measure"), float)
        ]
        decoders = list(map(DecoderSpec.parse, listed("decoder", given.get("decoder", "mwm"))))
        all_shifts = shifts_to_sweep(given.get("shifts"), inputs)
        axes = (given["kind"], p or [None], p_erase, p_measure, decoders, all_shifts)
        points_each = math.prod(map(len, axes))
        codes = parse_codes(given, model, points_each, inputs)
        if not _has_range(given.get(P)):
            _check_not_a_rate_for_each_fault(p, codes)
        if len({isinstance(code, ModelCode) for code in codes}) > 1:
            raise ValueError("some codes need a p, and some carry their noise. Run them in turn.")
        families: dict[tuple[str, int, str, Shifts | None], list[Code]] = {}
        for code, given_shifts in itertools.product(dict.fromkeys(codes), all_shifts):
            shifts = shifts_on(code, model, given_shifts)
            default = "" if "decoder" in given else default_decoder(code, shifts)
            family = families.setdefault((code.name, code.dim, default, shifts), [])
            if (sampled := sampled_code(code, model)) not in family:  # two settings can be equal
                family.append(sampled)
        experiments = [
            cls(
                kind=kind,
                codes=tuple(family),
                model=model,
                p_measure=measure,
                shifts=shifts,
                axis=axis,
                other_rate=other,
                decoder=decoder,
            )
            for (_, _, default, shifts), family in families.items()
            for kind, decoder, measure, other in itertools.product(
                given["kind"],
                [DecoderSpec.parse(default)] if default else decoders,
                p_measure,
                other_rates,
            )
        ]
        return Grid(experiments, rates)

    @property
    def sizes(self) -> list[int]:
        return [code.required_L for code in self.codes]

    def at(self, L: int, rate: float) -> Task:
        return self._on(self.codes[self.sizes.index(L)], rate)

    def tasks(self, rates: Sequence[float]) -> Iterator[Task]:
        """Yields a task for each code at each rate.

        The codes need no L, and those that carry their noise need no rate.
        """
        for code in self.codes:
            if not rates:
                yield self._on(code, None)
            for rate in rates:
                yield self._on(code, rate)

    def _on(self, code: Code, rate: float | None) -> Task:
        p, p_erase = (rate, self.other_rate) if self.axis == P else (self.other_rate, rate)
        return self._task(code, Noise.on(code, p, self.p_measure, self.model, p_erase, self.shifts))


def _has_range(setting: Any) -> bool:
    items = setting if isinstance(setting, list | tuple) else [setting]
    return any(isinstance(item, str) and ":" in item for item in items)


def _check_not_a_rate_for_each_fault(p: tuple[float, ...], codes: Sequence[Code]) -> None:
    """Refuses a list of p that looks like a rate for each fault, and not like a sweep.

    A short list in order is a sweep, even where the code has as many faults.
    """
    in_order = list(p) in (sorted(set(p)), sorted(set(p), reverse=True))
    if in_order and len(p) <= _LONGEST_USUAL_SWEEP:
        return
    if all(len(p) == code.num_faults for code in codes):
        raise ValueError(
            f"p has {len(p)} values, as many as the code has faults, but a sweep puts each on "
            "every fault. For a rate for each fault, give the code its rates. For a sweep, write "
            "a range as first:last:step, or run the list in two parts."
        )
