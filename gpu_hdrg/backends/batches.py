"""Cuts shots into batches, and keeps as many in flight as the device takes.

Batches are halved if memory runs out. The thread that hears Ctrl-C can stop the others between two
launches.
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import ContextVar
from typing import TypeVar

from gpu_hdrg.backends.device import Device, OutOfMemory

T = TypeVar("T")

_heeded: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def for_each_batch(
    device: Device,
    shots: int,
    values_per_shot: int,
    work: Callable[[slice], None],
    batch_size: int | None = None,
) -> None:
    """Calls `work` with each batch's slice of the shots.

    `work` must be safe to call again on the same shots, as it is after a lack of memory. If several
    batches fail, the first one's error is raised.
    """
    threads = 1 if device.is_leased else min(device.in_flight, shots)
    most = max(1, min(device.batch_shots(values_per_shot), batch_size or shots))
    # Each thread gets as many batches as any other, so that none is left to end alone.
    count = threads * -(-shots // (most * threads)) if threads > 1 else 1
    size = max(1, min(most, -(-shots // count)))
    batches = _Batches(device, shots, size, work)
    if threads <= 1:
        batches.serve()
        return
    stop = threading.Event()
    with ThreadPoolExecutor(threads) as pool:
        try:
            wait([pool.submit(run_stoppable, stop, batches.serve) for _ in range(threads)])
        finally:
            stop.set()
    if batches.failures:
        raise batches.failures[min(batches.failures)]


class _Batches:
    """The shots that are still to be run, which several threads take in turn."""

    def __init__(
        self, device: Device, shots: int, size: int, work: Callable[[slice], None]
    ) -> None:
        self._device, self._shots, self._size, self._work = device, shots, size, work
        self._next = 0
        self._lock = threading.Lock()
        self.failures: dict[int, BaseException] = {}  # by their batch's first shot

    def serve(self) -> None:
        """Runs one batch after another, until none is left or one has failed."""
        while not self.failures:
            with self._lock:
                start, stop = self._next, min(self._next + self._size, self._shots)
                self._next = stop
            if start == stop:
                return
            try:
                self._finish(start, stop)
            except BaseException as error:
                self.failures[start] = error
                raise

    def _finish(self, start: int, stop: int) -> None:
        """Runs these shots, in smaller batches if memory runs out."""
        while start < stop:
            batch = slice(start, min(start + self._size, stop))
            # A new try must wait until the error has gone, with the arrays that it keeps alive.
            with suppress(OutOfMemory):
                self._work(batch)
                start = batch.stop
                continue
            self._device.free_unused_memory()
            if batch.stop - start > 1:
                self._size = min(self._size, (batch.stop - start) // 2)
            else:
                self._last_try(batch)
                start = batch.stop

    def _last_try(self, batch: slice) -> None:
        """Runs one shot with the device to itself, and raises MemoryError if even that fails."""
        try:
            with self._device.alone():
                self._work(batch)
        except OutOfMemory as error:
            place, others = "this machine", ""
            if self._device.backend == "cuda":
                place, others = "the GPU", ", or use backend cpu"
            raise MemoryError(
                f"{place} has too little free memory for even one shot ({error}). Free some, "
                f"or lower L{others}."
            ) from None


def run_stoppable(stop: threading.Event, work: Callable[..., T], *arguments: object) -> T:
    """Returns `work(*arguments)`. Within that call, `check_for_stop` raises once `stop` is set."""
    token = _heeded.set(stop)
    try:
        return work(*arguments)
    finally:
        _heeded.reset(token)


def check_for_stop() -> None:
    """Raises CancelledError if the enclosing call of `run_stoppable` has been told to stop."""
    stop = _heeded.get()
    if stop is not None and stop.is_set():
        raise CancelledError
