"""The points that a threshold search can run next, and what they cost."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpu_hdrg.arguments import rounded_rate
from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import rough_slopes
from gpu_hdrg.fit.scaling import Fit

# From the threshold. The near points measure the crossing, and the far ones the curves' shape.
_NEAR_LOGITS, _FAR_LOGITS = 0.12, 0.8
_FEWEST_HITS = 20


class Pair(NamedTuple):
    """Two points of one size, on either side of the threshold, that get the same shots."""

    L: int
    rates: tuple[float, ...]
    work: float  # of one shot at each


def fewest_shots(fit: Fit) -> float:
    """Returns the shots that a new point needs, so that its logit is close to normal."""
    logit = np.clip(fit.logits(Counts.at(fit.law.largest, [fit.p_c]))[0], -4, 4)
    return _FEWEST_HITS * (1 + math.exp(abs(logit)))


def round_step(most: float) -> float:
    """Returns 1, 2 or 5 times a power of ten, up to `most`, so that points have round rates."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(factor * power for factor in (0.5, 1, 2, 5) if factor * power <= most)


def on_grid(p: float, step: float) -> float:
    return rounded_rate(round(p / step) * step)


def pairs_for(fit: Fit, centre: float, costs: Mapping[int, float], limit: float) -> list[Pair]:
    """Returns a near pair for each size, and then a far one for each."""
    pairs, slopes = [], {L: _slope(fit, centre, L) for L in costs}
    for logits in (_NEAR_LOGITS, _FAR_LOGITS):
        for L, cost in costs.items():
            distance = min(logits / slopes[L], centre / 2, (limit - centre) / 2)
            rates = tuple(_rate_near(fit.counts, L, centre, side * distance) for side in (-1, 1))
            pairs.append(Pair(L, rates, 2 * cost))
    return pairs


def _slope(fit: Fit, centre: float, L: int) -> float:
    """Returns the fit's slope, but at least half of what the counts themselves show.

    A poor fit can be flat at its crossing. Its points would lie so far out as to teach it nothing.
    """
    (rough,) = rough_slopes(fit.counts, centre, np.array([L]))
    return float(max(fit.slope(L), rough / 2))


def _rate_near(counts: Counts, L: int, centre: float, distance: float) -> float:
    """Returns a rate about so far from the centre. It prefers one that already has shots."""
    share = (counts.p - centre) / distance
    held = counts.where((counts.L == L) & (share > 0.3) & (share < 1.7))
    if len(held):
        return float(held.p[np.argmax(held.shots)])
    return on_grid(centre + distance, round_step(abs(distance) * 0.8))
