"""PyMatching on a code's own graph, where charges are bits."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from gpu_hdrg.problem.graph import Sparse

LEAST_P = 1e-12  # keeps weights finite


def parity_graph(checks: Sparse, weights: NDArray[Any], faults: Sparse = None) -> Any:
    """Returns a `pymatching.Matching` for a check matrix. Of parallel edges it keeps the lightest.

    `faults` says which faults each edge stands for: by default, just its own.
    """
    import pymatching

    def binary(matrix: Sparse) -> Sparse:
        return scipy.sparse.csc_matrix(matrix, dtype=np.uint8)

    if faults is None:
        faults = scipy.sparse.identity(checks.shape[1])
    return pymatching.Matching.from_check_matrix(
        binary(checks),
        weights=weights,
        faults_matrix=binary(faults),
        use_virtual_boundary_node=True,
    )
