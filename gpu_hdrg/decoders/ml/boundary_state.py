"""Sums over a grid of Z_dim spins, by sweeping a matrix product state across it.

A column has a spin at each site. The spin above the first is 0. The last site's is the same in all
columns, and is left open: it is the logical value. A state is a list by site of shots × dim × bond
× bond. The arrays are NumPy's or CuPy's.

To take in a column, the new state is fitted to the old one times the column's weights, site by
site, with a QR at each. That is several times faster than a product and an SVD at each bond.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.arrays import library_of

# Passes along the column for each fit. At chi = 8, one leaves twice the error of three.
_PASSES = 3
# The least share of the state that a logical value has. The rest of its weight is kept aside as a
# logarithm, so that an unlikely value neither underflows nor is truncated away.
_LEAST_SHARE = 0.1
_TINY = 1e-140  # its square is still a double

State = list[Any]


class Column(NamedTuple):
    """The weights of one column of spins. Its tables are sites × shots × dim × dim."""

    links: Any  # [spin above, spin]
    onward: Any  # symmetric, to the next column, for all but the last site. None at the end.


def bonds_of(sites: int, dim: int, chi: int) -> list[int]:
    """Returns the dimension of each bond, both ends included: chi, or less where that is exact."""
    return [min(chi, dim ** min(i, sites - i, chi.bit_length())) for i in range(sites + 1)]


def log_sums(columns: Iterable[Column], chi: int) -> Any:
    """Returns the logarithm of the sum for each logical value, as shots × dim.

    Truncation or rounding can make a sum negative. Its absolute value is then taken.
    """
    state: State = []
    for column in columns:
        sites, shots, dim, _ = column.links.shape
        xp = library_of(column.links)
        if not state:
            state, guess = _start(xp, sites, dim, chi)
            logs, downward = xp.zeros((shots, dim), np.float64), False
        down = _Chain.of(state, column)
        if column.onward is None:
            sides, log = down.sides([xp.ones((1, dim, 1, 1), np.float64)] * sites)
            return logs + log[:, None] + xp.log(xp.abs((sides[-1] @ state[-1])[:, :, 0, 0]))
        chains = {True: down, False: down.reversed()}
        sides, _ = chains[not downward].sides(_turned(guess) if downward else guess)
        for _ in range(_PASSES):
            fitted, sides, log = chains[downward].fit(sides[::-1])
            state, downward = fitted if downward else _turned(fitted), not downward
        logs = logs + log[:, None]
        if not downward:  # all but the last site are orthonormal, so that one has the weights
            state[-1], logs = _levelled(state[-1], logs)
        guess = state
    raise ValueError("the last column must have no onward table")


def _start(xp: Any, sites: int, dim: int, chi: int) -> tuple[State, State]:
    """Returns the state that is 1 everywhere, and a first guess with full bonds that holds it."""
    bonds, generator = bonds_of(sites, dim, chi), np.random.RandomState(0)  # whose stream is fixed
    state, guess = [], []
    for left, right in itertools.pairwise(bonds):
        flat, any_other = np.zeros((1, dim, left, right)), generator.randn(1, dim, left, right)
        flat[:, :, 0, 0] = 1
        any_other[..., 0] = flat[..., 0]
        state.append(xp.asarray(flat))
        guess.append(xp.asarray(_orthonormal(any_other)))
    return state, guess


class _Chain(NamedTuple):
    """A state times a column's weights, read from one end.

    A site's *side* is all that comes before it, summed against another state: shots × dim × that
    one's bond × this one's.
    """

    state: State
    first: Any  # side
    links: list[Any]  # from each site to the next: [next spin, spin]
    onward: list[Any]

    @classmethod
    def of(cls, state: State, column: Column) -> "_Chain":
        sites = range(len(state) - 1)
        links = [column.links[i + 1].swapaxes(1, 2) for i in sites]
        onward = [None if column.onward is None else column.onward[i] for i in sites]
        return cls(state, column.links[0][:, 0, :, None, None], links, [*onward, None])

    def reversed(self) -> "_Chain":
        first = library_of(self.first).ones(self.first.shape, np.float64)
        links = [link.swapaxes(1, 2) for link in self.links[::-1]]
        return _Chain(_turned(self.state), first, links, self.onward[::-1])

    def sides(self, other: State) -> tuple[State, Any]:
        """Returns each site's side against `other`, and the logarithm of the last one's scale."""
        sides, log = [self.first], 0.0
        for i in range(len(self.links)):
            side, scale = self._next_side(i, sides[-1] @ self.state[i], other[i])
            sides.append(side)
            log = log + scale
        return sides, log

    def fit(self, far_sides: State) -> tuple[State, State, Any]:
        """Returns the best state given the far end's sides, its own sides, and its log scale."""
        fitted, sides, log = [], [self.first], 0.0
        for i, far in enumerate(far_sides):
            near = sides[-1] @ self.state[i]
            best = _mixed(self.onward[i], near @ far.swapaxes(2, 3))
            if i < len(self.links):
                fitted.append(_orthonormal(best))
                side, scale = self._next_side(i, near, fitted[-1])
                sides.append(side)
            else:
                last, scale = _normalised(best)
                fitted.append(last)
            log = log + scale
        return fitted, sides, log

    def _next_side(self, i: int, near: Any, other: Any) -> tuple[Any, Any]:
        return _normalised(
            _mixed(self.links[i], _mixed(self.onward[i], other).swapaxes(2, 3) @ near)
        )


def _turned(state: State) -> State:
    """Returns the state as it reads from its other end."""
    return [site.swapaxes(2, 3) for site in state[::-1]]


def _mixed(table: Any, site: Any) -> Any:
    """Returns the site with a dim × dim table applied to its spin. None leaves it as it is."""
    if table is None:
        return site
    shots, dim, left, right = site.shape
    return (table @ site.reshape(shots, dim, left * right)).reshape(-1, dim, left, right)


def _norms(rows: Any) -> Any:
    return library_of(rows).sqrt((rows[..., None, :] @ rows[..., None])[..., 0, 0]) + _TINY


def _normalised(site: Any) -> tuple[Any, Any]:
    norms = _norms(site.reshape(len(site), -1))
    return site * (1 / norms)[:, None, None, None], library_of(site).log(norms)


def _levelled(last: Any, logs: Any) -> tuple[Any, Any]:
    """Rescales the last site so that no logical value is below `_LEAST_SHARE` of the largest.

    Returns it with the logarithms that make up for that.
    """
    xp = library_of(last)
    held = xp.log(_norms(last.reshape(*logs.shape, -1)))
    whole = logs + held
    wanted = xp.maximum(whole - xp.amax(whole, axis=1)[:, None], math.log(_LEAST_SHARE))
    return last * xp.exp(wanted - held)[:, :, None, None], whole - wanted


def _orthonormal(site: Any) -> Any:
    """Returns an orthonormal basis for a site, over its spin and its first bond.

    It spans what the site does, and more if the site's rank is low.
    """
    shots, dim, left, right = site.shape
    tall = site.reshape(shots, dim * left, right)
    basis = np.linalg.qr(tall)[0] if library_of(site) is np else basis_by_reflections(tall)
    return basis.reshape(shots, dim, left, right)


def basis_by_reflections(tall: Any) -> Any:
    """Returns the Q of a QR for all shots at once, by Householder reflections.

    CuPy's own QR calls cuSOLVER for one matrix at a time.
    """
    xp, (_, rows, columns) = library_of(tall), tall.shape
    units, below = xp.asarray(np.eye(rows)), xp.asarray(np.triu(np.ones((columns, rows))))
    mirrors = []
    for j in range(columns):
        column = tall[:, :, j] * below[j]
        pivot = xp.copysign(_norms(column), column[:, j])
        normal = (column + pivot[:, None] * units[j]) / pivot[:, None]
        mirrors.append(normal * (math.sqrt(2) / _norms(normal))[:, None])
        tall = _reflected(tall, mirrors[-1])
    basis = units[None, :, :columns]
    for mirror in mirrors[::-1]:
        basis = _reflected(basis, mirror)
    return basis


def _reflected(matrices: Any, mirror: Any) -> Any:
    return matrices - mirror[:, :, None] * (mirror[:, None, :] @ matrices)
