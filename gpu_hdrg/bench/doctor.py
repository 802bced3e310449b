"""Checks an installation, and writes a report that can be pasted into a bug."""

import json
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from importlib import metadata
from typing import Any, TypeVar

from gpu_hdrg import _native
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.gpus import gpus
from gpu_hdrg.backends.workers import WorkerPool, usable_cores
from gpu_hdrg.bench import checks
from gpu_hdrg.bench.answers import sweep_counts
from gpu_hdrg.bench.build_checks import Scale
from gpu_hdrg.bench.checks import Check, Result
from gpu_hdrg.formats.files import PathLike, whole_file
from gpu_hdrg.version import VERSION

T = TypeVar("T")

_PACKAGES = ("numpy", "scipy", "pymatching", "h5py", "loky", "matplotlib", "distributed", "stim")
_CUPY = ("cupy", "cupy-cuda12x", "cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-nvrtc-cu12")
PATIENCE_SECONDS = 240  # for one check. After that its kernel is taken to hang.
_STOPPING_SECONDS = 2


def run_doctor(full: bool, say: Callable[[str], None], out: PathLike | None = None) -> bool:
    """Runs the checks, says each result as it comes, and returns whether all passed.

    With `full`, the first usable GPU gets every check, and any others only those of sweeps.
    """
    report = _Report(say, out)
    report.note(f"gpu-hdrg {VERSION}, Python {platform.python_version()}, {platform.platform()}")
    for package in (*_PACKAGES, *_CUPY):
        with suppress(metadata.PackageNotFoundError):
            report.note(f"  {package} {metadata.version(package)}")
    report.note(f"CPU: {usable_cores()} of {os.cpu_count()} cores usable, AVX2: {_native.avx2}")
    points = checks.sweep_points(full)
    for point in points:
        sweep_counts(CPU, point, checks.shots_of(point))
    report.note(f"CPU: ran {len(points)} test point(s), and every correction cleared its syndrome")
    with closing(_GpuProcess(separate=full)) as process:
        try:
            cards, reason, passed_over = process.call(_find_gpus)
        except (TimeoutError, BrokenExecutor):
            cards, reason, passed_over = {}, "the process that opened the GPUs hung or died", True
        report.note(f"back end auto chooses {'cuda' if cards else 'cpu'}: {reason}")
        if full and passed_over:
            report.add(None, "open", "a GPU", Result(False, reason, 0.0))
        for index, description in cards.items():
            report.note(f"GPU {index}: {description}")
            whole_proof = full and index == min(cards)
            for check in checks.all_checks(Scale()) if whole_proof else checks.sweep_checks(full):
                report.add(index, check.group, check.name, process.run(check, index))
    return report.finish()


def _find_gpus() -> tuple[dict[int, str], str, bool]:
    """Returns the usable GPUs by index, what CuPy found, and whether any GPU was of no use."""
    cards = {gpu.index: gpus().describe(gpu.index) for gpu in gpus().usable()}
    return cards, gpus().reason(), gpus().passed_over


def _stop_matchers() -> None:
    """Stops the workers that match hard subgraphs.

    If the GPUs' process were killed first, their pool would leave semaphores behind.
    """
    gpus().matchers.shutdown()


class _GpuProcess:
    """The process that uses the GPUs.

    After a kernel crashes, every later CUDA call of its process fails too, and a kernel that hangs
    cannot be stopped. So the full checks run in a separate process, which a failure replaces.
    """

    def __init__(self, separate: bool) -> None:
        self._worker = WorkerPool(1, for_matching=False) if separate else None

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        if self._worker is None:
            return function(*arguments)
        return self._worker.submit(function, *arguments).result(PATIENCE_SECONDS)

    def run(self, check: Check, gpu_index: int) -> Result:
        began = time.perf_counter()
        try:
            result = self.call(checks.run_check, check, gpu_index)
            # A compiler's error harms nothing, and the other builds are still compiling.
            if result.passed or check.group == checks.COMPILE:
                return result
        except TimeoutError:
            result = Result(False, f"no answer in {PATIENCE_SECONDS} s", PATIENCE_SECONDS)
        except BrokenExecutor:
            result = Result(False, "its process died", time.perf_counter() - began)
        if self._worker is not None:
            self.close()
            self._worker = WorkerPool(1, for_matching=False)
        return result

    def close(self) -> None:
        if self._worker is not None:
            with suppress(TimeoutError, BrokenExecutor):
                self._worker.submit(_stop_matchers).result(_STOPPING_SECONDS)
            self._worker.shutdown()


class _Report:
    """The doctor's report.

    It prints each line, and rewrites the JSON file whole, so that a kill loses no result.
    """

    def __init__(self, say: Callable[[str], None], out: PathLike | None) -> None:
        if out is not None and not os.fspath(out).lower().endswith(".json"):
            raise ValueError(f"the report is JSON, but out is {out}. Give a name such as gpu.json.")
        self._say, self._out, self._began = say, out, time.perf_counter()
        self._notes: list[str] = []
        self._results: list[dict[str, Any]] = []
        self._save(finished=False)

    def note(self, line: str) -> None:
        self._say(line)
        self._notes.append(line.strip())
        self._save(finished=False)

    def add(self, gpu_index: int | None, group: str, name: str, result: Result) -> None:
        self._say(f"  {'ok' if result.passed else 'FAILED':6} {group:7} {name}: {result.detail}")
        row = {"gpu": gpu_index, "group": group, "name": name} | result._asdict()
        row["timing"] = None if result.timing is None else result.timing._asdict()
        self._results.append(row)
        self._save(finished=False)

    def finish(self) -> bool:
        failed = [f"{row['group']} {row['name']}" for row in self._results if not row["passed"]]
        count, seconds = len(self._results), time.perf_counter() - self._began
        if failed:
            self._say(f"{len(failed)} of {count} checks FAILED: {'; '.join(failed)}")
        elif self._results:
            self._say(f"all {count} check(s) passed, in {seconds:.0f} s")
        else:
            self._say("no GPU was checked")
        self._save(finished=True)
        return not failed

    def _save(self, finished: bool) -> None:
        if self._out is None:
            return
        content = {
            "finished": finished,
            "seconds": time.perf_counter() - self._began,
            "machine": self._notes,
            "results": self._results,
        }
        with whole_file(self._out) as file:
            file.write(json.dumps(content, indent=1).encode())
