import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import gpu_hdrg as hdrg
from tests.reference.shots import failures, lattices, sigmas_apart, syndromes_of

MODEL = {"model": "depolarizing"}
pytestmark = pytest.mark.filterwarnings("ignore:no charge is above", "ignore:no syndrome value")


def partners(code):
    """By data fault of one half, that of the other on the same qudit, as docs/noise.md has it."""
    L = code.L
    n = L if code.name == "toric" else L - 1
    shift = int(code.name == "toric")
    across = [x * L + y for y, x in itertools.product(range(L), repeat=2)]
    along = [
        (x - shift) % n * n + (y + shift) % n for y, x in itertools.product(range(n), repeat=2)
    ]
    return np.array(across + [L * L + i for i in along])


def halves(code, rows, by_check=False):
    """From rows of both halves, those of each as `code` has them."""
    cut = rows.shape[1] if by_check else 2 * code.rounds * len(partners(code))
    data = rows[:, :cut].reshape(len(rows), code.rounds, 2, -1)
    measured = rows[:, cut:].reshape(len(rows), -1, 2, code.check_matrix.shape[0] // code.rounds)
    return [
        np.hstack([part[:, :, half].reshape(len(rows), -1) for part in (data, measured)])
        for half in (0, 1)
    ]


@pytest.mark.parametrize("kind", [hdrg.ToricCode, hdrg.PlanarCode])
@pytest.mark.parametrize("L", [2, 3, 6])
def test_the_second_half_is_the_dual_code(kind, L):
    """With a sign for the reflection, its checks commute with the first's, and its logicals not."""
    code = kind(L, 5)
    signs = np.where(np.arange(len(partners(code))) < L * L, 1, -1)
    checks, logicals = code.check_matrix.toarray(), code.logicals.toarray()
    dual_checks, dual_logicals = (m[:, partners(code)] * signs for m in (checks, logicals))
    assert not (np.vstack([checks, logicals]) @ dual_checks.T % 5).any()
    assert not (checks @ dual_logicals.T % 5).any()
    assert round(np.linalg.det(logicals @ dual_logicals.T)) % 5


@pytest.mark.parametrize(
    "code", [hdrg.ToricCode(3, 2), hdrg.PlanarCode(4, 3, 2), hdrg.ToricCode(4, 4)]
)
@pytest.mark.parametrize("p_erase", [0, 0.2])
def test_a_qudit_suffers_each_of_its_errors_alike(code, p_erase):
    errors, _, erased = hdrg.sample(code, 0.3, 3000, p_erase=p_erase, seed=1, **MODEL)
    n, values = len(partners(code)), code.dim**2
    x, z, erased = (
        rows[:, : n * code.rounds].reshape(-1, n) for rows in (*halves(code, errors), erased)
    )
    pairs = x * code.dim + z[:, partners(code)]
    counts = np.bincount(pairs[~erased], minlength=values)
    assert (
        chisquare(
            counts, counts.sum() * np.array([0.7, *[0.3 / (values - 1)] * (values - 1)])
        ).pvalue
        > 1e-3
    )
    assert erased.mean() == pytest.approx(p_erase, abs=0.01)
    assert not p_erase or chisquare(np.bincount(pairs[erased], minlength=values)).pvalue > 1e-3


def test_both_parts_of_an_error_are_uniform_at_the_largest_dim():
    code = hdrg.ToricCode(10, 32767)
    for part in halves(code, hdrg.sample(code, 0.5, 500, seed=1, **MODEL)[0]):
        assert chisquare(np.bincount(part[part > 0] // 4096)).pvalue > 1e-3
        assert chisquare(np.bincount(part[part > 0] % 7)).pvalue > 1e-3


@settings(max_examples=80)
@given(
    code=lattices(largest=6),
    name=st.sampled_from(
        ["mwm", "bp", "bp:ensemble=2", "bravyi-haah", "abcb-enhanced", "diamonds"]
    ),
    seed=st.integers(0, 999),
)
def test_each_half_is_a_shot_of_the_code_and_gets_its_correction(code, name, seed):
    errors, syndromes = hdrg.sample(code, 0.1, 4, seed=seed, **MODEL)
    decoder = hdrg.Decoder(code, name, p=0.1, **MODEL)
    corrections, predicted = decoder.decode_batch(syndromes), decoder.predict_batch(syndromes)
    by_half = (halves(code, errors), halves(code, corrections), halves(code, syndromes, True))
    for error, correction, syndrome, values in zip(*by_half, np.hsplit(predicted, 2), strict=True):
        np.testing.assert_array_equal(syndromes_of(code, error), syndrome)
        np.testing.assert_array_equal(syndromes_of(code, correction), syndrome)
        assert not failures(code, correction, values).any()


@pytest.mark.parametrize(
    ("code", "name", "noise"),
    [
        (hdrg.ToricCode(5, 3), "bp", {}),
        (hdrg.PlanarCode(4, 2, 3), "mwpm", {"p_erase": 0.1}),
        (hdrg.ToricCode(4, 3, 3), "mwm", {"p_erase": 0.1}),
    ],
)
def test_a_sweep_s_shot_fails_if_either_half_does(code, name, noise, here):
    errors, syndromes, *erased = hdrg.sample(code, 0.08, 400, seed=1, **noise, **MODEL)
    decoder = hdrg.Decoder(code, name, p=0.08, **MODEL)
    predicted = np.hsplit(decoder.predict_batch(syndromes, erased=(*erased, None)[0]), 2)
    x, z = (failures(code, *half) for half in zip(halves(code, errors), predicted, strict=True))
    (row,) = hdrg.run(
        code=code, decoder=name, p=0.08, max_shots=400, seed=1, **noise, **MODEL, **here
    )
    assert row["errors"] == (x | z).sum() > max(x.sum(), z.sum())
    assert len(row["errors_by_logical"]) == 2 * code.logicals.shape[0]


@pytest.mark.parametrize("name", ["mwm", "abcb"])
def test_other_decoders_take_each_half_alone(name, here):
    shared = {"dim": 3, "L": 8, "decoder": name, "max_shots": 6000, "seed": 1, **here}
    ((both,), (one,)) = hdrg.run(p=0.14, **MODEL, **shared), hdrg.run(p=0.105, **shared)
    for half in (both["errors_by_logical"][0], both["errors_by_logical"][2]):
        assert sigmas_apart(half, 6000, one["errors_by_logical"][0], 6000) < 4


@pytest.mark.parametrize(
    ("code", "p"),
    [
        (hdrg.ToricCode(8, 3), 0.19),
        (hdrg.PlanarCode(7, 2), 0.13),
        (hdrg.ToricCode(5, 101), 0.33),
        (hdrg.PlanarCode(5, 3, 4), 0.06),
    ],
)
def test_bp_fails_less_with_the_correlation_than_on_each_half_alone(code, p):
    errors, syndromes = hdrg.sample(code, p, 1000, seed=1, **MODEL)
    together = np.hsplit(hdrg.Decoder(code, "bp", p=p, **MODEL).predict_batch(syndromes), 2)
    rates = {"p": p * code.dim / (code.dim + 1), "p_measure": p if code.rounds > 1 else None}
    alone = map(hdrg.Decoder(code, "bp", **rates).predict_batch, halves(code, syndromes, True))
    ours, theirs = (
        np.any(
            [failures(code, *half) for half in zip(halves(code, errors), found, strict=True)], 0
        ).sum()
        for found in (together, alone)
    )
    assert ours < theirs and sigmas_apart(ours, 1000, theirs, 1000) > 3


@pytest.mark.parametrize("rounds", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_rare_rates_agree_with_direct_ones(rounds, here):
    point = {
        "dim": 3,
        "L": 3,
        "p": 0.01,
        "decoder": "bp",
        "rounds": rounds,
        "seed": 1,
        **MODEL,
        **here,
    }
    rows = zip(
        hdrg.rare_events(precision=0.1, **point), hdrg.run(max_errors=600, **point), strict=True
    )
    for rare, direct in rows:
        assert rare["rate"] == pytest.approx(direct["rate"], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "least"), [(3, 0.22), (2, 0.165)])
def test_the_thresholds_of_bp(dim, least):
    (fit,) = hdrg.find_threshold(dim=dim, decoder="bp", precision=0.006, p=least, seed=1, **MODEL)
    assert fit["low"] >= least


def test_what_cannot_be_depolarized_is_refused():
    torus = hdrg.ToricCode(4, 3)
    with pytest.raises(ValueError, match="needs the X and the Z checks"):
        hdrg.sample(hdrg.Code.from_check_matrix(torus.check_matrix, 3), 0.1, 1, **MODEL)
    with pytest.raises(ValueError, match=r"a rate of 0\.888889 already randomises"):
        hdrg.sample(torus, 0.89, 1, **MODEL)
    with pytest.raises(ValueError, match=r"total charge 1 .* in half 1 of a torus"):
        hdrg.Decoder(torus, p=0.1, **MODEL).decode(np.eye(32, dtype=int)[20])
