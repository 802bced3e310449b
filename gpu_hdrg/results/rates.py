"""Computes failure rates, and their intervals, from counts."""

import math

Z_95 = 1.959964  # sigmas to each side, in a normal 95% interval


def binomial_interval(hits: int, shots: int, confidence: float = 0.95) -> tuple[float, float]:
    """Returns the Clopper-Pearson interval, whose coverage is at least `confidence`."""
    tail = (1 - confidence) / 2
    low = _beta_quantile(hits, shots - hits + 1, tail) if hits > 0 else 0.0
    high = _beta_quantile(hits + 1, shots - hits, 1 - tail) if hits < shots else 1.0
    return low, high


def _beta_quantile(a: int, b: int, share: float) -> float:
    """Returns the quantile `share` of the distribution Beta(a, b).

    SciPy's inverse is far off where a or b is 1000 and the other is large, so it is checked.
    """
    from scipy.special import betainc, betaincinv

    guess = float(betaincinv(a, b, share))
    if abs(betainc(a, b, guess) - share) < 1e-9 * min(share, 1 - share):
        return guess
    from scipy.optimize import brentq

    return float(brentq(lambda x: betainc(a, b, x) - share, 0, 1, xtol=1e-300, maxiter=1000))


def rate_per_round(rate: float, rounds: int, dim: int, logicals: int) -> float | None:
    """Returns the failure rate of one round that gives `rate` over all the rounds.

    It assumes that rounds and logicals fail independently, and that errors can cancel. Returns None
    where the logicals are as good as random, which any high rate would explain.
    """
    if rounds == 1:
        return rate
    most = (dim - 1) / dim
    each = _root(rate, logicals) if rate < 1 else 1.0
    if each >= most:
        return None
    return _root(most * _root(each / most, rounds), 1 / logicals)


def _root(rate: float, repeats: float) -> float:
    """Returns 1 - (1 - rate)^(1/repeats), with no loss of precision at small rates."""
    return 0.0 - math.expm1(math.log1p(-rate) / repeats)
