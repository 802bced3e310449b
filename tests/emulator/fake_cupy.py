"""The part of CuPy that the driver uses, on emulated GPUs. It has CuPy's traps, and is strict
where CuPy is not.
"""

import ctypes
import importlib.abc
import importlib.util
import os
import threading
import time
import types
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_hdrg.backends.sources import constant, cuda_source, read_source
from tests.emulator.build import BUILDS, library_of
from tests.emulator.device_memory import DeviceArray, OutOfMemoryError, Pool, unwrapped
from tests.emulator.nvrtc import CUPY_ADDS

_ARRAY_FUNCTIONS = (
    *("ascontiguousarray", "cumsum", "rint", "sum", "take", "ones", "where"),
    *("abs", "amax", "copysign", "exp", "log", "maximum", "sqrt"),
)
_STATIC_SHARED, _SHARED_WITHOUT_ASKING = 256, 48 << 10


class CUDARuntimeError(RuntimeError):
    pass


class CompileException(Exception):
    pass


@dataclass(frozen=True)
class Card:
    """By default a tiny one, on which real threads are quick."""

    architecture: int = 80
    memory: int = 1 << 28
    sms: int = 2
    threads_a_block: int = 1
    threads_an_sm: int = 2
    blocks_an_sm: int = 16
    shared: int = 64 << 10
    taken: bool = False  # by another job, which has it to itself


class Launch(NamedTuple):
    kernel: str
    device: int
    stream: object
    teams: int
    threads: int
    shared: int
    job: np.void
    plan_bytes: int
    first: bool  # of its batch


class FakeCupy(types.ModuleType):
    """`cuda` is CUDA's major version, or None where NVRTC is missing. Its 12 is before 12.9."""

    ndarray = DeviceArray

    def __init__(self, *cards, kind="plain", warp=1, cuda=13):
        super().__init__("cupy")
        self.cards, self._kind, self._warp, self._cuda = cards or (Card(),), kind, warp, cuda
        limit = int(os.environ.get("CUPY_GPU_MEMORY_LIMIT", 0))
        self.pools = [Pool(card.memory, limit) for card in self.cards]
        self.launches, self.plans, self.streams = [], 0, 0
        self.copied = Counter()  # bytes, "up" and "down"
        self.before_launch = self.after_launch = lambda job: None
        self.contexts = set()  # the GPUs on which this process has opened one
        self.compiled = []  # the names of the kernels
        self.after_team = None  # if it is set, it is called with the job after each team
        self._process = None  # that started CUDA
        self._here = threading.local()
        fake = self

        class Stream:
            def __init__(self, non_blocking):
                self.device = fake._device()
                self.copying = []  # host arrays that the bus may still read, and their values
                fake.streams += 1

            def __enter__(self):
                assert self.device == fake._device(), "a stream belongs to one device"
                fake._here.stream = self

            def __exit__(self, *_):
                fake._here.stream = None

            def synchronize(self):
                fake._device()
                while self.copying:
                    assert np.array_equal(*self.copying.pop()), "an array changed while it was sent"

        class Device:
            def __init__(self, index):
                self.id = index

            def use(self):
                fake._open(self.id)

            def __enter__(self):
                self._previous = fake._current()
                self.use()

            def __exit__(self, *_):
                fake._open(self._previous)

        class Event:
            def record(self):
                self.device, self.time = fake._device(), time.perf_counter()

        def get_elapsed_time(start, end):
            assert start.device == end.device
            return 1000 * (end.time - start.time)

        self.cuda = types.SimpleNamespace(
            Device=Device,
            Event=Event,
            Stream=Stream,
            alloc_pinned_memory=bytearray,
            get_elapsed_time=get_elapsed_time,
            get_current_stream=lambda: types.SimpleNamespace(synchronize=self._device),
            memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            driver=types.SimpleNamespace(
                occupancyMaxActiveBlocksPerMultiprocessor=self._blocks,
                ctxGetCurrent=lambda: int(hasattr(self._here, "device")),
            ),
            runtime=types.SimpleNamespace(
                getDevice=self._current,
                getDeviceCount=lambda: (self._current(), len(self.cards))[1],
                getDeviceProperties=self._properties,
                memGetInfo=lambda: (self.pool.reported_free(), self.pool.size),
            ),
        )

    def install(self, meta_path):
        """Makes the next `import cupy` give this, after making its cache folder as CuPy does."""
        fake = self

        class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
            def find_spec(self, name, *_):
                return importlib.util.spec_from_loader(name, self) if name == "cupy" else None

            def create_module(self, spec):
                return fake

            def exec_module(self, module):
                fake.cache = os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")
                os.makedirs(os.path.expanduser(fake.cache), exist_ok=True)

        meta_path.insert(0, Importer())
        return self

    def _current(self):
        """A new thread counts as being on GPU 0, though it has no context yet."""
        self._process = self._process or os.getpid()
        if self._process != os.getpid():
            raise CUDARuntimeError("cudaErrorInitializationError: initialization error")
        return getattr(self._here, "device", 0)

    def _open(self, index):
        self._current()
        if self.cards[index].taken:
            raise CUDARuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is busy")
        self.contexts.add(index)
        self._here.device = index

    def _device(self):
        """For a call that needs a context, and so opens one on the current GPU."""
        self._open(self._current())
        return self._here.device

    def _properties(self, index):
        self._current()
        card = self.cards[index]
        return {
            "name": b"Emulated",
            "major": card.architecture // 10,
            "minor": card.architecture % 10,
            "totalGlobalMem": card.memory,
            "warpSize": self._warp,
            "multiProcessorCount": card.sms,
            "sharedMemPerBlockOptin": card.shared,
            "pciDomainID": 0,
            "pciBusID": index,
            "pciDeviceID": 0,
        }

    def _blocks(self, kernel, threads, shared):
        card = self.cards[self._device()]
        by_shared = card.shared // (shared + _STATIC_SHARED)
        return min(card.blocks_an_sm, card.threads_an_sm // threads, by_shared)

    @property
    def pool(self):
        return self.pools[self._device()]

    def get_default_memory_pool(self):
        return self.pool

    def adopt(self, values):
        values = np.asarray(values)
        self.pool.hold(values, getattr(self._here, "stream", None))
        return DeviceArray(self, values, types.SimpleNamespace(id=self._device()))

    def empty(self, shape, dtype):
        array = self.adopt(np.empty(shape, dtype))
        array.values.reshape(-1).view(np.uint8)[: 1 << 24] = 0xA5
        return array

    def zeros(self, shape, dtype):
        return self.adopt(np.zeros(shape, dtype))

    def asarray(self, array, dtype=None):
        if isinstance(array, DeviceArray):
            return array.astype(dtype or array.dtype, copy=False)
        uploaded = self.adopt(np.array(array, dtype))
        self.copied["up"] += uploaded.nbytes
        return uploaded

    def asnumpy(self, array):
        self._current()
        self.copied["down"] += array.nbytes
        return array.values.copy()

    def __getattr__(self, name):
        if name not in _ARRAY_FUNCTIONS:
            raise AttributeError(name)
        return lambda *arrays, **options: self.adopt(
            np.array(getattr(np, name)(*map(unwrapped, arrays), **options), order="C")
        )

    def RawModule(self, *, code, options):
        """As in CuPy, nothing is compiled until a function is asked for."""

        def get_function(name):
            card = self.cards[self._device()]
            if self._cuda is None:
                raise RuntimeError("CuPy failed to load libnvrtc.so.13")
            if card.architecture < (75 if self._cuda >= 13 else 50):
                raise CompileException("nvrtc: error: invalid value for --gpu-architecture (-arch)")
            given = [option.lstrip("-").partition("=")[0] for option in (*options, *CUPY_ADDS)]
            if self._cuda == 12 and len(set(given)) < len(given):
                raise CompileException("nvrtc: error: an option is defined more than once")
            self.compiled.append(name)
            if code == read_source("cuda/probe.cu"):
                return lambda grid, block, arguments: arguments[1].values.fill(arguments[0])
            (build,) = [build for build in BUILDS if build.options == options]
            assert code == cuda_source() and name in (build.entry, f"plan_{build.entry}")
            return _Kernel(self, name, build, card)

        return types.SimpleNamespace(get_function=get_function)


class _Kernel:
    shared_size_bytes, num_regs, local_size_bytes = _STATIC_SHARED, 64, 0

    def __init__(self, cupy, name, build, card):
        self._cupy, self._name, self._card = cupy, name, card
        self._library = ctypes.CDLL(str(library_of(build, cupy._kind, cupy._warp)))
        self.kernel = types.SimpleNamespace(ptr=self)
        largest = self._library[f"largest_{build.entry}"]()
        self.max_threads_per_block = min(card.threads_a_block, largest)
        self.max_dynamic_shared_size_bytes = _SHARED_WITHOUT_ASKING - _STATIC_SHARED

    def __call__(self, grid, block, arguments, shared_mem=0):
        cupy, ((teams,), (threads,)), (job, other) = self._cupy, (grid, block), arguments
        assert teams >= 1 and job.shape == (1,) and threads <= self.max_threads_per_block
        assert self.max_dynamic_shared_size_bytes + _STATIC_SHARED <= max(
            self._card.shared, _SHARED_WITHOUT_ASKING
        )
        assert shared_mem <= min(self.max_dynamic_shared_size_bytes, self._card.shared)
        assert cupy._here.stream is not None, "launched outside a stream of the device's own"
        planning = self._name.startswith("plan_")
        pointers = (ctypes.c_void_p * 2)(
            job.ctypes.data, other.data.ptr if planning else other.ctypes.data
        )
        if planning:
            cupy.plans += 1
        else:
            assert other.shape == (1,) and threads % cupy._warp == 0
            cupy.before_launch(job[0])
            where = (cupy._device(), cupy._here.stream)
            status = (ctypes.c_int64 * 8).from_address(int(job["status"][0]))
            rest = (job[0], other.nbytes, status[constant("kNextShot")] == 0)
            cupy.launches.append(Launch(self._name, *where, teams, threads, shared_mem, *rest))
        launch = self._library[f"launch_{self._name}"]
        if planning or cupy.after_team is None:
            launch(pointers, teams, threads, shared_mem)
        else:
            own, slot_bytes = job.copy(), int(other.view(np.uint8)[8:16].view(np.int64)[0])
            pointers[0] = own.ctypes.data
            for _ in range(teams):
                launch(pointers, 1, threads, shared_mem)
                own["slots"] += slot_bytes
                own["headers"] += 8 * constant("kHeaderWords")
                cupy.after_team(job[0])
        if not planning:
            cupy.after_launch(job[0])
