"""Reads check matrices, logicals and rates from files."""

from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.formats.alist import is_alist, read_alist
from gpu_hdrg.formats.arrays import is_table, open_arrays
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.formats.source import Source, open_source
from gpu_hdrg.formats.text_table import TextTable
from gpu_hdrg.text import held_lines

# A column that counts this many rows has more entries than a fault can, so it is an index.
_SURELY_AN_INDEX = 4


def read_matrix(path: PathLike, dim: int, role: str, inputs: Inputs) -> Any:
    """Returns the matrix in a file, dense or sparse.

    `role` is `check_matrix`, `logicals`, `rates` or `shifts`. It is also the array's default name.
    """
    with open_source(path, inputs) as source:
        if is_table(source):
            return (
                _read_fractions(source) if role in ("rates", "shifts") else _read_text(source, dim)
            )
        with open_arrays(source, role) as arrays:
            array = next(arrays)
            if next(arrays, None) is not None:
                raise ValueError(f"{source.name} holds several arrays. Save one in each file.")
            if not array.shape:
                raise ValueError(f"{source.name} holds one number. Give a matrix.")
            return array if scipy.sparse.issparse(array) else array[:]


def _read_fractions(source: Source) -> Any:
    table = TextTable(source.name, 2, None, lambda _: False, fractions=True)
    return np.array([row.values for row in table.rows(held_lines(source.stream, source.name))])


def _read_text(source: Source, dim: int) -> Any:
    """Returns the matrix in an alist or a text table, without any column that is an index."""
    lines = list(held_lines(source.stream, source.name))
    words = (line.split() for line in lines if line.strip() and line.lstrip()[0] not in "#%")
    if is_alist(start := [line for _, line in zip(range(5), words, strict=False)]):
        return read_alist([*start, *words], source.name, dim)
    table = TextTable(source.name, dim, None, lambda row: bool(row.max() < dim))
    rows = [scipy.sparse.csr_array(row.values[None]) for row in table.rows(lines)]
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack(rows))
    first = matrix[:, [0]].toarray()[:, 0]
    counts = first[0] in (0, 1) and (np.diff(first) == 1).all()
    if not counts or (heading := table.odd_first_heading()) is None:
        return matrix
    if len(first) < _SURELY_AN_INDEX:
        raise ValueError(
            f"{source.name}: the first column, headed {heading!r}, counts the rows, so it may be "
            "an index or a fault. Head an index with `index`, or a fault as the others are."
        )
    return matrix[:, 1:]


def read_code(
    check_matrix: PathLike,
    logicals: PathLike | None,
    dim: int,
    inputs: Inputs,
    *,
    rounds: int = 1,
    L: int | None = None,
    name: str | None = None,
    rates: PathLike | None = None,
) -> Code:
    dim = whole_number("dim", dim, 2, MAX_DIM)
    matrix = read_matrix(check_matrix, dim, "check_matrix", inputs)
    rows = None if logicals is None else read_matrix(logicals, dim, "logicals", inputs)
    own = None if rates is None else read_matrix(rates, dim, "rates", inputs)
    files = f"{check_matrix}" if rates is None else f"{check_matrix} with {rates}"
    try:
        return Code.from_check_matrix(
            matrix, dim, logicals=rows, rounds=rounds, L=L, name=name, rates=own
        )
    except ValueError as error:
        raise ValueError(f"{files}: {error}") from error
