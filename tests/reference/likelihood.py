"""Exact answers by listing every error."""

import itertools

import numpy as np

from tests.reference.shots import syndromes_of


def by_value(p, dim, shifts=None):
    """Faults × values, from a rate for each fault. A table of them stays as it is."""
    p = np.asarray(p, float)
    if p.ndim == 2:
        return p / p.sum(axis=1, keepdims=True)
    shifts = np.ones(dim - 1) if shifts is None else np.asarray(shifts, float)
    return np.c_[1 - p, p[:, None] * shifts / shifts.sum(axis=-1, keepdims=True)]


def log_chances(chances, errors):
    """The logarithm of each error's chance."""
    return np.log(chances[np.arange(len(chances)), errors]).sum(axis=-1)


def marginals(code, p, syndrome):
    """Faults × values."""
    errors = np.array(list(itertools.product(range(code.dim), repeat=len(p))))
    errors = errors[(syndromes_of(code, errors) == syndrome).all(axis=1)]
    weights = by_value(p, code.dim)[np.arange(len(p)), errors].prod(axis=1)
    return np.array([np.bincount(column, weights, code.dim) for column in errors.T]) / weights.sum()


def class_probabilities(code, p):
    """Syndromes × logical classes, both numbered in base dim: a convolution, fault by fault."""
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    table = np.zeros((code.dim,) * columns.shape[1])
    table.flat[0] = 1
    axes = tuple(range(table.ndim))
    chances = by_value(np.full(len(columns), p) if np.ndim(p) == 0 else p, code.dim)
    for column, own in zip(columns, chances, strict=True):
        table = sum(own[v] * np.roll(table, tuple(v * column), axes) for v in range(code.dim))
    return table.reshape(-1, code.dim ** code.logicals.shape[0])


def exact_failure_rates(code, p, decoder):
    """That of maximum-likelihood decoding, and that of the decoder."""
    table = class_probabilities(code, p)
    possible = np.flatnonzero(table.sum(axis=1))
    syndromes = np.transpose(np.unravel_index(possible, (code.dim,) * code.check_matrix.shape[0]))
    classes = np.ravel_multi_index(
        decoder.predict_batch(syndromes).T, (code.dim,) * code.logicals.shape[0]
    )
    return 1 - table.max(axis=1).sum(), 1 - table[possible, classes].sum()


def logical_chances(code, p, syndrome):
    """For one logical, with a prior for each fault. It adds the faults one by one, and drops each
    check from its table once all that check's faults are in. All its terms are positive.
    """
    columns, dim = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T, code.dim
    logical = columns.shape[1] - 1
    order = np.argsort([np.flatnonzero(column[:-1]).mean() for column in columns], kind="stable")
    table, axes = np.eye(dim)[0], [logical]
    for step, fault in enumerate(order):
        for check in set(np.flatnonzero(columns[fault])) - set(axes):
            table, axes = np.multiply.outer(table, np.eye(dim)[0]), [*axes, check]
        shifts, every = columns[fault, axes], tuple(range(len(axes)))
        own = by_value(p, dim)[fault]
        table = sum(own[v] * np.roll(table, tuple(v * shifts), every) for v in range(dim))
        for check in [c for c in axes[1:] if not columns[order[step + 1 :], c].any()]:
            table = table.take(syndrome[check], axes.index(check))
            axes.remove(check)
        table /= table.max()
    return table / table.sum()


def depolarizing_chances(code, rates, syndrome):
    """dim × dim, on a plane: a sum over all pairs of errors that explain the two halves.

    `rates` has the chance that each qudit errs, in the order of the first half's faults.
    """
    L, dim = code.L, code.dim
    basis = np.indices((dim,) * code.num_faults, np.int8).reshape(code.num_faults, -1).T
    syndromes = syndromes_of(code, basis)
    first, second = (basis[(syndromes == half).all(axis=1)] for half in np.split(syndrome, 2))
    horizontal = np.arange(L * L).reshape(L, L).T
    vertical = L * L + np.arange((L - 1) ** 2).reshape(L - 1, L - 1).T
    errs = (first[:, None] != 0) | (second[:, np.append(horizontal, vertical)] != 0)
    weights = np.where(errs, rates / (dim**2 - 1), 1 - rates).prod(axis=2)
    one, other = (np.eye(dim)[(half @ code.logicals.T)[:, 0] % dim] for half in (first, second))
    table = one.T @ weights @ other
    return table / table.sum()
