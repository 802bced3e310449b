"""A device of several CPU cores, which share one call of a decoder."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from gpu_hdrg.backends.cpu import Cpu
from gpu_hdrg.backends.workers import WorkerPool

T = TypeVar("T")


class Cores(Cpu):
    """Several CPU cores, as a device.

    Threads run the kernels. PyMatching holds the GIL, so its part goes to processes.
    """

    def __init__(self, count: int) -> None:
        super().__init__()
        self.in_flight = count
        self._matchers = WorkerPool(count)
        self._matchers.shutdown_with(self)

    @property
    def host_workers(self) -> int:
        return 2  # for each of its threads, so that one part waits behind each that runs

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        return self._matchers.spread(function, items)
