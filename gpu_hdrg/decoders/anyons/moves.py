"""What a user's simulator is told to do."""

from dataclasses import dataclass

import numpy as np

from gpu_hdrg.decoders.anyons.routes import Routes
from gpu_hdrg.problem.graph import Integers

_BOUNDARY = -1


@dataclass(frozen=True)
class Move:
    """An order to take all that sits at `source` along a path, and fuse it with that at `target`.

    Attributes:
        source: A check.
        target: A check, or None for the boundary.
        path: The checks on the way, from `source` to `target`. Other anyons may sit on them, and
            are passed without fusing.
        faults: The fault that each step crosses.
        signs: 1 where a step runs from its fault's tail to its head, else -1. Moving the charge
            q of a lattice code adds `sign * q` to that fault's correction.

    Example:
        >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
        >>> (move,) = decoder.decode_anyons([7, 9], fuse=lambda move: True)
        >>> sorted(move.path)
        [7, 8, 9]
    """

    source: int
    target: int | None
    path: tuple[int | None, ...]
    faults: tuple[int, ...]
    signs: tuple[int, ...]


class Moves:
    """A batch of moves as arrays. No two of them touch the same anyon.

    Attributes:
        shot: For each move, its row of the batch.
        source: For each, a check.
        target: For each, a check, or -1 for the boundary.

    Example:
        >>> def fuse(moves):
        ...     print(moves.shot.tolist())
        ...     return np.ones(len(moves), bool)
        >>> occupied = np.tile(np.isin(np.arange(36), [7, 9]), (2, 1))
        >>> hdrg.Decoder(hdrg.ToricCode(6, 3), p=0.1).decode_anyons_batch(occupied, fuse)
        [0, 1]
    """

    def __init__(
        self, rows: Integers, first_shot: int, checks: int, routes: Routes, numbers: Integers
    ) -> None:
        self._rows, self._checks, self._routes, self._numbers = rows, checks, routes, numbers
        self.shot: Integers = rows[:, 0].astype(np.int64) + first_shot
        self.source: Integers = rows[:, 1].astype(np.int64)
        self.target: Integers = rows[:, 2].astype(np.int64)
        self.target[self.target == checks] = _BOUNDARY

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Moves: {len(self)} in {len(np.unique(self.shot))} shot(s)>"

    def path(self, i: int) -> list[int]:
        """Returns the checks on the way of move `i`, from its source to its target.

        Example:
            >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
            >>> def fuse(moves):
            ...     print(sorted(moves.path(0)))
            ...     return np.ones(len(moves), bool)
            >>> decoder.decode_anyons_batch([np.isin(range(36), [7, 9])], fuse)
            [7, 8, 9]
        """
        _, edges = self._routes.edges(self._numbers[[i]])
        nodes = [int(self._rows[i, 1]), *self._routes.ends(edges).tolist()]
        return [_BOUNDARY if node == self._checks else node for node in nodes]

    def steps(self) -> tuple[Integers, Integers, Integers]:
        """Returns all the paths at once: each step's move, fault and sign, in order.

        The signs are those of a `Move`.

        Example:
            >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
            >>> def fuse(moves):
            ...     print(moves.steps()[0].tolist())
            ...     return np.ones(len(moves), bool)
            >>> decoder.decode_anyons_batch([np.isin(range(36), [7, 9])], fuse)
            [0, 0]
        """
        lengths, edges = self._routes.edges(self._numbers)
        return np.repeat(np.arange(len(self)), lengths), edges >> 1, 1 - 2 * (edges & 1)

    def one_by_one(self) -> list[Move]:
        """Returns each of them as a `Move`.

        Example:
            >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
            >>> def fuse(moves):
            ...     print([len(move.faults) for move in moves.one_by_one()])
            ...     return np.ones(len(moves), bool)
            >>> decoder.decode_anyons_batch([np.isin(range(36), [7, 9])], fuse)
            [2]
        """
        lengths, edges = self._routes.edges(self._numbers)
        nodes = [None if n == self._checks else n for n in self._routes.ends(edges).tolist()]
        faults, signs = (edges >> 1).tolist(), (1 - 2 * (edges & 1)).tolist()
        ends = np.cumsum(lengths).tolist()
        return [
            Move(
                source, nodes[own][-1], (source, *nodes[own]), tuple(faults[own]), tuple(signs[own])
            )
            for source, own in zip(self.source.tolist(), map(slice, [0, *ends], ends), strict=True)
        ]
