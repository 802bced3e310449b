"""Times the GPU against one core of the CPU, through the public calls."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.gpus import gpus
from gpu_hdrg.bench.answers import require_equal
from gpu_hdrg.bench.any_matrix import gross_code
from gpu_hdrg.bench.launch_log import kernel_seconds, logged_launches
from gpu_hdrg.bench.timing import SEED, Ratio
from gpu_hdrg.codes.built_in import ColorCode
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import ToricCode
from gpu_hdrg.decoders.decoder import Decoder, engines_of
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.experiments.kernel_sampler import WAVES
from gpu_hdrg.sweep.run import percolation, run

_LAPS, _LAP_SECONDS = 3, 0.4
_MOST_CHECKS = 1 << 30  # syndrome values in one call
_DRAWN_CHECKS = 1 << 21  # syndrome values that are sampled. The rest are repeats.
_MOST_SWEEP_SHOTS = 1 << 24

# Takes a number of shots, and returns a call that runs them and returns their answers.
Preparer = Callable[[int], Callable[[], Any]]


class Case(NamedTuple):
    """A call that the doctor times."""

    call: str
    decoder: str
    dim: int
    L: int
    p: float
    rounds: int = 1
    family: str = "toric"

    def code(self) -> Code:
        if self.family == "gross":
            return gross_code(self.dim)
        if self.family == "color":
            return ColorCode(self.L, self.dim)
        return ToricCode(self.L, self.dim, self.rounds)

    def __str__(self) -> str:
        return f"{self.call}, dim {self.dim}, L = {self.L}, p = {self.p}"


CASES = {
    "mwm-16": Case("predict_batch", "mwm", 3, 16, 0.12),
    "mwm-64-low": Case("predict_batch", "mwm", 3, 64, 0.06),
    "mwm-64": Case("predict_batch", "mwm", 3, 64, 0.12),
    "mwm-256": Case("predict_batch", "mwm", 3, 256, 0.12),
    "mwm-1024": Case("predict_batch", "mwm", 3, 1024, 0.12),
    "mwm-7": Case("predict_batch", "mwm", 7, 64, 0.17),
    "mwm-7919": Case("predict_batch", "mwm", 7919, 64, 0.21),
    "greedy-7": Case("predict_batch", "mwm:matching=greedy", 7, 64, 0.17),
    "greedy-7919": Case("predict_batch", "mwm:matching=greedy", 7919, 64, 0.21),
    "mwm-noisy": Case("predict_batch", "mwm", 3, 16, 0.03, rounds=16),
    "bp-64": Case("predict_batch", "bp", 3, 64, 0.12),
    "lsd-gross": Case("predict_batch", "bp-lsd", 3, 12, 0.08, family="gross"),
    "lsd-color": Case("predict_batch", "bp-lsd", 3, 25, 0.12, family="color"),
    "run-64": Case("run", "mwm", 3, 64, 0.12),
    "percolation": Case("percolation", "", 3, 64, 0.12),
}


class Timing(NamedTuple):
    """A case's best times, in microseconds a shot."""

    shots: int  # in one call on the GPU
    kernel_microseconds: float  # while a kernel of ours ran, by CUDA events
    wall_microseconds: float  # of the whole call, with the host's share
    cpu_microseconds: float  # of the same call on one core


def gpu() -> Iterator[Ratio]:
    """Yields each case's speed on the GPU against one core, or nothing if there is no GPU."""
    if next(gpus().usable(), None) is None:
        return
    for name, case in CASES.items():
        timing = time_case(case)
        ours, peer = 1e6 / timing.wall_microseconds, 1e6 / timing.cpu_microseconds
        yield Ratio(f"{name} ({case}), GPU : one core", ours, peer, "shots/s")


def time_case(case: Case) -> Timing:
    """Times a case on the GPU and on one core. Raises `Disagreement` if their answers differ."""
    code = case.code()
    with ThreadPoolExecutor(1) as core:
        if case.call == "predict_batch":
            on_gpu, on_cpu = _predicting(case, code)
            most_shots = _MOST_CHECKS // code.num_checks
        else:
            on_gpu = _sweeping(case, code, backend="cuda")
            on_cpu = _sweeping(case, code, backend="cpu", executor=core, workers=1)
            most_shots = _MOST_SWEEP_SHOTS
        gpu_shots = _shots_of_a_lap(on_gpu, _shots_that_fill_the_card(case, code), most_shots)
        cpu_shots = _shots_of_a_lap(on_cpu, 2, most_shots)
        gpu_call, cpu_call = on_gpu(gpu_shots), on_cpu(cpu_shots)
        laps = [(_gpu_lap(gpu_call), _seconds(cpu_call)) for _ in range(_LAPS)]
        if case.call == "predict_batch":
            # A full card is checked on every shot, as they repeat the few that were drawn.
            found = gpu_call()
            expected = np.resize(on_cpu(min(gpu_shots, _drawn_shots(code)))(), found.shape)
        else:
            found, expected = on_gpu(cpu_shots)(), cpu_call()
    require_equal({"answers": found}, {"answers": expected})
    wall, kernels = min(gpu_lap for gpu_lap, _ in laps)
    cpu = min(cpu_lap for _, cpu_lap in laps)
    return Timing(
        gpu_shots, 1e6 * kernels / gpu_shots, 1e6 * wall / gpu_shots, 1e6 * cpu / cpu_shots
    )


def _shots_that_fill_the_card(case: Case, code: Code) -> int:
    engine: Any = engines_of(
        Decoder(code, case.decoder or "mwm", p=case.p, backend="cuda")
    ).preferred
    return WAVES * int(engine.kernel.launcher.most_teams)


def _shots_of_a_lap(prepare: Preparer, least: int, most: int) -> int:
    """Returns the shots for one timed call, doubled until it is long beside its fixed cost."""
    shots = min(least, most)
    while True:
        call = prepare(shots)
        # A slow call may have compiled a kernel, or started workers. Only a second one tells.
        is_long = _seconds(call) > _LAP_SECONDS and _seconds(call) > _LAP_SECONDS
        if is_long or 2 * shots > most:
            return shots
        shots *= 2


def _seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def _gpu_lap(call: Callable[[], Any]) -> tuple[float, float]:
    """Returns the seconds of the call, and those of the kernels on the busiest GPU."""
    with ExitStack() as stack:
        logs = {card: stack.enter_context(logged_launches(card)) for card in gpus().usable()}
        wall = _seconds(call)
    return wall, max(kernel_seconds(card, launches) for card, launches in logs.items())


def _drawn_shots(code: Code) -> int:
    """Returns how many distinct shots to sample. Larger batches repeat them."""
    return max(1, _DRAWN_CHECKS // int(code.num_checks))


def _predicting(case: Case, code: Code) -> tuple[Preparer, Preparer]:
    """Returns the preparers of `predict_batch` calls, for the GPU and for the CPU."""
    drawn = sample(code, case.p, _drawn_shots(code), seed=SEED, backend="cpu")[1]

    def preparer(backend: str) -> Preparer:
        decoder = Decoder(code, case.decoder, p=case.p, backend=backend)

        def prepare(shots: int) -> Callable[[], Any]:
            syndromes = np.resize(drawn, (shots, code.num_checks))
            return lambda: decoder.predict_batch(syndromes)

        return prepare

    return preparer("cuda"), preparer("cpu")


def _sweeping(case: Case, code: Code, **place: Any) -> Preparer:
    """Returns the preparer of a one-point sweep. `place` has the settings for where it runs."""
    settings: dict[str, Any] = place | {"code": code, "p": case.p, "seed": SEED, "progress": False}

    def count(shots: int) -> dict[str, Any]:
        if case.call == "run":
            (row,) = run(decoder=case.decoder, max_shots=shots, **settings)
        else:
            (row,) = percolation(max_shots=shots, **settings)
        return {name: value for name, value in row.items() if name != "seconds"}

    return lambda shots: lambda: count(shots)
