"""The Φ-Λ model as an experiment of your own, in NumPy. Run it to find its threshold.

Charges are those of Z_6: 3 is a Λ, and 1, 2, 4 and 5 are Φs. The decoder is told where the Φs are,
and whether each fusion left a Φ, but never a charge.
"""

import functools

import numpy as np

import gpu_hdrg as hdrg


@functools.lru_cache(maxsize=4)
def tools(L, p):
    code = hdrg.ToricCode(L, 6)
    return code, hdrg.Decoder(code, p=p, model="phi-lambda")


def lambda_priors(crossed, L, p):
    """A Φ leaves a Λ half of the time. It may have gone round a square by the other way."""
    across, down = crossed.reshape(-1, 2, L, L).transpose(1, 0, 2, 3).astype(int)
    sides = across + np.roll(across, -1, axis=1) + down + np.roll(down, -1, axis=2)
    square = np.array([0, 0, 0.2, 0.6, 0.6])[sides]
    beside = [np.maximum(square, np.roll(square, 1, axis)) for axis in (1, 2)]
    held_a_phi = np.maximum(np.stack(beside, axis=1).reshape(crossed.shape), crossed)
    plain = p / (2 - p)
    return (plain + (0.5 - plain) * held_a_phi).astype(np.float32)


def failures_of(errors, L, p):
    code, decoder = tools(L, p)
    charges = errors @ code.check_matrix.T % 6
    left, crossed = errors.copy(), np.zeros(errors.shape, bool)

    def fuse(moves):
        moved = charges[moves.shot, moves.source]
        charges[moves.shot, moves.source] = 0
        charges[moves.shot, moves.target] += moved
        move, fault, sign = moves.steps()
        np.subtract.at(left, (moves.shot[move], fault), sign * moved[move])
        crossed[moves.shot[move], fault] = True
        return charges[moves.shot, moves.target] % 3 == 0

    decoder.decode_anyons_batch(charges % 3 != 0, fuse)
    pairing = hdrg.Decoder(hdrg.ToricCode(L, 2), "bp", p=p / (2 - p))
    flips = pairing.predict_batch(charges % 6 == 3, p=lambda_priors(crossed, L, p))
    return ((left @ code.logicals.T - 3 * flips) % 6).any(axis=1)


def phi_lambda(L, p, shots, rng):
    chances = [1 - p, p / 8, p / 8, p / 2, p / 8, p / 8]
    return failures_of(rng.choice(6, (shots, 2 * L * L), p=chances), L, p)


if __name__ == "__main__":
    out = "phi_lambda.h5"
    (fit,) = hdrg.find_threshold(experiment=phi_lambda, precision=0.003, seed=1, out=out)
    print(f"p_c = {fit['p_c']:.4f} [{fit['low']:.4f}, {fit['high']:.4f}]")
    hdrg.plot(out, out="phi_lambda.png")
