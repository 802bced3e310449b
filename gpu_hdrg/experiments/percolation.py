"""Percolation: whether a shot's anyons form a component that wraps round the lattice."""

from dataclasses import dataclass

import numpy as np

from gpu_hdrg.arguments import Given, refuse_settings
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.anyon_graphs import Percolator, check_lattice
from gpu_hdrg.decoders.engine import OUTCOME_WORDS
from gpu_hdrg.experiments.kernel_sampler import KernelSampler, column_sums
from gpu_hdrg.experiments.on_codes import CodeExperiment, CodeTask
from gpu_hdrg.experiments.protocol import Grid, Sampler, Task
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import SUBGRAPH, SYNDROME
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.problem.graph import Integers
from gpu_hdrg.results.tally import Tally


class PercolationExperiment(CodeExperiment):
    """Measures how often a shot's linked anyons wrap round the lattice.

    `subgraph` links the anyons that `mwm` could match, and `syndrome` the adjacent ones.
    """

    kinds = (SUBGRAPH, SYNDROME)

    @classmethod
    def parse(cls, given: Given, inputs: Inputs, axis: str) -> Grid:
        unsuited = ("decoder", "max_errors", "model", "p_erase", "shifts")
        refuse_settings(given, unsuited, "percolation")
        return super().parse(given, inputs, axis)

    def _task(self, code: Code, noise: Noise) -> Task:
        return PercolationTask(self.kind, code, noise)


@dataclass(frozen=True)
class PercolationTask(CodeTask):
    """A lattice under a noise, whose anyons are tested for percolation and not decoded."""

    def check(self) -> None:
        check_lattice(self.code, "percolation")

    def compile(self, device: Device, seed: int) -> Sampler:
        return _PercolationSampler(Percolator(self.code, self.kind, device, self.noise, seed))


class _PercolationSampler(KernelSampler):
    """Draws shots, and counts those whose anyons wrap."""

    def __init__(self, percolator: Percolator) -> None:
        super().__init__(percolator.kernel, OUTCOME_WORDS)
        self._percolator = percolator

    def measure(self, numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        sizes = [rows.stop - rows.start for rows in groups]
        group_of_row = np.repeat(np.arange(len(groups)), sizes)
        x, y, anyons, histograms = self._percolator.measure(group_of_row, numbers=numbers)
        columns = {
            "wraps": x | y,
            "wraps_x": x,
            "wraps_y": y,
            "wraps_both": x & y,
            "anyons": anyons,
        }
        tallies = [
            Tally(shots=size, counts=column_sums(columns, rows), histograms=own)
            for size, rows, own in zip(sizes, groups, histograms, strict=True)
        ]
        return tallies, np.zeros(0, np.int64)
