"""A CSS code from its two check matrices. It finds the logicals."""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.codes.conventions import field_order
from gpu_hdrg.codes.entries import canonical
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.codes.table import checked_name
from gpu_hdrg.problem.echelon import echelon
from gpu_hdrg.problem.graph import Sparse
from gpu_hdrg.problem.problem import MAX_CHECKS

MAX_CSS_QUDITS = 2**14  # the logicals come from dense matrices


def css_code(x_checks: Any, z_checks: Any, dim: Any, L: Any, name: Any, rounds: Any) -> MatrixCode:
    """Checks the arguments of `Code.from_css`, and returns its code."""
    if dim is None:
        dim = field_order("z_checks", z_checks) or field_order("x_checks", x_checks)
    if dim is None:
        raise ValueError("plain check matrices do not say their dim. Pass dim=3, for example.")
    dim = whole_number("dim", dim, 2, MAX_DIM)
    x, z = canonical("x_checks", x_checks, dim), canonical("z_checks", z_checks, dim)
    _check_shapes(x, z)
    _check_commutation(x, z, dim)
    size, name = None if L is None else whole_number("L", L, 1, MAX_CHECKS), checked_name(name)
    # This refuses a dim or a size past the limit, before the work of finding the logicals.
    MatrixCode(z, z[:0], dim, rounds, size, name)
    logicals = z_logicals(x, z, dim)
    if logicals.shape[0] == 0:
        raise ValueError(
            f"these checks encode no qudit at dim {dim}, so no shot could fail. Is dim right?"
        )
    code = MatrixCode(z, logicals, dim, rounds, size, name)
    if size is not None and (bound := code.view.distance_bound()) is not None and bound < size:
        raise ValueError(
            f"L is {size}, but {bound} fault(s) can change a logical and trip no check. Give an L "
            "that is at most the distance, or leave it out."
        )
    return code


def z_logicals(x_checks: Sparse, z_checks: Sparse, dim: int) -> Sparse:
    """Returns generators of the Z operators that commute with the X checks, modulo the Z checks.

    None is in the span of the Z checks and of those before it.
    """
    qudits = z_checks.shape[1]
    stabilisers = echelon(z_checks.astype(np.int16).toarray(), dim)
    # A logical can be multiplied by Z checks until it is zero wherever one of them begins with 1.
    begins_with_one = stabilisers.rows[range(len(stabilisers.leads)), stabilisers.leads] == 1
    free = np.setdiff1d(np.arange(qudits), np.array(stabilisers.leads, int)[begins_with_one])
    solutions = echelon(x_checks[:, free].astype(np.int16).toarray(), dim).null_space()
    candidates = np.zeros((len(solutions), qudits), np.int64)
    candidates[:, free] = solutions
    if begins_with_one.all() and np.all(_last_entries(solutions) == 1):  # as at any prime dim
        return scipy.sparse.csr_array(candidates)
    kept = np.zeros((0, qudits), np.int64)
    spanned = stabilisers
    for candidate in candidates:
        if spanned.remainders(candidate[None]).any():
            kept = np.vstack([kept, candidate])
            spanned = echelon(np.vstack([spanned.rows, candidate]), dim)
    return scipy.sparse.csr_array(kept)


def _last_entries(rows: Any) -> Any:
    return np.array([row[np.flatnonzero(row)[-1]] for row in rows])


def _check_shapes(x: Sparse, z: Sparse) -> None:
    if x.shape[1] != z.shape[1]:
        raise ValueError(
            f"x_checks has {x.shape[1]} columns, but z_checks has {z.shape[1]}. Give each a row "
            "for each check, and a column for each qudit."
        )
    if 0 in z.shape:
        raise ValueError(f"z_checks is {z.shape[0]} × {z.shape[1]}. Give it rows and columns.")
    if max(*x.shape, *z.shape) > MAX_CSS_QUDITS:
        raise ValueError(
            f"the code has {z.shape[1]} qudits and {max(x.shape[0], z.shape[0])} checks of one "
            f"type, past the limit of {MAX_CSS_QUDITS} for finding logicals. Give them to "
            "Code.from_check_matrix, with the Z checks."
        )


def _check_commutation(x: Sparse, z: Sparse, dim: int) -> None:
    products = scipy.sparse.coo_array(x @ z.T)
    if (clashes := np.flatnonzero(products.data % dim)).size:
        first = clashes[np.lexsort((products.col[clashes], products.row[clashes]))[0]]
        raise ValueError(
            f"X check {products.row[first]} and Z check {products.col[first]} do not commute: "
            f"their product is {products.data[first] % dim} modulo {dim}, and not 0. Check dim, "
            "and the signs of the entries."
        )
