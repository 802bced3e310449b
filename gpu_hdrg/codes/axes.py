"""Checks the shape of a user's shots, whose values must come in the order of the code's checks."""

import itertools
import math

from gpu_hdrg.codes.code import Code


def check_axes(name: str, shape: tuple[int, ...], code: Code) -> None:
    """Checks that the axes of one shot's `shape` are in the code's order.

    The shape must already have a value for each check.
    """
    given, own = (tuple(n for n in axes if n > 1) for axes in (shape, code.layout.axes))
    if len(given) < 2 or given == own:
        return
    cuts, own_cuts = ({*itertools.accumulate(axes, int.__mul__)} for axes in (given, own))
    # It may join our axes, or split the last, as a user's code has rows that we do not know of.
    in_order = cuts <= own_cuts or (len(code.layout.axes) == 2 and own_cuts <= cuts)
    rounds_last = code.rounds > 1 and given[-1] == code.rounds != given[0]
    if in_order and not rounds_last:
        return
    axes = ("(rounds, checks)", "(rounds, y, x)", "(rounds, half, y, x)")[len(code.layout.axes) - 2]
    raise ValueError(
        f"{name} has shots of shape {shape}, but the code's axes are {axes} = "
        f"{code.layout.axes}. Put the axes in that order, as with numpy.moveaxis. If the values "
        "are already in that order, reshape them to (shots, checks)."
    )


def shape_advice(shape: tuple[int, ...], checks: int) -> str:
    """Returns a likely remedy for an array that does not hold shots of this many checks."""
    if len(shape) > 1 and math.prod(shape[:-1]) == checks:
        return "If each column is a shot, transpose it."
    if len(shape) == 2 and 1 < shape[1] == -(-checks // 8):
        return "If the bits are packed, unpack them with numpy.unpackbits."
    return "Check the code's size and rounds."
