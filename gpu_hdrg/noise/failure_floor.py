"""A lower bound on the failure rate, against which estimates of rare rates are checked."""

import math

import numpy as np

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.labels import CIRCUIT, DEPOLARIZING, PHI_LAMBDA
from gpu_hdrg.noise.noise import Noise


def log_failure_floor(code: Code, noise: Noise) -> float:
    """Returns the logarithm of a failure rate that no decoder can beat.

    Split a logical loop in two: both parts have one syndrome, so a decoder fails on one.
    """
    if noise.model == CIRCUIT:  # whose faults need not be able to err alone
        return -math.inf
    p = float(noise.rates(code)[: code.halves.single.layout.data_faults].min())
    if (length := code.view.distance_bound()) is None:
        return -math.inf
    # The rarest value has one in so many errors. Under Φ-Λ, each of four Φs has an eighth.
    values = {PHI_LAMBDA: 8, DEPOLARIZING: code.dim**2 - 1}.get(noise.model, code.dim - 1)
    splits = math.comb(length, length // 2) // (2 - length % 2)
    odds = p / (1 - p) / values  # of the rarest value
    if noise.shifts is not None:
        odds *= values * float(noise.shifts.chances.min())
    if odds == 0:
        return -math.inf
    quiet = float(np.log1p(-noise.draws(code)).sum())
    loops = code.dim - 1  # each value makes another
    if noise.model == PHI_LAMBDA or code.why_no_graph is not None:
        loops = 1
    if isinstance(code, LatticeCode) and length > 2:  # which has L straight ones for each logical
        loops *= length * code.num_logicals * code.rounds
    return math.log(loops * splits) + (length + 1) // 2 * math.log(odds) + quiet
