"""A GPU, through CuPy. A team is a thread block, and hard subgraphs go to worker processes."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.backends.matcher import match_rows
from gpu_hdrg.backends.sources import cuda_options, cuda_source
from gpu_hdrg.backends.workers import WorkerPool

TEAM_SIZE = 128


class Cuda:
    backend = "cuda"
    in_flight = 2  # one batch runs while the workers match the other's subgraphs
    batch_bytes = 1 << 28
    most_teams = 4096

    def __init__(self, index: int, matchers: WorkerPool | None) -> None:
        """Without `matchers`, the calling thread matches."""
        import cupy

        _keep_cache_writable()
        self._cupy = cupy
        self._index = index
        self._matchers = matchers
        self._kernels: dict[str, Any] = {}
        self._compiling = threading.Lock()
        self._threads = threading.local()
        self._proven: set[object] = set()
        with self.active():
            self._share = self._free_bytes() * 9 // (10 * self.in_flight)

    def describe(self) -> str:
        card = self._cupy.cuda.runtime.getDeviceProperties(self._index)
        return (
            f"{card['name'].decode()} (sm_{card['major']}{card['minor']}, "
            f"{card['totalGlobalMem'] / 2**30:.0f} GiB)"
        )

    @contextmanager
    def active(self) -> Iterator[None]:
        """Each thread has its own stream. Its work is complete when it leaves."""
        with self._cupy.cuda.Device(self._index):
            if not hasattr(self._threads, "stream"):
                self._threads.stream = self._cupy.cuda.Stream(non_blocking=True)
            with self._threads.stream:
                yield
                self._threads.stream.synchronize()

    def workspace_bytes(self) -> int:
        return min(self._share, self._free_bytes() * 9 // 10)  # other jobs share the card

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self._cupy.zeros(count, dtype)

    def upload(self, array: NDArray[Any]) -> Any:
        return self._cupy.asarray(array)

    def download(self, array: Any) -> NDArray[Any]:
        return np.asarray(self._cupy.asnumpy(array))

    def address(self, array: Any) -> int:
        if not isinstance(array, self._cupy.ndarray):
            raise TypeError("a kernel on the GPU was given an array on the host")
        return int(array.data.ptr)

    def launch(self, kernel: str, job: NDArray[np.void], teams: int) -> None:
        if teams < 1:
            raise ValueError("CuPy would run an empty grid as one block")
        with self._compiling:
            if kernel not in self._kernels:
                compiled = self._cupy.RawKernel(cuda_source(), kernel, cuda_options(kernel))
                compiled.compile()
                self._kernels[kernel] = compiled
        self._kernels[kernel]((teams,), (TEAM_SIZE,), (job,))

    def match(self, rows: NDArray[np.int64]) -> NDArray[np.int32]:
        return match_rows(rows, map if self._matchers is None else self._matchers.apply)

    def unproven(self, setting: object) -> bool:
        return setting not in self._proven

    def approve(self, setting: object) -> None:
        self._proven.add(setting)

    def _free_bytes(self) -> int:
        pooled = self._cupy.get_default_memory_pool().free_bytes()
        return int(self._cupy.cuda.runtime.memGetInfo()[0] + pooled)


def _keep_cache_writable() -> None:
    """CuPy caches kernels under the home folder, which a cluster may mount read-only."""
    if "CUPY_CACHE_DIR" not in os.environ and not os.access(Path.home(), os.W_OK):
        os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="gpu-hdrg-kernels-")
