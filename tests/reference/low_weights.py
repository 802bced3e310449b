"""A failure rate as an exact sum over every error of low weight."""

import itertools

import numpy as np

import gpu_hdrg as hdrg
from tests.reference.shots import fails

PHI_LAMBDA_VALUES = [1 / 8, 1 / 8, 1 / 2, 1 / 8, 1 / 8]


def low_weight_rate(code, name, p, heaviest, p_measure=None, model="qudit"):
    """The sum, and the chance of all the errors that it leaves out."""
    decoder = hdrg.Decoder(code, name, p=p, p_measure=p_measure, model=model, backend="cpu")
    faults = code.check_matrix.shape[1]
    rates = np.full(faults, p)
    rates[code.layout.data_faults :] = p if p_measure is None else p_measure
    shares = np.array(
        PHI_LAMBDA_VALUES if model == "phi-lambda" else [1 / (code.dim - 1)] * (code.dim - 1)
    )
    failing, counted = 0.0, 1.0
    for weight in range(1, heaviest + 1):
        places = np.array(list(itertools.combinations(range(faults), weight)))
        odds = (rates / (1 - rates))[places].prod(axis=1)
        counted += odds.sum()
        for values in itertools.product(range(1, code.dim), repeat=weight):
            errors = np.zeros((len(places), faults), np.int16)
            np.put_along_axis(errors, places, np.array(values), axis=1)
            failing += (
                odds[fails(code, decoder, errors)].sum() * shares[np.array(values) - 1].prod()
            )
    quiet = (1 - rates).prod()
    return failing * quiet, 1 - counted * quiet
