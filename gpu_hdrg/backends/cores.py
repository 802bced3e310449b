"""A device of several CPU cores, which share one call of a decoder."""

import weakref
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
        weakref.finalize(self, self._matchers.shutdown_if_own)

    @property
    def host_workers(self) -> int:
        return 2  # for each of its threads, so that one part waits behind each that runs

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """Maps `function` over the items, in the worker processes.

        A lone item is small, and not worth starting a process for.
        """
        return map(function, items) if len(items) == 1 else self._matchers.apply(function, items)
