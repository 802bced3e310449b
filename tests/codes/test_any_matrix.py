"""Codes whose faults trip any number of checks."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given, settings

import gpu_hdrg as hdrg
from gpu_hdrg.bench.any_matrix import gross_code
from gpu_hdrg.codes.css import z_logicals
from gpu_hdrg.problem.echelon import echelon
from gpu_hdrg.problem.short_errors import exact_distance
from tests.reference.any_matrix import all_vectors, distance, matrices, span
from tests.reference.shots import syndromes_of

SMALL = matrices(dims=(2, 3, 4, 6, 8, 9, 12, 16), most_checks=3, most_faults=3)
HAMMING = np.array([[1, 1, 1, 1, 0, 0, 0], [0, 1, 1, 0, 1, 1, 0], [0, 0, 1, 1, 0, 1, 1]])


def solutions(matrix, dim):
    vectors = all_vectors(matrix.shape[1], dim).astype(int)
    return vectors[~(vectors @ matrix.T % dim).any(axis=1)]


@settings(max_examples=60)
@given(SMALL)
def test_the_echelon_form_knows_the_span_and_the_null_space(case):
    matrix, dim = case
    form, vectors = echelon(matrix, dim), all_vectors(matrix.shape[1], dim)
    spanned = vectors[~form.remainders(vectors).any(axis=1)]
    assert set(map(tuple, spanned.tolist())) == span(matrix, dim)
    assert span(form.null_space(), dim) == set(map(tuple, solutions(matrix, dim).tolist()))


@settings(max_examples=60)
@given(SMALL)
def test_the_logicals_and_the_z_checks_span_all_that_commutes_with_the_x_checks(case):
    x, dim = case
    commuting = solutions(x, dim)
    z = commuting[[len(commuting) // 2]]
    found = z_logicals(scipy.sparse.csr_array(x), scipy.sparse.csr_array(z), dim).toarray()
    assert span(np.vstack([z, found]), dim) == set(map(tuple, commuting.tolist()))
    for i, logical in enumerate(found):
        assert tuple(logical.tolist()) not in span(np.vstack([z, found[:i]]), dim)


@settings(max_examples=60)
@given(matrices(dims=(2, 3, 4, 6), most_checks=5, most_faults=6))
def test_the_distance_is_that_of_trying_every_error(case):
    rows, dim = case
    checks, logicals = scipy.sparse.csr_array(rows[1:]), scipy.sparse.csr_array(rows[:1])
    assert exact_distance(checks, logicals, dim) == distance(rows[1:], rows[:1], dim)


@pytest.mark.parametrize(("L", "dim"), [(3, 2), (3, 6), (5, 2), (5, 3), (5, 4), (7, 2)])
def test_a_colour_code_has_its_distance(L, dim):
    code = hdrg.ColorCode(L, dim)
    assert (code.num_faults, code.num_checks) == ((3 * L * L + 1) // 4, 3 * (L * L - 1) // 8)
    assert exact_distance(code.check_matrix, code.logicals, dim) == code.distance == L


@pytest.mark.parametrize(("L", "logicals"), [(3, 2), (4, 14), (5, 2), (6, 6)])
def test_haahs_code_has_its_published_number_of_logicals(L, logicals):
    assert hdrg.CubicCode(L, 2).num_logicals == logicals


def test_the_gross_code_has_twelve_logicals_and_a_distance_that_no_short_search_finds():
    code = gross_code(2)
    assert (code.num_logicals, code.distance, code.L) == (12, None, None)


@pytest.mark.parametrize("dim", [3, 6, 101])
def test_a_surface_code_from_its_css_matrices_is_a_graph(dim):
    chain = np.eye(3, 4, dtype=int) - np.eye(3, 4, 1, dtype=int)
    four, three = np.eye(4, dtype=int), np.eye(3, dtype=int)
    x = np.hstack([np.kron(chain, four), np.kron(three, chain.T)])
    z = np.hstack([np.kron(four, chain), -np.kron(chain.T, three)])
    code = hdrg.Code.from_css(x, z, dim)
    assert (code.num_logicals, code.distance) == (1, 4)
    assert "mwm" in repr(hdrg.Decoder(code, p=0.1))


def test_a_self_dual_codes_logical_is_not_taken_for_one_of_the_other_type():
    checks = hdrg.ColorCode(5, 2).check_matrix
    found = hdrg.Code.from_css(checks, checks, 2).logicals.toarray()[0]
    weights = set()
    for stabiliser in sorted(span(checks.toarray(), 2))[::37]:
        logical = (found + stabiliser) % 2
        assert hdrg.Code.from_check_matrix(checks, 2, logicals=logical).num_logicals == 1
        weights.add(logical.sum())
    assert weights & {7, 9}  # over the distance, and on under half of the qudits


def test_invalid_logicals_are_refused():
    code = gross_code(2)
    checks = code.check_matrix.toarray()
    x_checks = np.hstack([checks[:, 72:].T, checks[:, :72].T])
    other_type = hdrg.Code.from_css(checks, x_checks, 2).logicals
    with pytest.raises(ValueError, match="of the other type"):
        hdrg.Code.from_check_matrix(checks, 2, logicals=other_type)
    with pytest.raises(ValueError, match="logical 0 is zero or a sum of checks"):
        hdrg.Code.from_check_matrix(checks, 2, logicals=(checks[0] + checks[9]) % 2)
    with pytest.raises(ValueError, match="does not commute with its checks"):
        hdrg.Code.from_check_matrix(
            hdrg.ColorCode(11, 2).check_matrix, 2, logicals=np.arange(91) < 11
        )
    with pytest.raises(ValueError, match="L is 5, but 3 fault"):
        hdrg.Code.from_css(HAMMING, HAMMING, 2, L=5)


def test_a_torus_that_has_lost_its_signs_is_not_swept_as_another_code():
    torus = hdrg.ToricCode(9, 3)
    with pytest.raises(ValueError, match="4 fault"):
        hdrg.Code.from_check_matrix(torus.check_matrix.sign(), 3, logicals=torus.logicals)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hdrg.Code.from_css(HAMMING, HAMMING, 3), "X check 0 and Z check 0 do not commute"),
        (lambda: hdrg.Code.from_css(HAMMING[:, 1:], HAMMING, 2), "6 columns, but z_checks has 7"),
        (lambda: hdrg.Code.from_css([[1, 1]], [[1, 1]], 2), "encode no qudit"),
        (lambda: hdrg.Code.from_css(HAMMING, HAMMING), "Pass dim"),
        (lambda: hdrg.Code.from_css(np.ones(20_000), np.ones(20_000), 2), "limit of 16384"),
        (lambda: hdrg.Code.from_check_matrix(HAMMING, 17), "at most 16, but dim is 17"),
        (lambda: hdrg.ColorCode(4, 2), "Use 5"),
        (lambda: hdrg.ColorCode(5, 17), "dim 17 .* from 2 to 16"),
        (lambda: hdrg.ColorCode(45, 2, rounds=2000), r"at most 2\^20 checks"),
        (lambda: hdrg.CubicCode(21, 2), "L 21 .* from 3 to 20"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_with_rounds_a_check_is_a_change_of_syndrome():
    one, code = hdrg.ColorCode(5, 4), pickle.loads(pickle.dumps(hdrg.ColorCode(5, 4, rounds=3)))
    errors, syndromes = hdrg.sample(code, 0.1, 50, p_measure=0.2, seed=1)
    data, wrong = errors[:, :57].reshape(50, 3, 19), errors[:, 57:].reshape(50, 2, 9)
    outcomes = data.cumsum(axis=1) @ one.check_matrix.toarray().T
    outcomes[:, :2] += wrong
    np.testing.assert_array_equal(
        np.diff(outcomes, axis=1, prepend=0).reshape(50, -1) % 4, syndromes
    )
    np.testing.assert_array_equal(syndromes_of(code, errors), syndromes)
    assert np.count_nonzero(wrong) / wrong.size == pytest.approx(0.2, abs=0.05)


def test_the_faults_of_a_model_with_no_graph_are_its_mechanisms_in_order():
    model = stim.DetectorErrorModel(
        "error(0.1) D0 D1 D2 L0\nerror(0.3) D1 D2 D3\nerror(0) D0 D2 D3\nerror(0.2) D0 D1 D2 L0"
    )
    code = pickle.loads(pickle.dumps(hdrg.Code.from_detector_error_model(model)))
    columns = [[1, 1, 1, 0], [0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0]]
    assert code.check_matrix.toarray().T.tolist() == columns
    assert code.priors == pytest.approx([0.1, 0.3, 0, 0.2])
    errors, syndromes = hdrg.sample(code, shots=20_000, seed=1)
    assert errors.mean(axis=0) == pytest.approx(code.priors, abs=0.015)
    np.testing.assert_array_equal(syndromes_of(code, errors), syndromes)
