"""Dense linear algebra over Z_dim, where dim need not be prime."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]


class Echelon(NamedTuple):
    """Rows in Howell form, which is an echelon form with one more property.

    If a vector in their span is zero before some column, it is a combination of the rows that begin
    there or later. So one pass tells whether a vector is in the span. For a prime dim, any echelon
    form has that property.
    """

    rows: Rows
    leads: list[int]  # by row: the column of its first entry, which divides dim
    dim: int

    def remainders(self, vectors: Rows) -> Rows:
        """Returns the vectors less multiples of the rows. Those in the rows' span become zero."""
        left = vectors.astype(self.rows.dtype)
        for row, lead in zip(self.rows, self.leads, strict=True):
            _subtract_multiples(left, np.flatnonzero(left[:, lead]), row, lead, self.dim)
        return left

    def null_space(self) -> Rows:
        """Returns vectors that span the solutions of `rows @ x = 0`, one in each row."""
        dim, width = self.dim, self.rows.shape[1]
        # Each vector's last entry is the least that its column allows, and the rest follow.
        last_entries = np.ones(width, np.int64)
        last_entries[self.leads] = dim // self.rows[range(len(self.leads)), self.leads] % dim
        columns = np.flatnonzero(last_entries)
        by_column = np.zeros((width, len(columns)), np.int64)
        by_column[columns, range(len(columns))] = last_entries[columns]
        for row, lead in zip(self.rows[::-1], self.leads[::-1], strict=True):
            later = lead + 1 + np.flatnonzero(row[lead + 1 :])
            needed = -(row[later].astype(np.int64) @ by_column[later]) % dim
            by_column[lead] += needed // int(row[lead])
        return by_column.T % dim


def echelon(matrix: Rows, dim: int) -> Echelon:
    """Returns the Howell form of a dense matrix with entries in 0..dim-1."""
    # The type holds an entry plus the product of two.
    rows = np.array(matrix, np.uint8 if dim <= 15 else np.int32)
    found, leads = [], []
    for column in range(rows.shape[1]):
        hit = np.flatnonzero(rows[:, column])
        while len(hit):  # Euclid's algorithm, which takes one step where there is a unit
            best = hit[np.argmin(np.gcd(rows[hit, column], dim))]
            pivot = _with_divisor_first(rows[best], column, dim)
            rows[best] = pivot
            _subtract_multiples(rows, hit[hit != best], pivot, column, dim)
            hit = hit[rows[hit, column] != 0]
            if len(hit) == 1:
                found.append(pivot)
                leads.append(column)
                # What is left of the row is its multiple in which this entry vanishes.
                rows[best] = pivot * (dim // int(pivot[column])) % dim
                break
    return Echelon(np.array(found, rows.dtype).reshape(len(found), rows.shape[1]), leads, dim)


def _with_divisor_first(row: Rows, column: int, dim: int) -> Rows:
    """Returns the row times the unit that makes its entry in this column a divisor of dim."""
    entry = int(row[column])
    divisor = math.gcd(entry, dim)
    unit = pow(entry // divisor, -1, dim // divisor)
    while math.gcd(unit, dim) != 1:
        unit += dim // divisor
    scaled: Rows = row * unit % dim
    return scaled


def _subtract_multiples(rows: Rows, chosen: Any, pivot: Rows, column: int, dim: int) -> None:
    """Leaves each chosen row with its entry in this column modulo the pivot's."""
    factors = dim - rows[chosen, column] // pivot[column]
    sums = rows[chosen, column:] + factors[:, None] * pivot[column:]
    rows[chosen, column:] = sums - sums // dim * dim  # NumPy vectorises // but not %
