"""Combines the chances of duplicate columns: faults with one effect on checks and logicals.

The likeliest of them stands for them all.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.problem.graph import Floats, Integers

_LEAST_PRIOR = 1e-300  # of a fault that can happen, but whose duplicate stands for it


def with_duplicates_merged(code: Code, priors: Any) -> Any:
    """Returns the merged priors, shots × faults, where all non-zero values are alike."""
    if not code.view.duplicate_columns:
        return priors
    merged, most = to_host(priors).astype(np.float64), (code.dim - 1) / code.dim
    for duplicates in code.view.duplicate_columns:
        places = _in_each_round(code, duplicates)
        own = merged[:, places]
        whole = most * (1 - (1 - own / most).prod(axis=2, keepdims=True))
        merged[:, places] = _on_the_likeliest(whole, own)
    return merged


def with_values_merged(code: Code, priors: Any, biases: Any) -> tuple[Any, Any]:
    """Returns the merged priors and biases. Biases are shots × faults × (dim-1), or None."""
    if biases is None or not code.view.duplicate_columns:
        return with_duplicates_merged(code, priors), biases
    dim, values = code.dim, np.arange(code.dim)
    priors, biases = to_host(priors).astype(np.float64), to_host(biases).astype(np.float32)
    for duplicates, factors in zip(code.view.duplicate_columns, _factors(code), strict=True):
        places = _in_each_round(code, duplicates)
        own = priors[:, places]
        # By value of the first duplicate: the chance that all together have its effect.
        together = np.broadcast_to(values == 0, (*own.shape[:2], dim))
        for i, factor in enumerate(factors):
            chances = own[..., i, None] / (dim - 1) * biases[:, places[:, i]]
            terms = [
                chances[..., value - 1, None] * np.roll(together, value * factor, axis=2)
                for value in range(1, dim)
            ]
            together = (1 - own[..., i, None]) * together + sum(terms)
        whole = together[..., 1:].sum(axis=2, keepdims=True)
        priors[:, places] = _on_the_likeliest(whole, own)
        for i, factor in enumerate(factors):
            shares = together[..., values[1:] * factor % dim] / np.where(whole > 0, whole, 1)
            biases[:, places[:, i]] = shares * (dim - 1)
    return priors, biases


def _in_each_round(code: Code, faults: list[int]) -> Integers:
    """Returns rounds × faults: the numbers that these faults of the first round have in each."""
    places: Integers = code.layout.layer_faults * np.arange(code.rounds)[:, None] + faults
    return places


def _on_the_likeliest(whole: Floats, own: Floats) -> Floats:
    chosen = own.argmax(axis=2)[..., None] == np.arange(own.shape[2])
    priors: Floats = np.maximum(whole * chosen, _LEAST_PRIOR * (own > 0))
    return priors


@lru_cache(maxsize=8)
def _factors(code: Code) -> list[list[int]]:
    """Returns, for each group of duplicates, the multiple that each is of the first's column."""
    effects = scipy.sparse.csc_array(scipy.sparse.vstack(code.view.matrices())).sorted_indices()
    units = [factor for factor in range(1, code.dim) if np.gcd(factor, code.dim) == 1]

    def entries(fault: int) -> Any:
        return effects.data[effects.indptr[fault] : effects.indptr[fault + 1]]

    def factor_of(fault: int, first: int) -> int:
        return next(u for u in units if (entries(first) * u % code.dim == entries(fault)).all())

    return [[factor_of(f, group[0]) for f in group] for group in code.view.duplicate_columns]
