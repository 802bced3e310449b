import itertools
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymatching
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cores import Cores
from gpu_hdrg.decoders.spec import DecoderSpec
from tests.reference.shots import fails, failures, lattices, sigmas_apart, syndromes_of

EARLIER = ["bravyi-haah", "abcb", "abcb-enhanced", "diamonds"]
ALL = ["mwm", "mwm:shortcuts=false", "mwm:lam=0", "mwm:lam=1", "bp", "bp:ensemble=2", *EARLIER]
ALL += [f"{name}:shortcuts=true" for name in EARLIER]


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=60)
@given(
    lattices(),
    st.sampled_from([0, 0.02, 0.2, 0.49]),
    st.sampled_from([0, 1e-9, 0.1, 1]),
    st.integers(0, 99),
)
def test_any_correction_clears_its_syndrome(name, code, density, share, seed):
    _, syndromes = hdrg.sample(code, density, 3, seed=seed)
    decoder = hdrg.Decoder(code, name, p=share * (1 - 1 / code.dim - 1e-12))
    corrections = decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    np.testing.assert_array_equal(
        decoder.predict_batch(syndromes), corrections @ code.logicals.T % code.dim
    )
    assert corrections.min() >= 0 and corrections.max() < code.dim


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("L", "dim", "rounds"), [(2, 2, 1), (6, 3, 1), (24, 2, 1), (6, 4, 3)])
def test_an_anyon_on_every_check_is_cleared(name, L, dim, rounds):
    code = hdrg.ToricCode(L, dim, rounds)
    shots = np.outer(
        [dim - 1, 0], np.ones(L * L * rounds, int)
    )  # alone, it would look like outcomes
    corrections = hdrg.Decoder(code, name, p=0.1).decode_batch(shots)
    np.testing.assert_array_equal(syndromes_of(code, corrections), shots)


@pytest.mark.parametrize("name", ["mwm", "abcb", "bravyi-haah", "diamonds", "bp"])
def test_two_distant_anyons_are_joined_the_short_way(name):
    """Their paths number about 2^230, and at dim 7919 no float would hold a longer search's."""
    code = hdrg.ToricCode(256, 7919)
    syndrome = np.zeros(256 * 256, int)
    syndrome[[0, 120 * 256 + 115]] = 5, -5
    decoder = hdrg.Decoder(code, name, p=0.1)
    assert np.count_nonzero(decoder.decode(syndrome)) == 235 or name == "bp"
    assert not decoder.predict_batch([syndrome]).any()


@pytest.mark.parametrize("shots", [0, 1, 1023, 1025])
def test_a_batch_gives_each_shot_its_own_answer(shots):
    code = hdrg.ToricCode(14, 7919)
    _, syndromes = hdrg.sample(code, 0.2, shots, seed=1)
    decoder = hdrg.Decoder(code, p=0.2)
    corrections = decoder.decode_batch(syndromes)
    assert corrections.shape == (shots, 392)
    assert decoder.predict_batch(syndromes).shape == (shots, 2)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    for shot in range(0, shots, 64):
        np.testing.assert_array_equal(decoder.decode(syndromes[shot]), corrections[shot])


@pytest.mark.parametrize("name", ["mwm", "bp"])
@pytest.mark.parametrize("kind", [hdrg.ToricCode, hdrg.PlanarCode])
def test_any_two_errors_are_corrected_at_L5(name, kind):
    code = kind(5, 3)
    single = np.eye(code.check_matrix.shape[1], dtype=int)
    errors = [
        a * i + b * j
        for i, j in itertools.combinations(single, 2)
        for a in (1, 2)
        for b in (0, 1, 2)
    ]
    assert not fails(code, hdrg.Decoder(code, name, p=0.05), np.array(errors)).any()


def test_mwpm_is_pymatching():
    code = hdrg.ToricCode(9, 2)
    errors, syndromes = hdrg.sample(code, 0.08, 5000, seed=1)
    ours = hdrg.Decoder(code, "mwpm").decode_batch(syndromes)
    theirs = pymatching.Matching(code.check_matrix).decode_batch(syndromes)
    np.testing.assert_array_equal(ours.sum(axis=1), theirs.sum(axis=1))
    failed = [failures(code, errors, c @ code.logicals.T).sum() for c in (ours, theirs)]
    assert sigmas_apart(failed[0], 5000, failed[1], 5000) < 2


def test_the_arrays_type_and_layout_do_not_matter():
    code = hdrg.ToricCode(6, 3)
    _, syndromes = hdrg.sample(code, 0.1, 20, seed=1)
    decoder = hdrg.Decoder(code, p=0.1)
    expected = decoder.decode_batch(syndromes)
    forms = [syndromes.astype(kind) for kind in (np.uint8, np.uint64, ">i4", np.float32)]
    forms += [
        np.asfortranarray(syndromes, np.int32),
        np.repeat(syndromes.astype(np.int32), 2, 1)[:, ::2],
    ]
    for form in [*forms, syndromes.tolist(), np.where(syndromes == 2, -1, syndromes)]:
        np.testing.assert_array_equal(decoder.decode_batch(form), expected)


@pytest.mark.parametrize(
    ("name", "code", "p", "shots"),
    [
        ("mwm", hdrg.ToricCode(16, 3), 0.12, 301),
        ("mwm", hdrg.ToricCode(32, 7919), 0.22, 40),  # with subgraphs for processes
        ("bp", hdrg.PlanarCode(9, 5, 3), 0.01, 100),
        ("mwpm", hdrg.ToricCode(8, 2), 0.1, 50),
        ("ml", hdrg.PlanarCode(4, 3), 0.1, 3),
    ],
)
def test_workers_change_no_answer(name, code, p, shots):
    syndromes = hdrg.sample(code, p, shots, seed=1)[1]
    one, three = (hdrg.Decoder(code, name, p=p, backend="cpu", workers=n) for n in (1, 3))
    for decoder in (three, pickle.loads(pickle.dumps(three))):
        assert decoder._engines.preferred.device.in_flight == 3
        np.testing.assert_array_equal(decoder.decode_batch(syndromes), one.decode_batch(syndromes))
    np.testing.assert_array_equal(three.decode(syndromes[0]), one.decode(syndromes[0]))


def test_workers_name_the_first_bad_shot():
    syndromes = np.zeros((900, 16), int)
    syndromes[[850, 400], 0] = 1
    with pytest.raises(ValueError, match="shot 400 has total charge 1"):
        hdrg.Decoder(hdrg.ToricCode(4, 3), p=0.1, workers=3).predict_batch(syndromes)


def test_a_decoder_can_be_shared_by_threads_and_pickled():
    code = hdrg.ToricCode(16, 7919)
    _, syndromes = hdrg.sample(code, 0.2, 100, seed=1)
    decoder = hdrg.Decoder(code, p=0.2, lam=0.5)
    expected = pickle.loads(pickle.dumps(decoder)).decode_batch(syndromes)
    with ThreadPoolExecutor(4) as threads:
        for corrections in threads.map(decoder.decode_batch, [syndromes] * 4):
            np.testing.assert_array_equal(corrections, expected)


def test_the_answers_do_not_depend_on_avx2():
    script = (
        "from gpu_hdrg.bench.answers import *; from gpu_hdrg.bench.battery import battery\n"
        "from gpu_hdrg import _native; import os\n"
        "assert not (_native.avx2 and 'GPU_HDRG_NO_AVX2' in os.environ)\n"
        "print([sweep_counts(CPU, point, 40) for point in battery(True)])"
    )
    plain = os.environ | {"GPU_HDRG_NO_AVX2": "1"}
    outputs = [
        subprocess.check_output([sys.executable, "-c", script], env=env) for env in (None, plain)
    ]
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(
    ("syndromes", "message"),
    [
        (np.zeros(16), r"shape \(16,\)"),
        (np.zeros((2, 15)), r"needs \(shots, 16\)"),
        ([[0] * 16, [0] * 15], "ragged"),
        (np.full((1, 16), 0.5), "0.5 at check 0"),
        (np.full((1, 16), np.nan), "nan at check 0"),
        (np.full((1, 16), np.inf), "inf at check 0"),
        (np.full((1, 16), 3), "Is dim right"),
        (np.full((1, 16), 2**32), "4294967296"),
        (np.full((1, 16), "1"), "Give integers"),
        (
            np.vstack([np.zeros((17, 16)), 2 * np.eye(16)[0]]),
            r"shot 17 has total charge 2 \(mod 3\)",
        ),
    ],
)
def test_an_impossible_syndrome_is_refused(syndromes, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(hdrg.ToricCode(4, 3), p=0.1).predict_batch(syndromes)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mvm", {}, "Did you mean 'mwm'"),
        ("mwm:shortcut=true", {}, "Did you mean 'shortcuts'"),
        ("mwm:lamda=0.3", {}, "Did you mean 'lam'"),
        ("mwm:lam=nan", {}, "lam nan"),
        ("mwm:lam=0.1", {"lam": 0.2}, "twice"),
        ("mwm:shortcuts=maybe", {}, "shortcuts=true or"),
        ("mwm:history=false", {}, "phi-lambda alone"),
        ("abcb:lam=0.1", {}, "unknown abcb option"),
        ("mwm", {"workers": 0}, "workers 0"),
        ("bp:ensemble=0", {}, "ensemble 0"),
        ("bp:spikes=24", {}, "spikes 24 is not a power of two. Use 32"),
        ("bp:spikes=512", {}, "spikes 512"),
        ("bp:spikes=32", {}, "only above 16. Leave that option out"),
        ("mwpm", {}, "dim 2 alone"),
        ("mwm", {"p": None}, "needs the error rate"),
        ("abcb", {"p": np.full(32, 0.1)}, "probability for each fault.*use mwm, bp or bp-lsd"),
        ("mwm", {"backend": "gpu"}, "unknown backend 'gpu'"),
    ],
)
def test_a_bad_decoder_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(hdrg.ToricCode(4, 3), name, **{"p": 0.1} | options)


def test_a_rate_that_is_ignored_is_not_ignored_silently():
    with pytest.warns(UserWarning, match="does not weigh by p_measure"):
        hdrg.Decoder(hdrg.ToricCode(4, 3, 2), "abcb", p=0.1, p_measure=0.01)
    with pytest.warns(UserWarning, match="no effect with one round"):
        hdrg.Decoder(hdrg.ToricCode(4, 3), "bp", p=0.1, p_measure=0.01)


def test_a_label_has_each_option_that_is_not_the_default():
    assert DecoderSpec.parse("mwm:shortcuts=True,lam=0.30").label == "mwm"
    assert DecoderSpec.parse("mwm:shortcuts=false:lam=1").label == "mwm:lam=1.0,shortcuts=false"
    assert DecoderSpec.parse("abcb", {"shortcuts": True}).label == "abcb:shortcuts=true"


@pytest.mark.parametrize(("shots", "threads"), [(256, 2), (1000, 3), (5, 2)])
def test_every_worker_gets_as_many_batches(shots, threads):
    batches = []
    for_each_batch(Cores(threads), shots, 4098, batches.append)
    assert len(batches) % threads == 0
    assert sorted(i for batch in batches for i in range(batch.start, batch.stop)) == [*range(shots)]
