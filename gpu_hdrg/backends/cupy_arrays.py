"""Works on users' own arrays, which may be CuPy's, on whichever GPU holds them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar

import numpy as np

from gpu_hdrg.arrays import gpu_of, library_of, on_gpu
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.current_gpu import using_gpu
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.gpus import gpus

T = TypeVar("T")


def using_gpu_of(array: Any) -> AbstractContextManager[None]:
    """Makes the array's GPU the current one. For a NumPy array it does nothing."""
    return using_gpu(library_of(array), gpu_of(array)) if on_gpu(array) else nullcontext()


def with_memory_for(purpose: str, array: Any, work: Callable[[], T]) -> T:
    """Returns `work()`, which allocates where `array` is and cannot be cut into batches.

    If the GPU is too full, it frees our idle scratch there, and tries once more.
    """
    if not on_gpu(array):
        return work()
    out_of_memory = library_of(array).cuda.memory.OutOfMemoryError
    with using_gpu_of(array):
        with suppress(out_of_memory):
            return work()
        gpus().free_idle_scratch(gpu_of(array))
        try:
            return work()
        except out_of_memory as error:
            raise MemoryError(
                f"the GPU has too little free memory for {purpose} ({error}). Decode fewer shots "
                "in a call, or give NumPy arrays, whose results are kept on the host."
            ) from None


def empty_results(rows: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """Returns an array for the results of `rows`, on the host or on their GPU."""
    purpose = f"the results of {len(rows):,} shots"
    return with_memory_for(purpose, rows, lambda: library_of(rows).empty(shape, dtype))


def store(results: Any, batch: slice, values: Any, device: Device, dim: int | None = None) -> None:
    """Copies a batch's values into the results. With `dim` they are charges."""
    if not on_gpu(results):
        results[batch] = device.download(values, dim) if on_gpu(values) else values
    elif on_gpu(values):
        results[batch] = values
    else:  # this takes no memory on the GPU
        results[batch].set(np.ascontiguousarray(values, results.dtype))
        library_of(results).cuda.get_current_stream().synchronize()


def wait_until_ready(name: str, array: Any, device: Device) -> None:
    """Waits for the caller's CUDA stream, as our own streams do not wait for it.

    Raises if the array is on another GPU than `device`.
    """
    if not on_gpu(array):
        return
    index = gpu_of(array)
    if isinstance(device, Cuda) and device.index != index:
        raise ValueError(
            f"the {name} are on GPU {index}, but the decoder is on "
            f"GPU {device.index}. Copy them there, or start Python with "
            f"CUDA_VISIBLE_DEVICES={index}."
        )
    with using_gpu_of(array):
        library_of(array).cuda.get_current_stream().synchronize()
