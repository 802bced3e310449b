import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.problem.cycles import face_length, longest_distance
from tests.reference.shots import counts, failures

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def matrices(code):
    return code.check_matrix.toarray(), code.logicals.toarray()


def own(code, **options):
    H, Z = matrices(code)
    return hdrg.Code.from_check_matrix(H, code.dim, logicals=Z, **options)


@settings(max_examples=300)
@given(
    dim=st.sampled_from([2, 3, 4]),
    ends=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=8),
    seed=st.integers(0, 999),
)
def test_the_distance_is_that_of_a_search_through_all_errors(dim, ends, seed):
    H = np.zeros((6, len(ends)), int)
    for fault, (tail, head) in enumerate(ends):
        H[tail, fault] += 1
        H[(head + (head == tail and seed % 5 > 0)) % 6, fault] -= 1
    generator = np.random.default_rng(seed)
    Z = generator.integers(dim, size=(2, len(ends))) * (generator.random(len(ends)) < 0.5)
    errors = np.indices([dim] * len(ends)).reshape(len(ends), -1)
    changed = (Z @ errors % dim != 0) & ~(H[:5] @ errors % dim).any(axis=0)
    if not changed.any(axis=1).all():
        with pytest.raises(ValueError, match="can never fail"):
            hdrg.Code.from_check_matrix(H[:5], dim, logicals=Z, L=1)
        Z = Z[changed.any(axis=1)]
    expected = min(np.count_nonzero(errors[:, changed.any(axis=0)], axis=0), default=None)
    code = hdrg.Code.from_check_matrix(H[:5], dim, logicals=Z, L=1)
    assert code.distance == expected
    assert (expected or 0) <= longest_distance(code.graph.edges)


@pytest.mark.parametrize("lattice", [hdrg.ToricCode, hdrg.PlanarCode])
def test_a_lattice_has_distance_L_as_a_matrix_too_and_draws_no_warning(lattice):
    for L, dim in itertools.product([2, 3, 8, 13], [2, 6, 7]):
        assert lattice(L, dim).distance == own(lattice(L, dim), L=L, rounds=2).distance == L
    assert hdrg.Code.from_check_matrix(lattice(4, 3).check_matrix, 3).distance is None


def test_a_sum_of_checks_is_no_logical():
    H, Z = matrices(hdrg.ToricCode(5, 3))
    rows = np.vstack([Z[0], (H[3] + 2 * H[7]) % 3])
    with pytest.raises(ValueError, match="logical 1 is zero or a sum of checks"):
        hdrg.Code.from_check_matrix(H, 3, logicals=rows, L=5)
    with pytest.raises(ValueError, match="logical 0 is zero or a sum of checks"):
        hdrg.Code.from_check_matrix(H, 3, logicals=rows[1:], L=5)


@pytest.mark.parametrize("L", [None, 8])
def test_a_logical_of_the_other_type_is_refused(L):
    H, _ = matrices(hdrg.ToricCode(8, 3))
    with pytest.raises(ValueError, match=r"4 fault.*the other type"):
        hdrg.Code.from_check_matrix(H, 3, logicals=np.arange(128) // 8 == 2, L=L)


def test_a_logical_on_every_qubit_is_not_taken_for_one_of_the_other_type():
    rotated = [[0, 1, 3, 4], [4, 5, 7, 8], [2, 5], [3, 6]]
    H = np.array([np.isin(np.arange(9), check) for check in rotated], int)
    assert hdrg.Code.from_check_matrix(H, 2, logicals=np.ones(9, int)).L == 3


def test_a_logical_with_a_wrong_sign_is_refused():
    H, Z = matrices(hdrg.PlanarCode(7, 5))
    Z[0, np.flatnonzero(Z)[3]] = 4
    with pytest.raises(ValueError, match="L is 7, but 3 fault"):
        hdrg.Code.from_check_matrix(H, 5, logicals=Z, L=7)


def test_a_logical_that_lacks_an_entry_is_refused_without_L_too():
    H, Z = matrices(hdrg.ToricCode(8, 3))
    Z[0, np.flatnonzero(Z[0])[3]] = 0
    with pytest.raises(ValueError, match="has 64 checks, but 4 fault"):
        hdrg.Code.from_check_matrix(H, 3, logicals=Z)


def test_a_face_is_measured_on_the_code_itself():
    H, Z = matrices(hdrg.ToricCode(8, 2))
    assert face_length(own(hdrg.ToricCode(8, 2)).graph.edges) == 4
    # With a check in the middle of each fault, a face has eight.
    ends = np.zeros((64, 256), int)
    ends[np.nonzero(H.T)[1], np.arange(256)] = 1
    halved, logicals = (
        np.vstack([ends, np.kron(np.eye(128, dtype=int), [1, 1])]),
        np.kron(Z, [1, 0]),
    )
    assert hdrg.Code.from_check_matrix(halved, 2, logicals=logicals, L=16).distance == 16
    logicals[0, np.flatnonzero(logicals[0])[3]] = 0
    with pytest.raises(ValueError, match="L is 16, but 8 fault"):
        hdrg.Code.from_check_matrix(halved, 2, logicals=logicals, L=16)


def test_L_may_be_above_the_distance_only_as_a_label():
    with pytest.raises(ValueError, match=r"L is 5, but 4 fault.*give that as L"):
        own(hdrg.ToricCode(4, 3), L=5)
    with pytest.raises(ValueError, match=r"L is 12, but 6 fault.*L_is_label=True"):
        own(hdrg.PlanarCode(6, 3), L=12)
    labelled = own(hdrg.PlanarCode(6, 3), L=12, L_is_label=True)
    assert (labelled.L, labelled.distance) == (12, 6)


def test_a_label_does_not_excuse_a_logical_that_a_face_changes():
    H, Z = matrices(hdrg.ToricCode(8, 3))
    Z[0, np.flatnonzero(Z[0])[3]] = 0
    with pytest.raises(ValueError, match="has 64 checks, but 4 fault"):
        hdrg.Code.from_check_matrix(H, 3, logicals=Z, L=8, L_is_label=True)


def test_a_logical_that_only_one_large_face_changes_is_refused():
    H, Z = matrices(hdrg.ToricCode(16, 2))
    first, second = np.flatnonzero(Z[0])[3:5]
    Z[0, first] = 0  # now two neighbouring faces change the logical
    # Without these faults, each of the two is part of a larger face.
    kept = np.ones(H.shape[1], bool)
    kept[[np.flatnonzero(Z[0])[2], second]] = False
    with pytest.raises(ValueError, match="L is 16, but 6 fault"):
        hdrg.Code.from_check_matrix(H[:, kept], 2, logicals=Z[:, kept], L=16)


@pytest.mark.parametrize("lattice", [hdrg.ToricCode(5, 3), hdrg.PlanarCode(9, 3)], ids=str)
def test_without_L_a_code_has_its_distance(lattice, tmp_path, here):
    sweep = {"p": 0.1, "rounds": "L", "seed": 1, "out": tmp_path / "a.h5", **here}
    (row,) = hdrg.run(code=own(lattice), max_shots=1, **sweep)
    assert row["L"] == row["rounds"] == lattice.L
    hdrg.run(code=own(lattice, L=lattice.L), max_shots=2, **sweep)
    assert [row["shots"] for row in hdrg.load(tmp_path / "a.h5")] == [2]
    assert hdrg.Code.from_check_matrix(lattice.check_matrix, 3).L is None


def test_a_stream_sizes_its_window_by_the_distance():
    H = np.eye(24, 25, dtype=int) - np.eye(24, 25, 1, dtype=int)
    stream = hdrg.StreamDecoder(hdrg.Code.from_check_matrix(H, 3, logicals=np.eye(1, 25)), p=0.1)
    assert [len(stream.push(np.zeros((n, 24), int))) for n in (49, 1)] == [0, 25]
    without_logicals = hdrg.StreamDecoder(hdrg.Code.from_check_matrix(H, 3), p=0.1)
    assert [len(without_logicals.push(np.zeros((n, 24), int))) for n in (49, 1)] == [0, 25]


def test_a_vector_is_one_logical_in_any_form():
    code = hdrg.PlanarCode(4, 3)
    row = code.logicals.toarray()[0]
    for form in (row, row[:, None], list(row), code.logicals[[0]].T, code.logicals[[0]].tocoo()):
        assert hdrg.Code.from_check_matrix(code.check_matrix, 3, logicals=form) == own(code)


def test_a_name_labels_a_code_and_leaves_its_shots(here):
    plain, named = (own(hdrg.ToricCode(4, 3), name=name) for name in (None, "toric"))
    assert (plain.name, named.name, pickle.loads(pickle.dumps(named))) == ("custom", "toric", named)
    rows = hdrg.run(code=[plain, named], rounds=2, p=0.05, max_shots=200, seed=1, **here)
    assert [row.pop("name", None) for row in rows] == [None, "toric"]
    assert rows[0].pop("swept_with") == rows[0]["code_id"]
    assert counts(rows[:1]) == counts(rows[1:])
    for name in ("", "a\nb", 3, "x" * 201):
        with pytest.raises(ValueError, match="cannot label a code"):
            own(hdrg.ToricCode(4, 3), name=name)


@pytest.mark.parametrize(("name", "dim"), [("bp", 2), ("bp", 5), ("mwpm", 2)])
def test_faults_with_one_effect_are_decoded_as_one_likelier_fault(name, dim):
    H, Z = matrices(hdrg.ToricCode(6, dim))
    copies = np.where(np.arange(72) % 2, 1, 8)
    columns = np.repeat(np.arange(72), copies)
    signs = np.where(np.arange(len(columns)) % 3, 1, -1)
    split = hdrg.Code.from_check_matrix(H[:, columns] * signs, dim, logicals=Z[:, columns] * signs)
    errors, syndromes = hdrg.sample(split, 0.02, 2000, seed=1)
    one = np.array([0.98, *[0.02 / (dim - 1)] * (dim - 1)])
    merged = 1 - np.array([np.fft.ifft(np.fft.fft(one) ** n)[0].real for n in copies])
    apart, together = (
        failures(split, errors, decoder.predict_batch(syndromes)).sum()
        for decoder in (
            hdrg.Decoder(split, name, p=0.02),
            hdrg.Decoder(hdrg.ToricCode(6, dim), name, p=merged),
        )
    )
    assert 20 < apart < 1.15 * together
