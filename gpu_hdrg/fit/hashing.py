"""The hashing bound: an entropic estimate of the best threshold that any decoder could have."""

import math

from gpu_hdrg.arguments import MAX_DIM, whole_number


def hashing_bound(dim: int) -> float:
    """The p at which one qudit's error has the entropy log(dim) / 2.

    Example:
        >>> round(hdrg.hashing_bound(2), 3)
        0.11
    """
    from scipy.optimize import brentq

    dim = whole_number("dim", dim, 2, MAX_DIM)

    def surplus(p: float) -> float:
        return -p * math.log(p / (dim - 1)) - (1 - p) * math.log1p(-p) - math.log(dim) / 2

    return float(brentq(surplus, 1e-9, 0.5, xtol=1e-14))
