"""`bp-lsd`, the decoder for any check matrix."""

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given, settings

import gpu_hdrg as hdrg
from gpu_hdrg.bench.any_matrix import gross_code
from gpu_hdrg.bench.battery import without_units
from gpu_hdrg.codes.matrix import MatrixCode
from tests.reference.any_matrix import all_vectors, class_chances, errors_of_weight, matrices
from tests.reference.shots import fails, failures, sigmas_apart, syndromes_of


@settings(max_examples=200)
@given(matrices(most_checks=40, most_faults=60))
def test_every_correction_clears_its_syndrome_on_any_matrix(case):
    matrix, dim = case
    rows = scipy.sparse.csr_array(matrix)
    code = MatrixCode(rows, rows[:0], dim, 1, None)  # whose entries need follow no convention
    for p in (0.02, 0.4):
        errors, syndromes = hdrg.sample(code, p, 6, seed=1)
        np.testing.assert_array_equal(errors @ matrix.T % dim, syndromes)
        # Negative charges and a quiet shot say that these follow no other convention.
        shots = np.vstack([syndromes - dim * (syndromes > 0), 0 * syndromes[:1]])
        corrections = hdrg.Decoder(code, "bp-lsd:ensemble=3", p=p).decode_batch(shots)
        np.testing.assert_array_equal(corrections[:-1] @ matrix.T % dim, syndromes)


@pytest.mark.parametrize("L", [3, 5])
@pytest.mark.parametrize(
    "dim", [d if d < 7 else pytest.param(d, marks=pytest.mark.slow) for d in range(2, 17)]
)
def test_every_error_of_under_half_the_distance_is_corrected_on_a_colour_code(L, dim):
    code = hdrg.ColorCode(L, dim)
    errors = np.vstack([errors_of_weight(n, code.num_faults, dim) for n in range(L // 2 + 1)])
    for p in (1e-5, 0.001, 0.01, 0.1):
        assert not fails(code, hdrg.Decoder(code, p=p), errors).any()


@pytest.mark.parametrize(
    ("L", "dim", "p"),
    [(3, 2, 0.1), (3, 3, 0.1), (3, 4, 0.15), (3, 6, 0.2), (3, 16, 0.2), (5, 2, 0.08), (5, 3, 0.12)],
)
def test_on_a_small_code_it_fails_within_a_tenth_of_maximum_likelihood(L, dim, p):
    """Both rates are exact: sums over every syndrome."""
    code = hdrg.ColorCode(L, dim)
    chances = class_chances(code, p).reshape(-1, dim)
    predicted = hdrg.Decoder(code, p=p).predict_batch(all_vectors(code.num_checks, dim))[:, 0]
    ours, least = 1 - chances[range(len(chances)), predicted].sum(), 1 - chances.max(axis=1).sum()
    assert least - 1e-12 <= ours <= 1.1 * least


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_a_few_errors_in_a_large_code_get_a_correction_that_is_no_heavier(dim):
    code = hdrg.ColorCode(41, dim)
    errors, syndromes = hdrg.sample(code, 0.003, 300, seed=1)
    corrections = hdrg.Decoder(code, p=0.003).decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    assert (np.count_nonzero(corrections, axis=1) <= np.count_nonzero(errors, axis=1)).all()


def test_a_small_code_takes_few_of_its_runs(here):
    names = ["bp-lsd:ensemble=16", "bp-lsd:ensemble=1024"]
    rows = hdrg.run(code="color", dim=3, L=7, p=0.14, decoder=names, max_shots=500, seed=1, **here)
    fewer, more = sorted(row["mean_iterations"] for row in rows)
    assert more < 1.5 * fewer


@pytest.mark.parametrize("has_logicals", [True, False])
def test_a_large_code_near_its_threshold_gets_lighter_corrections_from_later_runs(has_logicals):
    code = hdrg.ColorCode(31, 3)
    syndromes = hdrg.sample(code, 0.15, 16, seed=1)[1]
    if not has_logicals:
        code = hdrg.Code.from_check_matrix(code.check_matrix, 3)
    few, default = (
        np.count_nonzero(hdrg.Decoder(code, name, p=0.15).decode_batch(syndromes))
        for name in ("bp-lsd:ensemble=16", "bp-lsd")
    )
    assert default < few


def test_a_short_error_that_leaves_the_checks_beside_its_anyons_is_corrected():
    code = hdrg.ColorCode(7, 2, rounds=8)
    errors = np.pad(errors_of_weight(3, 37, 2), ((0, 0), (0, code.num_faults - 37)))
    assert not fails(code, hdrg.Decoder(code, p=0.001), errors).any()


def test_the_search_for_the_useful_size_refuses_a_code_that_lacks_some_sizes():
    with pytest.raises(ValueError, match="code cubic does not have"):
        hdrg.useful_size(code="cubic", dim=2, p=0.02)


def test_a_string_whose_middle_is_far_from_its_anyons_is_found():
    code = hdrg.PlanarCode(21, 3)
    error = np.zeros(code.num_faults, int)
    error[215:224] = 1
    correction = hdrg.Decoder(code, "bp-lsd", p=0.01).decode(syndromes_of(code, error))
    np.testing.assert_array_equal(correction, error)


def test_a_cluster_that_outgrows_its_scratch_is_decoded_again():
    chain = scipy.sparse.eye(1500, 1501) - scipy.sparse.eye(1500, 1501, 1)
    syndrome = np.zeros(1500, int)
    syndrome[[100, 1300]] = 1, 2
    code = hdrg.Code.from_check_matrix(chain, 3)
    correction = hdrg.Decoder(code, "bp-lsd:ensemble=1", p=0.1).decode(syndrome)
    np.testing.assert_array_equal(syndromes_of(code, correction), syndrome)


def test_a_syndrome_that_nothing_explains_names_its_shot():
    code = hdrg.CubicCode(3, 2)  # whose checks sum to zero
    syndromes = hdrg.sample(code, 0.05, 5, seed=1)[1]
    syndromes[3, 0] ^= 1
    with pytest.raises(ValueError, match="shot 3 has a syndrome that no faults"):
        hdrg.Decoder(code, p=0.05).decode_batch(syndromes)


def test_it_keeps_to_each_shots_priors_and_erasures():
    code = hdrg.ColorCode(7, 6)
    errors, syndromes, erased = hdrg.sample(code, 0, 200, p_erase=0.2, seed=1)
    decoder = hdrg.Decoder(code, p=0)
    for told in ({"erased": erased}, {"p": 0.5 * erased}):
        corrections = decoder.decode_batch(syndromes, **told)
        np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
        assert not corrections[~erased].any()
    assert failures(code, errors, corrections @ code.logicals.T).mean() < 0.05


def test_of_two_faults_that_act_alike_it_counts_both_chances():
    code = hdrg.Code.from_check_matrix(np.ones((3, 3)), 2, logicals=[1, 0, 0])
    assert hdrg.Decoder(code, p=[0.1, 0.06, 0.07]).decode([1, 1, 1]).tolist() == [0, 0, 1]


def colour_circuit():
    return stim.Circuit.generated(
        "color_code:memory_xyz", distance=7, rounds=2, before_round_data_depolarization=0.08
    )


def surface_circuit():
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
    )


@pytest.mark.parametrize(
    ("make", "noise"),
    [
        (lambda: hdrg.ColorCode(5, 3), {"p": 0.12}),
        (lambda: hdrg.ColorCode(5, 4, rounds=3), {"p": 0.04, "p_measure": 0.02}),
        (lambda: hdrg.CubicCode(3, 3), {"p": 0.1, "p_erase": 0.1}),
        (lambda: hdrg.ToricCode(5, 3), {"p": 0.1}),
        (lambda: hdrg.PlanarCode(4, 3), {"p": 0.15, "model": "depolarizing"}),
        (without_units, {"p": 0.2}),
        (lambda: hdrg.Code.from_detector_error_model(colour_circuit(), L=7), {}),
        (lambda: hdrg.Code.from_detector_error_model(surface_circuit()), {}),
    ],
)
def test_a_sweep_counts_the_failures_of_the_shots_that_sample_gives(make, noise, here):
    code = make()
    (row,) = hdrg.run(code=code, decoder="bp-lsd", max_shots=300, seed=1, **noise, **here)
    errors, syndromes, *erased = hdrg.sample(code, shots=300, seed=1, **noise)
    decoder = hdrg.Decoder(code, "bp-lsd", **{k: v for k, v in noise.items() if k != "p_erase"})
    corrections = decoder.decode_batch(syndromes, erased=erased[0] if erased else None)
    if "model" in noise:
        code = code.with_both_halves()
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    assert row["errors"] == failures(code, errors, corrections @ code.logicals.T).sum() > 0


def test_on_a_model_with_a_graph_it_uses_the_correlations_that_matching_cannot(here):
    code = hdrg.Code.from_detector_error_model(surface_circuit())
    ours, matching = hdrg.run(code=code, decoder=["bp-lsd", "mwpm"], max_shots=6000, seed=1, **here)
    assert ours["errors"] < matching["errors"]


def test_it_is_the_default_where_the_faults_form_no_graph(cli, tmp_path):
    line = "run --code color cubic planar --dim 2 --L 3 5 --p 0.05 0.1 --max-shots 50 --out a.h5"
    assert cli(f"{line} --workers 1")[0] == 0 and cli("plot a.h5 --out a.png")[0] == 0
    rows = hdrg.load(tmp_path / "a.h5")
    decoders = {row["code"]: row["decoder"] for row in rows}
    assert decoders == {"color": "bp-lsd", "cubic": "bp-lsd", "planar": "mwm"} and len(rows) == 12


def test_a_stream_of_a_colour_code_clears_its_history():
    history = hdrg.ColorCode(5, 3, rounds=25)
    errors, syndromes = hdrg.sample(history, 0.002, 20, seed=1)
    stream = hdrg.StreamDecoder(hdrg.ColorCode(5, 3), p=0.002, shots=20)
    parts = [stream.push(syndromes.reshape(20, 25, 9)), stream.finish()]
    left = errors[:, : 25 * 19].reshape(20, 25, 19).sum(axis=1) - np.hstack(parts).sum(axis=1)
    assert errors.any() and not (left.sum(axis=1) % 3).any()
    assert not syndromes_of(hdrg.ColorCode(5, 3), left).any()


def test_a_rare_rate_of_a_colour_code_covers_the_exact_one(here):
    code, p = hdrg.ColorCode(3, 3), 1e-3
    chances = class_chances(code, p).reshape(-1, 3)
    predicted = hdrg.Decoder(code, p=p).predict_batch(all_vectors(3, 3))[:, 0]
    (row,) = hdrg.rare_events(code="color", dim=3, L=3, p=p, precision=0.1, seed=1, **here)
    assert row["rate"] == pytest.approx(1 - chances[range(27), predicted].sum(), rel=0.15)


@pytest.mark.parametrize("dim", [3, pytest.param(2, marks=pytest.mark.slow)])
def test_a_gpu_gives_the_cpus_corrections(dim, any_gpu):
    code = hdrg.ColorCode(7, dim)
    syndromes = hdrg.sample(code, 0.14, 20, seed=1, backend="cpu")[1]
    on_gpu, on_cpu = (hdrg.Decoder(code, p=0.14, backend=b) for b in ("cuda", "cpu"))
    np.testing.assert_array_equal(on_gpu.decode_batch(syndromes), on_cpu.decode_batch(syndromes))


def test_sinter_takes_it_for_a_colour_code():
    circuit = colour_circuit()
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(
        500, separate_observables=True, bit_packed=True
    )
    decoder = hdrg.sinter_decoders()["hdrg-bp-lsd"]
    compiled = decoder.compile_decoder_for_dem(dem=circuit.detector_error_model())
    predicted = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots)
    assert (predicted != flips).mean() < flips.mean() / 2


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_qldpc_takes_it_as_its_decoder(dim, here):
    from qldpc import codes

    theirs = codes.SurfaceCode(3, field=dim)
    np.random.seed(1)
    rate_at = theirs.get_logical_error_rate_func(600, 0.2, decoder=hdrg.qldpc_decoder(p=0.05))
    assert 0.005 < rate_at(0.05)[0] < 0.08
    assert theirs.get_distance_bound(3, decoder=hdrg.qldpc_decoder(p=0.05), backend="decoder") == 3


@pytest.mark.slow
def test_on_the_gross_code_more_runs_fail_less_often(here):
    names = ["bp-lsd:ensemble=1", "bp-lsd"]
    rows = hdrg.run(code=gross_code(3), decoder=names, p=0.08, max_shots=10_000, seed=1, **here)
    many, one = (row["errors"] for row in rows)
    assert many < one and sigmas_apart(many, 10_000, one, 10_000) > 4


@pytest.mark.slow
def test_a_search_finds_the_threshold_of_the_colour_code():
    (fit,) = hdrg.find_threshold(code="color", dim=2, precision=0.02, seed=1)
    assert fit["decoder"] == "bp-lsd" and fit["low"] < 0.11 and fit["high"] > 0.095
