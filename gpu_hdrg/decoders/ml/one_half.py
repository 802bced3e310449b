"""The sum that `ml` takes over X errors alone, as columns for boundary_state.py.

The errors that explain a syndrome are any one of them, plus the differences of a spin on each face.
A column has the faces below one column of horizontal faults. The spin above the first row is 0, and
that below the last adds to the logical.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.arrays import library_of
from gpu_hdrg.decoders.ml.boundary_state import Chain, State, turned


def columns_of_one_half(dim: int, across: Any, p: Any, backwards: bool) -> Iterator["_Faces"]:
    """Yields each column of faces, from the left or, if `backwards`, the right.

    `across` is an error on the horizontal faults that explains the syndrome, as shots × 1 × L × L.
    `p` is shots × faults × the chance of each non-zero value, or their total if all are alike.
    """
    xp, (shots, _, L, _) = library_of(p), across.shape
    p_across = p[:, : L * L].reshape(shots, L, L, -1)
    p_down = p[:, L * L :].reshape(shots, L - 1, L - 1, -1)
    differences = xp.asarray((np.arange(dim) - np.arange(dim)[:, None]) % dim)  # column less row
    for x in range(L)[:: -1 if backwards else 1]:
        # A horizontal fault's value is its error, plus the spin below it, less that above.
        values = (differences + across[:, 0, :, x, None, None]) % dim
        links, onward = _tables(dim, p_across[:, :, x], values), None
        # A vertical fault's is the spin on its left, less that on its right.
        between = x - 1 if backwards else x
        if 0 <= between < L - 1:
            values = differences.swapaxes(0, 1) if backwards else differences
            onward = _tables(dim, p_down[:, :, between], values)
        yield _Faces(links, onward)


def _tables(dim: int, p: Any, values: Any) -> Any:
    """Returns faults × shots × dim × dim: the chances of the `values` that two spins give."""
    xp, p = library_of(p), p[:, :, :, None, None]
    if p.shape[2] == 1:
        tables = xp.where(values != 0, p[:, :, 0] / (dim - 1), 1 - p[:, :, 0])
    else:
        tables = xp.maximum(1 - xp.sum(p, axis=2), 0.0)
        for value in range(1, dim):
            tables = xp.where(values != value, tables, p[:, :, value - 1])
    return xp.ascontiguousarray(tables.swapaxes(0, 1))


class _Faces(NamedTuple):
    """The weights of one column of faces. Both arrays are sites × shots × dim × dim."""

    tables: Any  # [spin above, spin]
    onward: Any  # [spin of the next column, spin], for all but the last site. None at the end.

    def times(self, state: State) -> Chain:
        sites = range(len(state) - 1)
        links = [self.tables[i + 1].swapaxes(1, 2) for i in sites]
        onward = [None if self.onward is None else self.onward[i] for i in sites]
        return _FaceChain(state, self.tables[0][:, 0, :, None, None], links, [*onward, None])

    def endings(self) -> list[State]:
        if self.onward is not None:
            return []
        sites, _, dim, _ = self.tables.shape
        return [[library_of(self.tables).ones((1, dim, 1, 1), np.float64)] * sites]


class _FaceChain(Chain):
    """A state times a column of faces. A side is by the spin of its own site."""

    def __init__(self, state: State, first: Any, links: list[Any], onward: list[Any]) -> None:
        super().__init__(state, first)
        self._links = links  # from each site to the next: [next spin, spin]
        self._onward = onward

    def reversed(self) -> Chain:
        first = library_of(self.first).ones(self.first.shape, np.float64)
        links = [link.swapaxes(1, 2) for link in self._links[::-1]]
        return _FaceChain(turned(self.state), first, links, self._onward[::-1])

    def with_site(self, i: int, side: Any) -> Any:
        return side @ self.state[i]

    def best_site(self, i: int, near: Any, far: Any) -> Any:
        return _mixed(self._onward[i], near @ far.swapaxes(2, 3))

    def next_side(self, i: int, near: Any, other: Any) -> Any:
        back = None if self._onward[i] is None else self._onward[i].swapaxes(1, 2)
        return _mixed(self._links[i], _mixed(back, other).swapaxes(2, 3) @ near)


def _mixed(table: Any, site: Any) -> Any:
    """Returns the site with a dim × dim table applied to its spin. None leaves it as it is."""
    if table is None:
        return site
    shots, dim, left, right = site.shape
    return (table @ site.reshape(shots, dim, left * right)).reshape(-1, dim, left, right)
