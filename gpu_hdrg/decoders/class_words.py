"""Packs each fault's entries in the logicals into a word. Sums of those tell classes apart."""

from typing import Any

import numpy as np

from gpu_hdrg.problem.graph import Integers, Sparse

_BITS_UP_TO_DIM = {2: 1, 8: 4, 128: 8, 32768: 16}  # of a digit, as in kernels/core/digits.h


def class_words(logicals: Sparse, dim: int) -> Any:
    """Returns a word for each fault.

    If the logicals do not fit in one, fixed random sums of them stand in. Two classes then seldom
    share a word.
    """
    bits = next(bits for most, bits in _BITS_UP_TO_DIM.items() if dim <= most)
    count, room = logicals.shape[0], 64 // bits
    sums = np.eye(count, dtype=np.int64) if count <= room else _random_sums(room, count, dim)
    words = np.zeros(logicals.shape[1], np.uint64)
    for place, factors in enumerate(sums):
        words |= (logicals.T @ factors % dim).astype(np.uint64) << np.uint64(bits * place)
    return words


def _random_sums(rows: int, columns: int, dim: int) -> Integers:
    raw = np.random.Philox(key=0).random_raw(rows * columns)  # which no version of NumPy changes
    factors: Integers = (raw % np.uint64(dim)).astype(np.int64).reshape(rows, columns)
    return factors
