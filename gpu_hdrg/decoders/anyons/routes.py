"""Fills the gaps of recorded paths: inside a cluster, charge follows the moves that made it."""

from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.lockstep import Turn, epochs_of
from gpu_hdrg.problem.graph import Graph, Integers, starts_of

_UNMOVED = 1 << 62
_FAR = 1 << 30  # more moves than lie between any check and its root


class _Pieces(NamedTuple):
    """Runs of edges, which make paths when they are put in the order of their keys."""

    key: Integers
    move: Integers
    first: Integers
    length: Integers
    backwards: Any


class Routes:
    """The whole paths of some shots' moves, which are numbered as they come.

    Many simulators need no path, so none is worked out until one is asked for.
    """

    def __init__(self, graph: Graph, shots: int) -> None:
        self._graph, self._shots = graph, shots
        self._waiting: list[Turn] = []
        self.count = 0
        # The paths that have been worked out so far.
        self._edges: Integers = np.zeros(0, np.int64)
        self._starts: Integers = np.zeros(1, np.int64)
        self._targets: Integers = np.zeros(0, np.int64)  # as places: a node of a shot
        self._move_from: Integers = np.zeros(0, np.int64)  # by place

    def add(self, turn: Turn) -> None:
        self._waiting.append(turn)
        self.count += len(turn.moves)

    def edges(self, moves: Integers) -> tuple[Integers, Integers]:
        """Returns the lengths of these moves' paths, and their edges, one path after another."""
        while self._waiting:
            turn = self._waiting.pop(0)
            owners, edges = turn.paths()
            for rows in epochs_of(turn.moves):
                own = slice(*np.searchsorted(owners, [rows.start, rows.stop]))
                self._fill(turn.moves[rows].astype(np.int64), owners[own] - rows.start, edges[own])
        lengths = self._starts[moves + 1] - self._starts[moves]
        return lengths, self._edges[_runs(self._starts[moves], lengths)]

    def ends(self, edges: Integers) -> Integers:
        """Returns the nodes that these edges lead to."""
        faults = edges >> 1
        nodes: Integers = np.where(edges & 1, self._graph.tails[faults], self._graph.heads[faults])
        return nodes

    def _fill(self, moves: Integers, owners: Integers, edges: Integers) -> None:
        """Stores the whole paths of one epoch's moves. `owners` has each edge's move.

        All their gaps lie in clusters that earlier epochs made.
        """
        nodes = self._graph.checks + 1
        if not self._move_from.size:
            self._move_from = np.full(self._shots * nodes, _UNMOVED)
        base = moves[:, 0] * nodes
        sources, targets = base + moves[:, 1], base + moves[:, 2]
        # A move may have a gap before each of its steps, and one after the last.
        lengths = np.bincount(owners, minlength=len(moves))
        before, last = np.arange(len(edges)) + owners, np.cumsum(lengths + 1) - 1
        here, there = np.empty((2, len(edges) + len(moves)), np.int64)
        here[last - lengths], there[last] = sources, targets
        there[before] = base[owners] + self.ends(edges ^ 1)
        here[before + 1] = base[owners] + self.ends(edges)
        if (gaps := np.flatnonzero(here != there)).size:
            first, ones = len(self._edges) + np.arange(len(edges)), np.ones(len(edges), np.int64)
            parts = [_Pieces((before + 1) * _FAR - 1, owners, first, ones, ones < 0)]
            parts += self._bridges(gaps, np.searchsorted(last, gaps), here[gaps], there[gaps])
            owners, edges = _joined(parts, np.concatenate([self._edges, edges]))
            lengths = np.bincount(owners, minlength=len(moves))
        self._move_from[sources] = len(self._targets) + np.arange(len(moves))
        self._targets = np.concatenate([self._targets, targets])
        self._starts = np.concatenate([self._starts, len(self._edges) + np.cumsum(lengths)])
        self._edges = np.concatenate([self._edges, edges])

    def _bridges(
        self, gaps: Integers, owners: Integers, here: Integers, there: Integers
    ) -> list[_Pieces]:
        """Returns the pieces of earlier paths that lead across each gap, from `here` to `there`.

        Both sides of a gap follow their moves, the earlier one first, until they meet.
        """
        parts: list[_Pieces] = []
        while gaps.size:
            near, far = self._move_from[here], self._move_from[there]
            back, move = far < near, np.minimum(near, far)
            key = gaps * _FAR + np.where(back, _FAR - 2 - len(parts), len(parts))
            first = self._starts[move]
            parts.append(_Pieces(key, owners, first, self._starts[move + 1] - first, back))
            reached = self._targets[move]
            here, there = np.where(back, here, reached), np.where(back, reached, there)
            apart = here != there
            gaps, owners, here, there = gaps[apart], owners[apart], here[apart], there[apart]
        return parts


def _runs(first: Integers, lengths: Integers) -> Integers:
    """Returns the ranges from `first` to `first + lengths`, one after another."""
    starts = starts_of(lengths)
    return np.repeat(first - starts[:-1], lengths) + np.arange(starts[-1])


def _joined(parts: list[_Pieces], store: Integers) -> tuple[Integers, Integers]:
    """Joins pieces into paths, and returns each step's move and edge.

    A step and the next one cancel if that only undoes it.
    """
    keys, *columns = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    moves, first, lengths, backwards = (column[order] for column in columns)
    places, back = _runs(first, lengths), np.repeat(backwards, lengths)
    places = np.where(back, np.repeat(2 * first + lengths - 1, lengths) - places, places)
    owners, edges = np.repeat(moves, lengths), store[places] ^ back
    while (undone := (edges[:-1] == edges[1:] ^ 1) & (owners[:-1] == owners[1:])).any():
        undone[1:] &= ~undone[:-1]
        kept = ~(np.append(undone, False) | np.append(False, undone))
        owners, edges = owners[kept], edges[kept]
    return owners, edges
