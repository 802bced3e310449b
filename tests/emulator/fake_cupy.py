"""The part of CuPy that the driver uses, on emulated devices. It is strict where CuPy is not."""

import ctypes
import threading
import types
import weakref
from contextlib import contextmanager

import numpy as np

from gpu_hdrg.backends.sources import cuda_options, cuda_source


class DeviceArray:
    """Host code cannot read it, but through `asnumpy`."""

    def __init__(self, values):
        self.values = values
        self.dtype, self.size, self.flags = values.dtype, values.size, values.flags
        self.data = types.SimpleNamespace(ptr=values.ctypes.data)

    def __getitem__(self, index):
        return DeviceArray(self.values[index])

    def __setitem__(self, index, value):
        self.values[index] = value

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")


class OutOfMemoryError(MemoryError):
    pass


class FakeCupy(types.ModuleType):
    ndarray = DeviceArray

    def __init__(self, library, gpus=1, memory=1 << 28):
        super().__init__("cupy")
        self.library = ctypes.CDLL(str(library))
        self.memory = self.reported = memory
        self.used = self.downloaded = self.refusals = 0
        self.launches = []
        self.after_launch = lambda job: None
        self._here = threading.local()
        self._lock = threading.RLock()
        runtime = types.SimpleNamespace(
            getDeviceCount=lambda: gpus,
            memGetInfo=lambda: (self.reported - self.used, self.reported),
            getDeviceProperties=lambda index: {
                "name": b"Emulated",
                "major": 8,
                "minor": 0,
                "totalGlobalMem": memory,
            },
        )
        here = self._here

        class Stream:
            def __init__(self, non_blocking):
                self.device = here.device

            def __enter__(self):
                assert self.device == here.device, "a stream belongs to one device"
                here.stream = self

            def __exit__(self, *_):
                here.stream = None

            def synchronize(self):
                assert here.stream is self

        self.cuda = types.SimpleNamespace(runtime=runtime, Device=self._device, Stream=Stream)

    @contextmanager
    def _device(self, index):
        self._here.device = index
        yield
        self._here.device = None

    def get_default_memory_pool(self):
        return types.SimpleNamespace(free_bytes=lambda: 0)

    def _allocate(self, values):
        assert self._here.stream is not None, "allocated outside the device's own stream"
        with self._lock:
            if self.used + values.nbytes > self.memory:
                self.refusals += 1
                raise OutOfMemoryError
            self.used += values.nbytes
        weakref.finalize(values, self._release, values.nbytes)
        return DeviceArray(values)

    def _release(self, size):
        with self._lock:
            self.used -= size

    def zeros(self, count, dtype):
        return self._allocate(np.zeros(count, dtype))

    def asarray(self, array):
        return self._allocate(np.array(array))

    def asnumpy(self, array):
        self.downloaded += array.values.nbytes
        return array.values.copy()

    def RawKernel(self, code, name, options):
        assert (code, options) == (cuda_source(), cuda_options(name))

        def launch(grid, block, arguments):
            (job,) = arguments
            assert grid[0] >= 1 and job.shape == (1,)
            self.launches.append((name, self._here.device, self._here.stream, grid, job))
            self.library[f"launch_{name}"](ctypes.c_void_p(job.ctypes.data), grid[0], block[0])
            self.after_launch(job[0])

        launch.compile = lambda: None
        return launch
