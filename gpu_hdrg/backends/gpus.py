"""The GPUs that this process can see. Each is tried when it is first wanted."""

import itertools
import os
import threading
from collections.abc import Iterator
from typing import Any

from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cupy_loader import load_cupy, private_folder
from gpu_hdrg.backends.workers import WorkerPool, usable_cores


class Gpus:
    """This process's GPUs, with the reason why any cannot be used."""

    def __init__(self, forked: bool = False) -> None:
        """Starts with no GPU opened.

        `forked` says that a parent had started CUDA, which its children then cannot use.
        """
        self.matchers = WorkerPool(usable_cores())  # for callers that have no pool of their own
        self.matchers.shutdown_with(self)
        self.large_call_seconds = 0.0  # the CPU's time for the calls that a GPU would do faster
        self._forked = forked
        self._lock = threading.RLock()
        self._cupy: Any = None
        self._count: int | None = None
        self._tried: dict[int, Cuda | None] = {}
        self._faults: list[str] = []
        self._thread = threading.local()

    @property
    def started(self) -> bool:
        return self._forked or bool(self._count)

    @property
    def passed_over(self) -> bool:
        """Whether there is a GPU that turned out to be of no use."""
        return self.started and bool(self._faults)

    def usable(self) -> Iterator[Cuda]:
        return filter(None, map(self._open, range(self._visible())))

    def reason(self) -> str:
        """Describes what CuPy found, and what was wrong with the GPUs that were tried."""
        found = [f"CuPy finds {self._count} GPU(s)"] if self._count or not self._faults else []
        text = ", but ".join([*found, *filter(None, ["; ".join(self._faults)])])
        if self._forked and self._faults:
            text += ". CUDA does not survive a fork, so start processes with the method spawn"
        return text

    def describe(self, index: int) -> str:
        card = self._cupy.cuda.runtime.getDeviceProperties(index)
        return (
            f"{card['name'].decode()} (sm_{card['major']}{card['minor']}, "
            f"{card['totalGlobalMem'] / 2**30:.0f} GiB)"
        )

    def free_idle_scratch(self, index: int) -> None:
        """Frees the idle scratch on that GPU, if we have opened it."""
        if gpu := self._tried.get(index):
            gpu.free_idle_scratch()

    def own(self) -> Cuda | None:
        """Returns the calling thread's GPU, or None if none is usable.

        The first call claims the GPU with the fewest claims on this node, and the thread keeps it.
        """
        if not hasattr(self._thread, "gpu"):
            self._thread.gpu = self._claim()
        gpu: Cuda | None = self._thread.gpu
        return gpu

    def _claim(self) -> Cuda | None:
        candidates = list(range(self._visible()))
        if len(candidates) < 2:
            return next(self.usable(), None)
        folder = private_folder()
        for rank in itertools.count():
            for index in list(candidates):
                claim = _locked(os.fspath(folder / f"{self._identity(index)}-{rank}.lock"))
                if claim is None:
                    continue
                if (gpu := self._open(index)) is not None:
                    self._thread.claim = claim  # the lock ends with the thread, or the process
                    return gpu
                candidates.remove(index)
            if not candidates:
                break
        return None

    def _identity(self, index: int) -> str:
        """Returns a name for the GPU that is the same in every process, whichever GPUs it sees."""
        try:
            card = self._cupy.cuda.runtime.getDeviceProperties(index)
        except RuntimeError:  # then it will not open either
            card = {}
        return "gpu-" + "-".join(
            str(card.get(key, index)) for key in ("pciDomainID", "pciBusID", "pciDeviceID")
        )

    def _visible(self) -> int:
        with self._lock:
            if self._count is None:
                self._count = self._look()
            return self._count

    def _look(self) -> int:
        """Loads CuPy, and returns the number of GPUs. If that fails, it notes why and returns 0."""
        try:
            self._cupy = load_cupy()
        except Exception as error:
            missing = isinstance(error, ImportError) and error.name == "cupy"
            self._faults.append(
                "CuPy is not installed" if missing else f"CuPy does not load ({_brief(error)})"
            )
            return 0
        try:
            return int(self._cupy.cuda.runtime.getDeviceCount())
        except (RuntimeError, AttributeError) as error:  # the second, for a half-removed CuPy
            self._faults.append(f"CuPy finds no GPU ({_brief(error)})")
            return 0

    def _open(self, index: int) -> Cuda | None:
        with self._lock:
            if index not in self._tried:
                name = f"GPU {index}"
                try:
                    name += f", {self.describe(index)},"
                    self._tried[index] = Cuda(self._cupy, index)
                except Exception as error:  # the driver, NVRTC and the loader each have their own
                    self._tried[index] = None
                    self._faults.append(f"{name} cannot run our kernels ({_brief(error)})")
            return self._tried[index]


def _locked(path: str) -> object | None:
    """Returns a lock that is held until it is dropped, or None if another process holds it."""
    import filelock  # late, as it is slow to load and only a node of several GPUs needs it

    lock = filelock.FileLock(path, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        return None
    return lock


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


_by_process = [Gpus()]  # keeps a parent's Gpus alive, so that a forked child frees none of them


def gpus() -> Gpus:
    return _by_process[-1]


os.register_at_fork(after_in_child=lambda: _by_process.append(Gpus(gpus().started)))
