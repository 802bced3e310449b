"""The paper's Cantor-like error chains, which defeat HDRG decoders that have no shortcuts."""

import numpy as np

from gpu_hdrg.arguments import one_of, whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.problem.graph import Integers


def cantor_chain(code: Code, level: int, *, against: str = "abcb") -> Integers:
    """Returns a Cantor-like error of 2^(level + 1) faults along a lattice's first row.

    Level 0 is a string of two. Each further level is two copies of the last, with the widest gap
    that still makes `against` pair the inner ends: `abcb`, `diamonds` or `bravyi-haah`. The
    chain causes a failure once it spans more than half of L.

    Example:
        >>> hdrg.cantor_chain(hdrg.ToricCode(7, 3), level=1)[:7].tolist()
        [0, 1, 1, 0, 1, 1, 0]
    """
    if not isinstance(code, LatticeCode):
        raise ValueError(f"a Cantor chain needs a row, which {code!r} lacks. Use a lattice code.")
    one_of("decoder", against, ("abcb", "diamonds", "bravyi-haah"))
    chain = [1, 1]
    for _ in range(whole_number("level", level, 0, 12)):
        length = len(chain)
        gap = 2 ** ((length - 1).bit_length() - 1) if against == "bravyi-haah" else length - 1
        chain = chain + [0] * gap + chain
    if len(chain) >= code.L:
        raise ValueError(
            f"a chain of level {level} spans {len(chain)} faults, but L is {code.L}. Use L of at "
            f"least {len(chain) + 1}, or a lower level."
        )
    error = np.zeros(code.num_faults, code.shot_dtype)
    first = (code.L - len(chain)) // 2
    error[first : first + len(chain)] = chain
    return error
