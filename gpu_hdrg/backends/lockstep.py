"""Takes some shots with hidden charges through an HDRG kernel together, an iteration at a time.

Each shot has a slot of its own, and waits there for its answers (kernels/hdrg/ask.h). So what is
asked at each turn does not depend on the device, on its teams or on its memory. If the slots do
not all fit, the shots go in parts, and at each turn a part starts again and catches up from its
answers so far.
"""

import itertools
import math
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.device import Launcher, OutOfMemory, Workspace
from gpu_hdrg.backends.kernel import Arrays, Kernel, disagreement
from gpu_hdrg.backends.sources import constant

_MOVE_FILL, _STEP_FILL = constant("kMoveFill"), constant("kStepFill")
_OUTGROWN, _UNCLEARED = constant("kOutgrownFill"), constant("kUncleared")
_STATUS_WORDS, _OUTCOME_WORDS = constant("kStatusWords"), constant("kOutcomeWords")
_NEVER = constant("kNever")
# These decide which moves share a call, and so the counts of a simulator that draws as it goes.
_CHECKS_TOGETHER, _MOST_SHOTS = 1 << 18, 1024

Rows = NDArray[np.int32]


def shots_together(checks: int) -> int:
    """Returns how many shots go through the kernel together, for a code of so many checks."""
    return min(max(_CHECKS_TOGETHER // checks, 1), _MOST_SHOTS)


class Stuck(Exception):
    """Raised when a cluster is not neutral, and has nothing to fuse with. It holds the shot."""


class Turn(NamedTuple):
    """The fusions of one iteration. The boundary is the node after the last check."""

    moves: Rows  # (shot, source, target, epoch), in the order of the epoch and then the first two
    order: NDArray[np.intp]  # the kernel's row of each
    steps: Rows  # (the kernel's row of a move, edge)

    def paths(self) -> tuple[NDArray[Any], Rows]:
        """Returns the move and the edge of each step, as two arrays that are sorted by move.

        The paths have gaps at the shortcuts.
        """
        places = np.empty_like(self.order)
        places[self.order] = np.arange(len(places))
        owners = places[self.steps[:, 0]]
        by_move = np.argsort(owners, kind="stable")
        return owners[by_move], self.steps[by_move, 1]


def epochs_of(moves: Rows) -> Iterator[slice]:
    """Yields the slice of a turn's moves for each epoch: a set of fusions that happen at once."""
    bounds = np.searchsorted(moves[:, 3], np.arange(moves[-1, 3] + 2))
    return map(slice, bounds, bounds[1:])


class Lockstep:
    """Runs shots with hidden charges through a kernel, one iteration (a turn) at a time.

    It has a workspace of its own, so between its turns the caller may use the device.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._workspace = kernel, Workspace()
        self._capacity_factor = kernel.capacity_factor
        self._launcher: Launcher | None = None
        self._steps_per_anyon = 2
        self._waiting: Arrays | None = None  # the job of the shots that wait in the slots
        weakref.finalize(self, kernel.device.drop_abandoned, self._workspace).atexit = False

    def turns(self, occupied: NDArray[np.bool_], verdicts: Rows) -> Iterator[Turn]:
        """Yields each iteration's fusions, and compares a GPU's first ones with the CPU's.

        `verdicts` is shots × nodes, and starts as zeros. After turn n, counted from 1, the caller
        writes n in it at the root of each cluster that the turn left neutral.
        """
        turns = self.unchecked_turns(occupied, verdicts)
        few = self._kernel.shots_to_cross_check(len(occupied), hidden=True)
        if not few:
            yield from turns
            return
        reference = Lockstep(self._kernel.on_cpu()).unchecked_turns(occupied[:few], verdicts[:few])
        for turn in turns:
            if _first_shots(turn, few) != _first_shots(next(reference, None), few):
                raise disagreement("fusions", self._kernel)
            yield turn
        if next(reference, None) is not None:
            raise disagreement("fusions", self._kernel)
        self._kernel.note_agreement(few, hidden=True)

    def unchecked_turns(self, occupied: NDArray[np.bool_], verdicts: Rows) -> Iterator[Turn]:
        self._waiting = None
        for answered in itertools.count():
            turn = self._take_turn(occupied, verdicts, answered)
            if turn is None:
                self._waiting = None
                return
            yield turn

    def _take_turn(self, occupied: NDArray[np.bool_], verdicts: Rows, answered: int) -> Turn | None:
        """Returns the next iteration's fusions, or None when every shot is done."""
        device = self._kernel.device
        all_moves: list[Rows] = []
        all_steps: list[Rows] = []

        def work(part: slice) -> None:
            is_whole = part == slice(0, len(occupied))
            if not is_whole:
                self._waiting = None
            try:
                with device.lease(self):
                    moves, steps = self._advance(occupied[part], verdicts[part], answered)
            except Stuck as error:
                raise Stuck(part.start + error.args[0]) from None
            except OutOfMemory:
                self._waiting = None
                device.drop(self._workspace)
                raise
            if not is_whole:
                self._waiting = None
                moves[:, 0] += part.start
                steps[:, 0] += sum(map(len, all_moves))
            if len(moves) > 0:
                all_moves.append(moves)
                all_steps.append(steps)

        with device.lease(self):  # so that the parts go one after another
            for_each_batch(device, len(occupied), 1, work)
        if not all_moves:
            return None
        return _sorted(np.concatenate(all_moves), np.concatenate(all_steps), occupied.shape)

    def _advance(
        self, occupied: NDArray[np.bool_], verdicts: Rows, answered: int
    ) -> tuple[Rows, Rows]:
        """Runs the shots to their first unanswered iteration, and returns its moves and steps."""
        device = self._kernel.device
        while True:
            values = self._waiting = self._waiting or self._start(occupied)
            values |= {"verdicts": device.upload(verdicts), "answered": answered}
            values["status"][_MOVE_FILL : _STEP_FILL + 1] = 0
            status = self._kernel.launch_until_done(self._workspace, self._fit(values), values)
            if not self._enlarge(status, values["step_rows"]):
                break
            self._waiting = None  # the shots start again, and catch up from their verdicts
        if status[_UNCLEARED]:
            raise Stuck(_NEVER - int(status[_UNCLEARED]))
        moves = device.download(values["moves"][: 4 * int(status[_MOVE_FILL])])
        steps = device.download(values["steps"][: 2 * int(status[_STEP_FILL])])
        return moves.reshape(-1, 4), steps.reshape(-1, 2)

    def _start(self, occupied: NDArray[np.bool_]) -> Arrays:
        device, shots, anyons = self._kernel.device, len(occupied), np.count_nonzero(occupied)
        self._workspace.laid_out_for = None  # it may hold shots that were given up
        step_rows = self._steps_per_anyon * (int(anyons) + 256)
        words = {
            "moves": 4 * int(anyons),
            "steps": 2 * step_rows,
            "outgrown": shots,
            "outcomes": shots * _OUTCOME_WORDS,
            "logical_values": shots * self._kernel.logicals,
        }
        return {name: device.zeros(count, np.int32) for name, count in words.items()} | {
            "syndromes": device.upload(occupied),
            "charge_bytes": 1,
            "shots": shots,
            "step_rows": step_rows,
            "status": device.zeros(_STATUS_WORDS, np.int64),
        }

    def _fit(self, values: Arrays) -> Launcher:
        """Returns the launcher, and makes sure that the workspace has a slot for each shot."""
        if self._launcher is None:
            self._launcher = replace(
                self._kernel.launcher_with(self._capacity_factor), most_teams=_MOST_SHOTS
            )
        workspace, size = self._workspace, values["shots"] * self._launcher.slot_bytes
        if workspace.held_bytes < size:
            self._kernel.device.drop(workspace)
            workspace.slots = self._kernel.device.empty(size, np.uint8)
        return self._launcher

    def _enlarge(self, status: NDArray[np.int64], step_rows: int) -> bool:
        """Enlarges a list that overflowed. Returns whether one did, so the shots must restart."""
        if status[_OUTGROWN]:
            self._capacity_factor = self._kernel.doubled(self._capacity_factor)
            self._launcher = None
            return True
        if status[_STEP_FILL] > step_rows:
            self._steps_per_anyon *= math.ceil(int(status[_STEP_FILL]) / step_rows)
            return True
        return False


def _sorted(moves: Rows, steps: Rows, shape: tuple[int, ...]) -> Turn:
    order = np.argsort(
        (moves[:, 3].astype(np.int64) * shape[0] + moves[:, 0]) * shape[1] + moves[:, 1]
    )
    return Turn(moves.take(order, axis=0), order, steps)


def _first_shots(turn: Turn | None, shots: int) -> tuple[list[Any], list[int]]:
    if turn is None:
        return [], []
    (owners, edges), kept = turn.paths(), turn.moves[:, 0] < shots
    return turn.moves[kept].tolist(), edges[kept[owners]].tolist()
