"""The tables with which `bp` explains a shot by one or two of a circuit's mechanisms.

Any other logical value then needs the rest of the distance in mechanisms. The explanation is taken
unless that many could be far likelier. kernels/belief/few_mechanisms.h has the search.
"""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.problem.dem.lines import distinct_rows
from gpu_hdrg.problem.graph import Floats, Integers, Sparse

_MOST_FAULTS, _MOST_MECHANISMS = constant("kMostMechanismFaults"), 1 << constant("kMechanismBits")
# An explanation may be this much less likely than the likeliest faults that could rival it. Those
# seldom lie together, so the bound on their chance is loose: on surface codes of distance 3 and 5,
# up to p = 0.01, any value from 1 down to 1e-20 gives the same number of failures.
_RIVAL_MARGIN = 1e-3
_HIGHEST_PRIOR = 0.25  # with likelier faults, few mechanisms are no likelier than many


def mechanism_fields(code: ModelCode) -> dict[str, Any]:
    """Returns the search's part of the kernel's job, which is empty where it does not apply."""
    distance, priors = code.graph.distance_bound(), code.priors
    if distance is None or distance < 3 or priors.max() > _HIGHEST_PRIOR:
        return {}
    faults, chances = _distinct_mechanisms(code)
    if len(chances) > _MOST_MECHANISMS:
        return {}
    checks = scipy.sparse.csr_array(faults @ code.check_matrix.T.sign())
    by_check = scipy.sparse.csr_array(checks.T)
    lightest = np.sort(weights_of(priors[observed_faults(code)]))
    heaviest = [lightest[: distance - size].sum() + weights_of(_RIVAL_MARGIN) for size in (1, 2)]
    tables = {
        "mechanism_weights": weights_of(chances),
        "mechanism_fault_start": faults.indptr,
        "mechanism_faults": faults.indices,
        "mechanism_check_start": checks.indptr,
        "mechanism_checks": checks.indices,
        "check_mechanism_start": by_check.indptr,
        "check_mechanisms": by_check.indices,
    }
    return {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()} | {
        "most_mechanisms": min(2, (distance - 1) // 2),
        "heaviest_single": int(heaviest[0]),
        "heaviest_pair": int(heaviest[1]),
        "most_mechanism_checks": int(np.diff(checks.indptr).max()),
        "free_values": int(code.opened.model.uniform),
    }


def observed_faults(code: ModelCode) -> Any:
    """Returns a mask of the faults on which a rival can lie: those that bear on an observable."""
    return code.check_matrix.T @ code.graph.edges.observed_checks() > 0


def _distinct_mechanisms(code: ModelCode) -> tuple[Sparse, Floats]:
    """Returns mechanisms × faults, and their chances. Those with the same faults count as one.

    The first has no faults, and stands for no mechanism.
    """
    model, lines, edges = code.opened
    faults = scipy.sparse.csr_array(lines.held @ edges.flows.sign()).sign().sorted_indices()
    sizes = np.diff(faults.indptr)
    kept = np.flatnonzero((sizes > 0) & (sizes <= _MOST_FAULTS))
    distinct, places = distinct_rows(faults[kept])
    nothing = scipy.sparse.csr_array((1, faults.shape[1]), dtype=np.int64)
    chances = np.append(1.0, np.minimum(np.bincount(places, model.chances[kept]), 1))
    return scipy.sparse.csr_array(scipy.sparse.vstack([nothing, distinct])), chances


def weights_of(chances: Any) -> Integers:
    """Returns -log2 of each chance, in 256ths and to within 0.09.

    It is read from a float's bits, so every machine agrees.
    """
    bits = np.asarray(chances, np.float32).view(np.int32).astype(np.int64)
    weights: Integers = (int(np.float32(1).view(np.int32)) - bits) >> 15
    return weights
