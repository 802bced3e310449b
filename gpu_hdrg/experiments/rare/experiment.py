"""The experiment for rare failures. Here a numbered "shot" is a whole population of chains."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.experiments.kernel_sampler import KernelSampler
from gpu_hdrg.experiments.memory import MemoryTask
from gpu_hdrg.experiments.on_codes import CodeExperiment
from gpu_hdrg.experiments.protocol import Sampler, Task
from gpu_hdrg.experiments.rare.chains import MAX_FAULTS
from gpu_hdrg.experiments.rare.splitting import CHAINS, Splitting
from gpu_hdrg.labels import Details
from gpu_hdrg.noise.failure_floor import log_failure_floor
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.graph import Floats, Integers
from gpu_hdrg.results.rare import (
    ESTIMATES,
    LIGHTEST,
    LOG_UNIT,
    POPULATION_SHOTS,
    TEMPERED_ESTIMATES,
    TEMPERED_POPULATION_SHOTS,
)
from gpu_hdrg.results.tally import Histogram, Tally

_LEAST_P = 1e-15
_FIRST_CHUNK_CHECKS, _MOST_FIRST_POPULATIONS = 1 << 9, 8


class RareExperiment(CodeExperiment):
    """Estimates how often a decoder fails, where that is too seldom to sample.

    Only the search for rare events runs it.
    """

    def _task(self, code: Code, noise: Noise) -> Task:
        return RareTask(self.kind, code, noise, self.decoder)


@dataclass(frozen=True)
class RareTask(MemoryTask):
    """A code, a noise and a decoder, whose failure rate each population estimates."""

    unit = "populations"

    def check(self) -> None:
        code, noise = self.code, self.noise
        if isinstance(code, ModelCode):
            _check_mechanisms(code, noise.draws(code))
        else:
            _check_faults(code, noise)
        super().check()

    def compile(self, device: Device, seed: int) -> Sampler:
        splitting = Splitting(self.decoder.engine(self.code, self.noise, device), seed)
        return _RareSampler(splitting, self.first_chunk)

    @property
    def details(self) -> Details:
        return super().details._replace(
            log_floor=log_failure_floor(self.code, self.noise),
            has_unequal_rates=self.noise.has_unequal_rates(self.code),
        )

    @property
    def first_chunk(self) -> int:
        """The populations to run at first. On a small code, several share each kernel call."""
        return max(1, min(_FIRST_CHUNK_CHECKS // self.checks, _MOST_FIRST_POPULATIONS))


def _check_faults(code: Code, noise: Noise) -> None:
    if code.num_faults > MAX_FAULTS:
        raise ValueError(
            f"L {code.L} with {code.rounds} round(s) has {code.num_faults} faults, past the "
            f"limit of {MAX_FAULTS} for rare events. Lower L or rounds."
        )
    if noise.p_erase > 0:
        raise ValueError(
            "rare events cannot have erasure: their chains hold errors alone. Leave out "
            f"p_erase {noise.p_erase:g}, or use run."
        )
    if noise.p < _LEAST_P:
        raise ValueError(f"p {noise.p:g} is too low for rare events. Give {_LEAST_P:g} or more.")


def _check_mechanisms(code: ModelCode, chances: Floats) -> None:
    if len(chances) > MAX_FAULTS:
        raise ValueError(
            f"{code!r} has {len(chances)} mechanisms, past the limit of {MAX_FAULTS} for rare "
            "events. Lower L or rounds."
        )
    if not _LEAST_P <= (most := chances.max(initial=0)) < 1:
        raise ValueError(
            f"the likeliest mechanism of {code!r} has the chance {most:g}. For rare events it must "
            f"be at least {_LEAST_P:g}, and below 1. Change the noise, or use run."
        )


class _RareSampler(KernelSampler):
    """Runs populations down the ladder of rates, and tallies their estimates."""

    shots_per_index = CHAINS

    def __init__(self, splitting: Splitting, least_populations: int) -> None:
        super().__init__(splitting.walk.kernel, splitting.values_per_population, least_populations)
        self._splitting = splitting

    def measure(self, numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        found, tallies = self._splitting.descend(numbers), []
        for rows in groups:
            alive = np.isfinite(found.logs[rows])
            histograms: dict[str, Histogram] = {
                ESTIMATES: Counter(round(x / LOG_UNIT) for x in found.logs[rows][alive].tolist()),
                LIGHTEST: Counter(found.lightest[rows][alive].tolist()),
                POPULATION_SHOTS: {self._splitting.shots: len(alive)},
            }
            if self._splitting.walk.has_unequal_rates:
                histograms[TEMPERED_ESTIMATES] = histograms.pop(ESTIMATES)
                histograms[TEMPERED_POPULATION_SHOTS] = histograms[POPULATION_SHOTS]
            tallies.append(Tally(shots=len(alive), histograms=histograms))
        return tallies, np.zeros(0, np.int64)
