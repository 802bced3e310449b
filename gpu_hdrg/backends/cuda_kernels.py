"""Compiles kernels for one GPU, and fits their teams to the shot and to that card's limits."""

import itertools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg import _native
from gpu_hdrg.backends.device import Job, Launcher, Program
from gpu_hdrg.backends.sources import constant, cuda_source, read_source

# CuPy adds -ftz and --device-as-default-execution-space, and the kernels need the second. Do not
# give it here too: up to 12.8, NVRTC refuses an option that comes twice.
_OPTIONS = (
    "--std=c++17",
    "--fmad=false",  # so that the GPU rounds as the CPU does
    "--diag-suppress=177",  # the constants of the other programs go unused
)
# Larger teams would mostly wait at barriers. Smaller ones would put more shots on the card than
# its cache holds. Barriers cost a small team less, so it gets twice the threads. These three are
# the best of those tried on an H100.
_CHECKS_PER_THREAD, _CHECKS_PER_THREAD_OF_SMALL_TEAM, _SMALL_TEAM = 32, 16, 256
_THREADS_PER_SM = 1024  # its registers hold no more of ours
_WORTHWHILE_GAIN = 1.5  # in an SM's threads, for which a team doubles
_LARGEST_SLOT = 1 << 34  # see kernels/core/array.h
# How long a launch is: the faults that each thread deals with, summed over the iterations of mwm.
# It is counted and not timed, so that a run launches alike on every card. Barriers and the last
# rounds of loops cost as much as some faults more.
LAUNCH_FAULTS, _FIXED_FAULTS = 40_000, 16


class Build(NamedTuple):
    """One compilation of a program."""

    program: Program
    compact: bool
    dim: int = 0  # the dim that is compiled in, or 0 if it is read at run time

    @property
    def entry(self) -> str:
        """The name of its entry point."""
        form = "_compact" if self.compact else ""
        dim = f"_{self.dim}" if self.dim else ""
        return f"{self.program}{form}{dim}"

    @property
    def options(self) -> tuple[str, ...]:
        macros = [
            f"HDRG_ENTRY={self.entry}",
            f"HDRG_PLANNER=plan_{self.entry}",
            f"HDRG_PROGRAM={self.program.type}",
            f"HDRG_GRAPH={self.program.graph}",
        ]
        if self.compact:
            macros.append("HDRG_COMPACT")
        if self.dim:
            macros.append(f"HDRG_DIM={self.dim}")
        return (*_OPTIONS, *(f"-D{macro}" for macro in macros))


def all_builds() -> list[Build]:
    """Returns every compilation that a GPU can be asked for."""
    builds = []
    for name, traits in _native.programs.items():
        forms = (False, True) if traits["tuned"] else (False,)
        dims = (0, *range(2, traits["largest_fixed_dim"] + 1))
        for graph, compact, dim in itertools.product(traits["graphs"], forms, dims):
            builds.append(Build(Program(name, traits["type"], graph), compact, dim))
    return builds


def team_size(checks: int) -> int:
    """Returns the threads in a team for a shot of so many checks, before any GPU's own limits."""
    as_small_team = min(checks / _CHECKS_PER_THREAD_OF_SMALL_TEAM, _SMALL_TEAM)
    wanted = max(checks / _CHECKS_PER_THREAD, as_small_team)
    threads = 32  # a warp
    while threads < min(wanted, _THREADS_PER_SM):
        threads *= 2
    return threads


def probe(cupy: Any) -> None:
    """Runs a small test kernel on the current GPU, and raises if that fails."""
    module = cupy.RawModule(code=read_source("cuda/probe.cu"), options=_OPTIONS)
    cell = cupy.zeros(1, np.uint16)
    module.get_function("probe")((1,), (1,), (np.int64(7), cell))
    if cupy.asnumpy(cell)[0] != 7:
        raise RuntimeError("a test kernel gave a wrong answer")


class ForcedShape(NamedTuple):
    """A way to launch every kernel, in place of the one that fits the shot and the card."""

    compact: bool  # where the program has that form
    threads: int  # of a team, or as many as the kernel allows
    teams: int
    budget: int


class CudaKernels:
    """Compiles and keeps one GPU's kernels, and makes their launchers.

    Its calls are made on the card's own stream.

    The doctor sets `forced_shape` to test launches that a small shot would never get, and
    `around_launch` to see and time each one, with its number of teams.
    """

    def __init__(self, cupy: Any, card: dict[str, Any]) -> None:
        self._cupy, self._card = cupy, card
        self._compiled: dict[Build, tuple[Any, Any]] = {}
        self._compiling = {build: threading.Lock() for build in all_builds()}
        self.forced_shape: ForcedShape | None = None
        self.around_launch: Callable[[Build, Job, int], AbstractContextManager[None]] = _unwatched

    def launcher(self, program: Program, job: Job) -> Launcher:
        traits = _native.programs[program.name]
        checks, faults, dim = (int(job[name][0]) for name in ("checks", "faults", "dim"))
        build = Build(program, False, dim if dim <= traits["largest_fixed_dim"] else 0)
        # Past this factor, the compact form's lists have stopped growing.
        small = max(2, int(job["capacity_factor"][0])) * checks <= 2 * constant("kCompactChecks")
        allowed = self.forced_shape is None or self.forced_shape.compact
        if traits["tuned"] and allowed and small and faults <= constant("kCompactFaults"):
            compact = self._fit(build._replace(compact=True), job)
            if compact is not None:
                return compact
        wide = self._fit(build, job)
        if wide is None:
            raise RuntimeError(f"this GPU cannot hold one block of {program}. Use backend cpu.")
        return wide

    def _fit(self, build: Build, job: Job) -> Launcher | None:
        """Returns a launcher whose teams suit the shot and the GPU, or None if no team fits."""
        kernel, planner = self.compile(build)
        warp = self._card["warpSize"]
        largest = kernel.max_threads_per_block // warp * warp
        least = _native.programs[build.program.name]["least_team"]
        threads, best = min(max(team_size(int(job["checks"][0])), least), largest), None
        if forced := self.forced_shape:
            threads = largest = min(forced.threads, largest)
        # Where shared memory or the count of blocks leaves an SM half empty, teams grow to fill it.
        resident_threads = 0  # on one SM, with the best size so far
        while threads <= largest:
            job["team_size"] = threads
            plan, slot_bytes, shared = self._plan(planner, job)
            if slot_bytes > _LARGEST_SLOT:
                raise MemoryError(
                    f"one shot needs {slot_bytes / 2**30:.1f} GiB of scratch, past the GPU's limit "
                    f"of {_LARGEST_SLOT >> 30} GiB. Use backend cpu."
                )
            if shared > kernel.max_dynamic_shared_size_bytes:
                break
            occupancy = self._cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
            blocks = occupancy(kernel.kernel.ptr, threads, shared)
            if blocks == 0 or blocks * threads < _WORTHWHILE_GAIN * resident_threads:
                break
            best, resident_threads = (blocks, threads, plan, slot_bytes, shared), blocks * threads
            if 2 * resident_threads > _THREADS_PER_SM:
                break
            threads *= 2
        if best is None:
            return None
        blocks, threads, plan, slot_bytes, shared = best
        effort = int(job["faults"][0]) // threads + _FIXED_FAULTS
        job["team_size"], job["budget"] = threads, max(1, LAUNCH_FAULTS // effort)
        most_teams = blocks * self._card["multiProcessorCount"]
        if forced:
            job["budget"], most_teams = forced.budget, forced.teams

        def launch(job: Job, teams: int) -> None:
            if teams < 1:
                raise ValueError("CuPy would run an empty grid as one block")
            with self.around_launch(build, job, teams):
                kernel((teams,), (threads,), (job, plan), shared_mem=shared)

        return Launcher(job, launch, slot_bytes, most_teams)

    def _plan(self, planner: Any, job: Job) -> tuple[Job, int, int]:
        """Runs the planner kernel, which lays out a team's scratch.

        Returns the plan as a kernel's argument, and the bytes of a slot and of shared memory.
        """
        buffer = self._cupy.zeros(constant("kPlanWords"), np.int64)
        planner((1,), (1,), (job, buffer))
        words = self._cupy.asnumpy(buffer)
        size, slot_bytes, shared = map(int, words[:3])
        return np.frombuffer(words.tobytes(), [("bytes", "u1", size)], 1), slot_bytes, shared

    def compile(self, build: Build) -> tuple[Any, Any]:
        """Returns the kernel and its planner. Threads may compile different builds at once."""
        with self._compiling[build]:
            if build not in self._compiled:
                module = self._cupy.RawModule(code=cuda_source(), options=build.options)
                kernel = module.get_function(build.entry)
                kernel.max_dynamic_shared_size_bytes = (
                    self._card["sharedMemPerBlockOptin"] - kernel.shared_size_bytes
                )
                self._compiled[build] = kernel, module.get_function(f"plan_{build.entry}")
            return self._compiled[build]


def _unwatched(_build: Build, _job: Job, _teams: int) -> AbstractContextManager[None]:
    return nullcontext()
