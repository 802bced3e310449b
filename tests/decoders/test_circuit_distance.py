"""The default decoder keeps a circuit's distance."""

import itertools
import re

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
import stim
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from tests.reference.models import surface_code

load = hdrg.Code.from_detector_error_model


def shots_with(count, code, shots, seed=1):
    """Detectors and observables of so many mechanisms a shot, each drawn by its chance."""
    model, generator = code.opened.model, np.random.default_rng(seed)
    drawn = generator.choice(
        len(model.chances), shots * count, p=model.chances / model.chances.sum()
    )
    parts = scipy.sparse.csr_array(
        (np.ones(model.starts[-1], int), np.arange(model.starts[-1]), model.starts)
    )[drawn]
    if model.uniform:
        parts.data = generator.integers(model.dim, size=parts.nnz)
    by_shot = scipy.sparse.kron(scipy.sparse.eye(shots, dtype=int), np.ones((1, count), int))
    rows = (by_shot @ parts @ model.parts).toarray() % model.dim
    return rows[:, : model.detectors], rows[:, model.detectors :]


def failing(count, code, shots, name=None, seed=1):
    detectors, observables = shots_with(count, code, shots, seed)
    return (hdrg.Decoder(code, name).predict_batch(detectors) != observables).any(axis=1).sum()


@pytest.mark.parametrize("name", ["bp", "mwm", "mwpm"])
@pytest.mark.parametrize("decomposed", [True, False])
@pytest.mark.parametrize("task", ["rotated_memory_z", "rotated_memory_x"])
def test_every_single_mechanism_of_stims_is_corrected_at_distance_3(task, decomposed, name):
    for p in (1e-4, 3e-3):
        circuit = stim.Circuit.generated(
            f"surface_code:{task}", distance=3, rounds=3, after_clifford_depolarization=p
        )
        model = circuit.detector_error_model(decompose_errors=decomposed)
        each = np.eye(model.num_errors, dtype=bool)
        shots, truth, _ = model.compile_sampler().sample(len(each), recorded_errors_to_replay=each)
        np.testing.assert_array_equal(hdrg.Decoder(load(model), name).predict_batch(shots), truth)


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
def test_every_value_of_every_mechanism_is_corrected_at_distance_3(dim, tmp_path):
    code = surface_code(tmp_path, dim, 3, 1e-3)
    model, rows = code.opened.model, []
    for start, stop in itertools.pairwise(model.starts):
        values = np.indices([dim] * (stop - start)).reshape(stop - start, -1).T
        rows.append(values @ model.parts[start:stop].toarray() % dim)
    detectors, observables = np.split(np.vstack(rows), [model.detectors], axis=1)
    np.testing.assert_array_equal(hdrg.Decoder(code).predict_batch(detectors), observables)


@pytest.mark.parametrize("dim", [6, 16, 17, 7919])
def test_single_mechanisms_are_corrected_at_any_dim(dim, tmp_path):
    assert failing(1, surface_code(tmp_path, dim, 3, 1e-4), 20_000) == 0


def memory(folder, dim, p):
    return load(rotated_memory(5, p)) if dim == 2 else surface_code(folder, dim, 5, p)


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_two_mechanisms_are_corrected_at_distance_5_where_mwm_fails(dim, tmp_path):
    code = memory(tmp_path, dim, 1e-4)
    assert failing(2, code, 20_000) == 0 < failing(2, code, 20_000, "mwm")


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 5])
def test_the_rate_at_distance_5_falls_as_p_cubed(dim, tmp_path):
    """The rate is summed over the number of mechanisms that happen."""
    shots = {1: 50_000, 2: 400_000, 3: 200_000, 4: 30_000, 5: 10_000}
    rates = []
    for p in (4e-4, 1e-4):
        code = memory(tmp_path, dim, p)
        shares = {k: failing(k, code, n, seed=k) / n for k, n in shots.items()}
        assert shares[1] == shares[2] == 0
        mean = code.opened.model.chances.sum()
        rates.append(sum(scipy.stats.poisson.pmf(k, mean) * s for k, s in shares.items()))
    print(f"dim {dim}: {rates}, so the power is {np.log(rates[0] / rates[1]) / np.log(4):.2f}")
    assert 4**2.5 < rates[0] / rates[1] < 4**3.5


@given(st.sampled_from([2, 3, 6, 101]), st.integers(0, 3), st.integers(0, 999))
def test_a_confidence_changes_no_correction(tmp_path_factory, dim, count, seed):
    code = surface_code(tmp_path_factory.getbasetemp(), dim, 3, 1e-3)
    detectors, decoder = shots_with(count + 1, code, 8, seed)[0], hdrg.Decoder(code)
    corrections, confidence = decoder.decode_batch(detectors, return_confidence=True)
    np.testing.assert_array_equal(corrections, decoder.decode_batch(detectors))
    np.testing.assert_array_equal(corrections @ code.check_matrix.T % dim, detectors)
    assert np.isfinite(confidence).all()


def test_one_very_rare_mechanism_does_not_outweigh_two_likely_ones():
    model = stim.DetectorErrorModel("error(1e-9) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1")
    assert hdrg.Decoder(load(model)).predict_batch([[1, 0]]).tolist() == [[0]]


@pytest.mark.parametrize("flips", [0, 0.01])
@pytest.mark.parametrize("decomposed", [True, False])
def test_heralds_of_erasure_help(decomposed, flips):
    qubits, checks = "0 1 2 3 4", range(1, 5)
    circuit = stim.Circuit(
        f"HERALDED_ERASE(0.3) {qubits}\n"
        + "".join(f"DETECTOR rec[-{i}]\n" for i in range(1, 6))
        + f"X_ERROR({flips}) {qubits}\nM {qubits}\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
        + "".join(f"DETECTOR rec[-{i}] rec[-{i + 1}]\n" for i in checks)
    )
    shots, truth = circuit.compile_detector_sampler(seed=1).sample(
        20_000, separate_observables=True
    )
    model = circuit.detector_error_model(
        approximate_disjoint_errors=True, decompose_errors=decomposed
    )
    assert load(model).L == 5
    # The best decoder fails on 0.3% at most, and one that ignores the heralds on 2.7% or more.
    assert (hdrg.Decoder(load(model)).predict_batch(shots) != truth).mean() < 0.006


@pytest.mark.parametrize("decomposed", [True, False])
def test_a_surface_code_under_erasure_alone_keeps_its_distance(decomposed):
    noisy = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=1, before_round_data_depolarization=0.2
    )
    heralds = "".join(f"\nDETECTOR rec[-{i}]" for i in range(1, 10))
    text = re.sub(r"DEPOLARIZE1(.*)", rf"HERALDED_ERASE\1{heralds}", str(noisy))
    model = stim.Circuit(text).detector_error_model(
        approximate_disjoint_errors=True, decompose_errors=decomposed
    )
    assert load(model).L == 3


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gpu_explains_shots_as_the_cpu_does(dim, any_gpu, tmp_path):
    code = memory(tmp_path, dim, 1e-3)
    detectors = np.vstack([shots_with(count, code, 12)[0] for count in (1, 2, 3)])
    ours, cpu = (
        hdrg.Decoder(code, backend=backend).decode_batch(detectors, return_confidence=dim == 2)
        for backend in ("cuda", "cpu")
    )
    np.testing.assert_equal(ours, cpu)


@pytest.mark.parametrize("dim", [2, 3, 17])
def test_the_local_subproblem_answers_as_the_whole_code_does(dim):
    """A shot with erasures of its own takes no subproblem, even if nothing is erased."""
    code = hdrg.SurfaceCircuit(7, dim, 1e-3)
    decoder = hdrg.Decoder(code, backend="cpu")
    for count in (2, 4, 6):
        detectors, observables = shots_with(count, code, 300, seed=count)
        corrections = decoder.decode_batch(detectors)
        np.testing.assert_array_equal(corrections @ code.check_matrix.T % dim, detectors)
        whole = decoder.predict_batch(detectors, erased=np.zeros((300, code.num_faults), bool))
        np.testing.assert_array_equal(corrections @ code.logicals.T % dim, whole)
        assert (whole != observables).sum() <= 1


def test_heralds_count_at_low_p_too():
    """Six erased qubits of seven have flipped. Without the heralds, the seventh seems to have."""
    edges = ["D0 L0", *(f"D{i} D{i + 1}" for i in range(5)), "D5"]
    lines = [
        f"error(0.002) {edge} ^ D{6 + i}\nerror(0.002) D{6 + i}" for i, edge in enumerate(edges)
    ]
    code = load(stim.DetectorErrorModel("\n".join([*lines, "detector D99"])))
    detectors = np.isin(np.arange(100), range(5, 12))
    assert hdrg.Decoder(code).predict_batch([detectors]).tolist() == [[1]]
