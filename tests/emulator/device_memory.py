"""CuPy's arrays and its memory pool, as the emulated GPUs have them."""

import threading
import types
import weakref
from collections import deque
from dataclasses import dataclass

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


@dataclass(eq=False)
class _Chunk:
    size: int
    block: list  # the chunks of one allocation from the card, in order
    stream: object
    in_use: bool = False


class Pool:
    """One card's. As CuPy's does, it keeps freed blocks for the stream that had them alone, splits
    the smallest that fits to serve a request, and cannot free a block while a part of it is in use.
    """

    def __init__(self, size, limit):
        self.size, self.limit = size, limit
        self.taken = 0  # by other jobs
        self.unreported = 0  # by a job that comes between the question and the allocation
        self.used = self.peak = self.refusals = 0
        self.sizes = []  # of every array that it has served
        self._total = 0
        self._free = set()
        self._released = deque()  # the garbage collector can add to it in the middle of any call
        self._lock = threading.RLock()

    def get_limit(self):
        return self.limit

    def set_limit(self, size):
        self.limit = size

    def used_bytes(self):
        with self._lock:
            self._take_back()
            return self.used

    def free_bytes(self):
        return self._total - self.used_bytes()

    def total_bytes(self):
        return self._total

    def free_all_blocks(self):
        with self._lock:
            self._take_back()
            for chunk in [chunk for chunk in self._free if len(chunk.block) == 1]:
                if chunk in self._free:
                    self._free.remove(chunk)
                    self._total -= chunk.size

    def reported_free(self):
        return self.size - self.taken - self._total

    def hold(self, values, stream):
        size = values.nbytes
        if size == 0:
            return
        with self._lock:
            self._take_back()
            fitting = [c for c in list(self._free) if c.stream is stream and c.size >= size]
            chunk = min(fitting, key=lambda c: c.size) if fitting else self._allocate(size, stream)
            self._free.discard(chunk)
            if chunk.size > size:
                rest = _Chunk(chunk.size - size, chunk.block, stream)
                chunk.block.insert(chunk.block.index(chunk) + 1, rest)
                self._free.add(rest)
            chunk.size, chunk.in_use = size, True
            self.used += size
            self.peak = max(self.peak, self.used)
            self.sizes.append(size)
        weakref.finalize(values, self._released.append, chunk)

    def _allocate(self, size, stream):
        if not self._fits(size):
            self.free_all_blocks()
        if not self._fits(size):
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self._total += size
        chunk = _Chunk(size, [], stream)
        chunk.block.append(chunk)
        return chunk

    def _fits(self, size):
        within_limit = not self.limit or self._total + size <= self.limit
        return within_limit and size <= self.reported_free() - self.unreported

    def _take_back(self):
        """Merges each chunk that was released with its free neighbours."""
        while self._released:
            chunk = self._released.popleft()
            self.used -= chunk.size
            at = chunk.block.index(chunk)
            for other in chunk.block[max(at - 1, 0) : at + 2]:
                if not other.in_use:
                    chunk.size += other.size
                    chunk.block.remove(other)
                    self._free.discard(other)
            chunk.in_use = False
            self._free.add(chunk)


def unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return value.values if isinstance(value, DeviceArray) else value


class DeviceArray:
    """Host code cannot read it, but through `asnumpy`, or as a scalar. It mixes with no other."""

    __array_ufunc__ = None

    def __init__(self, cupy, values, device):
        self._cupy, self.values, self.device = cupy, values, device
        self.data = types.SimpleNamespace(ptr=values.ctypes.data)

    def __getattr__(self, name):
        if name in ("min", "max", "any", "sum"):
            return lambda: self._cupy.adopt(getattr(self.values, name)())
        if name not in ("dtype", "size", "shape", "ndim", "flags", "nbytes"):
            raise AttributeError(name)
        return getattr(self.values, name)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return DeviceArray(self._cupy, self.values[index], self.device)

    def __setitem__(self, index, value):
        self.values[index] = unwrapped(value)

    def set(self, array, stream=None):
        assert (array.shape, array.dtype) == (self.shape, self.dtype)
        assert self.flags.c_contiguous and array.flags.c_contiguous
        self.values[...] = array
        self._cupy.copied["up"] += array.nbytes
        if stream is not None:
            stream.copying.append((array, array.copy()))

    def __float__(self):
        return float(self._cupy.asnumpy(self).item())

    def __int__(self):
        return int(float(self))

    def __bool__(self):
        return bool(float(self))

    def reshape(self, *shape):
        return DeviceArray(self._cupy, self.values.reshape(*shape), self.device)

    def swapaxes(self, one, other):
        return DeviceArray(self._cupy, self.values.swapaxes(one, other), self.device)

    def astype(self, dtype, copy=True):
        kept = not copy and self.dtype == dtype
        return self if kept else self._cupy.adopt(self.values.astype(dtype))


def _operator(name):
    return lambda self, other: self._cupy.adopt(getattr(self.values, name)(unwrapped(other)))


_BOTH_WAYS = ("add", "sub", "mul", "truediv")
_ONE_WAY = ("mod", "floordiv", "matmul", "ne", "or")
for _name in (*_BOTH_WAYS, *(f"r{name}" for name in _BOTH_WAYS), *_ONE_WAY):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))
