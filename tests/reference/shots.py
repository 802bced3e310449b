"""Facts about shots, from the public matrices alone."""

import numpy as np
import scipy.sparse
from hypothesis import strategies as st

import gpu_hdrg as hdrg


def syndromes_of(code, errors):
    return (code.check_matrix @ np.asarray(errors, np.int64).T).T % code.dim


def failures(code, errors, predicted):
    return ((errors @ code.logicals.T - predicted) % code.dim).any(axis=1)


def fails(code, decoder, errors):
    return failures(code, errors, decoder.predict_batch(syndromes_of(code, errors)))


def sigmas_apart(hits, shots, other_hits, other_shots):
    pooled = (hits + other_hits) / (shots + other_shots)
    sigma = np.sqrt(pooled * (1 - pooled) * (1 / shots + 1 / other_shots))
    return abs(hits / shots - other_hits / other_shots) / sigma if sigma else 0.0


def fault_ends(code):
    """Two nodes for each fault. The boundary is the node after the last check."""
    columns = scipy.sparse.csc_array(code.check_matrix)
    boundary = columns.shape[0]
    return [
        [*rows.tolist(), boundary, boundary][:2]
        for rows in np.split(columns.indices, columns.indptr[1:-1])
    ]


def counts(rows):
    """Rows without their times."""
    return [{k: v for k, v in row.items() if k != "seconds"} for row in rows]


def as_matrix(code):
    return hdrg.Code.from_check_matrix(code.check_matrix, code.dim, logicals=code.logicals)


def lattices(dims=(2, 3, 4, 6, 17, 7919, 32767), largest=7, most_rounds=3):
    return st.builds(
        lambda kind, L, dim, rounds: kind(L, dim, rounds),
        st.sampled_from([hdrg.ToricCode, hdrg.PlanarCode]),
        st.integers(2, largest),
        st.sampled_from(dims),
        st.integers(1, most_rounds),
    )
