"""Facts about any small check matrix, by trying every error."""

import itertools

import numpy as np
from hypothesis import strategies as st


def all_vectors(length, dim):
    return np.indices((dim,) * length, np.int8).reshape(length, -1).T


def span(rows, dim):
    """Every sum of multiples of the rows, as a set of tuples."""
    rows = np.asarray(rows, int)
    found = {(0,) * rows.shape[1]}
    for row in rows:
        found = {tuple((np.add(v, k * row) % dim).tolist()) for v in found for k in range(dim)}
    return found


def distance(matrix, logicals, dim):
    errors = all_vectors(matrix.shape[1], dim).astype(int)
    unseen = ~(errors @ matrix.T % dim).any(axis=1) & (errors @ logicals.T % dim).any(axis=1)
    return int(np.count_nonzero(errors[unseen], axis=1).min()) if unseen.any() else None


def errors_of_weight(weight, faults, dim):
    rows = []
    for places in itertools.combinations(range(faults), weight):
        for values in itertools.product(range(1, dim), repeat=weight):
            rows.append(np.zeros(faults, np.int8))
            rows[-1][list(places)] = values
    return np.array(rows)


def class_chances(code, p):
    """The chance of every syndrome and logical value, with an axis for each check and logical."""
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    axes, dim = tuple(range(columns.shape[1])), code.dim
    chances = np.zeros((dim,) * len(axes))
    chances.flat[0] = 1
    for column in columns:
        shifted = sum(np.roll(chances, value * column % dim, axes) for value in range(1, dim))
        chances = (1 - p) * chances + p / (dim - 1) * shifted
    return chances


@st.composite
def matrices(draw, dims=range(2, 17), most_checks=12, most_faults=24):
    """A matrix and its dim. At a composite dim, many entries have no inverse."""
    dim, random = draw(st.sampled_from(dims)), np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, most_checks)), draw(st.integers(1, most_faults))
    values = np.arange(1, dim)
    if draw(st.booleans()) and (np.gcd(values, dim) > 1).any():
        values = values[np.gcd(values, dim) > 1]
    density = draw(st.sampled_from([0.1, 0.25, 0.6]))
    return random.choice(values, shape) * (random.random(shape) < density), dim
