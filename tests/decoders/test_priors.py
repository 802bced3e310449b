"""Priors for each fault and each shot, and erasures, for every decoder that takes them."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.shots import as_matrix, failures, lattices, sigmas_apart, syndromes_of

pytestmark = pytest.mark.filterwarnings("ignore:no charge is above", "ignore:no syndrome value")
NAMES = ("mwm", "bp", "mwpm")
TORUS = hdrg.ToricCode(4, 2)
ZEROS = np.zeros((5, 16), int)


@st.composite
def decodable(draw):
    """A code, and a decoder that takes priors on it."""
    name = draw(st.sampled_from([*NAMES, "mwm:shortcuts=false", "bp:ensemble=2"]))
    code = draw(lattices(dims=(2,) if name == "mwpm" else (2, 3, 4, 17, 7919), largest=6))
    return as_matrix(code) if draw(st.booleans()) else code, name


def draw_errors(rng, p, dim):
    return (rng.random(p.shape) < p) * rng.integers(1, dim, p.shape)


@settings(max_examples=120)
@given(case=decodable(), dtype=st.sampled_from([np.float64, np.float32]), seed=st.integers(0, 999))
def test_any_priors_give_a_correction_that_they_allow_whatever_the_batch(case, dtype, seed):
    (code, name), rng = case, np.random.default_rng(seed)
    values = [0, 0, 1e-300, 1e-40, 0.01, 0.05, 0.2, 0.5, (code.dim - 1) / code.dim, 0.9, 1]
    p = rng.choice(values, (4, code.check_matrix.shape[1])).astype(dtype)
    syndromes = syndromes_of(code, draw_errors(rng, p.clip(0, 0.9) + 0.05 * (p > 0), code.dim))
    decoder = hdrg.Decoder(code, name, p=0.1)
    corrections = decoder.decode_batch(syndromes, p=p)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    assert not corrections[p == 0].any()
    assert not failures(code, corrections, decoder.predict_batch(syndromes, p=p)).any()
    np.testing.assert_array_equal(decoder.decode(syndromes[2], p=p[2]), corrections[2])
    if dtype == np.float64 and p[2].any():
        by_fault = hdrg.Decoder(code, name, p=p[2])
        np.testing.assert_array_equal(by_fault.decode_batch(syndromes[[2, 2]]), corrections[[2, 2]])


@settings(max_examples=80)
@given(case=decodable(), p_erase=st.sampled_from([0.1, 0.5, 0.8, 1]), seed=st.integers(0, 999))
def test_with_erasure_alone_every_correction_lies_inside_the_erased_faults(case, p_erase, seed):
    code, name = case
    errors, syndromes, erased = hdrg.sample(code, 0, 6, p_erase=p_erase, seed=seed)
    corrections = hdrg.Decoder(code, name, p=0).decode_batch(syndromes, erased=erased)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    assert not errors[~erased].any() and not corrections[~erased].any()


@pytest.mark.parametrize("name", NAMES)
def test_a_shot_leaves_nothing_behind_for_the_next(name):
    code = hdrg.PlanarCode(6, 2)
    _, syndromes, erased = hdrg.sample(code, 0.08, 30, p_erase=0.2, seed=1)
    p = np.random.default_rng(1).uniform(0, 0.7, erased.shape)
    for options in [{}] + [{"shortcuts": False}] * (name == "mwm"):
        used = hdrg.Decoder(code, name, p=0.08, **options)
        for priors in (
            {"erased": erased},
            {"p": p},
            {"erased": erased[::-1]},
            {},
            {"p": p, "erased": erased},
        ):
            fresh = pickle.loads(pickle.dumps(used))
            backwards = fresh.decode_batch(
                syndromes[::-1], **{k: v[::-1] for k, v in priors.items()}
            )
            np.testing.assert_array_equal(used.decode_batch(syndromes, **priors), backwards[::-1])


@pytest.mark.parametrize("name", NAMES)
def test_at_dim_2_a_fault_that_probably_happened_is_as_good_as_one_that_probably_did_not(name):
    code, rng = hdrg.ToricCode(8, 2), np.random.default_rng(1)
    low = rng.choice([1 / 32, 1 / 8], (1000, 128))
    errors, likely = draw_errors(rng, low, 2), rng.random(low.shape) < 0.3
    decoder, counts = hdrg.Decoder(code, name, p=0.1), []
    for error, p in ((errors, low), (errors ^ likely, np.where(likely, 1 - low, low))):
        counts.append(failures(code, error, decoder.predict_batch(syndromes_of(code, error), p=p)))
    assert 10 < counts[0].sum() < 200 and (counts[0] != counts[1]).sum() <= (name == "bp") * 20


@pytest.mark.parametrize(("name", "dim"), [("mwm", 3), ("bp", 3), ("bp", 101), ("mwpm", 2)])
def test_being_told_of_erasures_helps_and_is_the_same_as_their_priors(name, dim):
    code = hdrg.ToricCode(8, dim)
    errors, syndromes, erased = hdrg.sample(code, 0.02, 400, p_erase=0.3, seed=1)
    decoder = hdrg.Decoder(code, name, p=0.02)
    told = decoder.decode_batch(syndromes, erased=scipy.sparse.csr_array(erased))
    p = np.where(erased, (dim - 1) / dim, 0.02)
    np.testing.assert_array_equal(told, decoder.decode_batch(syndromes, p=p))
    untold = hdrg.Decoder(code, name, p=p.mean()).predict_batch(syndromes)
    ours, theirs = (failures(code, errors, v).sum() for v in (told @ code.logicals.T, untold))
    assert ours < theirs and sigmas_apart(ours, 400, theirs, 400) > 4


def test_mwpm_with_no_p_still_takes_the_other_faults_for_possible():
    _, syndromes, erased = hdrg.sample(TORUS, 0.1, 20, p_erase=0.1, seed=1)
    corrections = hdrg.Decoder(TORUS, "mwpm").decode_batch(syndromes, erased=erased)
    assert corrections[~erased].any()


@pytest.mark.parametrize("name", NAMES)
def test_p_measure_may_have_a_rate_for_each_check(name):
    code, rates = hdrg.PlanarCode(3, 2, rounds=3), np.array([0, 0.3, 0.01, 0.1, 0, 0.02])
    whole = np.concatenate([np.full(39, 0.03), rates, rates])
    errors, syndromes = hdrg.sample(code, 0.03, 2000, p_measure=rates, seed=1)
    assert errors.mean(axis=0) == pytest.approx(whole, abs=0.04)
    expected = hdrg.Decoder(code, name, p=whole).decode_batch(syndromes)
    for p, p_measure in ((0.03, rates), (np.full(13, 0.03), rates.reshape(3, 2))):
        decoder = hdrg.Decoder(code, name, p=p, p_measure=p_measure)
        np.testing.assert_array_equal(decoder.decode_batch(syndromes), expected)
    assert not expected[:, whole == 0].any()


@pytest.mark.parametrize("name", NAMES)
def test_a_syndrome_that_the_priors_cannot_explain_names_its_shot(name):
    syndromes, p = ZEROS.copy(), np.full((5, 32), 0.1)
    syndromes[3, [5, 6]] = 1
    p[:, TORUS.check_matrix[[6]].indices] = 0
    cases = [(0.1, {"p": p}), (p[0], {}), (0, {"erased": p > 0})]
    for own, priors in cases:
        decoder = hdrg.Decoder(TORUS, name, p=own)
        with pytest.raises(ValueError, match=r"shot 3 has a charge at check [56] that no faults"):
            decoder.predict_batch(syndromes, **priors)
        assert not decoder.decode_batch(ZEROS, **priors).any()
    assert hdrg.Decoder(TORUS, name, p=0).decode(syndromes[3]).sum() == 1  # 0 alone forbids nothing


def spoilt(value, shot=3, fault=7):
    p = np.full((5, 32), 0.1)
    p[shot, fault] = value
    return p


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"p": spoilt(np.nan)}, "shot 3 has the prior nan at fault 7"),
        ({"p": spoilt(-0.1, 4, 31)}, "shot 4 has the prior -0.1 at fault 31"),
        ({"p": spoilt(np.inf)}, "shot 3 has the prior inf at fault 7"),
        ({"p": spoilt(1.5).tolist()}, "shot 3 has the prior 1.5 at fault 7"),
        ({"p": spoilt(0)[:, 1:]}, r"shot 0 has no prior for fault 31. Give the shape \(5, 32\)"),
        ({"p": spoilt(0)[1:]}, "shot 4 has no prior for any fault"),
        ({"p": np.zeros((6, 32))}, "shot 5 has no syndrome"),
        ({"p": [[0.1] * 32] * 4 + [[0.1] * 33]}, "ragged: shot 4 has a prior for fault 32"),
        ({"p": spoilt(0)[0]}, "all shots share go to Decoder"),
        ({"p": 0.1}, "all shots share go to Decoder"),
        ({"p": spoilt(0) > 0}, "use erased"),
        ({"p": spoilt(0).astype(complex)}, "type complex128"),
        ({"erased": spoilt(2) // 1}, "shot 3 has 2 at fault 7 of its erasure mask"),
        ({"erased": spoilt(np.nan)}, "shot 0 has 0.1 at fault 0 of its erasure mask"),
        ({"erased": ZEROS}, "shot 0 has no flag for fault 16"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(TORUS, p=0.1).decode_batch(ZEROS, **priors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"p": spoilt(np.nan)[3]},
            r"p has shape \(32,\).*80 faults, or.*32 together with p_measure",
        ),
        ({"p": spoilt(np.nan)[3], "p_measure": 0.1}, r"p\[7\] nan"),
        ({"p": np.full(80, 0.1), "p_measure": 0.1}, "Leave p_measure out"),
        ({"p": 0.1, "p_measure": [0.1] * 15}, "each of a round's 16 checks"),
        ({"p": 0.1, "p_measure": [0.1] * 15 + [-1]}, r"p_measure\[15\] -1"),
        ({"p": [[0.1], [0.1, 0.2]]}, "p is no array"),
    ],
)
def test_bad_rates_for_each_fault_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(hdrg.ToricCode(4, 2, rounds=2), **options)


def test_a_decoder_that_cannot_weigh_says_which_can():
    with pytest.raises(ValueError, match=r"abcb cannot use erasures.*use mwm, bp, bp-lsd or mwpm"):
        hdrg.Decoder(TORUS, "abcb").decode_batch(ZEROS, erased=np.zeros((5, 32), bool))
    with pytest.raises(ValueError, match=r"cannot use erasures.*under phi-lambda"):
        hdrg.Decoder(hdrg.ToricCode(4, 6), p=0.1, model="phi-lambda").decode(
            ZEROS[0], p=spoilt(0)[0]
        )


def test_no_shots_need_no_priors():
    assert hdrg.Decoder(TORUS, p=0.1).predict_batch([], p=[], erased=[]).shape == (0, 2)
