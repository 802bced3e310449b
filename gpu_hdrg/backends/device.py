"""The interface that a kernel needs of a device, with its launchers and its scratch."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Job = NDArray[np.void]


class OutOfMemory(MemoryError):
    """The device has run out of memory. A smaller batch may still fit."""


class Program(NamedTuple):
    """A program of the registry, on one of the kernels' kinds of graph."""

    name: str
    type: str
    graph: str

    def __str__(self) -> str:
        return f"{self.type}_{self.graph}"


@dataclass(frozen=True, eq=False)
class Launcher:
    """A kernel with its scratch laid out, for one code and one capacity factor."""

    job: Job  # with the fields that all its launches share
    launch: Callable[[Job, int], None]  # with a number of teams
    slot_bytes: int
    most_teams: int  # on a GPU, those that fill the card


@dataclass
class Workspace:
    """Scratch that one batch after another uses."""

    slots: Any = None
    headers: Any = None
    outbox: Any = None
    laid_out_for: Launcher | None = None  # whose layout the slots have, or None if they are dirty
    teams: int = 0
    is_short: bool = False  # whether it would have more teams, with more memory

    @property
    def held_bytes(self) -> int:
        """The size of its slots."""
        return 0 if self.slots is None else int(self.slots.size)

    def capacity_for(self, launcher: Launcher) -> int:
        """Returns how many teams it would run at once, given enough shots."""
        if self.is_short and self.slots is not None:
            return max(1, min(launcher.most_teams, self.held_bytes // launcher.slot_bytes))
        return launcher.most_teams

    def clear(self) -> None:
        self.slots = self.headers = self.outbox = self.laid_out_for = None


class Device(ABC):
    """A place where kernels run: the CPU, or one GPU."""

    backend: str
    in_flight: int  # batches at once
    least_capacity_factor: int
    chosen_by_auto = False  # if so, work which is faster on the CPU may go there

    def __init__(self) -> None:
        self._thread = threading.local()
        # What earlier batches have shown, keyed by each kernel's settings.
        self.capacity_factors: dict[str, int] = {}
        self.compared: Counter[tuple[str, bool]] = Counter()  # shots that agreed with the CPU's
        self.shots_run: Counter[str] = Counter()
        self.waits: Counter[str] = Counter()  # how often those shots paused for PyMatching

    @property
    def is_leased(self) -> bool:
        return getattr(self._thread, "workspace", None) is not None

    @property
    def workspace(self) -> Workspace:
        """The workspace of the calling thread's lease."""
        workspace: Workspace = self._thread.workspace
        return workspace

    @contextmanager
    def lease(self, owner: object) -> Iterator[Workspace]:
        """Reserves the device for one batch in flight, and yields that batch's workspace.

        All calls on arrays and kernels are made within a lease. A thread that has one already keeps
        it. Scratch that is made here lives no longer than `owner`.
        """
        if self.is_leased:
            with self._translating():
                yield self.workspace
            return
        with self._take_lease(owner) as workspace:
            self._thread.workspace = workspace
            try:
                with self._translating():
                    yield workspace
            finally:
                self._thread.workspace = None

    @abstractmethod
    def _take_lease(self, owner: object) -> AbstractContextManager[Workspace]: ...

    @abstractmethod
    def _translating(self) -> AbstractContextManager[None]:
        """Returns a context that turns the library's out-of-memory errors into `OutOfMemory`."""

    @abstractmethod
    def alone(self) -> AbstractContextManager[None]:
        """Returns a context in which one batch has all the memory, and takes the least scratch."""

    def drop(self, workspace: Workspace) -> None:
        """Gives a workspace's memory back to the system."""
        workspace.clear()
        self.free_unused_memory()

    def drop_abandoned(self, workspace: Workspace) -> None:
        """Frees a workspace as `drop` does, but is safe for the garbage collector to call."""
        workspace.clear()

    @abstractmethod
    def free_unused_memory(self) -> None:
        """Gives back what the device's library has kept of the arrays that are gone."""

    @abstractmethod
    def batch_shots(self, values_per_shot: int) -> int:
        """Returns the most shots in one batch, given a shot's values of input and output."""

    @abstractmethod
    def workspace_bytes(self) -> int:
        """Returns the bytes that the calling thread's slots may take, in place of its old ones."""

    @abstractmethod
    def launcher(self, program: Program, job: Job) -> Launcher: ...

    def with_spare_teams(self, launcher: Launcher) -> Launcher:
        """Returns the launcher to use where shots often wait for the host."""
        return launcher

    @abstractmethod
    def empty(self, count: int, dtype: Any) -> Any: ...

    @abstractmethod
    def zeros(self, count: int, dtype: Any) -> Any: ...

    @abstractmethod
    def upload(self, array: Any, dim: int | None = None) -> Any:
        """Returns the array on the device.

        With `dim` the values are charges, which may be sent in a narrower type.
        """

    def upload_if_in_range(self, charges: Any, dim: int) -> Any | None:
        """Checks and uploads a user's charges in one pass, if the device has a way to.

        Returns None otherwise, or if any value is not an integer from 0 to dim - 1.
        """
        return None

    @abstractmethod
    def download(self, array: Any, dim: int | None = None) -> NDArray[Any]: ...

    @abstractmethod
    def address(self, array: Any) -> int: ...

    @property
    def host_workers(self) -> int:
        """How many items keep `spread` busy."""
        return 1

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """Maps the host's part of the work over the cores that serve this device."""
        return map(function, items)
