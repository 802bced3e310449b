"""Makes a GPU the calling thread's current one, without opening a context on any other."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def using_gpu(cupy: Any, index: int) -> Iterator[None]:
    """Makes this GPU current, and afterwards goes back to the thread's last one, if it had one.

    CuPy's own `with Device(index)` always goes back, and a new thread counts as being on GPU 0.
    That opens a context there, which fails if another job has that card to itself.
    """
    previous = cupy.cuda.runtime.getDevice()
    goes_back = previous != index and cupy.cuda.driver.ctxGetCurrent() != 0
    cupy.cuda.Device(index).use()
    try:
        yield
    finally:
        if goes_back:
            cupy.cuda.Device(previous).use()
