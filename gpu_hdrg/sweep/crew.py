"""Who performs tasks: this machine's cores or GPUs, a Dask cluster, or the caller's executor."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cuda_kernels import team_size
from gpu_hdrg.backends.selection import open_gpus
from gpu_hdrg.backends.stopping import heeding
from gpu_hdrg.backends.workers import WorkerPool, usable_cores
from gpu_hdrg.codes.code import Code
from gpu_hdrg.sweep.experiment_task import perform_experiment
from gpu_hdrg.sweep.settings import CrewSettings
from gpu_hdrg.sweep.task import BLOCK, WAVES, Done, Task, perform, perform_on

T = TypeVar("T")

_EXPERIMENTS_A_GPU = 4  # by default. Each worker's context takes some of its memory.
_LARGE_CARD_THREADS = 1 << 17
_LARGE_CARD_CHECKS = 1 << 29  # of the shots that its memory holds


class CrewGone(Exception):
    """The cluster or the executor takes no more tasks."""


@dataclass(frozen=True)
class Crew:
    submit: Callable[[Task], Future[Done]]
    size: Callable[[], int]  # tasks that can run at once
    least_task: Callable[[Code], int]
    matchers_a_gpu: float | None = None  # the workers that serve each GPU, where that is known


@contextmanager
def open_crew(settings: CrewSettings) -> Iterator[Crew]:
    workers = settings.workers or usable_cores()
    least = _least_gpu_task if settings.backend == "cuda" else lambda _: 1
    with ExitStack() as stack:
        executor = (
            settings.executor if settings.scheduler is None else _connect(settings.scheduler, stack)
        )
        size = lambda: workers  # noqa: E731
        if hasattr(executor, "get_executor"):
            executor = _Cluster(executor, settings.workers)
            size = executor.size
        if settings.for_experiments:
            yield _experiment_crew(settings, executor, size, stack)
        elif executor is not None:
            yield Crew(
                lambda task: executor.submit(perform_on, settings.backend, task), size, least
            )
        elif gpus := open_gpus(settings.backend):
            yield _gpu_crew(gpus, stack.enter_context(WorkerPool(workers)), settings.backend, stack)
        else:
            pool = stack.enter_context(WorkerPool(workers))
            yield Crew(lambda task: pool.submit(perform_on, "cpu", task), size, least)


def _experiment_crew(
    settings: CrewSettings, executor: Executor | None, size: Callable[[], int], stack: ExitStack
) -> Crew:
    """Users' Python needs processes, and every core. So it gets the GPUs only on request."""
    backend = "cuda" if settings.backend == "cuda" else "cpu"
    if executor is None:
        most = _EXPERIMENTS_A_GPU * len(open_gpus(backend)) or size()
        workers = settings.workers or min(size(), most)
        executor, size = stack.enter_context(WorkerPool(workers)), lambda: workers
    submit = executor.submit
    return Crew(lambda task: submit(perform_experiment, backend, task), size, lambda _: BLOCK)


def _least_gpu_task(code: Code) -> int:
    """For a large card, until a worker says what its own takes."""
    teams = _LARGE_CARD_THREADS // team_size(code._checks)
    return max(1, min(WAVES * teams, _LARGE_CARD_CHECKS // code._checks))


def _gpu_crew(gpus: list[Cuda], matchers: WorkerPool, backend: str, stack: ExitStack) -> Crew:
    """A thread for each batch in flight. They share the matchers."""
    seats = [
        gpu.served_by(matchers, chosen_by_auto=backend == "auto") for gpu in gpus
    ] * Cuda.in_flight
    size, stop, mine = len(seats), threading.Event(), threading.local()

    def work(task: Task) -> Done:
        if not hasattr(mine, "gpu"):
            mine.gpu = seats.pop(0)
        return heeding(stop, perform, mine.gpu, task)

    threads = ThreadPoolExecutor(size)
    stack.callback(threads.shutdown, wait=False, cancel_futures=True)
    stack.callback(stop.set)
    return Crew(
        lambda task: threads.submit(work, task),
        lambda: size,
        _least_gpu_task,
        matchers.workers / len(gpus),
    )


def _connect(address: str, stack: ExitStack) -> Executor:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            f"scheduler {address} needs Dask, which is not installed. Install gpu-hdrg with its "
            "extra dask."
        ) from error
    dask_log = logging.getLogger("distributed.client")
    dask_log.addFilter(_is_no_cancellation)
    stack.callback(dask_log.removeFilter, _is_no_cancellation)
    try:
        client: Executor = stack.enter_context(Client(address, timeout=10, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"scheduler {address} does not answer ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://node1:8786."
        ) from error
    return client


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A client that is closed while it tries to reconnect logs a traceback, which is no news."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


class _Cluster(Executor):
    """A Dask client as an executor, which says so plainly once its cluster has closed."""

    def __init__(self, client: Any, workers: int | None) -> None:
        self._client, self._workers = client, workers
        self._executor = client.get_executor(pure=False)

    def size(self) -> int:
        """A cluster grows and shrinks as its jobs start and end."""
        with self._while_open():
            return self._workers or max(1, sum(self._client.nthreads().values()))

    def submit(self, function: Callable[..., T], /, *args: Any, **keywords: Any) -> Future[T]:
        with self._while_open():
            future: Future[T] = self._executor.submit(function, *args, **keywords)
            return future

    @contextmanager
    def _while_open(self) -> Iterator[None]:
        gone = CrewGone("the Dask cluster has closed.")
        if self._client.status != "running":
            raise gone
        try:
            yield
        except Exception as error:  # what Dask raises depends on the moment of its closing
            if isinstance(error, OSError) or self._client.status != "running":
                raise gone from error
            raise
