import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.shots import failures, sigmas_apart, syndromes_of


def units(generator, dim, count):
    return generator.choice([u for u in range(1, dim) if np.gcd(u, dim) == 1], count)


def disguised(matrix, logicals, dim, seed):
    """With rows and columns shuffled and rescaled."""
    generator = np.random.default_rng(seed)
    checks, faults = matrix.shape
    rows, columns = generator.permutation(checks), generator.permutation(faults)
    scale = units(generator, dim, faults)
    matrix = units(generator, dim, checks)[:, None] * matrix * scale % dim
    return matrix[rows][:, columns], (logicals * scale % dim)[:, columns]


@pytest.mark.filterwarnings("ignore::UserWarning")  # these logicals are random
@given(
    dim=st.sampled_from([2, 3, 6, 7, 101]),
    checks=st.integers(1, 9),
    ends=st.lists(st.tuples(st.integers(0, 10), st.integers(0, 10)), min_size=1, max_size=24),
    rounds=st.integers(1, 3),
    name=st.sampled_from(
        ["mwm", "mwm:shortcuts=false", "bp", "diamonds", "diamonds:shortcuts=true"]
    ),
    seed=st.integers(0, 99),
)
def test_any_graph_is_decoded_in_its_own_convention(dim, checks, ends, rounds, name, seed):
    """These have boundaries, parallel edges, empty rows and columns, and several parts."""
    matrix = np.zeros((11, len(ends)), int)
    for fault, (tail, head) in enumerate(ends):
        matrix[tail, fault] += 1
        matrix[head, fault] -= 1
    logicals = np.random.default_rng(seed).integers(dim, size=(2, len(ends)))
    matrix, logicals = disguised(matrix[:checks], logicals, dim, seed)
    matrix, logicals = np.pad(matrix, ((0, 0), (0, 1))), np.pad(logicals, ((0, 0), (0, 1)))
    logicals[:, -1] = 1  # so that they can fail
    code = hdrg.Code.from_check_matrix(matrix, dim, logicals=logicals, rounds=rounds, L=1)
    changes = np.eye(rounds, rounds - 1) - np.eye(rounds, rounds - 1, -1)
    expected = np.hstack([np.kron(np.eye(rounds), matrix), np.kron(changes, np.eye(checks))])
    np.testing.assert_array_equal(code.check_matrix.toarray(), expected % dim)
    np.testing.assert_array_equal(code.logicals.toarray()[:, : len(ends) + 1], logicals)

    errors, syndromes = hdrg.sample(code, 0.3, 8, seed=seed)
    model = "phi-lambda" if (dim, rounds) == (6, 1) and name != "bp" and seed % 2 else "qudit"
    decoder = hdrg.Decoder(code, "mwpm" if dim == 2 and seed % 2 else name, p=0.1, model=model)
    corrections = decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(code, errors), syndromes)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    np.testing.assert_array_equal(
        decoder.predict_batch(syndromes), corrections @ code.logicals.T % dim
    )


def test_a_hub_with_hundreds_of_anyons_outgrows_the_first_workspace():
    star = np.vstack([np.eye(301, dtype=int), -np.ones(301, int)])
    code = hdrg.Code.from_check_matrix(star, 7)
    error = 1 + np.arange(301) % 6
    for name in ("mwm", "diamonds", "bp"):
        correction = hdrg.Decoder(code, name, p=0.1).decode(syndromes_of(code, error))
        np.testing.assert_array_equal(correction, error)


@pytest.mark.parametrize(
    ("matrix", "dim", "message"),
    [
        ([[0.5], [1]], 3, "0.5 in row 0"),
        ([[np.nan]], 3, "nan in row 0"),
        ([["a"]], 3, "matrix of integers"),
        (np.zeros((0, 3)), 3, "0 × 3"),
        ([[1]], None, "Pass dim"),
    ],
)
def test_a_matrix_that_is_no_code_says_why(matrix, dim, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Code.from_check_matrix(matrix, dim)


@pytest.mark.parametrize(
    ("matrix", "dim", "reason"),
    [
        ([[1], [1], [1]], 3, "column 0 .* has 3 non-zero entries"),
        ([[1, 1, 0], [1, 0, 1], [0, 1, 1]], 3, "does not conserve charge"),
        ([[1, 1], [1, 2]], 3, "does not conserve charge"),
        ([[2], [1]], 4, "2 in row 0, column 0 .* has no inverse modulo 4"),
    ],
)
def test_a_decoder_that_needs_a_graph_says_why_there_is_none(matrix, dim, reason):
    with pytest.raises(ValueError, match=f"mwm needs a graph, but .*{reason}.*Use bp-lsd"):
        hdrg.Decoder(hdrg.Code.from_check_matrix(matrix, dim), "mwm", p=0.1)


def test_each_closed_part_must_be_neutral():
    code = hdrg.Code.from_check_matrix(scipy.sparse.block_diag([[[1], [2]]] * 2), 3)
    with pytest.raises(ValueError, match="connected to check 0"):
        hdrg.Decoder(code, p=0.1).decode([1, 0, 2, 0])
    with pytest.raises(ValueError, match="no logicals"):
        hdrg.Decoder(code, p=0.1).predict_batch([[0, 0, 0, 0]])
    with pytest.raises(ValueError, match="diagonals"):
        hdrg.Decoder(code, "abcb")


@pytest.mark.slow
def test_galois_arrays_are_read_only_over_prime_fields():
    import galois

    assert hdrg.Code.from_check_matrix(galois.GF(5)([[1, 2], [4, 0]])).dim == 5
    with pytest.raises(ValueError, match=r"GF\(4\), which is not Z_4"):
        hdrg.Code.from_check_matrix(galois.GF(4)([[1], [1]]), 4)
    with pytest.raises(ValueError, match=r"GF\(5\), but dim is 3"):
        hdrg.Code.from_check_matrix(galois.GF(5)([[1], [1]]), 3)


@pytest.mark.slow
@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(
    ("name", "ours"), [("ToricCode", hdrg.ToricCode(8, 3)), ("SurfaceCode", hdrg.PlanarCode(7, 3))]
)
def test_qldpc_codes_decode_at_the_rates_of_our_lattices(name, ours, rotated):
    import qldpc

    theirs = getattr(qldpc.codes, name)(ours.L, field=3, rotated=rotated)
    matrix, logicals = theirs.matrix_z, theirs.get_logical_ops(qldpc.objects.Pauli.Z)
    hidden = disguised(np.asarray(matrix, int), np.asarray(logicals, int), 3, seed=1)
    shots, failed = 50_000, []
    for code in [
        ours,
        *(hdrg.Code.from_check_matrix(H, 3, logicals=Z) for H, Z in [(matrix, logicals), hidden]),
    ]:
        errors, syndromes = hdrg.sample(code, 0.1, shots, seed=1)
        corrections = hdrg.Decoder(code, p=0.1).decode_batch(syndromes)
        np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
        failed.append(failures(code, errors, corrections @ code.logicals.T).sum())
    for count in failed[1:] if not rotated else ():
        assert sigmas_apart(count, shots, failed[0], shots) < 4
