"""Checks an installation, and writes a report that can be pasted into a bug."""

import os
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpu_hdrg import _native
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.gpus import gpus
from gpu_hdrg.backends.workers import usable_cores
from gpu_hdrg.bench.report import format_ratios, measure
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.results.point import DECODING, Point
from gpu_hdrg.results.tally import Tally
from gpu_hdrg.sweep.aims import RareAim
from gpu_hdrg.sweep.plan import plan
from gpu_hdrg.sweep.settings import Sweep
from gpu_hdrg.sweep.task import Task, perform
from gpu_hdrg.version import VERSION

_PACKAGES = ("numpy", "scipy", "pymatching", "h5py", "loky", "matplotlib", "distributed", "stim")
_CUPY = ("cupy", "cupy-cuda12x", "cupy-cuda13x")


def battery(full: bool) -> Iterator[Point]:
    """The first point has subgraphs for the workers. In full, they cover every sweep's kernel."""
    sweeps: list[dict[str, object]] = [{"dim": 7919, "L": 16, "p": 0.24}]
    if full:
        own = _as_matrix(PlanarCode(7, 5), rounds=2)
        rates = np.geomspace(0.01, 4, 85)[np.arange(85) * 32 % 85]
        weighed = _as_matrix(PlanarCode(7, 5), rates=rates)
        earlier = ["bravyi-haah", "abcb:shortcuts=true", "abcb-enhanced", "diamonds"]
        sweeps += [
            {"dim": 3, "L": 20, "p": 0.4},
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
                "code": [ToricCode(3, 101), _as_matrix(PlanarCode(3, 101))],
                "p": 0.4,
                "decoder": "bp:spikes=64",
            },
            {"dim": [3, 101], "L": 32, "p": 0.015, "decoder": "bp"},
            {"code": _as_matrix(PlanarCode(9, 5), rounds=5), "p": 0.006, "decoder": "bp"},
            {"dim": [3, 5], "L": 5, "p": 0.15, "decoder": "bp:plaquettes=true"},
            {"code": _as_matrix(PlanarCode(5, 17)), "p": 0.2, "decoder": "bp"},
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
            {"code": _correlated(PlanarCode(4, 3, 2)), "decoder": ["mwm", "bp:ensemble=2"]},
            {"model": "phi-lambda", "L": 8, "p": 0.14, "decoder": ["mwm", "mwm:history=false"]},
            {"model": "phi-lambda", "code": _as_matrix(PlanarCode(6, 6)), "p": 0.16},
            {
                "kind": ["subgraph", "syndrome"],
                "dim": 3,
                "L": 10,
                "p": 0.2,
                "code": ["toric", "planar"],
            },
        ]
    return (goal.point for goal in plan(Sweep.parse(s | {"max_shots": 1}) for s in sweeps))


def _as_matrix(code: Code, **more: Any) -> Code:
    matrix, logicals = code.check_matrix, code.logicals
    return Code.from_check_matrix(matrix, code.dim, logicals=logicals, L=code.L, **more)


def _correlated(code: Code) -> Code:
    """A detector error model, in which each fault errs with two others."""
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    edges = [{target: value for target, value in enumerate(c.tolist()) if value} for c in columns]
    mechanisms = [
        SimpleNamespace(
            probability=0.2 / (1 + i % 5), generators=[edge, edges[i - 1], edges[i - 7]]
        )
        for i, edge in enumerate(edges)
    ]
    sizes = {"dimension": code.dim, "num_detectors": code._checks, "num_observables": 1}
    return Code.from_detector_error_model(SimpleNamespace(mechanisms=mechanisms, **sizes), p=0.2)


def rare_point() -> Point:
    """Its ladder has a few rungs, and its "shots" are populations."""
    (goal,) = plan([RareAim.parse({"dim": 3, "L": 3, "p": 0.05}, Inputs()).sweep])
    return goal.point


def fingerprint(device: Device, point: Point, shots: int) -> Tally:
    """All that must be the same on every device."""
    tally = perform(device, Task(point, 1, (range(shots),))).segments[0].tally
    return replace(tally, seconds=0.0, made_by=frozenset())


def examine(full: bool, say: Callable[[str], None]) -> bool:
    say(f"gpu-hdrg {VERSION}, Python {platform.python_version()}, {platform.platform()}")
    for package in (*_PACKAGES, *_CUPY):
        with suppress(metadata.PackageNotFoundError):
            say(f"  {package} {metadata.version(package)}")
    say(f"CPU: {usable_cores()} of {os.cpu_count()} cores usable, AVX2: {_native.avx2}")
    points = [(point, 64) for point in battery(full)] + [(rare_point(), 4)] * full
    expected = [fingerprint(CPU, *point) for point in points]
    say(f"CPU: ran {len(points)} test point(s), and every correction cleared its syndrome")
    usable = list(gpus().usable())
    say(f"back end auto chooses {'cuda' if usable else 'cpu'}: {gpus().reason()}")
    healthy = True
    for gpu in usable:
        device = gpu.served_by(gpus().matchers)
        say(f"GPU {gpu.index}: {gpus().describe(gpu.index)}")
        for (point, shots), wanted in zip(points, expected, strict=True):
            try:
                same = fingerprint(device, point, shots) == wanted
                verdict = "agrees with the CPU" if same else "DIFFERS from the CPU"
            except Exception as error:  # the report is most needed when something breaks
                same, verdict = False, f"FAILED: {error}"
            name = point.decoder if point.kind == DECODING else point.kind
            say(f"  {name} on {point.code!r}: {verdict}")
            healthy &= same
    if full and healthy:
        say(format_ratios(measure()).rstrip())
    return healthy
