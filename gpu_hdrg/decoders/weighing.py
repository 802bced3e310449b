"""The priors and biases by which `bp` and `bp-lsd` weigh faults, with duplicates merged."""

import numpy as np

from gpu_hdrg.codes.code import Code
from gpu_hdrg.noise.duplicates import with_values_merged
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Floats


def decoder_priors(code: Code, noise: Noise, priors: Floats) -> Priors:
    """Returns the decoder's own `priors` and biases, with no axis of shots."""
    biases = noise.biases(code)
    p, merged = with_values_merged(code, priors[None], None if biases is None else biases[None])
    return Priors(p[0], biases=None if merged is None else merged[0].astype(np.float32))


def shot_priors(code: Code, noise: Noise, priors: Priors) -> Priors:
    """Returns those of some shots. Where they have priors alone, the decoder's shifts hold."""
    if priors.p is None or not code.view.duplicate_columns:
        return priors
    biases = priors.biases
    if biases is None and (own := noise.biases(code)) is not None:
        biases = np.tile(own, (len(priors.p), 1, 1))
    p, biases = with_values_merged(code, priors.p, biases)
    return Priors(p, priors.erased, biases)


def one_beats_two(odds: Floats, biases: Floats | None) -> bool:
    """Returns whether any one error is likelier than any two.

    It leaves out the values whose bias is 0. The kernels trust no shortcut that uses one.
    """
    if biases is not None:
        odds = (odds[:, None] * biases)[biases > 0]
    return odds.size > 0 and bool(odds.min() > odds.max() ** 2)
