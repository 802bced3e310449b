"""Decodes anyons whose charges only the user's own simulator knows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arrays import describe_if_not_bools, first_non_flag, to_host
from gpu_hdrg.backends.cupy_arrays import with_memory_for
from gpu_hdrg.backends.lockstep import Lockstep, Rows, Stuck, epochs_of, shots_together
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.anyons.moves import Move, Moves
from gpu_hdrg.decoders.anyons.routes import Routes
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.problem.graph import Integers

Flags = NDArray[np.bool_]
# From a turn's moves and the number of nodes, the moves of each call.
Split = Callable[[Rows, int], list[Any]]


class HiddenCharges:
    """Clusters anyons by their positions, and asks a simulator what each fusion gave."""

    def __init__(self, engine: KernelEngine) -> None:
        self._code, self._kernel = engine.code, engine.kernel
        self._idle: list[Lockstep] = []  # threads, and a callback that decodes, each take their own

    def decode(self, positions: Any, fuse: Callable[[Move], bool]) -> list[Move]:
        occupied = np.zeros((1, self._code.num_checks), bool)
        occupied[0, _checked_positions(self._code, positions)] = True
        made: list[Move] = []

        def fuse_one(move: Move) -> bool:
            made.append(move)
            answer = fuse(move)
            if move.target is not None and not isinstance(answer, bool | np.bool_):
                raise ValueError(
                    f"the callback answered {answer!r}. Return True if the result is neutral, "
                    "and False if it is not."
                )
            return move.target is None or answer

        def fuse_all(moves: Moves) -> list[bool]:
            return list(map(fuse_one, moves.one_by_one()))

        self._converse(occupied, None, fuse_all, lambda _moves, _nodes: [slice(None)])
        return made

    def decode_batch(self, rows: Any, fuse: Callable[[Moves], Any]) -> None:
        """Steers many shots. `rows` is shots × checks, and says where the anyons are."""
        with_memory_for("checking the anyons", rows, lambda: _check_flags(rows))
        size = shots_together(self._code.num_checks)
        for first in range(0, len(rows), size):
            some = np.ascontiguousarray(to_host(rows[first : first + size]) != 0)
            self._converse(some, first, fuse, _split_into_calls)

    def _converse(
        self, occupied: Flags, first_shot: int | None, fuse: Callable[[Moves], Any], split: Split
    ) -> None:
        """Clusters the shots an iteration at a time, and asks `fuse` about each one's moves."""
        shots, checks = occupied.shape
        verdicts = np.zeros((shots, checks + 1), np.int32)
        routes, absorbed = Routes(self._code.graph.edges, shots), []
        try:
            lockstep = self._idle.pop()
        except IndexError:
            lockstep = Lockstep(self._kernel)
        try:
            for number, turn in enumerate(lockstep.turns(occupied, verdicts), 1):
                numbers = routes.count + np.arange(len(turn.moves))
                routes.add(turn)
                absorbed.append(turn.moves)
                for call in split(turn.moves, checks + 1):
                    rows = turn.moves[call]
                    moves = Moves(rows, first_shot or 0, checks, routes, numbers[call])
                    neutral = _checked_answers(fuse(moves), len(rows))
                    verdicts.ravel()[rows[:, 0] * (checks + 1) + rows[:, 2]] = neutral * number
        except Stuck as error:
            shot = error.args[0]
            active = occupied[shot] & (verdicts[shot, :-1] == 0)
            for rows in absorbed:
                active[rows[rows[:, 0] == shot, 1]] = False
            where = "" if first_shot is None else f" of shot {first_shot + shot}"
            raise ValueError(
                f"the cluster at check {active.argmax()}{where} is not neutral, and has nothing "
                "left to fuse with. Check that the positions are complete, and the callback's "
                "answers."
            ) from None
        finally:
            self._idle.append(lockstep)


def _split_into_calls(moves: Rows, nodes: int) -> list[Any]:
    """Splits a turn's moves into calls of the callback, and returns each call's rows.

    Each epoch has its own calls. Moves that share a target, other than the boundary, go in
    different ones.
    """
    calls: list[Any] = []
    for own in epochs_of(moves):
        shots, targets = moves[own, 0], moves[own, 2]
        places = shots * nodes + np.where(targets == nodes - 1, moves[own, 1], targets)
        ordered = np.sort(places)
        if (ordered[1:] != ordered[:-1]).all():
            calls.append(own)
            continue
        order, count = np.argsort(places, kind="stable"), np.arange(len(places))
        begins = np.append(True, ordered[1:] != ordered[:-1])
        turns = np.empty_like(order)
        turns[order] = count - np.maximum.accumulate(count * begins)
        calls += [own.start + np.flatnonzero(turns == turn) for turn in range(turns.max() + 1)]
    return calls


def _checked_answers(answers: Any, moves: int) -> Flags:
    if got := describe_if_not_bools(answers, moves):
        raise ValueError(
            f"the callback answered {got}. Return a bool for each of its {moves} moves: True if "
            "the result is neutral, and False if it is not."
        )
    return to_host(answers)


def _check_flags(rows: Any) -> None:
    if bad := first_non_flag(rows):
        shot, check, value = bad
        raise ValueError(
            f"shot {shot} has {value:g} at check {check}, but occupied says only "
            "where the anyons are. Give bools, such as syndromes != 0."
        )


def _checked_positions(code: Code, positions: Any) -> Integers:
    checks = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
    if checks.ndim != 1 or (checks.size and checks.dtype.kind not in "iu"):
        raise ValueError(
            f"the positions have shape {checks.shape} and type {checks.dtype}. Give a flat list "
            "of check indices, such as numpy.flatnonzero(syndrome)."
        )
    distinct, counts = np.unique(checks.astype(np.int64), return_counts=True)
    if (bad := distinct[(distinct < 0) | (distinct >= code.num_checks) | (counts > 1)]).size:
        raise ValueError(
            f"the position {bad[0]} is repeated or is not a check. Give distinct indices from 0 "
            f"to {code.num_checks - 1}."
        )
    return distinct
