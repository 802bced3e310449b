"""The GPU back end, on CuPy. A team is a thread block, and hard subgraphs go to processes."""

import copy
import os
import queue
import re
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arrays import charge_type, on_gpu
from gpu_hdrg.backends.cuda_kernels import CudaKernels, probe
from gpu_hdrg.backends.current_gpu import using_gpu
from gpu_hdrg.backends.device import Device, Job, Launcher, OutOfMemory, Program, Workspace
from gpu_hdrg.backends.staging import StagingBuffers
from gpu_hdrg.backends.workers import WorkerPool

T = TypeVar("T")

_OLDEST = (7, 0)  # before Volta, a warp's threads cannot wait for each other
_SAFE_SHARE = 0.9  # of the free memory
_BATCH_VALUES, _LEAST_BATCH = 1 << 26, 4096  # more shots only delay the first launch
_BATCH_SHARE = 1 / 32  # of the memory, for the inputs and outputs of one batch
_FREEING_SECONDS = 1.0  # the longest that `del decoder` waits for its memory to be freed
# These three apply where shots wait for the host: see `with_spare_teams`.
_OVERSUBSCRIPTION = 8  # the most teams in a launch, for each that the card runs at once
_SPARES_SHARE = 1 / 8  # of the card's memory, which their slots may take
_BUDGET_DIVISOR = 16  # so that a team takes about 4 shots in a launch, and not 60


class _Lease:
    """The stream and the scratch of one batch in flight.

    A stream is never destroyed, because CuPy's pool keeps its freed blocks for it alone.
    """

    def __init__(self, cupy: Any) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.staging = StagingBuffers(cupy, self.stream)
        self.workspace = Workspace()
        self.in_use = threading.Lock()
        self.owner: weakref.ref[object] | None = None  # for whom the scratch was made

    def clear_if_idle(self) -> bool:
        """Lets go of the scratch, unless a batch is using it. Returns whether it did."""
        if not self.in_use.acquire(blocking=False):
            return False
        self.owner = None
        self.workspace.clear()
        self.in_use.release()
        return True


class Cuda(Device):
    """One GPU, as a device."""

    backend = "cuda"
    in_flight = 2  # one batch runs while the host serves the other
    least_capacity_factor = 1

    def __init__(self, cupy: Any, index: int) -> None:
        """Opens the GPU with this index. Raises unless it can run our kernels."""
        super().__init__()
        self.cupy, self.index = cupy, index
        self._process = os.getpid()
        self.matchers: WorkerPool | None = None
        self._card = cupy.cuda.runtime.getDeviceProperties(index)
        if (self._card["major"], self._card["minor"]) < _OLDEST:
            raise RuntimeError("the kernels need sm_{}{} or later".format(*_OLDEST))
        self.kernels = CudaKernels(cupy, self._card)
        self._idle: queue.LifoQueue[_Lease] = queue.LifoQueue()
        self._gathering = threading.Lock()
        with using_gpu(cupy, index):
            self._leases = [_Lease(cupy) for _ in range(self.in_flight)]
        for lease in self._leases:
            self._idle.put(lease)
        with self.lease(self):
            probe(cupy)

    def served_by(self, matchers: WorkerPool | None, chosen_by_auto: bool = False) -> "Cuda":
        """Returns a copy that shares this GPU's leases, and sends hard subgraphs to `matchers`.

        Without matchers, the calling thread does their work.
        """
        served = copy.copy(self)
        served.matchers, served.chosen_by_auto = matchers, chosen_by_auto
        return served

    @contextmanager
    def _take_lease(self, owner: object) -> Iterator[Workspace]:
        with self._idle_lease() as lease, using_gpu(self.cupy, self.index), lease.stream:
            self._thread.staging = lease.staging
            held_before = lease.workspace.held_bytes
            try:
                yield lease.workspace
            finally:
                if lease.workspace.held_bytes != held_before:
                    lease.owner = weakref.ref(owner, lambda _: self._free_if_abandoned(lease))
                # Arrays that a kernel still uses must not go back to the pool.
                lease.stream.synchronize()

    @contextmanager
    def _idle_lease(self) -> Iterator[_Lease]:
        lease = self._idle.get()
        try:
            with lease.in_use:
                yield lease
        finally:
            self._free_if_abandoned(lease)  # its owner may have gone while another borrowed it
            self._idle.put(lease)

    def _free_if_abandoned(self, lease: _Lease) -> None:
        if lease.owner is not None and lease.owner() is None and lease.clear_if_idle():
            self._free_from_another_thread()

    def drop_abandoned(self, workspace: Workspace) -> None:
        workspace.clear()
        self._free_from_another_thread()

    def _free_from_another_thread(self) -> None:
        """Calls `free_unused_memory` in a new thread, and waits a short while for it.

        The garbage collector can call this anywhere, even inside the lock of CuPy's pool. Then the
        wait runs out, and the other thread goes on as soon as that lock is free.
        """
        if self._process == os.getpid() and not sys.is_finalizing():
            thread = threading.Thread(target=self.free_unused_memory, daemon=True)
            thread.start()
            thread.join(_FREEING_SECONDS)

    def free_idle_scratch(self) -> None:
        """Frees the scratch of each lease that has no batch in flight."""
        for lease in self._leases:
            lease.clear_if_idle()
        self.free_unused_memory()

    def free_unused_memory(self) -> None:
        """Gives the free blocks of CuPy's pool back to the GPU.

        Call it straight after dropping a large array. Otherwise the pool splits that block for the
        next small one, and then cannot free it.
        """
        with using_gpu(self.cupy, self.index):
            self.cupy.get_default_memory_pool().free_all_blocks()

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # The driver takes memory of its own to load and launch a kernel.
            ours = isinstance(error, OutOfMemory | self.cupy.cuda.memory.OutOfMemoryError)
            if not ours and not re.search("OUT_OF_MEMORY|ErrorMemoryAllocation", str(error)):
                raise
            self.drop(self.workspace)
            raise OutOfMemory(str(error)) from None

    @contextmanager
    def alone(self) -> Iterator[None]:
        with ExitStack() as stack:
            # Two threads that each have a lease must not wait for each other's. If another is
            # waiting for ours, it has let go of its memory already.
            if self._gathering.acquire(blocking=not self.is_leased):
                stack.callback(self._gathering.release)
                stack.enter_context(self.lease(self))
                for _ in range(self.in_flight - 1):
                    stack.enter_context(self._idle_lease()).workspace.clear()
            self.drop(self.workspace)
            self._thread.is_alone = True
            stack.callback(setattr, self._thread, "is_alone", False)
            yield

    def batch_shots(self, values_per_shot: int) -> int:
        enough = max(_BATCH_VALUES // values_per_shot, _LEAST_BATCH)
        with using_gpu(self.cupy, self.index):
            cached = self.cupy.get_default_memory_pool().free_bytes()
            memory = self._free_bytes() + cached + self._held_bytes()
        return min(int(_BATCH_SHARE * memory) // (4 * values_per_shot), enough)

    def workspace_bytes(self) -> int:
        if getattr(self._thread, "is_alone", False):
            return 0  # the last try has one team's scratch, even for a whole population of chains
        self.free_unused_memory()
        free = self._free_bytes()
        fair_share = (free + self._held_bytes()) / self.in_flight
        return int(_SAFE_SHARE * min(free + self.workspace.held_bytes, fair_share))

    def _held_bytes(self) -> int:
        return sum(lease.workspace.held_bytes for lease in self._leases)

    def _free_bytes(self) -> int:
        """Returns the bytes that CuPy's pool could still take from the GPU.

        It asks each time, as other jobs may share the GPU.
        """
        pool = self.cupy.get_default_memory_pool()
        free = int(self.cupy.cuda.runtime.memGetInfo()[0])
        limit = pool.get_limit() if hasattr(pool, "get_limit") else 0  # CUPY_GPU_MEMORY_LIMIT
        return min(free, max(0, int(limit - pool.total_bytes()))) if limit else free

    def launcher(self, program: Program, job: Job) -> Launcher:
        return self.kernels.launcher(program, job)

    def with_spare_teams(self, launcher: Launcher) -> Launcher:
        """Returns a launcher with more teams than the card runs at once, and a smaller budget.

        A team whose shot waits for the host ends, and leaves the shot in its slot. The card then
        starts a spare team in its place. The small budget keeps the end of a launch from hanging on
        the few teams whose shots happened never to wait.
        """
        if self.kernels.forced_shape is not None:
            return launcher
        affordable = _SPARES_SHARE * self._card["totalGlobalMem"] // launcher.slot_bytes
        teams = min(_OVERSUBSCRIPTION * launcher.most_teams, int(affordable))
        job = launcher.job.copy()
        job["budget"] = max(1, int(job["budget"][0]) // _BUDGET_DIVISOR)
        return replace(launcher, job=job, most_teams=max(teams, launcher.most_teams))

    def empty(self, count: int, dtype: Any) -> Any:
        return self.cupy.empty(count, dtype)

    def zeros(self, count: int, dtype: Any) -> Any:
        return self.cupy.zeros(count, dtype)

    def upload(self, array: Any, dim: int | None = None) -> Any:
        if dim is None or on_gpu(array):
            return self.cupy.asarray(array)
        sent = self.upload_if_in_range(array, dim)
        return self.cupy.asarray(array.astype(charge_type(dim))) if sent is None else sent

    def upload_if_in_range(self, charges: Any, dim: int) -> Any | None:
        return None if on_gpu(charges) else self._thread.staging.send(charges, dim)

    def download(self, array: Any, dim: int | None = None) -> NDArray[Any]:
        if dim is not None:
            array = self.cupy.asarray(array, charge_type(dim))
        return np.asarray(self.cupy.asnumpy(array))

    def address(self, array: Any) -> int:
        if not isinstance(array, self.cupy.ndarray):
            raise TypeError("a kernel on the GPU was given an array on the host")
        return int(array.data.ptr)

    @property
    def host_workers(self) -> int:
        return 1 if self.matchers is None else 2 * self.matchers.workers

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        if self.matchers is None:
            return map(function, items)
        return self.matchers.spread(function, items)
