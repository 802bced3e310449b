"""mwm:matching=greedy, which takes the hard subgraphs greedily."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.decoders.engine import DELEGATED
from tests.emulator.checks import HARD, assert_decodes_as_the_cpu
from tests.reference.greedy import match_by_sorting
from tests.reference.shots import as_matrix, failures, lattices, syndromes_of

GREEDY = "mwm:matching=greedy"


def refuse(*_):
    raise AssertionError("the host was asked to match")


@pytest.mark.parametrize(
    ("code", "p", "options"),
    [
        (HARD, 0.24, {}),
        (hdrg.ToricCode(40, 11), 0.19, {"lam": 1}),
        (hdrg.PlanarCode(24, 101), 0.22, {"shortcuts": False}),
        (hdrg.ToricCode(7, 7919, 7), 0.07, {}),
        (as_matrix(HARD), np.linspace(0.1, 0.3, 512), {}),
    ],
)
def test_it_equals_sorting_the_hard_subgraphs_edges_on_the_host(code, p, options, monkeypatch):
    syndromes = hdrg.sample(code, p, 30, seed=1, backend="cpu")[1]
    exact, greedy = (hdrg.Decoder(code, n, p=p, backend="cpu", **options) for n in ("mwm", GREEDY))
    optimal = exact.decode_batch(syndromes)
    monkeypatch.setattr("gpu_hdrg.backends.kernel.match_rows", match_by_sorting)
    expected = exact.decode_batch(syndromes)
    assert (expected != optimal).any()
    monkeypatch.setattr(CPU, "spread", refuse)
    np.testing.assert_array_equal(greedy.decode_batch(syndromes), expected)


@given(lattices(largest=12), st.sampled_from([0.05, 0.2, 0.4]), st.integers(0, 999))
def test_it_clears_each_syndrome_and_equals_exact_where_nothing_is_hard(code, p, seed):
    syndromes = hdrg.sample(code, p, 4, seed=seed, backend="cpu")[1]
    (exact, outcomes), (greedy, own_outcomes) = (
        hdrg.Decoder(code, name, p=p, backend="cpu")._engines.preferred.decode(
            syndromes.astype(np.int32)
        )
        for name in ("mwm", GREEDY)
    )
    np.testing.assert_array_equal(syndromes_of(code, greedy), syndromes)
    easy = outcomes[:, DELEGATED] == 0
    np.testing.assert_array_equal(greedy[easy], exact[easy])
    assert not own_outcomes[:, DELEGATED].any()


def test_a_gpu_gives_the_same_answers_and_needs_no_worker(any_gpu, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.backends.cuda.Cuda.spread", refuse)
    assert_decodes_as_the_cpu(24, name=GREEDY)
    assert_decodes_as_the_cpu(24, p=np.linspace(0.1, 0.3, 512), name=GREEDY)


def test_it_is_a_point_of_its_own_in_a_file_and_exact_is_plain_mwm(tmp_path, here):
    sweep = {"code": HARD, "p": 0.22, "seed": 1, "out": tmp_path / "g.h5"} | here
    hdrg.run(decoder=["mwm:matching=exact", "MWM:Matching=Greedy"], max_shots=20, **sweep)
    hdrg.run(decoder=["mwm", GREEDY], max_shots=40, **sweep)
    rows = hdrg.load(tmp_path / "g.h5")
    assert [(row["decoder"], row["shots"]) for row in rows] == [("mwm", 40), (GREEDY, 40)]


def test_an_unknown_matching_names_the_choices():
    with pytest.raises(ValueError, match=r"'gredy'\. Did you mean 'greedy'\? Choose from: exact,"):
        hdrg.Decoder(HARD, p=0.1, matching="gredy")


# By dim: the threshold of mwm with one round, and with noisy rounds.
THRESHOLDS = {5: (0.156, 0.0426), 11: (0.184, 0.0522), 7919: (0.228, 0.066)}


@pytest.mark.slow
@pytest.mark.parametrize("dim", THRESHOLDS)
@pytest.mark.parametrize("share", [0.97, 0.5])
@pytest.mark.parametrize("rounds", [1, 8])
@pytest.mark.parametrize("priors", [False, True])
def test_it_fails_no_more_often_than_exact(dim, share, rounds, priors):
    code = hdrg.ToricCode(32 if rounds == 1 else 8, dim, rounds)
    p = share * THRESHOLDS[dim][rounds > 1]
    if priors:
        p = p * np.random.default_rng(1).uniform(0.3, 1.7, code.check_matrix.shape[1])
    errors, syndromes = hdrg.sample(code, p, 20_000, seed=1, backend="cpu")
    exact, greedy = (
        failures(code, errors, hdrg.Decoder(code, name, p=p).predict_batch(syndromes))
        for name in ("mwm", GREEDY)
    )
    print(f"exact {exact.sum()}, greedy {greedy.sum()}, differing {(exact != greedy).sum()}")
    # On the same shots, only those that one of the two fails add any noise.
    assert greedy.sum() - exact.sum() <= 3 * np.sqrt((exact != greedy).sum())
