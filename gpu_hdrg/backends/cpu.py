"""The compiled extension. A team is the calling thread, and it matches its own hard subgraphs."""

import mmap
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg import _native
from gpu_hdrg.backends.matcher import match_rows

_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0  # Python names it only from 3.13


class Cpu:
    backend = "cpu"
    in_flight = 1
    batch_bytes = 1 << 21  # stays in cache between the checks, the kernel and the copy out
    most_teams = 64  # paused shots that share one call of the matcher

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def workspace_bytes(self) -> int:
        return 1 << 26

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any:
        if count * dtype.itemsize <= self.batch_bytes:
            return np.zeros(count, dtype)
        # Most of a workspace is never touched, and fresh pages cost nothing until they are.
        try:
            pages = mmap.mmap(-1, count * dtype.itemsize, flags=mmap.MAP_PRIVATE | _NO_RESERVE)
        except OSError as error:
            raise MemoryError(str(error)) from error
        if len(pages) > self.workspace_bytes():  # one large shot, whose reads are far apart
            with suppress(AttributeError, OSError):
                pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages, dtype)

    def upload(self, array: NDArray[Any]) -> Any:
        return array

    def download(self, array: Any) -> NDArray[Any]:
        return np.asarray(array)

    def address(self, array: Any) -> int:
        return int(array.ctypes.data)

    def launch(self, kernel: str, job: NDArray[np.void], teams: int) -> None:
        _native.launch(kernel, job.tobytes(), teams)

    def match(self, rows: NDArray[np.int64]) -> NDArray[np.int32]:
        return match_rows(rows, map)

    def unproven(self, setting: object) -> bool:
        return False

    def approve(self, setting: object) -> None:
        """The CPU is the reference."""


CPU = Cpu()
