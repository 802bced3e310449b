"""The main experiment: errors on a code are drawn and decoded, and its failures counted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.engine import DELEGATED, ITERATIONS, VERDICT, VERTICES, Engine
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.experiments.kernel_sampler import KernelSampler, column_sums
from gpu_hdrg.experiments.on_codes import CodeExperiment, CodeTask
from gpu_hdrg.experiments.protocol import Sampler, Task
from gpu_hdrg.labels import DECODING, Labels
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.graph import Integers
from gpu_hdrg.results.tally import Tally, sparse_histogram

# Where PyMatching gets a whole lattice at its threshold, a check costs twice as much at this size.
# As measured, that is five times at L = 128 and a hundred times at 512.
_MATCHING_DOUBLES_AT_CHECKS = 4096
_COUNTED_OUTCOMES = {"errors": VERDICT, "vertices": VERTICES, "delegated": DELEGATED}


class MemoryExperiment(CodeExperiment):
    """Measures how often a decoder fails on a family of codes."""

    kinds = (DECODING,)

    def _task(self, code: Code, noise: Noise) -> Task:
        return MemoryTask(self.kind, code, noise, self.decoder)


@dataclass(frozen=True)
class MemoryTask(CodeTask):
    """A code under a noise, with a decoder."""

    decoder: DecoderSpec

    @cached_property
    def labels(self) -> Labels:
        return replace(super().labels, decoder=self.decoder.label, revision=self.decoder.revision)

    def check(self) -> None:
        self.decoder.check(self.code, self.noise)

    def compile(self, device: Device, seed: int) -> Sampler:
        return _MemorySampler(self.decoder.engine(self.code, self.noise, device), seed)

    @property
    def work(self) -> float:
        if self.decoder.kind.matches_whole_code(self.decoder.options) and self.code.rounds == 1:
            return super().work * (1 + self.checks / _MATCHING_DOUBLES_AT_CHECKS)
        return super().work

    @property
    def decoder_without_workers(self) -> str:
        return DecoderSpec.parse(self.decoder.label, {"matching": "greedy"}).label


class _MemorySampler(KernelSampler):
    """Draws and decodes shots, and counts the failures."""

    def __init__(self, engine: Engine, seed: int) -> None:
        self._trials = engine.trials(seed)
        super().__init__(self._trials.kernel, self._trials.values_per_shot, engine.least_shots)

    def measure(self, numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        outcomes, wrong_logicals = self._trials.run(numbers)
        columns = {name: outcomes[:, column] for name, column in _COUNTED_OUTCOMES.items()}
        failed = columns["errors"] != 0
        tallies = [
            Tally(
                shots=rows.stop - rows.start,
                counts=column_sums(columns, rows),
                histograms={
                    "iterations": sparse_histogram(np.bincount(outcomes[rows, ITERATIONS]))
                },
                errors_by_logical=tuple(wrong_logicals[rows][failed[rows]].sum(axis=0).tolist()),
            )
            for rows in groups
        ]
        return tallies, np.flatnonzero(failed)
