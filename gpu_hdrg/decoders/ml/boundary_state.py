"""Sums over a grid of Z_dim spins, by sweeping a matrix product state across it.

A column has a spin at each site. The last site's is the same in all columns, and is left open: it
is a logical value. A state is a list by site of shots × dim × bond × bond. The arrays are NumPy's
or CuPy's. one_half.py and both_halves.py make the columns.

To take in a column, the new state is fitted to the old one times the column's weights, site by
site, with a QR at each. That is several times faster than a product and an SVD at each bond.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np

from gpu_hdrg.arrays import library_of

# Passes along the column for each fit. At chi = 8, one leaves twice the error of three.
_PASSES = 3
# The least share of the state that a logical value has. The rest of its weight is kept aside as a
# logarithm, so that an unlikely value neither underflows nor is truncated away.
_LEAST_SHARE = 0.1
_TINY = 1e-140  # its square is still a double

State = list[Any]


class Chain(ABC):
    """A state times a column's weights, read from one end.

    A site's *side* is all that comes before it, summed against another state: shots × dim × that
    one's bond × this one's. `first` is the side of the first site.
    """

    def __init__(self, state: State, first: Any) -> None:
        self.state, self.first = state, first

    @abstractmethod
    def reversed(self) -> "Chain":
        """Returns the same product, read from its other end."""

    @abstractmethod
    def with_site(self, i: int, side: Any) -> Any:
        """Returns a side times its own site. The two methods below take that as `near`."""

    @abstractmethod
    def best_site(self, i: int, near: Any, far: Any) -> Any:
        """Returns the site that fits best, given its side from the other end."""

    @abstractmethod
    def next_side(self, i: int, near: Any, other: Any) -> Any:
        """Returns the side of the next site, against a state that has `other` at this one."""

    def sides(self, other: State) -> tuple[State, Any]:
        """Returns each site's side against `other`, and the logarithm of the last one's scale."""
        sides, log = [self.first], 0.0
        for i in range(len(self.state) - 1):
            side, scale = _normalised(self.next_side(i, self.with_site(i, sides[-1]), other[i]))
            sides.append(side)
            log = log + scale
        return sides, log

    def fit(self, far_sides: State) -> tuple[State, State, Any]:
        """Returns the best state given the far end's sides, its own sides, and its log scale."""
        fitted, sides, log = [], [self.first], 0.0
        for i, far in enumerate(far_sides):
            near = self.with_site(i, sides[-1])
            best = self.best_site(i, near, far)
            if i < len(self.state) - 1:
                fitted.append(_orthonormal(best))
                side, scale = _normalised(self.next_side(i, near, fitted[-1]))
                sides.append(side)
            else:
                last, scale = _normalised(best)
                fitted.append(last)
            log = log + scale
        return fitted, sides, log

    def log_sums_against(self, other: State) -> Any:
        """Returns the logarithm of the sum against `other`, for each value of the last spin.

        Truncation or rounding can make a sum negative. Its absolute value is then taken.
        """
        xp, last = library_of(self.first), len(self.state) - 1
        sides, log = self.sides(other)
        nothing_below = xp.ones(self.first.shape, np.float64)
        sums = self.best_site(last, self.with_site(last, sides[-1]), nothing_below)
        return log[:, None] + xp.log(xp.abs(sums[:, :, 0, 0]))


class Column(Protocol):
    """The weights of one column of spins."""

    @property
    def tables(self) -> Any:
        """An array whose first three axes are sites × shots × dim."""

    def times(self, state: State) -> Chain:
        """Returns the state times these weights, read from the top."""

    def endings(self) -> list[State]:
        """Returns the states against which the last column is summed. Others return none."""


def bonds_of(sites: int, dim: int, chi: int) -> list[int]:
    """Returns the dimension of each bond, both ends included: chi, or less where that is exact."""
    return [min(chi, dim ** min(i, sites - i, chi.bit_length())) for i in range(sites + 1)]


def log_sums(columns: Iterable[Column], chi: int) -> Any:
    """Returns the logarithms of the sums, as shots × values of the last spin × endings."""
    state: State = []
    for column in columns:
        sites, shots, dim = column.tables.shape[:3]
        xp = library_of(column.tables)
        if not state:
            state, guess = _start(xp, sites, dim, chi)
            logs, downward = xp.zeros((shots, dim), np.float64), False
        down = column.times(state)
        if endings := column.endings():
            sums = xp.empty((shots, dim, len(endings)), np.float64)
            for i, ending in enumerate(endings):
                sums[:, :, i] = logs + down.log_sums_against(ending)
            return sums
        chains = {True: down, False: down.reversed()}
        sides, _ = chains[not downward].sides(turned(guess) if downward else guess)
        for _ in range(_PASSES):
            fitted, sides, log = chains[downward].fit(sides[::-1])
            state, downward = fitted if downward else turned(fitted), not downward
        logs = logs + log[:, None]
        if not downward:  # all but the last site are orthonormal, so that one has the weights
            state[-1], logs = _levelled(state[-1], logs)
        guess = state
    raise ValueError("the last column must have an ending")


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


def turned(state: State) -> State:
    """Returns the state as it reads from its other end."""
    return [site.swapaxes(2, 3) for site in state[::-1]]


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
