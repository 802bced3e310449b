"""Recognises invalid logical operators in a user's code. They would give wrong failure rates."""

import numpy as np

from gpu_hdrg.problem.cycles import Cycle, face_length
from gpu_hdrg.problem.echelon import echelon
from gpu_hdrg.problem.graph import Sparse
from gpu_hdrg.problem.matrix_view import MatrixView
from gpu_hdrg.problem.table_graph import TableGraph

_MOST_DENSE_ENTRIES = 1 << 22  # of a matrix that is eliminated, in about a second
_WHICH_TYPE = "Give the logicals that detect these faults: with Z checks, the Z logicals."


def check_logicals(
    matrix: Sparse, logicals: Sparse, view: TableGraph | MatrixView, dim: int, L: int | None
) -> None:
    """Refuses logicals that can never fail, or that suspiciously few faults can change.

    `L` is the distance that the user states, if any.
    """
    if isinstance(view, TableGraph):
        lengths = [cycle.length for cycle in view.short_cycles]
        idle = [row for row, cycle in enumerate(view.short_cycles) if cycle == Cycle(None, True)]
    else:
        lengths = view.short_errors
        idle = _sums_of_checks(matrix, logicals, dim) if None in lengths else []
    if idle:
        raise ValueError(
            f"logical {idle[0]} is zero or a sum of checks at dim {dim}, so it can never fail "
            f"({len(idle)} of the {logicals.shape[0]} logicals are). {_WHICH_TYPE}"
        )
    short = [(n, row) for row, n in enumerate(lengths) if n and (L is None or n < L)]
    for length, row in short:
        if _is_of_other_type(matrix, logicals[[row]], dim, length):
            raise ValueError(
                f"{_unseen(length, row)}. It commutes with every check, so it looks like a logical "
                f"of the other type. {_remedy(length)}"
            )
    if not short:
        return
    length, row = min(short)
    if L is not None:
        raise ValueError(
            f"L is {L}, but {_unseen(length, row)}. {_remedy(length)} If L only labels the size, "
            "pass L_is_label=True to Code.from_check_matrix."
        )
    if isinstance(view, MatrixView) and _is_changed_by_a_check(
        matrix, logicals[[row]], dim, length
    ):
        raise ValueError(
            f"{_unseen(length, row)}. The code looks self-dual, and the logical does not commute "
            f"with its checks. {_remedy(length)}"
        )
    # A loop round one face is a stabiliser, which changes no true logical.
    if _has_room_for_more(matrix, length) and length <= _face_length(matrix, view):
        raise ValueError(
            f"the code has {matrix.shape[0]} checks, but {_unseen(length, row)}. {_remedy(length)}"
        )


def _face_length(matrix: Sparse, view: TableGraph | MatrixView) -> int:
    """Returns the faults round a face, or 0 where the code is no surface.

    A matrix with two entries in each column, but no graph, may be a surface with wrong signs. Its
    faces are taken to be as large as its checks.
    """
    if isinstance(view, TableGraph):
        return face_length(view.layer())
    if np.diff(matrix.tocsc().indptr).max() > 2:
        return 0
    return int(np.diff(matrix.indptr).max())


def _sums_of_checks(matrix: Sparse, logicals: Sparse, dim: int) -> list[int]:
    """Returns the logicals that are sums of checks. Of a large matrix, it finds just the zeros."""
    if matrix.shape[0] * matrix.shape[1] > _MOST_DENSE_ENTRIES:
        return [row for row, entries in enumerate(np.diff(logicals.indptr)) if entries == 0]
    left = echelon(matrix.toarray(), dim).remainders(logicals.toarray())
    return [row for row, remainder in enumerate(left) if not remainder.any()]


def _unseen(length: int, row: int) -> str:
    return f"{length} fault(s) can change logical {row} and trip no check"


def _remedy(length: int) -> str:
    return f"{_WHICH_TYPE} If the code's distance is {length}, give that as L."


def _is_of_other_type(matrix: Sparse, logical: Sparse, dim: int, distance: int) -> bool:
    """Returns whether the logical is a string that no check sees.

    One on most qudits does not count, as it can be of both types. Nor does any of a self-dual
    code, whose checks all commute with each other.
    """
    is_string = distance < logical.nnz <= logical.shape[1] // 2
    if not is_string or ((matrix @ logical.T).data % dim).any():
        return False
    return not _is_self_dual(matrix, dim)


def _is_changed_by_a_check(matrix: Sparse, logical: Sparse, dim: int, distance: int) -> bool:
    """Returns whether a self-dual code's check, as an error, is among the shortest to change it."""
    clashing = np.flatnonzero((matrix @ logical.T).toarray() % dim)
    return distance in np.diff(matrix.indptr)[clashing] and _is_self_dual(matrix, dim)


def _is_self_dual(matrix: Sparse, dim: int) -> bool:
    return not ((matrix @ matrix.T).data % dim).any()


def _has_room_for_more(matrix: Sparse, distance: int) -> bool:
    """Returns whether the code is a surface with far more checks than that distance needs."""
    is_chain = np.diff(matrix.indptr).max() <= 2
    return not is_chain and distance > 2 and matrix.shape[0] > 3 * distance**2
