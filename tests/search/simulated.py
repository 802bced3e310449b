"""Runs a threshold search on a formula, in place of a decoder."""

import numpy as np
from scipy.special import expit

from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.search.threshold_search import ThresholdSearch
from gpu_hdrg.sweep.search_settings import ThresholdSettings

P_C = 0.123


def rate(L, p, shift=0.0, lift=0.0):
    """Like mwm's, in a shape that the fit does not assume. Crossings drift by about shift / L."""
    x = 3.7 * (p - P_C - shift / L) * L ** (1 / 1.5)
    return 0.44 * (1 + np.tanh(x - 0.4 + lift / L**2))


def lifted_rate(L, p, lift, omega):
    """Like abcb's: small codes fail more, and L = 8 and 16 cross a tenth above the threshold."""
    x = 6.3 * (p - P_C) * L ** (1 / 1.45)
    return 0.96 * expit(x - 0.06 * min(x, 3) ** 2 - 1.5 + lift * L**-omega)


def wayward_rate(L, p, law):
    """Crossings that drift by no one power of L."""
    lift = {
        "opposite powers": 2.5 / L**0.5 - 7 / L**1.2,
        "crossover": 0.5 / (1 + (L / 40) ** 2),
        "logarithm": 2 / np.log(L),
    }[law]
    return 0.96 * expit(6.3 * (p - P_C) * L ** (1 / 1.45) - 1 + lift)


def search(seed, model, rows=None, seconds_a_check=1e-9, **settings):
    """Returns the fit, and the rows by point, which a later call can take up."""
    generator, rows = np.random.default_rng(seed), dict(rows or {})
    (aim,) = ThresholdSettings.parse({"dim": 3} | settings, Inputs())
    hunt = ThresholdSearch(aim)
    while stage := hunt.advance(list(rows.values()), 1):
        for point, shots in stage.items():
            row = rows.get(point, point.labels.as_row() | {"shots": 0, "errors": 0, "seconds": 0.0})
            rows[point] = row | {
                "shots": row["shots"] + shots,
                "errors": row["errors"] + int(generator.binomial(shots, model(row["L"], row["p"]))),
                "seconds": row["seconds"] + seconds_a_check * shots * point.checks,
            }
    return hunt.result(), rows
