"""Measures time and memory for the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import Noise

SEED = 1


class Ratio(NamedTuple):
    """One row of the benchmark: our figure, a peer's, and the bounds on their ratio."""

    what: str
    ours: float
    peer: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    def as_row(self) -> dict[str, Any]:
        ratio = self.ours / self.peer
        met = (self.at_least or 0) <= ratio <= (self.at_most or np.inf)
        aimed = self.at_most is not None or self.at_least is not None
        return self._asdict() | {"ratio": ratio, "met": bool(met) if aimed else None}


class Load(NamedTuple):
    """Some work to be timed."""

    work: Callable[[], Any]
    units: float  # what its time is divided by


def race(*loads: Load, laps: int = 7) -> list[float]:
    """Returns each load's best time of `laps` runs, in microseconds a unit.

    The loads take turns, so a busy spell on the machine slows them all.
    """
    best = [np.inf] * len(loads)
    for _ in range(laps):
        for i, load in enumerate(loads):
            began = time.perf_counter()
            load.work()
            best[i] = min(best[i], time.perf_counter() - began)
    return [1e6 * seconds / load.units for seconds, load in zip(best, loads, strict=True)]


def predicting(code: Code, p: float, shots: int, name: str = "mwm", per: str = "anyon") -> Load:
    """Returns the work of `predict_batch` on the CPU, counted `per` anyon, shot or check."""
    _, syndromes = sample(code, p, shots, seed=SEED, backend="cpu")
    decoder = Decoder(code, name, p=p, backend="cpu")
    units = {"anyon": int(np.count_nonzero(syndromes)), "shot": shots, "check": syndromes.size}[per]
    return Load(lambda: decoder.predict_batch(syndromes), float(units))


def sweeping(
    code: Code, p: float, shots: int, name: str = "mwm", device: Device = CPU, model: str = QUDIT
) -> Load:
    """Returns the work of sampling and decoding shots, as a sweep's worker does it."""
    noise = Noise.on(code, p, None, model)
    trials = DecoderSpec.parse(name).engine(code, noise, device).trials(SEED)

    def work(batch: slice) -> None:
        trials.run(np.arange(batch.start, batch.stop))

    return Load(lambda: for_each_batch(device, shots, trials.values_per_shot, work), shots)


def in_new_process(script: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def last_number(process: "subprocess.Popen[str]") -> float:
    """Waits for a process, and returns the last number that it printed."""
    output = process.communicate()[0]
    if process.returncode != 0:
        raise RuntimeError("a process of the benchmark failed, perhaps for lack of memory.")
    return float(output.split()[-1])


def peak_megabytes(statements: str) -> float:
    """Returns the peak resident memory of a new process that runs the statements."""
    report = "from gpu_hdrg.bench.timing import own_peak; print(own_peak())"
    return last_number(in_new_process(f"import gpu_hdrg as hdrg\n{statements}\n{report}"))


def own_peak() -> float:
    """Returns this process's peak resident memory, in MB.

    On Linux, getrusage would count the parent's size at the fork.
    """
    if sys.platform == "linux":
        with open("/proc/self/status", encoding="ascii", errors="replace") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
