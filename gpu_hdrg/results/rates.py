"""Rates from counts."""

import math

Z_95 = 1.959964  # sigmas to each side, in a normal 95% interval


def binomial_interval(hits: int, shots: int, confidence: float = 0.95) -> tuple[float, float]:
    """Clopper and Pearson's interval, which never covers less than it says."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = betaincinv(hits, shots - hits + 1, tail) if hits > 0 else 0.0
    high = betaincinv(hits + 1, shots - hits, 1 - tail) if hits < shots else 1.0
    return float(low), float(high)


def rate_per_round(rate: float, rounds: int, dim: int, logicals: int) -> float | None:
    """The rate that gives `rate`, if rounds and logicals fail independently and errors can cancel.

    None where the logicals are as good as random, which any high rate would explain.
    """
    if rounds == 1:
        return rate
    most = (dim - 1) / dim
    each = _root(rate, logicals) if rate < 1 else 1.0
    if each >= most:
        return None
    return _root(most * _root(each / most, rounds), 1 / logicals)


def _root(rate: float, repeats: float) -> float:
    """1 - (1 - rate)^(1/repeats), with no loss at small rates."""
    return 0.0 - math.expm1(math.log1p(-rate) / repeats)
