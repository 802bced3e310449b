"""Decodes anyons whose charges only the user's own simulator knows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.graph import Graph
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.decoders.journal import Fusion, read_journal


@dataclass(frozen=True)
class Move:
    """Take all that sits at the check `source` along a path, and fuse it with that at `target`.

    Attributes:
        source: A check.
        target: A check, or None for the boundary.
        path: The checks on the way, from `source` to `target`. Other anyons may sit on them, and
            are passed without fusing.
        faults: The fault that each step crosses.
        signs: 1 where a step runs from its fault's tail to its head, else -1. Moving the charge
            q of a lattice code adds `sign * q` to that fault's correction.
    """

    source: int
    target: int | None
    path: tuple[int | None, ...]
    faults: tuple[int, ...]
    signs: tuple[int, ...]


def decode_hidden(engine: KernelEngine, positions: Any, fuse: Callable[[Move], bool]) -> list[Move]:
    """Each iteration runs the kernel afresh on the answers so far, with no charges at all."""
    code = engine.code
    checks = _checked_positions(code, positions)
    present = np.zeros(code._checks, np.int32)
    present[checks] = 1
    verdicts = np.zeros(len(checks), np.int32)
    routes = _Routes(code._graph)
    active = set(checks.tolist())
    moves: list[Move] = []
    iteration = 0
    while active:
        iteration += 1
        journal = read_journal(engine, present, verdicts=verdicts, iteration_limit=iteration)
        if len(journal) < iteration or not journal[-1].fusions:
            raise ValueError(
                f"the cluster at check {min(active)} is not neutral, and has nothing left to fuse "
                "with. Check that the positions are complete, and the callback's answers."
            )
        answers = {}
        for fusion in journal[-1].fusions:
            moves.append(routes.add(fusion))
            answer = fuse(moves[-1])
            active.remove(fusion.absorbed)
            if moves[-1].target is None:
                continue
            if not isinstance(answer, bool | np.bool_):
                raise ValueError(
                    f"the callback answered {answer!r}. Return True if the result is neutral, "
                    "and False if it is not."
                )
            answers[fusion.survivor] = answer
        neutral = [check for check, answer in answers.items() if answer and check in active]
        verdicts[np.searchsorted(checks, neutral)] = iteration
        active.difference_update(neutral)
    return moves


def _checked_positions(code: Code, positions: Any) -> Any:
    checks = np.asarray(positions if isinstance(positions, np.ndarray) else list(positions))
    if checks.ndim != 1 or (checks.size and checks.dtype.kind not in "iu"):
        raise ValueError(
            f"the positions have shape {checks.shape} and type {checks.dtype}. Give a flat list "
            "of check indices, such as numpy.flatnonzero(syndrome)."
        )
    distinct, counts = np.unique(checks.astype(np.int64), return_counts=True)
    if (bad := distinct[(distinct < 0) | (distinct >= code._checks) | (counts > 1)]).size:
        raise ValueError(
            f"the position {bad[0]} is repeated or is not a check. Give distinct indices from 0 "
            f"to {code._checks - 1}."
        )
    return distinct


class _Routes:
    """Fills the gaps of a recorded path: inside a cluster, charge follows its earlier moves."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._moved: dict[int, tuple[int, list[int]]] = {}  # by absorbed root: where to, and how

    def add(self, fusion: Fusion) -> Move:
        edges: list[int] = []
        here = fusion.absorbed
        for edge in fusion.edges:
            _extend(edges, [*self._within(here, self._graph.end_of(edge ^ 1)), edge])
            here = self._graph.end_of(edge)
        _extend(edges, self._within(here, fusion.survivor))
        self._moved[fusion.absorbed] = (fusion.survivor, edges)
        nodes = [fusion.absorbed, *map(self._graph.end_of, edges)]
        path = tuple(None if node == self._graph.checks else node for node in nodes)
        faults, signs = tuple(e // 2 for e in edges), tuple(1 - 2 * (e % 2) for e in edges)
        return Move(fusion.absorbed, path[-1], path, faults, signs)

    def _within(self, start: int, stop: int) -> list[int]:
        """Up to the root and down again. What the two ways share cancels."""
        edges = self._to_root(start) if start != stop else []
        if start != stop:
            _extend(edges, [edge ^ 1 for edge in reversed(self._to_root(stop))])
        return edges

    def _to_root(self, check: int) -> list[int]:
        edges: list[int] = []
        while check in self._moved:
            check, way = self._moved[check]
            _extend(edges, way)
        return edges


def _extend(edges: list[int], more: list[int]) -> None:
    """Appends, but drops a step that only undoes the one before."""
    for edge in more:
        if edges and edges[-1] == edge ^ 1:
            edges.pop()
        else:
            edges.append(edge)
