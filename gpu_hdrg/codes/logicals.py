"""Recognises invalid logical operators in a user's code. They would give wrong failure rates."""

from collections.abc import Sequence

import numpy as np

from gpu_hdrg.problem.cycles import Cycle, face_length
from gpu_hdrg.problem.graph import Graph, Sparse

_WHICH_TYPE = "Give the logicals that detect these faults: with Z checks, the Z logicals."


def check_logicals(
    matrix: Sparse, logicals: Sparse, graph: Graph, dim: int, cycles: Sequence[Cycle], L: int | None
) -> None:
    """Refuses logicals that can never fail, or that suspiciously few faults can change.

    `cycles` are the shortest errors that change the first logicals. `L` is the distance that the
    user states, if any.
    """
    idle = [row for row, cycle in enumerate(cycles) if cycle == Cycle(None, True)]
    if idle:
        raise ValueError(
            f"logical {idle[0]} is zero or a sum of checks at dim {dim}, so it can never fail "
            f"({len(idle)} of the {logicals.shape[0]} logicals are). {_WHICH_TYPE}"
        )
    short = [(n, row) for row, (n, _) in enumerate(cycles) if n and (L is None or n < L)]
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
    # A loop round one face is a stabiliser, which changes no true logical.
    if _has_room_for_more(matrix, length) and length <= face_length(graph):
        raise ValueError(
            f"the code has {matrix.shape[0]} checks, but {_unseen(length, row)}. {_remedy(length)}"
        )


def _unseen(length: int, row: int) -> str:
    return f"{length} fault(s) can change logical {row} and trip no check"


def _remedy(length: int) -> str:
    return f"{_WHICH_TYPE} If the code's distance is {length}, give that as L."


def _is_of_other_type(matrix: Sparse, logical: Sparse, dim: int, distance: int) -> bool:
    """Returns whether the logical is a string that no check sees.

    One on most qudits does not count, as it can be of both types.
    """
    is_string = distance < logical.nnz <= logical.shape[1] // 2
    return is_string and not ((matrix @ logical.T).data % dim).any()


def _has_room_for_more(matrix: Sparse, distance: int) -> bool:
    """Returns whether the code is a surface with far more checks than that distance needs."""
    is_chain = np.diff(matrix.indptr).max() <= 2
    return not is_chain and distance > 2 and matrix.shape[0] > 3 * distance**2
