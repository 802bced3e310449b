"""Several of the CPU's cores, for one call of a decoder."""

import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from gpu_hdrg.backends.cpu import Cpu
from gpu_hdrg.backends.workers import WorkerPool

T = TypeVar("T")


class Cores(Cpu):
    """Threads run the kernels. PyMatching holds Python's lock, so its part goes to processes."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.in_flight = count
        self._matchers = WorkerPool(count)
        weakref.finalize(self, self._matchers.shutdown_if_own)

    @property
    def host_workers(self) -> int:
        return 2

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """A lone item is small, and not worth starting a process for."""
        return map(function, items) if len(items) == 1 else self._matchers.apply(function, items)
