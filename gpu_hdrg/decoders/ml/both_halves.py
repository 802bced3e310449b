"""The sum that `ml` takes under depolarizing noise, as columns for boundary_state.py.

Each half has a spin on each of its faces, as in one_half.py. The second half's faces are the first
one's checks. So a qudit `q` lies between two spins `f` of the first half, and two spins `g` of the
second, and its weight depends on all four. At L = 3:

    q  g  q  g  q
    f  q  f  q  f
    q  g  q  g  q
    f  q  f  q  f
    q  g  q  g  q
    f  f  f  f  f

The spins above the top row, and left of the first column, are 0. The bottom row is one spin, which
adds to the first logical. Another lies right of the last column, and adds to the second.

Each letter is a site, with a table by its four neighbours: [below, right, above, left]. That of a
spin is 1 where all four are equal, which hands it on to the qudits beside it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.arrays import library_of
from gpu_hdrg.decoders.ml.boundary_state import Chain, State, turned


def columns_of_both_halves(dim: int, across: Any, p: Any, backwards: bool) -> Iterator["_Sites"]:
    """Yields each column of the picture, from the left or, if `backwards`, the right.

    `across` is an error on the horizontal faults that explains the syndrome, as shots × 2 × L × L.
    `p` has, for each shot, the chance that each qudit errs.
    """
    xp, L = library_of(p), across.shape[-1]
    count, values = 2 * L - 1, np.arange(dim)
    for step in range(count):
        x, is_between = divmod(count - 1 - step if backwards else step, 2)
        tables = _between(dim, p, L, x) if is_between else _through(dim, across, p, x)
        if backwards:
            tables = tables.swapaxes(3, 5)
        if step == 0:  # the spin before the first qudits is 0
            tables[0::2] *= xp.asarray(values == 0)
        # Only the difference of the two outer spins counts. From the right, it has the other sign.
        last_spins = (-values % dim if backwards else values).tolist()
        yield _Sites(xp.ascontiguousarray(tables), last_spins if step == count - 1 else [])


def _through(dim: int, across: Any, p: Any, x: int) -> Any:
    """Returns the tables of the column that has the horizontal faults at `x`."""
    xp, (shots, _, L, _) = library_of(p), across.shape
    tables = _all_spins(xp, 2 * L, shots, dim)
    rates = p[:, : L * L].reshape(shots, L, L)[:, :, x]
    # The second half is reflected in the diagonal.
    tables[0::2] = _qudits(dim, rates, across[:, 0, :, x], across[:, 1, x, :])
    tables[0, :, :, :, 1:] = 0  # the spin above the top row is 0
    return tables


def _between(dim: int, p: Any, L: int, x: int) -> Any:
    """Returns the tables of the column that has the vertical faults at `x`."""
    xp, shots = library_of(p), len(p)
    tables = _all_spins(xp, 2 * L, shots, dim)
    rates = p[:, L * L :].reshape(shots, L - 1, L - 1)[:, :, x]
    no_errors = xp.zeros(rates.shape, np.int64)
    tables[1:-1:2] = _qudits(dim, rates, no_errors, no_errors)
    # The bottom spin passes from left to right, whatever lies above it.
    below, right, _, left = np.indices((dim,) * 4)
    tables[-1] = xp.asarray((right == left) & (below == 0))
    return tables


def _all_spins(xp: Any, sites: int, shots: int, dim: int) -> Any:
    """Returns the tables of a column in which every site is a spin."""
    below, right, above, left = np.indices((dim,) * 4)
    tables = xp.empty((sites, shots, dim, dim, dim, dim), np.float64)
    tables[:] = xp.asarray((below == right) & (right == above) & (above == left))
    return tables


def _qudits(dim: int, rates: Any, upright_errors: Any, level_errors: Any) -> Any:
    """Returns the tables of some qudits. The arguments are shots × qudits.

    A qudit has no error where the spin above less that below is its `upright_errors`, and that on
    the left less that on the right is its `level_errors`.
    """
    xp = library_of(rates)
    below, right, above, left = np.indices((dim,) * 4)

    def by_qudit(values: Any) -> Any:
        return values.swapaxes(0, 1)[:, :, None, None, None, None]

    upright_errs = xp.asarray((above - below) % dim) != by_qudit(upright_errors)
    level_errs = xp.asarray((left - right) % dim) != by_qudit(level_errors)
    rates = by_qudit(rates)
    return xp.where(upright_errs | level_errs, rates / (dim * dim - 1), 1 - rates)


class _Sites(NamedTuple):
    """The weights of one column of the picture."""

    tables: Any  # sites × shots × below × onward × above × behind
    last_spins: list[int]  # after the last column: the spin beyond it, for each logical value

    def times(self, state: State) -> Chain:
        return _SiteChain(state, self.tables)

    def endings(self) -> list[State]:
        xp, (sites, _, dim) = library_of(self.tables), self.tables.shape[:3]
        any_spin = xp.ones((1, dim, 1, 1), np.float64)
        fixed_spins = xp.asarray(np.eye(dim).reshape(dim, 1, dim, 1, 1))
        return [[fixed_spins[spin], any_spin] * (sites // 2) for spin in self.last_spins]


class _SiteChain(Chain):
    """A state times a column of sites. A side is by what its site has above it."""

    def __init__(self, state: State, tables: Any) -> None:
        _, shots, dim = tables.shape[:3]
        super().__init__(state, library_of(tables).ones((shots, dim, 1, 1), np.float64))
        self._tables = tables

    def reversed(self) -> Chain:
        return _SiteChain(turned(self.state), self._tables[::-1].swapaxes(2, 4))

    def with_site(self, i: int, side: Any) -> Any:
        """Returns shots × below × onward × the other state's bond × this one's next bond."""
        product = side[:, :, None] @ self.state[i][:, None]
        shots, dim = product.shape[:2]
        table = self._tables[i].reshape(shots, dim * dim, dim * dim)
        return (table @ product.reshape(shots, dim * dim, -1)).reshape(product.shape)

    def best_site(self, i: int, near: Any, far: Any) -> Any:
        return library_of(near).sum(near @ far.swapaxes(2, 3)[:, :, None], axis=1)

    def next_side(self, i: int, near: Any, other: Any) -> Any:
        shots, dim, _, other_bond, own_bond = near.shape
        tall = other.reshape(len(other), 1, dim * other_bond, -1)
        return tall.swapaxes(2, 3) @ near.reshape(shots, dim, dim * other_bond, own_bond)
