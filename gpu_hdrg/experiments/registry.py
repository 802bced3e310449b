"""The list of experiments that a sweep can choose. A new one needs only its line here.

Rare events are not among them, as only their own search runs them.
"""

from gpu_hdrg.arguments import Given, choice, listed
from gpu_hdrg.experiments.circuits import CircuitExperiment
from gpu_hdrg.experiments.function.experiment import FunctionExperiment
from gpu_hdrg.experiments.memory import MemoryExperiment
from gpu_hdrg.experiments.percolation import PercolationExperiment
from gpu_hdrg.experiments.protocol import Experiment, Grid
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import DECODING, P

EXPERIMENTS: list[type[Experiment]] = [
    MemoryExperiment,
    PercolationExperiment,
    FunctionExperiment,
    CircuitExperiment,
]


def experiment_settings() -> list[str]:
    """Returns the name of every setting that some experiment reads."""
    return list(dict.fromkeys(["kind", *(name for own in EXPERIMENTS for name in own.settings)]))


def parse_grids(given: Given, inputs: Inputs, axis: str = P) -> list[Grid]:
    """Returns a grid from each kind of experiment that the settings ask for."""
    for experiment in EXPERIMENTS:
        if experiment.chosen_by in given:
            return [experiment.parse(given, inputs, axis)]
    known = [kind for experiment in EXPERIMENTS for kind in experiment.kinds]
    kinds = [choice("kind", kind, known) for kind in listed("kind", given.get("kind", DECODING))]
    grids = []
    for experiment in EXPERIMENTS:
        if own := [kind for kind in kinds if kind in experiment.kinds]:
            grids.append(experiment.parse({**given, "kind": own}, inputs, axis))
    return grids
