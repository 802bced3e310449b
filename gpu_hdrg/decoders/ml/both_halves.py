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
    `p` is shots × qudits × 1: the chance that each errs.
    """
    p = p[:, :, 0]
    xp, L = library_of(p), across.shape[-1]
    count, values, spins = 2 * L - 1, np.arange(dim), _Neighbours.on(xp, dim)
    for step in range(count):
        x, is_between = divmod(count - 1 - step if backwards else step, 2)
        tables = _between(spins, p, L, x) if is_between else _through(spins, across, p, x)
        if backwards:
            tables = tables.swapaxes(3, 5)
        if step == 0:  # the spin before the first qudits is 0
            tables[0::2] *= xp.asarray(values == 0)
        # Only the difference of the two outer spins counts. From the right, it has the other sign.
        last_spins = (-values % dim if backwards else values).tolist()
        yield _Sites(xp.ascontiguousarray(tables), last_spins if step == count - 1 else [])


class _Neighbours(NamedTuple):
    """What the tables need to know of a site's four neighbours. Each array is such a table."""

    dim: int
    all_equal: Any
    bottom: Any  # the bottom spin passes from left to right, whatever lies above it
    upright_difference: Any  # the spin above less that below
    level_difference: Any  # the spin on the left less that on the right

    @classmethod
    def on(cls, xp: Any, dim: int) -> "_Neighbours":
        below, right, above, left = np.indices((dim,) * 4)
        return cls(
            dim,
            all_equal=xp.asarray((below == right) & (right == above) & (above == left)),
            bottom=xp.asarray((right == left) & (below == 0)),
            upright_difference=xp.asarray((above - below) % dim),
            level_difference=xp.asarray((left - right) % dim),
        )


def _through(spins: _Neighbours, across: Any, p: Any, x: int) -> Any:
    """Returns the tables of the column that has the horizontal faults at `x`."""
    shots, _, L, _ = across.shape
    tables = _all_spins(spins, 2 * L, shots)
    rates = p[:, : L * L].reshape(shots, L, L)[:, :, x]
    # The second half is reflected in the diagonal.
    tables[0::2] = _qudits(spins, rates, across[:, 0, :, x], across[:, 1, x, :])
    tables[0, :, :, :, 1:] = 0  # the spin above the top row is 0
    return tables


def _between(spins: _Neighbours, p: Any, L: int, x: int) -> Any:
    """Returns the tables of the column that has the vertical faults at `x`."""
    xp, shots = library_of(p), len(p)
    tables = _all_spins(spins, 2 * L, shots)
    rates = p[:, L * L :].reshape(shots, L - 1, L - 1)[:, :, x]
    no_errors = xp.zeros(rates.shape, np.int64)
    tables[1:-1:2] = _qudits(spins, rates, no_errors, no_errors)
    tables[-1] = spins.bottom
    return tables


def _all_spins(spins: _Neighbours, sites: int, shots: int) -> Any:
    """Returns the tables of a column in which every site is a spin."""
    xp = library_of(spins.all_equal)
    tables = xp.empty((sites, shots, *spins.all_equal.shape), np.float64)
    tables[:] = spins.all_equal
    return tables


def _qudits(spins: _Neighbours, rates: Any, upright_errors: Any, level_errors: Any) -> Any:
    """Returns the tables of some qudits. The last three arguments are shots × qudits.

    A qudit has no error where both differences of its neighbours equal its two errors.
    """

    def by_qudit(values: Any) -> Any:
        return values.swapaxes(0, 1)[:, :, None, None, None, None]

    upright_errs = spins.upright_difference != by_qudit(upright_errors)
    level_errs = spins.level_difference != by_qudit(level_errors)
    rates = by_qudit(rates)
    return library_of(rates).where(upright_errs | level_errs, rates / (spins.dim**2 - 1), 1 - rates)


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
