"""A code as the arrays that a result file keeps, and back."""

import numpy as np
import scipy.sparse

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LATTICES
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.labels import UNNAMED, Labels, StoredCode

_MATRICES, _PARTS = ("check_matrix", "logicals"), ("data", "indices", "indptr")


def stored_form(code: Code) -> StoredCode | None:
    """Returns None for a lattice, which its labels describe in full."""
    if isinstance(code, ModelCode):
        shape = (code.num_checks, code.num_faults, code.num_logicals)
        return StoredCode({"model": np.frombuffer(code.packed, np.uint8)}, {".": shape})
    if not isinstance(code, MatrixCode):
        return None
    stored = StoredCode({}, {})
    for name, matrix in zip(_MATRICES, (code.layer_matrix, code.layer_logicals), strict=True):
        stored.shapes[name] = matrix.shape
        stored.arrays.update({f"{name}/{part}": getattr(matrix, part) for part in _PARTS})
    if code.given_rates is not None:
        stored.arrays["rates"] = code.given_rates
    return stored


def restored_code(labels: Labels, stored: StoredCode | None) -> Code:
    """Returns the lattice, or the user's matrix, that a stored point is of."""
    L, dim, rounds = labels.L, labels.dim, labels.rounds
    assert dim and rounds
    if stored is None:
        assert L
        return LATTICES[labels.code](L, dim, rounds)
    checks, logicals = (
        scipy.sparse.csr_array(
            tuple(stored.arrays[f"{name}/{part}"] for part in _PARTS), shape=stored.shapes[name]
        )
        for name in _MATRICES
    )
    code = MatrixCode(checks, logicals, dim, rounds, L, labels.name or UNNAMED)
    if code.digest == labels.code_id:  # so it has no rates, whatever a user has put in their place
        return code
    rates = stored.arrays["rates"]
    return MatrixCode(checks, logicals, dim, rounds, L, code.name, rates=rates)
