"""A chance for each value of each fault of each shot, as soft readout gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.likelihood import by_value, logical_chances
from tests.reference.shots import as_matrix, failures, lattices, syndromes_of

WEIGHING = ["bp", "bp:ensemble=3", "bp-lsd:ensemble=8"]


def soft_shots(code, shots, spread, seed=1):
    """Each fault is read on a circle with Gaussian noise. Returns errors, and their chances."""
    rng, dim = np.random.default_rng(seed), code.dim
    noise = rng.normal(0, spread, (shots, code.num_faults))
    errors = np.rint(noise).astype(int)
    offsets = (noise - errors)[..., None, None] + np.arange(dim)[:, None] + dim * np.arange(-2, 2)
    return errors % dim, np.exp(-(offsets**2) / (2 * spread**2)).sum(axis=-1)


@given(lattices(dims=(2, 3, 4, 5, 16), largest=4), st.sampled_from(WEIGHING), st.booleans())
def test_the_same_chances_for_all_shots_are_rates_and_shifts(code, name, as_table):
    code, rng = as_matrix(code) if as_table else code, np.random.default_rng(1)
    p = rng.uniform(0.05, 0.3, code.num_faults)
    shifts = rng.integers(1, 9, (code.num_faults, code.dim - 1))
    _, syndromes, erased = hdrg.sample(code, p, 5, shifts=shifts, p_erase=0.1, seed=1)
    chances = np.tile(by_value(p, code.dim, shifts), (5, 1, 1)) * 4  # they need not sum to 1
    expected = hdrg.Decoder(code, name, p=p, shifts=shifts).decode_batch(syndromes, erased=erased)
    np.testing.assert_array_equal(syndromes_of(code, expected), syndromes)
    other = hdrg.Decoder(code, name, p=0.01, shifts=range(1, code.dim))
    np.testing.assert_array_equal(other.decode_batch(syndromes, p=chances, erased=erased), expected)
    one = other.decode(syndromes[0], p=chances[0].tolist(), erased=erased[0])
    np.testing.assert_array_equal(one, expected[0])


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_ml_equals_a_sum_over_all_errors_and_takes_erased_faults_for_uniform(dim):
    code = hdrg.PlanarCode(3, dim)
    errors, chances = soft_shots(code, 8, 0.5)
    syndromes, erased = syndromes_of(code, errors), np.random.default_rng(1).random((8, 13)) < 0.2
    found = hdrg.Decoder(code, "ml", p=0.1).likelihoods(syndromes, p=chances, erased=erased)
    chances[erased] = 1
    exact = [logical_chances(code, *shot) for shot in zip(chances, syndromes, strict=True)]
    np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.parametrize(
    ("code", "name"),
    [
        (hdrg.ToricCode(8, 5), "bp"),
        (hdrg.ToricCode(8, 4), "bp:plaquettes=true"),
        (hdrg.ColorCode(7, 5), "bp-lsd"),
    ],
)
def test_each_values_chance_beats_each_faults(code, name):
    errors, chances = soft_shots(code, 600, 0.42)
    decoder, syndromes = hdrg.Decoder(code, name, p=0.1), syndromes_of(code, errors)
    by_values, by_faults = (
        failures(code, errors, decoder.predict_batch(syndromes, p=p)).sum()
        for p in (chances.astype(np.float32), 1 - chances[..., 0] / chances.sum(axis=2))
    )
    assert by_values < by_faults / 2


@pytest.mark.parametrize("name", [*WEIGHING, "ml"])
def test_faults_whose_values_are_certain_get_them(name):
    code = hdrg.PlanarCode(4, 5)
    errors, syndromes = hdrg.sample(code, 0.6, 10, seed=1)
    found = hdrg.Decoder(code, name, p=0.1).decode_batch(syndromes, p=np.eye(5)[errors])
    np.testing.assert_array_equal(found, errors)


@pytest.mark.parametrize("name", ["bp", "bp-lsd"])
def test_values_keep_their_order_where_0_has_no_chance(name):
    chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
    chances = [[[0, 2, 1], [0, 8, 2], [0, 8, 2]], [[0, 1, 2], [0, 2, 8], [0, 2, 8]]]
    found = hdrg.Decoder(chain, name, p=0.1).decode_batch([[0, 0]] * 2, p=chances)
    assert found.tolist() == [[1, 1, 1], [2, 2, 2]]


def test_a_gpu_takes_them_where_they_are(any_gpu):
    code = as_matrix(hdrg.PlanarCode(4, 3))
    errors, chances = soft_shots(code, 6, 0.5)
    syndromes = syndromes_of(code, errors)
    expected = hdrg.Decoder(code, "bp", p=0.1, backend="cpu").decode_batch(syndromes, p=chances)
    decoder = hdrg.Decoder(code, "bp", p=0.1, backend="cuda")
    found = decoder.decode_batch(any_gpu.asarray(syndromes), p=any_gpu.asarray(chances))
    np.testing.assert_array_equal(any_gpu.asnumpy(found), expected)


def test_a_stream_takes_them_for_some_rounds_and_keeps_its_own_for_the_rest():
    code, shifts = hdrg.ToricCode(4, 3), [1, 4]
    whole = code.with_rounds(4)
    syndromes = hdrg.sample(whole, 0.1, 20, shifts=shifts, seed=1)[1]
    rounds, rng = syndromes.reshape(20, 4, 16), np.random.default_rng(1)
    rates, soft = rng.uniform(0.01, 0.3, (20, 32)), rng.random((20, 48, 3)) ** 3
    stream = hdrg.StreamDecoder(code, p=0.1, shifts=shifts, shots=20, window=5)
    for t, p in enumerate([rates, soft, None, None]):
        stream.push(rounds[:, t], p=p)
    usual = [by_value([0.1] * 128, 3, shifts), by_value([0.1] * 48, 3)]
    chances = np.tile(np.vstack(usual), (20, 1, 1))
    chances[:, :32] = [by_value(own, 3, shifts) for own in rates]
    chances[:, 32:64], chances[:, 144:160] = soft[:, :32], soft[:, 32:]
    expected = hdrg.Decoder(whole, "bp", p=0.1).decode_batch(syndromes, p=chances)
    np.testing.assert_array_equal(stream.finish().reshape(20, -1), expected[:, :128])


@pytest.mark.parametrize("shots", [slice(None), 0])
def test_a_file_of_priors_may_have_them_for_each_shot_or_for_all(cli, shots):
    code = hdrg.ToricCode(4, 3)
    errors, chances = soft_shots(code, 7, 0.5)
    np.save("s.npy", syndromes := syndromes_of(code, errors))
    np.save("soft.npy", chances[shots])
    chances[:] = chances[shots]
    assert cli("decode --dim 3 --L 4 --in s.npy --priors soft.npy --decoder bp --out c.npy")[0] == 0
    expected = hdrg.Decoder(code, "bp", p=0.1).decode_batch(syndromes, p=chances)
    np.testing.assert_array_equal(np.load("c.npy"), expected)


def changed(place, value):
    chances = np.ones((2, 18, 3))
    chances[place] = value
    return chances


@pytest.mark.parametrize(
    ("chances", "message"),
    [
        (changed((1, 5, 2), -1), "shot 1 has the chance -1.0 for the value 2 of fault 5"),
        (changed((0, 7, 0), np.nan), "shot 0 has the chance nan for the value 0 of fault 7"),
        (changed((0, 7, 1), np.inf), "shot 0 has the chance inf for the value 1 of fault 7"),
        (changed((1, 9), 0), "shot 1 has only zeros for fault 9"),
        (np.ones((2, 18, 2)), r"fault 0 has 2 chance.*Give the shape \(2, 18, 3\)"),
        (np.ones((2, 17, 3)), "no chance for fault 17"),
        (np.ones((1, 18, 3)), "shot 1 has no chances"),
        ([[[1, 1, 1]] * 18, [[1, 1, 1]] * 17 + [[1, 1]]], r"shot 1 has 2 chance\(s\) at fault 17"),
    ],
)
def test_bad_chances_name_the_fault(chances, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(hdrg.ToricCode(3, 3), "bp", p=0.1).decode_batch([[0] * 9] * 2, p=chances)


@pytest.mark.parametrize(
    ("dim", "name", "model", "message"),
    [
        (3, "mwm", "qudit", r"mwm cannot use a chance for each value\. Use bp or bp-lsd,"),
        (3, "abcb", "qudit", r"abcb cannot use a chance for each value\. Use bp or bp-lsd,"),
        (17, "bp", "qudit", r"up to dim 16, but dim is 17\. bp, bp-lsd and ml can"),
        (3, "bp", "depolarizing", r"under the model depolarizing\. bp, bp-lsd and ml can"),
    ],
)
def test_what_cannot_weigh_values_says_what_can(dim, name, model, message):
    code = hdrg.ToricCode(3, dim)
    syndromes = hdrg.sample(code, 0.1, 1, model=model, seed=1)[1]
    decoder = hdrg.Decoder(code, name, p=0.1, model=model)
    with pytest.raises(ValueError, match=message):
        decoder.decode_batch(syndromes, p=np.ones((1, 18, dim)))
