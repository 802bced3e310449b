"""Rebuilds a code from what a result file keeps of it."""

import scipy.sparse

from gpu_hdrg.codes.built_in import BUILT_IN_CODES
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.matrix import STORED_MATRICES, STORED_PARTS, MatrixCode
from gpu_hdrg.labels import UNNAMED, Labels, StoredCode


def restored_code(labels: Labels, stored: StoredCode | None) -> Code:
    """Returns the code of a stored point: a lattice, or a user's matrix."""
    L, dim, rounds = labels.L, labels.dim, labels.rounds
    assert dim and rounds
    if stored is None:
        assert L
        return BUILT_IN_CODES[labels.code](L, dim, rounds)
    checks, logicals = (
        scipy.sparse.csr_array(
            tuple(stored.arrays[f"{name}/{part}"] for part in STORED_PARTS),
            shape=stored.shapes[name],
        )
        for name in STORED_MATRICES
    )
    code = MatrixCode(checks, logicals, dim, rounds, L, labels.name or UNNAMED)
    if code.digest == labels.code_id:  # then it was made without rates, so ignore any stored ones
        return code
    if (rates := stored.arrays.get("rates")) is None:
        raise ValueError(
            f"the stored code {labels.code_id} is damaged. Restore a copy of its file."
        )
    return MatrixCode(checks, logicals, dim, rounds, L, code.name, rates=rates)
