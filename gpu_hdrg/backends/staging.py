"""Sends charges from a NumPy array to a GPU, reading each value only once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg import _native
from gpu_hdrg.arrays import charge_type

CHUNK_BYTES = 1 << 21  # small enough to stay in the cache, and long beside the cost of a call


class StagingBuffers:
    """Two buffers of pinned memory for one stream. The bus reads one while we fill the other."""

    def __init__(self, cupy: Any, stream: Any) -> None:
        self._cupy, self._stream = cupy, stream
        self._buffers = [
            np.frombuffer(cupy.cuda.alloc_pinned_memory(CHUNK_BYTES), np.uint8, CHUNK_BYTES)
            for _ in range(2)
        ]

    def send(self, charges: NDArray[Any], dim: int) -> Any | None:
        """Returns the charges on the GPU, in the narrowest type that holds them.

        Returns None unless they are contiguous integers, all from 0 to dim - 1.
        """
        is_plain = charges.flags.c_contiguous and charges.flags.aligned and charges.dtype.isnative
        if not is_plain or charges.dtype.kind not in "biu":
            return None
        limit = dim
        if charges.dtype == np.int8:  # it is read as unsigned, so a negative value is 128 or more
            limit = min(dim, 128)
        elif charges.dtype == np.bool_:
            limit = 2
        values, sent = charges.reshape(-1), self._cupy.empty(charges.size, charge_type(dim))
        length = CHUNK_BYTES // sent.dtype.itemsize
        for start in range(0, len(values), length):
            chunk = values[start : start + length]
            buffer = self._buffers[0].view(sent.dtype)[: len(chunk)]
            if not _native.pack_charges(chunk, buffer, limit):
                return None
            # Once the other buffer has been sent, it is free to be filled next.
            self._stream.synchronize()
            sent[start : start + length].set(buffer, self._stream)
            self._buffers.reverse()
        return sent.reshape(charges.shape)
