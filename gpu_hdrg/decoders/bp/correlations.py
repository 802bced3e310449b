"""The tables by which a circuit's correlated faults change each other's odds in `bp`."""

from typing import Any

import numpy as np

from gpu_hdrg.decoders.bp.schedule import LANES
from gpu_hdrg.problem.dem.chances import Correlations
from gpu_hdrg.problem.graph import starts_of

_LEAST_CHANCE = 1e-12
_LEAST_SHARE = 1e-4  # of its odds, that a fault keeps when no correlated fault has erred


def correlation_fields(found: Correlations) -> dict[str, Any]:
    """Returns the tables as kernels/belief/correlate.h takes them, in groups of `LANES` faults.

    Each group has as many rows as its member with the most correlated faults. So the faults are
    sorted by that number.
    """
    order = np.argsort(-np.diff(found.together.indptr), kind="stable")
    total, together = np.maximum(found.total, _LEAST_CHANCE), found.together[order]
    counts = np.diff(together.indptr)
    start = starts_of(counts[::LANES])
    own = np.repeat(np.arange(len(counts)), counts)
    rows = start[own // LANES] + np.arange(len(own)) - together.indptr[own]
    faults, weights = (np.zeros((start[-1], LANES), dtype) for dtype in (np.int32, np.float32))
    faults[rows, own % LANES] = together.indices
    weights[rows, own % LANES] = np.maximum(
        together.data / total[order[own]] / total[together.indices], _LEAST_SHARE
    )
    shares = np.maximum(found.alone / total, _LEAST_SHARE)[order]
    return {
        "correlated_order": np.append(order, len(order) + np.arange(LANES)).astype(np.int32),
        "lone_shares": np.append(shares, np.zeros(LANES)).astype(np.float32),
        "correlated_start": start.astype(np.int32),
        "correlated_faults": faults,
        "correlated_weights": weights,
    }
