import pickle

import numpy as np
import pytest
from hypothesis import given

import gpu_hdrg as hdrg
from tests.reference.shots import fault_ends, lattices, syndromes_of


def test_faults_are_numbered_as_the_drawing_says():
    torus, plane = fault_ends(hdrg.ToricCode(3, 3)), fault_ends(hdrg.PlanarCode(3, 3))
    assert [torus[f] for f in (0, 2, 9, 17)] == [[0, 1], [0, 2], [0, 3], [2, 8]]
    assert [plane[f] for f in (0, 1, 2, 12)] == [[0, 6], [0, 1], [1, 6], [3, 5]]


def test_a_wrong_measurement_shows_in_two_rounds():
    code = hdrg.ToricCode(3, 5, rounds=2)
    assert code.check_matrix.shape == (18, 2 * 18 + 9)
    error = np.zeros(45, int)
    error[36 + 4] = 2
    assert {i: v for i, v in enumerate(syndromes_of(code, error)) if v} == {4: 2, 13: 3}


@pytest.mark.parametrize("kind", [hdrg.ToricCode, hdrg.PlanarCode])
def test_a_row_of_errors_is_a_logical_and_a_plaquette_is_not(kind):
    code = kind(4, 5)
    row, plaquette = np.zeros((2, code.check_matrix.shape[1]), int)
    row[4:8] = 1
    first = 0 if kind is hdrg.ToricCode else 1
    plaquette[[first, 17, first + 4, 16]] = [1, 1, -1, -1]
    assert not syndromes_of(code, [row, plaquette]).any()
    assert (code.logicals @ row)[0] == 1
    assert not (code.logicals @ plaquette).any()
    assert code.check_matrix.dtype == code.logicals.dtype == np.int64


@given(lattices())
def test_the_kernels_arithmetic_agrees_with_the_check_matrix(code):
    errors, syndromes = hdrg.sample(code, 0.3, 4, seed=1)
    np.testing.assert_array_equal(syndromes, syndromes_of(code, errors))
    assert pickle.loads(pickle.dumps(code)) == code


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, 3), "L 1"),
        ((4.5, 3), "L 4.5"),
        ((4, 1), "dim 1"),
        ((4, 32768), "dim 32768"),
        ((4, True), "dim True"),
        ((4, 3, 0), "rounds 0"),
        ((8193, 3), "2\\^26"),
        ((512, 3, 257), "2\\^26"),
        ((10**30, 3), "2\\^26"),
    ],
)
def test_a_code_past_the_limits_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        hdrg.ToricCode(*arguments)
