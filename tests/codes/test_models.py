"""From a model's mechanisms to edges, priors and correlations."""

import itertools
import pickle

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from tests.reference.models import (
    edge_counts,
    from_text,
    models,
    plain_model,
    surface_code,
    surface_text,
)

load = hdrg.Code.from_detector_error_model


def columns_of(code):
    """Each with its first entry made 1."""
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    return {tuple(c * pow(int(c[c != 0][0]), -1, code.dim) % code.dim) for c in columns}


def as_lines(text):
    """The same noise, with a mechanism for each line that a mechanism spans."""
    dim, detectors, _ = (int(line.split()[1]) for line in text.splitlines()[:3])
    mechanisms = []
    for line in text.splitlines()[3:]:
        chance, parts = line.removeprefix("ERROR(").split(")")
        rows = np.zeros((parts.count("|") + 1, detectors + 1), int)
        for row, part in zip(rows, parts.split("|"), strict=True):
            for name, value in (term.split("=") for term in part.split()):
                row[-1 if name == "L0" else int(name[1:])] = value
        each = 1 - (1 - float(chance)) ** (dim ** (1.0 - len(rows)))
        for multiples in itertools.product(range(dim), repeat=len(rows)):
            if next(filter(None, multiples), 0) == 1:
                total = (multiples @ rows % dim).tolist()
                mechanisms.append((each, [{t: v for t, v in enumerate(total) if v}]))
    return plain_model(dim, detectors, 1, mechanisms)


@given(models(dims=(2, 3, 4, 6, 7, 7919), most_targets=9))
def test_each_line_is_exactly_the_sum_of_its_edges(model):
    code = load(model)
    _, lines, edges = code.opened
    held = lines.held.sum(axis=0) > 0
    assert not ((edges.flows @ edges.vectors - lines.vectors).toarray()[held] % code.dim).any()
    assert code.check_matrix.shape[0] == model.num_detectors
    assert (code.check_matrix != 0).sum(axis=0).max() <= 2


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_priors_and_correlations_equal_a_sum_over_every_error(dim):
    """Two triangles in one mechanism, a pair of plain edges, and single ones."""
    chain = [{0: 1, 1: -1}, {1: 1, 2: -1, 6: 1}, {3: 1, 4: -1}, {4: 1}]
    mechanisms = [(3e-9, chain), (2e-9, [chain[0], {5: 1}]), (5e-9, chain[:1]), (1e-9, chain[2:])]
    model = plain_model(dim, 6, 1, mechanisms)
    code = load(model)
    faults = code.check_matrix.shape[1]
    together, alone = np.zeros((faults, faults)), np.zeros(faults)
    for edges, chance in edge_counts(model, code).items():
        together[np.ix_(list(edges), list(edges))] += chance
        alone[list(edges)] += chance * (len(edges) == 1)
    found = code.correlations
    assert faults == 7
    np.testing.assert_allclose(code.priors, together.diagonal(), rtol=1e-6)
    np.testing.assert_allclose(found.alone, alone, rtol=1e-6)
    np.testing.assert_allclose(found.together + np.diag(found.total), together, 1e-6, 1e-20)


def from_dem(*lines):
    return load(stim.DetectorErrorModel("\n".join(lines)))


def faults_of(code):
    """As Stim would write them."""
    matrices = zip("DL", (code.check_matrix, code.logicals), strict=True)
    rows = [(f"{letter}{i}", row) for letter, m in matrices for i, row in enumerate(m.toarray())]
    return [" ".join(name for name, row in rows if row[f]) for f in range(len(code.priors))]


def test_stims_errors_combine_by_parity_and_are_the_sums_of_their_parts():
    code = from_dem(
        "error(0.1) D0 D1", "error(0.8) D0 L0 ^ D1 L0", "error(0.3) D1 ^ D1", "error(0.2) D1 ^ L0"
    )
    assert faults_of(code) == ["D0 D1", "D1 L0"]
    np.testing.assert_allclose(code.priors, [0.1 * 0.2 + 0.9 * 0.8, 0.2])


@given(
    st.permutations(["D0 L0", "D0 D1", "D1 D2", "D0 D2 L0", "D2", "D1", "D0"]), st.integers(0, 6)
)
def test_faults_keep_the_models_order_even_those_that_cannot_happen(edges, never):
    chances = [0.01 * (i + 1) * (i != never) for i in range(7)]
    qubits = from_dem(*(f"error({p}) {edge}" for p, edge in zip(chances, edges, strict=True)))
    assert faults_of(qubits) == edges
    np.testing.assert_allclose(qubits.priors, chances)


@given(st.permutations([{0: 1, 3: 1}, {0: 1, 1: 2}, {1: 1, 2: 2}, {2: 1}, {1: 1}]))
def test_sdims_faults_keep_the_models_order(edges):
    code = load(plain_model(3, 3, 1, [(0.03 * (i + 1), [edge]) for i, edge in enumerate(edges)]))
    assert faults_of(code) == [" ".join(f"D{t}" if t < 3 else "L0" for t in e) for e in edges]
    np.testing.assert_allclose(code.priors, 0.02 * np.arange(1, 6))
    assert hdrg.ToricCode(3, 3).priors is None


def test_an_edge_first_appears_where_it_is_part_of_a_larger_mechanism():
    code = from_dem(
        "error(0.1) D2 D3 ^ D0 D1", "error(0.1) D0 L0", "error(0.1) D0 D1", "error(0.1) D2 D3"
    )
    assert faults_of(code) == ["D2 D3", "D0 D1", "D0 L0"]


@pytest.mark.parametrize("parts", ["D2 D3 ^ D4 ^ L0", "L0 ^ D4 ^ D2 D3", "D2 D3 ^ L0 ^ D4"])
def test_an_observable_alone_in_a_part_is_no_logical_error(parts):
    chain = ["error(0.01) D0 L0", "error(0.01) D0 D1", "error(0.01) D1"]
    assert from_dem(*chain, f"error(0.01) {parts}").L == 3


def test_the_graph_is_pymatchings():
    import pymatching

    model = rotated_memory(5, 0.004).detector_error_model(decompose_errors=True)
    theirs = {
        " ".join([*(f"D{d}" for d in sorted({a, b} - {None})), *["L0"] * len(data["fault_ids"])])
        for a, b, data in pymatching.Matching(model).edges()
    }
    assert set(faults_of(load(model))) == theirs


@pytest.mark.parametrize("task", ["rotated_memory_z", "rotated_memory_x", "unrotated_memory_z"])
@pytest.mark.parametrize("distance", [3, 5])
def test_a_model_has_the_same_edges_and_distance_whether_or_not_it_is_decomposed(task, distance):
    circuit = stim.Circuit.generated(
        f"surface_code:{task}",
        distance=distance,
        rounds=3,
        after_clifford_depolarization=0.004,
        before_measure_flip_probability=0.004,
    )
    whole, split = (load(circuit.detector_error_model(decompose_errors=d)) for d in (False, True))
    assert columns_of(split) == columns_of(whole) and whole.L == split.L == distance
    assert whole.priors.sum() == pytest.approx(split.priors.sum(), rel=0.01)


@pytest.mark.parametrize("dim", [3, 5])
def test_a_model_that_is_written_as_lines_has_the_same_edges(dim, tmp_path):
    """It has lines with up to six detectors, and lines with two that do not conserve charge."""
    text = surface_text(dim, 3, 0.005)
    compact, spread = from_text(text, tmp_path), load(as_lines(text))
    assert columns_of(compact) == columns_of(spread)
    assert spread.priors.sum() == pytest.approx(compact.priors.sum(), rel=0.1)


@pytest.mark.parametrize(("dim", "L"), [(2, 3), (3, 5), (4, 3), (7919, 7)])
def test_our_circuit_has_its_full_distance(dim, L, tmp_path):
    assert surface_code(tmp_path, dim, L, 0.001).distance == L


def test_bp_refuses_a_colour_code_with_its_mechanism_and_a_remedy():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=7, rounds=2, before_round_data_depolarization=0.01
    )
    with pytest.raises(ValueError, match=r"error number \d+ cannot be split.* D\d+ .*Use bp-lsd"):
        hdrg.Decoder(load(circuit.detector_error_model()), "bp")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["D0=1 D1=2", "D0=1 D1=1 D2=1"], "line 5 .* D0=1 D1=1 D2=1 trips 3 detectors"),
        (["D0=1 D1=2", "D1=1 D2=2", "D0=1 D2=1"], r"line \d .* does not conserve charge"),
        (["D0=1 D1=2", "D2=1", "D0=1 D1=2 D2=1 L0=1"], "line 6 .* L0=1 trips 3"),
    ],
)
def test_a_mechanism_that_is_no_sum_of_edges_is_named(lines, message, tmp_path):
    text = "DIMENSION 3\nDETECTORS 3\nOBSERVABLES 1\n" + "".join(f"ERROR(0.1) {x}\n" for x in lines)
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(from_text(text, tmp_path), "bp")


def test_at_a_composite_dim_a_multiple_of_an_edge_is_taken_and_any_other_value_is_named():
    doubled = (0.1, [{0: 2, 1: 2}])
    assert load(plain_model(4, 2, 0, [doubled, (0.1, [{0: 1, 1: 3}])])).check_matrix.shape == (2, 1)
    with pytest.raises(ValueError, match=r"mechanism 0 .* no inverse modulo 4"):
        hdrg.Decoder(load(plain_model(4, 2, 0, [doubled])), "bp")


def test_a_code_pickles_as_its_packed_model_and_keeps_its_shots(tmp_path):
    code = surface_code(tmp_path, 3, 5, 0.01)
    expected = hdrg.sample(code, shots=20, seed=1)
    again = pickle.loads(data := pickle.dumps(code))
    assert again == code and len(data) < 10_000
    np.testing.assert_equal(hdrg.sample(again, shots=20, seed=1), expected)


@pytest.mark.parametrize("labels", [{"L": 0}, {"p": 5}, {"rounds": 1.5}, {"name": "a\nb"}])
def test_a_bad_label_is_named(labels):
    with pytest.raises(ValueError, match=f"^{next(iter(labels))} "):
        load(plain_model(3, 1, 0, []), **labels)
