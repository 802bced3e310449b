"""One type of non-Abelian anyon of D4 on the honeycomb torus, matched with and without its heralds.

It is a simpler form of the model of Jing, Sala, Jiang and Verresen (2025): see
docs/experiments.md. `python heralded_d4.py` finds both thresholds.
"""

import functools

import numpy as np
import scipy.sparse

import gpu_hdrg as hdrg

K = 8  # a herald is worth a detour of 2K edges. A larger K only slows the matching.


@functools.cache
def honeycomb(L):
    """Each of L × L cells has two vertices. The first has an edge to the second of its own cell,
    of the cell to its left, and of the cell above.
    """
    cell = np.arange(L * L).reshape(L, L)
    first = np.tile(cell.ravel(), 3)
    second = L * L + np.stack([cell, np.roll(cell, 1, axis=1), np.roll(cell, 1, axis=0)]).ravel()
    edges = np.tile(np.arange(3 * L * L), 2)
    checks = scipy.sparse.csr_array((np.ones_like(edges), (np.append(first, second), edges)))
    logicals = np.zeros((2, 3, L, L), int)
    logicals[0, 1, :, 0] = logicals[1, 2, 0, :] = 1
    return hdrg.Code.from_check_matrix(checks, 2, logicals=logicals.reshape(2, -1), L=L)


def priors_from(heralds, code):
    """The weight of an edge, which is its log odds in any one unit, falls by K at each herald."""
    weights = 1 - K * (heralds @ code.check_matrix)
    return 1 / (1 + np.exp(10 * weights / K))


def d4(L, p, shots, rng, heralds):
    code = honeycomb(L)
    errors = rng.random((shots, 3 * L * L)) < p
    touching = errors @ code.check_matrix.T
    seen = (touching == 2) & (rng.random(touching.shape) < 0.5)
    priors = priors_from(seen, code) if heralds else None
    flips = hdrg.Decoder(code, "mwpm").predict_batch(touching % 2, p=priors)
    return (flips != errors @ code.logicals.T % 2).any(axis=1)


if __name__ == "__main__":
    both, out = [functools.partial(d4, heralds=on) for on in (False, True)], "heralded_d4.h5"
    search = {"p": 0.18, "L": [6, 12, 24, 48], "precision": 0.002, "seed": 1}
    for fit in hdrg.find_threshold(experiment=both, out=out, **search):
        print(f"{fit['name']}: p_c = {fit['p_c']:.4f} [{fit['low']:.4f}, {fit['high']:.4f}]")
    hdrg.plot(out, out="heralded_d4.png")
