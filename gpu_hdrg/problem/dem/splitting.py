"""Writes a line that is no edge as the likeliest sum of edges between its own detectors."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_hdrg.problem.graph import Floats

Vector = tuple[tuple[int, int], ...]  # (target, value), in order
Terms = tuple[tuple[int, int], ...]  # (edge, multiple)
# For each effect on the observables: the chance and the terms of the likeliest sum that has it.
Ways = dict[Vector, tuple[float, Terms]]

_LARGEST_GROUP = 6  # of detectors that edges connect. The search is exponential in that.
_MOST_WAYS = 16
_BOUNDARY = -1
_NOTHING: Ways = {(): (1.0, ())}


class Splitter:
    """Writes an effect as the likeliest sum of a model's edges."""

    def __init__(self, edges: Sequence[Vector], chances: Floats, detectors: int, dim: int) -> None:
        self._detectors, self._dim = detectors, dim
        self._chances: list[float] = np.maximum(chances, 1e-30).tolist()
        # By its two ends: an edge, the multiple that has 1 at the first, its value at the second,
        # and what it adds to the observables.
        self._steps: dict[tuple[int, int], list[tuple[int, int, int, Vector]]] = {}
        self._known: dict[Vector, Ways] = {(): _NOTHING}
        for edge, vector in enumerate(edges):
            ends, flips = self._detectors_and_observables(vector)
            for i, (near, value) in enumerate(ends):
                far, other = ends[1 - i] if len(ends) == 2 else (_BOUNDARY, 0)
                step = (edge, pow(value, -1, dim), other, flips)
                self._steps.setdefault((near, far), []).append(step)

    def split(self, vector: Vector) -> Terms | None:
        """Returns the likeliest sum of edges that equals `vector`, or None if it finds none."""
        charges, flips = self._detectors_and_observables(vector)
        ways = _NOTHING
        for group in self._groups(charges):
            if len(group) > _LARGEST_GROUP:
                return None
            own = self._ways(group)
            ways = own if ways is _NOTHING else self._joined(ways, own, {})
        return ways[flips][1] if flips in ways else None

    def _detectors_and_observables(self, vector: Vector) -> tuple[Vector, Vector]:
        """Returns a vector's terms on detectors, and its terms on observables."""
        count = len(vector)
        while count and vector[count - 1][0] >= self._detectors:
            count -= 1
        return vector[:count], vector[count:]

    def _groups(self, charges: Vector) -> Iterator[Vector]:
        """Yields the charges in groups that edges connect, or singly if they are very many."""
        left = list(charges)
        while left:
            group = [left.pop()]
            unvisited = list(group) if len(charges) <= 4 * _LARGEST_GROUP else []
            while unvisited:
                near, _ = unvisited.pop(0)
                if joined := [term for term in left if (near, term[0]) in self._steps]:
                    group += joined
                    unvisited += joined
                    left = [term for term in left if term not in joined]
            yield tuple(sorted(group))

    def _ways(self, charges: Vector) -> Ways:
        """Returns the likeliest sums of edges that give these charges, by their observables.

        In each, some detector is a leaf, and hands all its charge to another or to the boundary.
        """
        if (ways := self._known.get(charges)) is None:
            ways = self._known[charges] = {}
            for i, (near, charge) in enumerate(charges):
                rest = charges[:i] + charges[i + 1 :]
                for far in (*(detector for detector, _ in rest), _BOUNDARY):
                    for edge, unit, other, flips in self._steps.get((near, far), ()):
                        multiple = charge * unit % self._dim
                        left = self._sum(rest, ((far, other),), -multiple) if other else rest
                        step = self._chances[edge], ((edge, multiple),)
                        self._joined(self._ways(left), {self._sum((), flips, multiple): step}, ways)
        return ways

    def _joined(self, first: Ways, second: Ways, best: Ways) -> Ways:
        """Adds to `best` the likeliest sums of a way from `first` and one from `second`."""
        for flips, (chance, terms) in first.items():
            for more_flips, (more_chance, more_terms) in second.items():
                both = self._sum(flips, more_flips, 1)
                room = both in best or len(best) < _MOST_WAYS
                if room and chance * more_chance > best.get(both, (-1.0,))[0]:
                    best[both] = chance * more_chance, terms + more_terms
        return best

    def _sum(self, first: Vector, second: Vector, multiple: int) -> Vector:
        if not second:
            return first
        total = dict(first)
        for target, value in second:
            total[target] = (total.get(target, 0) + multiple * value) % self._dim
        return tuple(sorted(term for term in total.items() if term[1]))
