"""Reads MacKay's alist format: sizes, weights, each column's rows, and each row's columns."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.graph import Sparse


def is_alist(lines: Sequence[list[str]]) -> bool:
    """Returns whether the text starts like an alist. No table has rows of those lengths.

    `lines` has the words of each line that is not blank.
    """
    if len(lines) < 5 or not all(w.isascii() and w.isdigit() for line in lines[:4] for w in line):
        return False
    sizes = [int(word) for word in lines[0][:2]]
    lengths = [len(line) for line in lines[:4]]
    return lengths[0] in (2, 3) and lengths[1:] == [2, *sizes]


def read_alist(lines: Sequence[list[str]], name: str, dim: int) -> Sparse:
    """Returns the matrix of an alist, given the words of each line.

    If the first line has a third number, that is the order of a field, and each index is followed
    by its entry.
    """
    columns, rows, *order = map(int, lines[0])
    if order not in ([], [dim]):
        raise ValueError(f"{name} is over GF({order[0]}), but dim is {dim}. Is dim right?")
    try:
        weights = [np.array(line, np.int64) for line in lines[2:4]]
        numbers = np.array([word for line in lines[4:] for word in line], np.int64)
        entries = numbers[numbers != 0].reshape(-1, 1 + len(order))  # zeros only pad
        count = int(weights[0].sum())
        if len(entries) not in (count, 2 * count) or weights[1].sum() != count:
            raise ValueError(f"it lists {len(entries)} entries, where its weights ask {2 * count}")
        # The file lists the entries by column, and may then list them again by row.
        parts, shapes = (entries[:count], entries[count:]), ((columns, rows), (rows, columns))
        lists = [
            scipy.sparse.csr_array(
                (
                    part[:, 1] if order else np.ones(count, np.int64),
                    (np.repeat(np.arange(len(own)), own), part[:, 0] - 1),
                ),
                shape=shape,
            )
            for part, own, shape in zip(parts, weights, shapes, strict=True)
            if len(part) == count
        ]
        if len(lists) == 2 and (lists[1] != lists[0].T).nnz:
            raise ValueError("its lists of columns and of rows disagree")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} is not a valid alist ({error}). Save it again.") from error
    return lists[0].T
