"""Recognises invalid logical operators in a user's code. They would give wrong failure rates."""

from collections.abc import Sequence

import numpy as np

from gpu_hdrg.codes.conventions import InputProblem
from gpu_hdrg.codes.cycles import Cycle
from gpu_hdrg.codes.graph import Sparse

_WHICH_TYPE = "Give the logicals that detect these faults: with Z checks, the Z logicals."


def check_logicals(
    matrix: Sparse, logicals: Sparse, dim: int, cycles: Sequence[Cycle], L: int | None
) -> None:
    """`cycles` are the shortest errors that change the first logicals. `L` is the user's own."""
    if problem := idle_logicals(cycles, logicals.shape[0], dim):
        problem.refuse_or_warn()
    for row, (length, _) in enumerate(cycles):
        if length is None or (L is not None and length >= L):
            continue
        unseen = f"{length} fault(s) can change logical {row} and trip no check"
        remedy = f"{_WHICH_TYPE} If the code's distance is {length}, give that as L."
        if _is_of_other_type(matrix, logicals[[row]], dim, length):
            raise ValueError(
                f"{unseen}. It commutes with every check, so it looks like a logical of the other "
                f"type. {remedy}"
            )
        # In a code with room for a larger distance, so short an error is a loop round one face.
        room = matrix.shape[0] / length**2
        is_face = length <= _face_length(matrix)
        if L is not None:
            may_be_meant = not (is_face and room > 1.5)
            InputProblem(f"L is {L}, but {unseen}. {remedy}", may_be_meant).refuse_or_warn()
        elif is_face and length > 2 and room > 3:
            raise ValueError(f"the code has {matrix.shape[0]} checks, but {unseen}. {remedy}")


def idle_logicals(cycles: Sequence[Cycle], count: int, dim: int) -> InputProblem | None:
    """Beside true logicals, such rows may be meant for predictions. A sweep refuses them all."""
    idle = [row for row, cycle in enumerate(cycles) if cycle == Cycle(None, True)]
    if not idle:
        return None
    return InputProblem(
        f"logical {idle[0]} is zero or a sum of checks at dim {dim}, so it can never fail "
        f"({len(idle)} of the {count} logicals are). {_WHICH_TYPE}",
        may_be_meant=len(idle) < count,
    )


def _is_of_other_type(matrix: Sparse, logical: Sparse, dim: int, distance: int) -> bool:
    """Whether it is a string that no check sees. One on most qudits can be of both types."""
    is_string = distance < logical.nnz <= logical.shape[1] // 2
    return is_string and not ((matrix @ logical.T).data % dim).any()


def _face_length(matrix: Sparse) -> int:
    """The faults round a face, on a surface whose checks have as many faults as these."""
    degree = int(np.diff(matrix.indptr).max())
    if degree <= 2:  # a chain has no faces
        return 0
    return 6 if degree == 3 else 4
