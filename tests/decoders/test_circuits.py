"""Sampling and decoding detector error models."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given, settings

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from tests.reference.models import (
    assert_alike,
    chi_squared_sigmas,
    exact_distribution,
    models,
    outcomes,
    pair_sigmas,
    plain_model,
    surface_code,
)
from tests.reference.sdim_circuits import surface_memory
from tests.reference.shots import as_matrix, failures, syndromes_of

load = hdrg.Code.from_detector_error_model
pytestmark = pytest.mark.filterwarnings("ignore:no charge is above", "ignore:no syndrome value is")


def failed(code, rows, decoder):
    detectors, observables = np.split(rows, [code.check_matrix.shape[0]], axis=1)
    return int((decoder.predict_batch(detectors) != observables).any(axis=1).sum())


@settings(max_examples=60)
@given(models())
def test_shots_have_the_exact_distribution_of_the_mechanisms(model):
    assert chi_squared_sigmas(outcomes(load(model), 20_000), exact_distribution(model)) < 6


@pytest.mark.parametrize("decomposed", [True, False])
def test_shots_match_stims_in_each_detector_and_each_pair(decomposed):
    circuit = rotated_memory(3, 0.01)
    theirs = circuit.compile_detector_sampler(seed=1).sample(200_000, append_observables=True)
    code = load(circuit.detector_error_model(decompose_errors=decomposed))
    assert_alike(outcomes(code, len(theirs)), theirs, 2)
    _, syndromes = hdrg.sample(as_matrix(code), code.priors, len(theirs), seed=1)
    assert np.abs(pair_sigmas(syndromes, theirs[:, :-1], 2)).max() > 10, "the graph alone differs"


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 5])
def test_shots_match_sdims_in_each_detector_and_each_pair(dim, tmp_path):
    from sdim.dem import DetectorErrorModel

    model = DetectorErrorModel.from_circuit(surface_memory(dim, 3, 0.01))
    theirs = np.hstack(model.sample(400_000, seed=1))
    model.write_to_file(tmp_path / "sdim.qdem")
    assert load(model) == load(tmp_path / "sdim.qdem")
    codes = load(model), load(model.to_lines()), surface_code(tmp_path, dim, 3, 0.01)
    for seed, code in enumerate(codes):
        assert_alike(outcomes(code, len(theirs), seed), theirs, dim)


def test_a_rare_mechanism_among_many_likely_ones_keeps_its_rate():
    mechanisms = [(0.5, [{i: 1}]) for i in range(200)]
    code = load(plain_model(3, 200, 2, [*mechanisms, (3e-3, [{200: 1}]), (1e-300, [{201: 1}])]))
    flips = (outcomes(code, 100_000) != 0).sum(axis=0)
    assert np.abs(flips[:200] - 100_000 / 3).max() < 700
    assert 150 < flips[200] < 250 and flips[201] == 0


def test_a_shot_depends_on_the_seed_and_the_model_but_not_on_its_labels():
    model = rotated_memory(3, 0.02).detector_error_model()
    whole = outcomes(load(model), 50)
    np.testing.assert_equal(
        outcomes(load(model, L=7, p=0.1, name="x"), 20, first_shot=30), whole[30:]
    )
    assert (outcomes(load(model), 50, seed=2) != whole).any()


@settings(max_examples=60)
@given(models(dims=(2, 3, 4, 17, 7919), most_targets=9))
def test_corrections_clear_the_detectors_and_predictions_are_their_observables(model):
    code = load(model)
    errors, syndromes = hdrg.sample(code, shots=20, seed=1)
    np.testing.assert_equal(syndromes_of(code, errors), syndromes)
    for name in ["mwm", "bp", "bp:ensemble=2", *["mwpm"] * (code.dim == 2)]:
        decoder = hdrg.Decoder(code, name)
        corrections = decoder.decode_batch(syndromes)
        np.testing.assert_equal(syndromes_of(code, corrections), syndromes)
        if model.num_observables:
            assert not failures(code, corrections, decoder.predict_batch(syndromes)).any()


def test_a_prediction_that_leaves_out_the_x_checks_is_that_of_the_whole_correction(tmp_path):
    code = surface_code(tmp_path, 5, 5, 0.015)
    _, syndromes = hdrg.sample(code, shots=2000, seed=1)
    decoder = hdrg.Decoder(code)
    assert code.graph.edges.observed_checks().sum() == 12 * 6
    corrections = decoder.decode_batch(syndromes)
    assert not failures(code, corrections, decoder.predict_batch(syndromes)).any()


@pytest.mark.parametrize("name", ["mwm", "bp", "mwpm"])
@pytest.mark.parametrize(("chance", "rate"), [(0.125, 0.125), (0.75, 0.25)])
def test_a_logical_error_that_no_detector_sees_counts(name, chance, rate, here):
    code = load(stim.DetectorErrorModel(f"error({chance}) L0\nerror(0.1) D0"), p=0.1)
    (row,) = hdrg.run(code=code, decoder=name, max_shots=20_000, seed=1, **here)
    assert code.distance == 1 and row["rate"] == pytest.approx(rate, abs=0.012)


def test_a_detector_that_nothing_trips_is_an_error_even_where_no_observable_is():
    code = load(stim.DetectorErrorModel("error(0.1) D0 L0\ndetector D1"))
    with pytest.raises(ValueError, match=r"shot 1 .* check 1"):
        hdrg.Decoder(code).predict_batch([[1, 0], [0, 1]])


@pytest.mark.parametrize("dim", [2, 3])
def test_bp_is_near_the_optimum_where_the_graph_alone_is_not(dim):
    """Summed exactly. The errors of one chain come with those of a second, which has no logical."""
    chain = [{0: -1, 6: 1}, {0: 1, 1: -1}, {1: 1, 2: -1}, {2: 1}]
    herald = [{3: 1}, {3: 1, 4: -1}, {4: 1, 5: -1}, {5: 1}]
    mechanisms = [(0.08, list(pair)) for pair in zip(chain, herald, strict=True)]
    model = plain_model(dim, 6, 1, mechanisms)
    code, exact = load(model), exact_distribution(model).reshape(-1, dim)
    syndromes = np.array(list(itertools.product(range(dim), repeat=6)))

    def rate(decoder):
        return 1 - exact[np.arange(len(exact)), decoder.predict_batch(syndromes)[:, 0]].sum()

    best = 1 - exact.max(axis=1).sum()
    assert rate(hdrg.Decoder(code, "bp")) < 1.1 * best
    assert rate(hdrg.Decoder(as_matrix(code), "bp", p=code.priors)) > 1.4 * best


def test_erasures_and_priors_for_each_shot_weigh_a_models_edges(tmp_path):
    code = surface_code(tmp_path, 3, 3, 0.001)
    faults = code.check_matrix.shape[1]
    rng = np.random.default_rng(1)
    erased = rng.random((500, faults)) < 0.08
    errors = erased * rng.integers(0, 3, erased.shape)
    for name in ("mwm", "bp"):
        predict, syndromes = hdrg.Decoder(code, name).predict_batch, syndromes_of(code, errors)
        blind = failures(code, errors, predict(syndromes)).sum()
        for told in ({"erased": erased}, {"p": np.where(erased, 2 / 3, 1e-4)}):
            assert failures(code, errors, predict(syndromes, **told)).sum() < blind / 4


@pytest.mark.parametrize(
    ("dim", "p", "L", "theirs", "their_shots", "shots"),
    [
        (3, 0.009, 5, 247, 4000, 8000),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [
                (3, 0.005, 5, 243, 20_000, 60_000),
                (3, 0.005, 9, 97, 20_000, 20_000),
                (3, 0.009, 9, 269, 4000, 4000),
                (5, 0.009, 5, 214, 4000, 12_000),
                (5, 0.009, 9, 190, 4000, 4000),
            ]
        ),
    ],
)
def test_bp_fails_two_thirds_as_often_as_without_correlations(
    dim, p, L, theirs, their_shots, shots, tmp_path
):
    """Those counts are of an independent build of the graph."""
    code = surface_code(tmp_path, dim, L, p)
    ours = failed(code, outcomes(code, shots), hdrg.Decoder(code, "bp"))
    print(f"{ours} of {shots}: {ours / shots / (theirs / their_shots):.2f} of theirs")
    assert ours / shots <= 2 / 3 * theirs / their_shots


@pytest.mark.slow
def test_bp_is_level_with_correlated_pymatching_at_distance_9():
    import pymatching

    circuit = rotated_memory(9, 0.005)
    model = circuit.detector_error_model(decompose_errors=True)
    rows = circuit.compile_detector_sampler(seed=1).sample(100_000, append_observables=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    theirs = (matching.decode_batch(rows[:, :-1], enable_correlations=True) != rows[:, -1:]).sum()
    ours = failed(code := load(model), rows, hdrg.Decoder(code, "bp"))
    print(f"bp {ours}, correlated PyMatching {theirs}")
    assert ours <= 1.25 * theirs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: hdrg.Decoder(c, p=0.02), "p 0.02 does not apply.*carries its own noise"),
        (lambda c: hdrg.Decoder(c, p_measure=0.01), "p_measure 0.01 does not apply"),
        (lambda c: hdrg.Decoder(c, model="depolarizing"), "model depolarizing does not apply"),
        (lambda c: hdrg.Decoder(c, "diamonds"), "cannot weigh.*Use mwm, bp, bp-lsd or mwpm"),
        (lambda c: hdrg.sample(c, 1000), "shots=1000"),
        (lambda c: hdrg.sample(c, shots=1, p_erase=0.1), "p_erase 0.1 does not apply"),
        (lambda c: hdrg.StreamDecoder(c), "has all the rounds of its circuit"),
        (lambda c: hdrg.distance_matrices(c, [[0] * 24]), "needs positions"),
        (lambda c: hdrg.sample(hdrg.ToricCode(3, 3), shots=1), "p is missing"),
    ],
)
def test_what_a_model_cannot_take_is_refused(call, message):
    code = load(rotated_memory(3, 0.01).detector_error_model(), p=0.01)
    hdrg.Decoder(code, p=0.01)
    with pytest.raises(ValueError, match=message):
        call(code)


@pytest.mark.parametrize("name", ["mwm", "bp"])
def test_the_gpu_draws_and_decodes_stims_errors_as_the_cpu_does(name, any_gpu):
    code = load(rotated_memory(3, 0.02).detector_error_model())
    expected = outcomes(code, 8, backend="cpu")
    answers = hdrg.Decoder(code, name, backend="cpu").predict_batch(expected[:, :-1])
    np.testing.assert_equal(outcomes(code, 8, backend="cuda"), expected)
    decoder = hdrg.Decoder(code, name, backend="cuda")
    np.testing.assert_equal(decoder.predict_batch(expected[:, :-1]), answers)


def many_observables():
    parts = [f"error(0.1) D{i} L{i}\nerror(0.01) D{i}" for i in range(11)]
    return stim.DetectorErrorModel("\n".join(parts))


@pytest.mark.parametrize(
    "model",
    [
        rotated_memory(3, 0.02).detector_error_model(),
        many_observables(),
        rotated_memory(3, 0).detector_error_model(),
    ],
    ids=["not decomposed", "two bytes", "noiseless"],
)
def test_sinter_gets_the_decoders_own_predictions(model):
    detectors = model.compile_sampler(seed=1).sample(200)[0]
    decoders = hdrg.sinter_decoders("bp:ensemble=2")
    assert list(decoders) == ["hdrg-mwm", "hdrg-bp", "hdrg-bp-lsd", "hdrg-bp:ensemble=2"]
    for name in decoders:
        found = sinter.predict_observables(
            dem=model, dets=detectors, decoder=name, custom_decoders=decoders
        )
        expected = hdrg.Decoder(load(model), name[5:]).predict_batch(detectors)
        np.testing.assert_equal(found, expected)


def test_sinter_collects_from_python_and_from_its_command_line(tmp_path):
    circuit = rotated_memory(3, 0.01)
    circuit.to_file(tmp_path / "d=3.stim")
    stats = sinter.collect(
        num_workers=1,
        tasks=[sinter.Task(circuit=circuit)],
        decoders=["hdrg-bp"],
        custom_decoders=hdrg.sinter_decoders(),
        max_shots=2000,
    )
    line = (
        "collect --circuits d=3.stim --decoders hdrg-mwm --processes 1 --max_shots 2000 --quiet "
        "--custom_decoders_module_function gpu_hdrg:sinter_decoders --save_resume_filepath s.csv"
    )
    script = f"import sinter._command._main as m; m.main(command_line_args={line.split()})"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    stats += sinter.read_stats_from_csv_files(tmp_path / "s.csv")
    assert [(s.decoder, s.shots) for s in stats] == [("hdrg-bp", 2000), ("hdrg-mwm", 2000)]
    assert all(0.02 < s.errors / s.shots < 0.12 for s in stats)  # undecoded, 0.19 flip
