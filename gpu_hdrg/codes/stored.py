"""A code as the arrays that a result file keeps, and a stored point's code and noise."""

import numpy as np
import scipy.sparse

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LATTICES
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.codes.models.model_code import ModelCode
from gpu_hdrg.codes.noise import Noise, carrier
from gpu_hdrg.labels import UNNAMED, Labels, StoredCode

_MATRICES, _PARTS = ("check_matrix", "logicals"), ("data", "indices", "indptr")


def stored_form(code: Code) -> StoredCode | None:
    """Returns None for a lattice, which its labels describe in full."""
    if isinstance(code, ModelCode):
        shape = (code._checks, code._faults, code._logical_count)
        return StoredCode({"model": np.frombuffer(code._packed, np.uint8)}, {".": shape})
    if not isinstance(code, MatrixCode):
        return None
    stored = StoredCode({}, {})
    for name, matrix in zip(_MATRICES, (code._layer_matrix, code._layer_logicals), strict=True):
        stored.shapes[name] = matrix.shape
        stored.arrays.update({f"{name}/{part}": getattr(matrix, part) for part in _PARTS})
    if code._given_rates is not None:
        stored.arrays["rates"] = code._given_rates
    return stored


def code_and_noise(labels: Labels, stored: StoredCode | None) -> tuple[Code, Noise]:
    """Returns what a point of a lattice, or of a user's matrix, was sampled with."""
    L, dim, rounds, p, p_measure = labels.L, labels.dim, labels.rounds, labels.p, labels.p_measure
    assert dim and rounds and p is not None and p_measure is not None
    noise = Noise(labels.model, p, p_measure, p_erase=labels.p_erase)
    if stored is None:
        assert L
        return carrier(LATTICES[labels.code](L, dim, rounds), labels.model), noise
    checks, logicals = (
        scipy.sparse.csr_array(
            tuple(stored.arrays[f"{name}/{part}"] for part in _PARTS), shape=stored.shapes[name]
        )
        for name in _MATRICES
    )
    code = MatrixCode(checks, logicals, dim, rounds, L, labels.name or UNNAMED)
    if code._digest == labels.code_id:  # so it has no rates, whatever a user has put in their place
        return code, noise
    rates = stored.arrays["rates"]
    return MatrixCode(checks, logicals, dim, rounds, L, code.name, rates=rates), noise
