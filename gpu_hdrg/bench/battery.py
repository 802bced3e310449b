"""Small points that, between them, use every kind of code, noise and decoder."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpu_hdrg.codes.built_in import ColorCode
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.codes.surface_circuit import SurfaceCircuit
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.experiments.on_codes import CodeTask
from gpu_hdrg.experiments.rare.experiment import RareTask
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import QUDIT, RARE
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.sweep.settings import parse_sweep


def battery(full: bool) -> Iterator[CodeTask]:
    """Returns the test points: just one, or with `full` enough to cover every kind of sweep.

    The first has hard subgraphs, so it also exercises the workers that match them.
    """
    sweeps: list[dict[str, object]] = [{"dim": 7919, "L": 16, "p": 0.24}]
    if full:
        own = as_matrix(PlanarCode(7, 5), rounds=2)
        rates = np.geomspace(0.01, 4, 85)[np.arange(85) * 32 % 85]
        weighed = as_matrix(PlanarCode(7, 5), rates=rates)
        earlier = ["bravyi-haah", "abcb:shortcuts=true", "abcb-enhanced", "diamonds"]
        sweeps += [
            {"dim": 7919, "L": 16, "p": 0.24, "decoder": "mwm:matching=greedy"},
            {"dim": 3, "L": 20, "p": 0.4, "decoder": ["mwm", "mwm:matching=greedy"]},
            {"dim": 3, "L": 12, "p": 0.13, "decoder": ["mwm", "bp:ensemble=2", *earlier]},
            {
                "dim": 101,
                "L": 5,
                "rounds": 4,
                "p": 0.06,
                "code": "planar",
                "decoder": ["mwm", "bp", *earlier],
            },
            {"code": own, "p": 0.08, "decoder": ["mwm", "bp", "diamonds:shortcuts=true"]},
            {"dim": 101, "L": 6, "p": 0.3, "decoder": "bp:ensemble=2,spikes=32"},
            {
                "code": [ToricCode(3, 101), as_matrix(PlanarCode(3, 101))],
                "p": 0.4,
                "decoder": "bp:spikes=64",
            },
            {"dim": [3, 101], "L": 32, "p": 0.015, "decoder": "bp"},
            {"code": as_matrix(PlanarCode(9, 5), rounds=5), "p": 0.006, "decoder": "bp"},
            {"dim": [3, 5], "L": 5, "p": 0.15, "decoder": "bp:plaquettes=true"},
            {"code": as_matrix(PlanarCode(5, 17)), "p": 0.2, "decoder": "bp"},
            {"dim": [2, 7919], "L": 12, "p": 0.08, "p_erase": 0.2, "decoder": ["mwm", "bp"]},
            {
                "code": weighed,
                "p": 0.1,
                "p_erase": [0, 0.1],
                "decoder": ["mwm", "mwm:shortcuts=false"],
            },
            {
                "model": "depolarizing",
                "code": "planar",
                "dim": 3,
                "L": 5,
                "rounds": 3,
                "p": 0.06,
                "decoder": ["mwm", "bp:ensemble=2"],
            },
            {
                "model": "depolarizing",
                "code": "planar",
                "dim": 2,
                "L": 5,
                "p": 0.15,
                "p_erase": 0.1,
                "decoder": "bp:plaquettes=true",
            },
            {
                "code": [ToricCode(5, 3), as_matrix(PlanarCode(4, 3), rounds=2)],
                "p": 0.15,
                "p_erase": [0, 0.1],
                "shifts": "0.1,0.9",
                "decoder": ["bp:ensemble=2", "bp-lsd:ensemble=8"],
            },
            {"dim": 3, "L": 24, "p": 0.015, "shifts": "0.2,0.8"},
            {"dim": 5, "L": 4, "p": 0.2, "shifts": "1,0,0,2", "decoder": "bp:plaquettes=true"},
            {"code": _correlated(PlanarCode(4, 3, 2)), "decoder": ["mwm", "bp:ensemble=2"]},
            {"circuit": "surface", "dim": [2, 3], "L": 5, "p": 0.0015},
            {"code": "color", "dim": [2, 3], "L": 5, "p": 0.15},
            {"code": "color", "dim": 3, "L": 13, "p": 0.008},
            {"code": "cubic", "dim": 4, "L": 3, "rounds": 2, "p": 0.03, "p_erase": 0.1},
            {"code": without_units(), "p": 0.2, "decoder": "bp-lsd:ensemble=3"},
            {"code": _correlated(PlanarCode(3, 3)), "decoder": "bp-lsd:ensemble=3"},
            {"model": "phi-lambda", "L": 8, "p": 0.14, "decoder": ["mwm", "mwm:history=false"]},
            {"model": "phi-lambda", "code": as_matrix(PlanarCode(6, 6)), "p": 0.16},
            {
                "kind": ["subgraph", "syndrome"],
                "dim": 3,
                "L": 10,
                "p": 0.2,
                "code": ["toric", "planar"],
            },
        ]
    return points_of(sweeps)


def points_of(sweeps: list[dict[str, object]]) -> Iterator[CodeTask]:
    """Yields the points of some sweeps, each given by the settings of `run` or `percolation`."""
    for sweep in sweeps:
        for goal in parse_sweep(sweep | {"max_shots": 1}, Inputs()):
            assert isinstance(goal.task, CodeTask)
            yield goal.task


def as_matrix(code: Code, **more: Any) -> Code:
    """Returns the same code built from its check matrix, which the kernels read from tables."""
    matrix, logicals = code.check_matrix, code.logicals
    return Code.from_check_matrix(matrix, code.dim, logicals=logicals, L=code.L, **more)


def without_units() -> Code:
    """Returns a code at dim 12, most of whose entries have no inverse."""
    checks = ColorCode(5, 12).check_matrix
    checks.data = np.resize([2, 3, 1, 4, 6, 9, 8], checks.nnz)
    return Code.from_check_matrix(checks, 12, logicals=np.eye(19, dtype=int)[:4], L=1)


def _correlated(code: Code) -> Code:
    """Returns the code as a detector error model, in which each fault errs with two others."""
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    edges = [{target: value for target, value in enumerate(c.tolist()) if value} for c in columns]
    mechanisms = [
        SimpleNamespace(
            probability=0.2 / (1 + i % 5), generators=[edge, edges[i - 1], edges[i - 7]]
        )
        for i, edge in enumerate(edges)
    ]
    sizes = {"dimension": code.dim, "num_detectors": code.num_checks, "num_observables": 1}
    return Code.from_detector_error_model(SimpleNamespace(mechanisms=mechanisms, **sizes), p=0.2)


def rare_point() -> RareTask:
    """Returns a small rare-event point, with a few rungs of noise. Its shots are populations."""
    return RareTask(RARE, ToricCode(3, 3), Noise(QUDIT, 0.05, 0.05), DecoderSpec.parse("mwm"))


def rare_circuit() -> RareTask:
    """Returns the same for a small circuit, whose chains move mechanisms."""
    code = SurfaceCircuit(2, 3, 0.02, rounds=1)
    return RareTask(RARE, code, Noise.on(code, None, None, QUDIT), DecoderSpec.parse("mwm"))
