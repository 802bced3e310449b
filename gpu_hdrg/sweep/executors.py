"""The executors that run chunks: this machine's cores or GPUs, Dask, or the caller's own."""

import asyncio
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from gpu_hdrg.backends.batches import run_stoppable
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cuda_kernels import team_size
from gpu_hdrg.backends.selection import open_gpus
from gpu_hdrg.backends.workers import WorkerPool, usable_cores
from gpu_hdrg.experiments.kernel_sampler import WAVES
from gpu_hdrg.experiments.protocol import Task
from gpu_hdrg.sweep.settings import ExecutorSettings
from gpu_hdrg.sweep.worker import Chunk, ChunkResult, run_chunk

T = TypeVar("T")

_EXPERIMENTS_PER_GPU = 4  # by default. Each worker's context takes some of its memory.
_LARGE_CARD_THREADS = 1 << 17
_LARGE_CARD_CHECKS = 1 << 29  # in all the shots that a large GPU's memory holds at once


class ExecutorGone(Exception):
    """The cluster or the executor takes no more chunks."""


@dataclass(frozen=True)
class ChunkRunner:
    """Takes chunks, and runs each on one of its workers."""

    submit: Callable[[Chunk], Future[ChunkResult]]
    size: Callable[[], int]  # chunks that can run at once
    has_gpus: bool = False  # whether the chunks run our kernels on GPUs
    matchers_per_gpu: float | None = None  # the workers that serve each GPU, where that is known

    def least_shots(self, task: Task) -> int:
        """Returns the fewest shots for a chunk, until a worker reports what its device needs.

        With GPUs, that is enough to fill a large one.
        """
        if not self.has_gpus:
            return task.block
        teams = _LARGE_CARD_THREADS // team_size(task.checks)
        return max(1, min(WAVES * teams, _LARGE_CARD_CHECKS // task.checks))


@contextmanager
def open_executor(settings: ExecutorSettings, for_users_code: bool) -> Iterator[ChunkRunner]:
    """Starts the workers, or connects to them.

    A user's own function needs a process for each core, so it gets the GPUs only on request.
    """
    backend = settings.backend
    if for_users_code and backend != "cuda":
        backend = "cpu"
    with ExitStack() as stack:
        if settings.remote:
            yield _elsewhere(settings, backend, for_users_code, stack)
        else:
            yield _on_this_machine(settings, backend, for_users_code, stack)


def _elsewhere(
    settings: ExecutorSettings, backend: str, for_users_code: bool, stack: ExitStack
) -> ChunkRunner:
    """Sends the chunks to a Dask cluster, or to the caller's executor."""
    pool = settings.executor if settings.scheduler is None else _connect(settings.scheduler, stack)
    assert pool is not None
    has_gpus = backend == "cuda" and not for_users_code
    if hasattr(pool, "get_executor"):  # it is a Dask client
        cluster = _Cluster(pool, settings.workers)
        return ChunkRunner(partial(cluster.submit, run_chunk, backend), cluster.size, has_gpus)
    workers = settings.workers or usable_cores()
    submit = pool.submit
    return ChunkRunner(lambda chunk: submit(run_chunk, backend, chunk), lambda: workers, has_gpus)


def _on_this_machine(
    settings: ExecutorSettings, backend: str, for_users_code: bool, stack: ExitStack
) -> ChunkRunner:
    """Starts worker processes. They run the chunks, or else match for the GPUs that do."""
    gpus, workers = open_gpus(backend), settings.workers or usable_cores()
    if gpus and for_users_code and settings.workers is None:
        workers = min(workers, _EXPERIMENTS_PER_GPU * len(gpus))
    pool = stack.enter_context(WorkerPool(workers))
    if gpus and not for_users_code:
        return _on_gpus(gpus, pool, backend, stack)
    return ChunkRunner(partial(pool.submit, run_chunk, "cuda" if gpus else "cpu"), lambda: workers)


def _on_gpus(gpus: list[Cuda], matchers: WorkerPool, backend: str, stack: ExitStack) -> ChunkRunner:
    """Returns a runner with a thread for each batch that the GPUs can have in flight.

    The threads share `matchers`, the processes that run PyMatching.
    """
    served = [gpu.served_by(matchers, chosen_by_auto=backend == "auto") for gpu in gpus]
    unclaimed = served * Cuda.in_flight
    size, stop, thread = len(unclaimed), threading.Event(), threading.local()

    def work(chunk: Chunk) -> ChunkResult:
        if not hasattr(thread, "gpu"):
            thread.gpu = unclaimed.pop(0)
        return run_stoppable(stop, run_chunk, thread.gpu, chunk)

    threads = ThreadPoolExecutor(size)
    stack.callback(threads.shutdown, wait=False, cancel_futures=True)
    stack.callback(stop.set)
    return ChunkRunner(
        submit=lambda chunk: threads.submit(work, chunk),
        size=lambda: size,
        has_gpus=True,
        matchers_per_gpu=matchers.workers / len(gpus),
    )


def _connect(address: str, stack: ExitStack) -> futures.Executor:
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
        client: futures.Executor = stack.enter_context(
            Client(address, timeout=10, set_as_default=False)
        )
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(
            f"scheduler {address} does not answer ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://node1:8786."
        ) from error
    return client


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Returns False for the log record of a cancellation, so that it is filtered out.

    A Dask client that is closed while it tries to reconnect logs a needless traceback.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


async def _result_of(task: Any) -> Any:
    """Waits for a Dask task. One that is lost on the way counts as the death of its worker.

    Dask's own executor garbles a result whose worker dies while it is fetched, or never ends it.
    """
    try:
        return await task
    except Exception as error:
        if task.status == "error":  # the chunk itself raised
            raise
        raise futures.BrokenExecutor("Dask lost a chunk") from error


class _Cluster(futures.Executor):
    """A Dask client as an executor. It raises `ExecutorGone` once its cluster has closed."""

    def __init__(self, client: Any, workers: int | None) -> None:
        self._client, self._workers = client, workers

    def size(self) -> int:
        """Returns `workers` if it was given, or else the cluster's present number of threads.

        A cluster grows and shrinks as its jobs start and end.
        """
        with self._while_open():
            return self._workers or max(1, sum(self._client.nthreads().values()))

    def submit(self, function: Callable[..., T], /, *args: Any, **keywords: Any) -> Future[T]:
        with self._while_open():
            task = self._client.submit(function, *args, pure=False, **keywords)
            return asyncio.run_coroutine_threadsafe(
                _result_of(task), self._client.loop.asyncio_loop
            )

    @contextmanager
    def _while_open(self) -> Iterator[None]:
        gone = ExecutorGone("the Dask cluster has closed.")
        if self._client.status != "running":
            raise gone
        try:
            yield
        except Exception as error:  # what Dask raises depends on the moment of its closing
            if isinstance(error, OSError) or self._client.status != "running":
                raise gone from error
            raise
