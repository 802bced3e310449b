"""Searches any check matrix for short errors that change a logical and trip no check.

That problem is hard, so each search has a fixed limit on its work.
"""

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.echelon import echelon
from gpu_hdrg.problem.graph import Integers, Sparse

_MOST_STEPS = 300_000  # of the exact search: about a second
_NEIGHBOURHOODS, _NEIGHBOURHOOD_FAULTS = 8, 400


class _OutOfSteps(Exception):
    """The exact search has done all the work that it may."""


def exact_distance(matrix: Sparse, logicals: Sparse, dim: int) -> int | None:
    """Returns the fewest faults of such an error, or None if the search cannot tell."""
    if logicals.nnz == 0 or matrix.nnz > _MOST_STEPS:
        return None
    search = _ExactSearch(matrix, logicals, dim)
    try:
        return next((n for n in range(1, matrix.shape[1] + 1) if search.finds_one(n)), None)
    except _OutOfSteps:
        return None


class _ExactSearch:
    """Builds errors fault by fault, each time with one that is on a tripped check.

    That reaches every shortest error, as no part of one is without a syndrome.
    """

    def __init__(self, matrix: Sparse, logicals: Sparse, dim: int) -> None:
        self._dim, self._steps = dim, 0
        self._faults_of = [[fault for fault, _ in row] for row in _as_lists(matrix)]
        self._checks_of, self._logicals_of = _as_lists(matrix.T), _as_lists(logicals.T)
        self._heaviest = max(map(len, self._checks_of))
        self._values: dict[int, int] = {}  # of the error so far, by fault

    def finds_one(self, weight: int) -> bool:
        """Returns whether an error of at most so many faults changes a logical unseen."""
        # A unit times an error is as short, so its lowest fault can have a divisor of dim.
        divisors = [value for value in range(1, self._dim) if self._dim % value == 0]
        return any(
            self._extend({}, fault, value, fault, weight - 1)
            for fault in range(len(self._checks_of))
            for value in divisors
        )

    def _extend(
        self, charges: dict[int, int], fault: int, value: int, lowest: int, left: int
    ) -> bool:
        """Adds a fault, and then tries up to `left` more, which all come after `lowest`."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise _OutOfSteps
        charges = self._added(charges, self._checks_of[fault], value)
        if len(charges) > left * self._heaviest:
            return False
        self._values[fault] = value
        if charges:
            found = any(
                self._extend(charges, other, other_value, lowest, left - 1)
                for other in self._faults_of[min(charges)]
                if other > lowest and other not in self._values
                for other_value in range(1, self._dim)
            )
        else:
            changes: dict[int, int] = {}
            for own, own_value in self._values.items():
                changes = self._added(changes, self._logicals_of[own], own_value)
            found = bool(changes)
        del self._values[fault]
        return found

    def _added(
        self, sums: dict[int, int], column: list[tuple[int, int]], value: int
    ) -> dict[int, int]:
        """Returns the non-zero sums, with a multiple of a column added."""
        sums = dict(sums)
        for row, entry in column:
            if total := (sums.pop(row, 0) + entry * value) % self._dim:
                sums[row] = total
        return sums


def _as_lists(matrix: Sparse) -> list[list[tuple[int, int]]]:
    """Returns each row's pairs of column and entry."""
    rows = scipy.sparse.csr_array(matrix).tolil()
    return [
        list(zip(columns, map(int, entries), strict=True))
        for columns, entries in zip(rows.rows, rows.data, strict=True)
    ]


def nearby_logical_errors(matrix: Sparse, logicals: Sparse, dim: int) -> list[int | None]:
    """Returns for each logical the faults of the shortest such error found, or None.

    It tries a basis of the errors with no syndrome, within a few small neighbourhoods. So it finds
    the stabilisers that change an invalid logical, and on a small code a bound on the distance.
    """
    shortest = np.full(logicals.shape[0], np.inf)
    columns, support = matrix.tocsc(), np.unique(logicals.indices)
    keys = np.random.Philox(key=0).random_raw(len(support))  # which no version of NumPy changes
    for centre in support[np.argsort(keys)[:_NEIGHBOURHOODS]]:
        faults = _neighbourhood(matrix, columns, int(centre))
        local = columns[:, faults]
        errors = echelon(local.tocsr()[np.unique(local.indices)].toarray(), dim).null_space()
        changes = logicals[:, faults] @ errors.T % dim != 0
        weights = np.where(changes, np.count_nonzero(errors, axis=1), np.inf)
        shortest = np.minimum(shortest, weights.min(axis=1, initial=np.inf))
    return [None if np.isinf(weight) else int(weight) for weight in shortest]


def _neighbourhood(matrix: Sparse, columns: Sparse, centre: int) -> Integers:
    """Returns the faults that are nearest to one, from the nearest on."""
    faults = latest = np.array([centre])
    while len(latest) and len(faults) < _NEIGHBOURHOOD_FAULTS:
        checks = np.unique(columns[:, latest].indices)
        latest = np.setdiff1d(matrix[checks].indices, faults)
        faults = np.append(faults, latest)
    return faults[:_NEIGHBOURHOOD_FAULTS]
