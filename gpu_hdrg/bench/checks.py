"""The doctor's list of checks for a GPU, and how one of them is run."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cuda_kernels import all_builds
from gpu_hdrg.backends.gpus import Gpus, gpus
from gpu_hdrg.bench import cards, driver_checks
from gpu_hdrg.bench.answers import require_equal, sweep_counts
from gpu_hdrg.bench.battery import battery, rare_circuit, rare_point
from gpu_hdrg.bench.build_checks import Scale, compare_build, compile_build
from gpu_hdrg.experiments.memory import MemoryTask
from gpu_hdrg.experiments.on_codes import CodeTask
from gpu_hdrg.experiments.rare.experiment import RareTask

COMPILE = "compile"


class Check(NamedTuple):
    """One check of a GPU.

    `function(gpu, *arguments)` raises if it fails, and else returns text or a timing.
    """

    group: str
    name: str
    function: Callable[..., str | cards.Timing]
    arguments: tuple[Any, ...]


class Result(NamedTuple):
    """How one check went."""

    passed: bool
    detail: str
    seconds: float
    timing: cards.Timing | None = None


def sweep_points(full: bool) -> list[CodeTask]:
    return [*battery(full), rare_point(), rare_circuit()] if full else list(battery(full))


def shots_of(point: CodeTask) -> int:
    """Returns the shots to check a point with. For rare events they are whole populations."""
    return 4 if isinstance(point, RareTask) else 64


def sweep_checks(full: bool) -> list[Check]:
    """Returns a check of a sweep's counts against the CPU's, for each test point.

    Their launches have the shape that the GPU would normally choose.
    """
    checks = []
    for point in sweep_points(full):
        name = point.labels.decoder if type(point) is MemoryTask else point.kind
        checks.append(Check("sweep", f"{name} on {point.code!r}", _compare_counts, (point,)))
    return checks


def all_checks(scale: Scale) -> list[Check]:
    """Returns every check of a GPU. The timings come early, in case time on the GPU is short."""
    builds = all_builds()
    return [
        *(Check(COMPILE, build.entry, compile_build, (build,)) for build in builds),
        *(Check("time", f"{name} ({case})", _time, (case,)) for name, case in cards.CASES.items()),
        *(Check("compare", build.entry, compare_build, (build, scale)) for build in builds),
        *sweep_checks(full=True),
        Check("driver", "CuPy inputs", driver_checks.check_cupy_inputs, (scale,)),
        Check("driver", "ml", driver_checks.check_likelihoods, (scale,)),
        Check("driver", "steering", driver_checks.check_steering, (scale,)),
        Check("driver", "tight memory", driver_checks.check_tight_memory, (scale,)),
    ]


def run_check(check: Check, gpu_index: int) -> Result:
    """Runs one check. An exception becomes a failed result, so that the report goes on."""
    began = time.perf_counter()
    try:
        outcome = check.function(_served(gpus(), gpu_index), *check.arguments)
    except Exception as error:
        return Result(False, f"{type(error).__name__}: {error}", time.perf_counter() - began)
    seconds = time.perf_counter() - began
    if isinstance(outcome, cards.Timing):
        return Result(True, _in_words(outcome), seconds, outcome)
    return Result(True, outcome, seconds)


@cache
def _served(node: Gpus, index: int) -> Cuda:
    """Returns the GPU of this index, with the workers that match its hard subgraphs."""
    for gpu in node.usable():
        if gpu.index == index:
            return gpu.served_by(node.matchers)
    raise RuntimeError(f"GPU {index} no longer opens: {node.reason()}")


def _compare_counts(gpu: Cuda, point: CodeTask) -> str:
    found, expected = (sweep_counts(device, point, shots_of(point)) for device in (gpu, CPU))
    require_equal({"counts": found}, {"counts": expected})
    return "agrees with the CPU"


def _time(_gpu: Cuda, case: cards.Case) -> cards.Timing:
    return cards.time_case(case)


def _in_words(timing: cards.Timing) -> str:
    _, kernels, wall, cpu = timing
    return (
        f"µs a shot: kernels {kernels:,.2f}, wall {wall:,.2f}, one core {cpu:,.1f}. "
        f"That is {1e6 / wall:,.0f} shots a second, or {cpu / wall:,.1f} cores."
    )
