"""The gates of a memory experiment on the rotated surface code, at any dim."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

BASES = ("Z", "X")
_STEPS = 4  # layers of two-qudit gates in a round


class Reset(NamedTuple):
    """Prepares a qudit in the state 0 of a basis."""

    qudit: int
    basis: str


class Idle(NamedTuple):
    """A data qudit waits for the ancillas to be measured and reset."""

    qudit: int


class Sum(NamedTuple):
    """Adds `power` times the control to the target. At dim 2 it is a CNOT."""

    control: int
    target: int
    power: int


class Measure(NamedTuple):
    """Measures a qudit. `uses` has the factor with which each detector takes the outcome.

    The observable is numbered after the last detector.
    """

    qudit: int
    basis: str
    uses: dict[int, int]


Gate = Reset | Idle | Sum | Measure


class _Check(NamedTuple):
    """A stabilizer, with the ancilla that measures it."""

    ancilla: int
    basis: str
    corners: dict[int, tuple[int, int]]  # by step: its data qudit, and the power of their gate


def _checks(L: int) -> Iterator[_Check]:
    """Yields the checks row by row. The data qudits are numbered likewise, before the ancillas.

    The powers make the two bases commute at any dim. The order of the corners makes hook errors
    perpendicular to the logicals, so that the circuit keeps the distance.
    """
    ancillas = itertools.count(L * L)
    for top, left in itertools.product(range(-1, L), repeat=2):
        basis = "Z" if (top + left) % 2 else "X"
        if (top if basis == "Z" else left) in (-1, L - 1):  # each side has checks of one basis
            continue
        corners = {}
        for step in range(_STEPS):
            slow, fast = divmod(step, 2)
            row, column = (top + fast, left + slow) if basis == "Z" else (top + slow, left + fast)
            if 0 <= row < L and 0 <= column < L:
                corners[step] = (row * L + column, (-1) ** slow)
        yield _Check(next(ancillas), basis, corners)


def memory_gates(L: int, rounds: int, basis: str) -> tuple[list[Gate], int]:
    """Returns the gates in order, and the number of detectors.

    A detector is the change in a check from one round to the next. The checks of the memory's own
    basis are also known before the first round, and from the data qudits after the last.
    """
    checks, data = list(_checks(L)), range(L * L)
    places = [
        (time, check.ancilla)
        for time in range(rounds + 1)
        for check in checks
        if check.basis == basis or 0 < time < rounds
    ]
    detector_at = {place: number for number, place in enumerate(places)}

    one_round: list[Gate] = [Reset(check.ancilla, check.basis) for check in checks]
    one_round += map(Idle, data)
    for step, check in itertools.product(range(_STEPS), checks):
        if step in check.corners:
            qudit, power = check.corners[step]
            ends = (qudit, check.ancilla) if check.basis == "Z" else (check.ancilla, qudit)
            one_round.append(Sum(*ends, power))

    gates: list[Gate] = [Reset(qudit, basis) for qudit in data]
    for time in range(rounds):
        gates += one_round
        for check in checks:
            signs = {(time, check.ancilla): 1, (time + 1, check.ancilla): -1}
            uses = {detector_at[at]: sign for at, sign in signs.items() if at in detector_at}
            gates.append(Measure(check.ancilla, check.basis, uses))

    last = [Measure(qudit, basis, {}) for qudit in data]
    for check in checks:
        if check.basis == basis:
            for qudit, power in check.corners.values():
                # A control takes up minus the phase of its target.
                factor = power if basis == "Z" else -power
                last[qudit].uses[detector_at[rounds, check.ancilla]] = factor
    for i in range(L):  # the logical lies along the first row, or for X the first column
        last[i if basis == "Z" else i * L].uses[len(places)] = (-1) ** i
    return [*gates, *last], len(places)
