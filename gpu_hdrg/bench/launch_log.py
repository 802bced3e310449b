"""Records a GPU's launches, and times them by CUDA events."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cuda_kernels import Build
from gpu_hdrg.backends.current_gpu import using_gpu
from gpu_hdrg.backends.device import Job


class Launch(NamedTuple):
    """One launch of a kernel on a GPU."""

    build: Build
    teams: int
    threads: int  # of a team
    start: Any  # a CUDA event, as is the end
    end: Any


@contextmanager
def logged_launches(gpu: Cuda) -> Iterator[list[Launch]]:
    """Yields a list, to which each launch is added while the block lasts."""
    launches: list[Launch] = []

    @contextmanager
    def record(build: Build, job: Job, teams: int) -> Iterator[None]:
        start, end = gpu.cupy.cuda.Event(), gpu.cupy.cuda.Event()
        start.record()
        yield
        end.record()
        launches.append(Launch(build, teams, int(job["team_size"][0]), start, end))

    before, gpu.kernels.around_launch = gpu.kernels.around_launch, record
    try:
        yield launches
    finally:
        gpu.kernels.around_launch = before


def kernel_seconds(gpu: Cuda, launches: list[Launch]) -> float:
    """Returns the time during which any of these finished launches ran.

    Two streams overlap, so the sum of their launches would count some of that time twice.
    """
    with using_gpu(gpu.cupy, gpu.index):
        milliseconds = gpu.cupy.cuda.get_elapsed_time
        spans = [
            (milliseconds(launches[0].start, one.start), milliseconds(launches[0].start, one.end))
            for one in launches
        ]
    busy, counted_until = 0.0, -float("inf")
    for start, end in sorted(spans):
        busy += max(0.0, end - max(start, counted_until))
        counted_until = max(counted_until, end)
    return busy / 1000
