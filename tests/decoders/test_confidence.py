from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import complementary_gaps, rotated_memory
from tests.reference.beliefs import posteriors
from tests.reference.likelihood import by_value, log_chances
from tests.reference.shots import failures, fault_ends, lattices, syndromes_of

BOTH = ["bp", "bp-lsd"]


def chain(length, dim):
    matrix = np.eye(length - 1, length, dtype=int) - np.eye(length - 1, length, 1, dtype=int)
    return hdrg.Code.from_check_matrix(matrix % dim, dim, logicals=np.eye(length, dtype=int)[0])


def left_after_dropping_a_tenth(wrong, gaps):
    return wrong[np.argsort(gaps, kind="stable")[len(gaps) // 10 :]].sum()


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(("dim", "shifts"), [(2, None), (3, [1, 4]), (6, [1, 2, 3, 4, 5])])
def test_on_a_repetition_code_it_is_the_exact_gap(name, dim, shifts):
    code, p = chain(5, dim), np.random.default_rng(1).uniform(0.1, 0.3, 5)
    syndromes = hdrg.sample(code, 0.4, 40, seed=1)[1]
    decoder = hdrg.Decoder(code, name, p=p, shifts=shifts)
    corrections, gaps = decoder.decode_batch(syndromes, return_confidence=True)
    every = (corrections[:, None] + np.arange(dim)[:, None]) % dim
    logs = log_chances(by_value(p, dim, shifts), every)
    np.testing.assert_allclose(gaps, logs[:, 0] - logs[:, 1:].max(axis=1), atol=0.07)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(
    ("matrix", "logicals", "exact"),
    [
        ([[1, -1, 0, 0], [0, 1, -1, 0]], [1, 0, 0, 1], 2.89),  # a fault that no check sees
        ([[1, -1, 0, 1], [0, 1, -1, 0]], [1, 0, 0, 0], 5.78),  # a loop of two
        ([[1, -1, 0, -1], [0, 1, -1, 1]], [1, 0, 0, 0], 7.96),  # a duplicate, whose chance adds
    ],
)
def test_a_loop_shorter_than_a_square_counts_in_full(name, matrix, logicals, exact):
    decoder = hdrg.Decoder(hdrg.Code.from_check_matrix(matrix, 3, logicals=logicals), name, p=0.1)
    gaps = decoder.predict_batch([[0, 0]], return_confidence=True)[1]
    assert gaps[0] == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("code", [hdrg.ToricCode(8, 3), hdrg.PlanarCode(9, 2)])
def test_both_find_a_rival_in_the_same_shots_however_many_faults_are_forbidden(code):
    p = 0.05 * (np.random.default_rng(1).random((200, code.num_faults)) > 0.5)
    quiet = np.zeros((200, code.num_checks), int)
    ours, by_elimination = (
        np.isinf(
            hdrg.Decoder(code, name, p=0.1).predict_batch(quiet, p=p, return_confidence=True)[1]
        )
        for name in BOTH
    )
    assert (ours == by_elimination).all() and 20 < ours.sum() < 180


def test_at_dim_2_bp_finds_the_cheapest_path_between_the_boundaries():
    code, p = hdrg.PlanarCode(7, 2), 0.07
    syndromes = hdrg.sample(code, p, 30, seed=1)[1]
    decoder = hdrg.Decoder(code, "bp", p=p)
    corrections, gaps = decoder.decode_batch(syndromes, return_confidence=True)
    ends, left = np.array(fault_ends(code)), code.num_checks
    ends[code.logicals.indices, 1] = left + 1
    checked = 0
    for syndrome, correction, gap in zip(syndromes, corrections, gaps, strict=True):
        logs, faults = np.log(posteriors(code, p, syndrome)), np.arange(code.num_faults)
        costs = logs[faults, correction] - logs[faults, 1 - correction]
        if costs.min() > 0:
            lengths = np.zeros((left + 2, left + 2))
            lengths[ends[:, 0], ends[:, 1]] = costs
            least = dijkstra(lengths, directed=False, indices=left)[left + 1]
            assert gap == pytest.approx(least / 4, abs=0.3)  # a length has steps of 0.17
            checked += 1
    assert checked >= 10


def test_on_a_small_code_bp_lsd_finds_the_lightest_rival():
    code, rng = hdrg.ColorCode(3, 3), np.random.default_rng(1)
    p, shifts = rng.uniform(0.05, 0.2, 7), [1, 3]
    errors = np.indices((3,) * 7).reshape(7, -1).T
    logs, classes = log_chances(by_value(p, 3, shifts), errors), errors @ code.logicals.T % 3
    syndromes, own = np.unique(syndromes_of(code, errors), axis=0, return_inverse=True)
    decoder = hdrg.Decoder(code, p=p, shifts=shifts)
    predicted, gaps = decoder.predict_batch(syndromes, return_confidence=True)
    exact = []
    for i, value in enumerate(predicted[:, 0]):
        fits, agrees = own.ravel() == i, classes[:, 0] == value
        exact.append(logs[fits & agrees].max() - logs[fits & ~agrees].max())
    assert (gaps >= np.array(exact) - 0.02).all()
    assert np.isclose(gaps, exact, atol=0.02).mean() > 0.9


@given(
    lattices(largest=6),
    st.sampled_from(["bp", "bp:ensemble=3", "bp-lsd:ensemble=8"]),
    st.sampled_from([0.01, 0.1]),
)
def test_asking_for_it_changes_no_answer(code, name, p):
    syndromes = hdrg.sample(code, 2 * p, 5, seed=1)[1]
    decoder, scores = hdrg.Decoder(code, name if code.dim <= 16 else "bp", p=p), []
    for call in (decoder.decode_batch, decoder.predict_batch):
        answers, gaps = call(syndromes, return_confidence=True)
        np.testing.assert_array_equal(answers, call(syndromes), strict=True)
        scores.append(gaps)
    assert scores[0].shape == (5,) and np.isfinite(scores[0]).all()
    np.testing.assert_array_equal(*scores)


@pytest.mark.parametrize("name", BOTH)
def test_it_is_infinite_where_the_priors_allow_no_rival_and_0_where_erasures_do(name):
    code, p = hdrg.PlanarCode(3, 3), np.full((3, 13), 0.1)
    p[0, [0, 3, 6]] = 0
    erased = np.zeros((3, 13), bool)
    erased[1, :3] = True
    decoder = hdrg.Decoder(code, name, p=0.1)
    gaps = decoder.predict_batch([[0] * 6] * 3, p=p, erased=erased, return_confidence=True)[1]
    assert gaps[0] == np.inf and abs(gaps[1]) < 0.1 and 3 < gaps[2] < 12


@pytest.mark.parametrize(
    ("code", "name", "p", "model"),
    [
        (hdrg.ToricCode(16, 3), "bp", 0.11, "qudit"),
        (hdrg.PlanarCode(9, 5), "bp", 0.13, "qudit"),
        (hdrg.ToricCode(6, 101), "bp", 0.17, "qudit"),
        (hdrg.ToricCode(8, 2), "bp", 0.1, "depolarizing"),
        (hdrg.ColorCode(7, 3), "bp-lsd", 0.07, "qudit"),
    ],
)
def test_dropping_the_least_sure_tenth_removes_most_failures(code, name, p, model):
    errors, syndromes = hdrg.sample(code, p, 4000, model=model, seed=1)
    decoder = hdrg.Decoder(code, name, p=p, model=model)
    predicted, gaps = decoder.predict_batch(syndromes, return_confidence=True)
    wrong = failures(decoder._code, errors, predicted)
    assert left_after_dropping_a_tenth(wrong, gaps) < wrong.sum() / 3 > 15


@pytest.mark.parametrize("name", ["bp", pytest.param("bp-lsd", marks=pytest.mark.slow)])
def test_on_a_circuit_it_leaves_fewer_failures_than_the_gap_of_pymatching(name):
    pytest.importorskip("stim")
    code = hdrg.Code.from_detector_error_model(rotated_memory(5, 0.005))
    errors, syndromes = hdrg.sample(code, shots=30_000, seed=7)
    ours = hdrg.Decoder(code, name).predict_batch(syndromes, return_confidence=True)
    left = [
        left_after_dropping_a_tenth(failures(code, errors, predicted.reshape(-1, 1)), gaps)
        for predicted, gaps in (ours, complementary_gaps(code, syndromes))
    ]
    assert left[0] <= left[1]


def test_what_has_none_says_so():
    with pytest.raises(ValueError, match=r"mwm has no confidence\. Use bp or bp-lsd"):
        hdrg.Decoder(hdrg.ToricCode(3, 3), p=0.1).predict_batch([[0] * 9], return_confidence=True)
    code = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3)
    with pytest.raises(ValueError, match="the code has no logicals"):
        hdrg.Decoder(code, "bp", p=0.1).decode_batch([[0, 0]], return_confidence=True)


def read_hdf5(name):
    with h5py.File(name) as file:
        return file["confidence"][()]


DECODE = "decode --dim 3 --L 4 --p 0.1 --shifts 1,4 --in s.npy"


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("g.csv", np.loadtxt),
        ("g.npy", np.load),
        ("g.npz", lambda name: np.load(name)["confidence"]),
        ("g.h5", read_hdf5),
    ],
)
def test_decode_writes_it(cli, name, read):
    code = hdrg.ToricCode(4, 3)
    np.save("s.npy", syndromes := hdrg.sample(code, 0.1, 5000, seed=1)[1])
    for _ in range(2):  # it may replace its own file
        assert cli(f"{DECODE} --predict --out c.npy --confidence {name}")[0] == 0
    decoder = hdrg.Decoder(code, p=0.1, shifts=[1, 4])
    expected = decoder.predict_batch(syndromes, return_confidence=True)
    np.testing.assert_equal((np.load("c.npy"), read(name)), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out c.npy --confidence ./c.npy", "cannot take the confidence too"),
        ("--confidence -", "cannot take the confidence too"),
        ("--out c.npy --confidence s.npy", "is an input too"),
        ("--out c.npy --confidence g.b8", "unknown output type"),
        ("--out c.npy --confidence g.npy --decoder mwm", "mwm has no confidence"),
        ("--out c.npy --confidence g.npy --shots 4", "has 3 shots, not 4"),
    ],
)
def test_decode_writes_neither_file_after_an_error(cli, flags, message):
    np.save("s.npy", np.zeros((3, 16), int))
    status, _, error = cli(f"{DECODE} {flags}")
    assert status != 0 and message in error
    assert [path.name for path in Path().iterdir()] == ["s.npy"]
    assert np.load("s.npy").shape == (3, 16)
