"""The CPU back end, which runs the kernels in the compiled extension.

The calling thread runs a launch's teams one after another. A team stops when its shot needs
PyMatching, so that one call of PyMatching can serve the shots of all the teams.
"""

import mmap
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg import _native
from gpu_hdrg.arrays import to_host
from gpu_hdrg.backends.device import Device, Job, Launcher, OutOfMemory, Program, Workspace

_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0  # Python names it only from 3.13
_BATCH_BYTES = 1 << 21  # stays in cache between the checks, the kernel and the copy out
_MOST_SHOTS = 1 << 14  # larger arrays by shot would come from fresh pages each time
_MOST_TEAMS = 64


class Cpu(Device):
    """The compiled extension, as a device."""

    backend = "cpu"
    in_flight = 1
    least_capacity_factor = 4  # pages that are never touched cost nothing, and a second run does

    def __init__(self) -> None:
        super().__init__()
        self._idle: WeakKeyDictionary[object, list[Workspace]] = WeakKeyDictionary()

    @contextmanager
    def _take_lease(self, owner: object) -> Iterator[Workspace]:
        idle = self._idle.setdefault(owner, [])
        try:
            workspace = idle.pop()
        except IndexError:
            workspace = Workspace()
        yield workspace
        idle.append(workspace)

    def _translating(self) -> AbstractContextManager[None]:
        return nullcontext()

    def alone(self) -> AbstractContextManager[None]:
        return nullcontext()

    def free_unused_memory(self) -> None:
        """Does nothing, as NumPy has no pool of freed memory."""

    def batch_shots(self, values_per_shot: int) -> int:
        return min(_BATCH_BYTES // (4 * values_per_shot), _MOST_SHOTS)

    def workspace_bytes(self) -> int:
        return 1 << 26

    def launcher(self, program: Program, job: Job) -> Launcher:
        name = str(program)
        job["team_size"] = 1
        plan = _native.plan(name, job.tobytes())

        def launch(job: Job, teams: int) -> None:
            _native.launch(name, job.tobytes(), plan, teams)

        slot_bytes = int(np.frombuffer(plan, np.int64)[1])  # of `Layout`, in core/scratch.h
        return Launcher(job, launch, slot_bytes, _MOST_TEAMS)

    def empty(self, count: int, dtype: Any) -> Any:
        """Returns an array that starts on a page, which suits any record's alignment."""
        try:
            pages = mmap.mmap(
                -1, count * np.dtype(dtype).itemsize, flags=mmap.MAP_PRIVATE | _NO_RESERVE
            )
        except OSError as error:
            raise OutOfMemory(str(error)) from error
        if len(pages) > self.workspace_bytes():  # one large shot, whose reads are far apart
            with suppress(AttributeError, OSError):
                pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype)

    def zeros(self, count: int, dtype: Any) -> Any:
        small = count * np.dtype(dtype).itemsize <= _BATCH_BYTES
        return np.zeros(count, dtype) if small else self.empty(count, dtype)

    def upload(self, array: Any, dim: int | None = None) -> Any:
        return to_host(array)

    def download(self, array: Any, dim: int | None = None) -> NDArray[Any]:
        return np.asarray(array)

    def address(self, array: Any) -> int:
        return _native.address(array)


CPU = Cpu()
