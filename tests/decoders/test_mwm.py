import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.anyons.journal import read_journal
from gpu_hdrg.decoders.engine import DELEGATED
from tests.reference.mwm import DenseMwm, assert_follows
from tests.reference.shots import as_matrix, lattices, sigmas_apart


def journal(code, syndrome, p, **options):
    return read_journal(
        hdrg.Decoder(code, p=p, **options)._engines.preferred, np.asarray(syndrome, np.int32)
    )


def assert_follows_the_dense_version(code, syndrome, p, **options):
    assert_follows(journal(code, syndrome, p, **options), DenseMwm(code, syndrome, p, **options))


@settings(max_examples=150)
@given(
    code=lattices(largest=8, most_rounds=2),
    p=st.sampled_from([0.03, 0.1, 0.2]),
    lam=st.sampled_from([0.3, 0, 1]),
    shortcuts=st.booleans(),
    table=st.booleans(),
    seed=st.integers(0, 999),
)
def test_each_iteration_has_the_dense_weights_and_the_best_gain(
    code, p, lam, shortcuts, table, seed
):
    syndrome = hdrg.sample(code, p, 1, seed=seed)[1][0]
    code = as_matrix(code) if table else code
    assert_follows_the_dense_version(code, syndrome, p, lam=lam, shortcuts=shortcuts)


@pytest.mark.parametrize(("dim", "p"), [(3, 0.13), (7919, 0.27)])
def test_long_searches_and_hard_subgraphs_follow_the_dense_version(dim, p):
    code = hdrg.ToricCode(18, dim)
    _, syndromes = hdrg.sample(code, p, 2, seed=1)
    for syndrome in syndromes:
        assert_follows_the_dense_version(code, syndrome, p)
    outcomes = hdrg.Decoder(code, p=p)._engines.preferred.decode(syndromes.astype(np.int32))[1]
    assert outcomes[:, DELEGATED].any() == (dim == 7919)


def test_counts_beyond_a_double_keep_their_weight():
    """The two ends are joined through 100 neutral pairs, by 7918^101 strings."""
    line = np.eye(305, 304, dtype=int) - np.eye(305, 304, -1, dtype=int)
    syndrome = np.array([1, 0, 0, *[2, -2, 0] * 100, 0, -1]) % 7919
    last = journal(hdrg.Code.from_check_matrix(line, 7919), syndrome, 0.2)[-1]
    weight = 204 - 101 * math.log(7918) / math.log(7918 * 4)
    assert last.links == {(0, 304): pytest.approx((204, weight), abs=2e-6)}


@pytest.mark.parametrize(("lam", "pairs"), [(0.40, ["BC"]), (0.42, ["AB", "CD"])])
def test_the_papers_four_anyons_change_partners_at_lam_0_408(lam, pairs):
    """The paper has 0.37, and W_AD = 6.61, because its example leaves dim - 1 out of mu."""
    place = {"A": (2, 2), "B": (3, 4), "C": (4, 5), "D": (7, 5)}
    check = {name: 20 * y + x for name, (x, y) in place.items()}
    syndrome = np.zeros(400, int)
    syndrome[list(check.values())] = 1, 2, 1, 2
    first, *later = journal(hdrg.ToricCode(20, 3), syndrome, 0.1, lam=lam)
    assert [(f.survivor, f.absorbed) for f in first.fusions] == [
        (check[a], check[b]) for a, b in pairs
    ]
    assert first.links[check["A"], check["B"]][1] == pytest.approx(3 - math.log(6, 18), abs=1e-6)
    if later:  # through the shortcut, by three paths, with two charges on each side of it
        assert later[0].links[check["A"], check["D"]] == pytest.approx(
            (6, 6 - math.log(12, 18)), abs=1e-6
        )


# dim, L, rounds, p, shots and errors, from an independent decoder.
@pytest.mark.parametrize(
    "row",
    [
        (2, 10, 1, 0.09, 40000, 8127),
        (3, 10, 1, 0.123, 40000, 10830),
        (5, 10, 1, 0.13, 40000, 6837),
        (7919, 10, 1, 0.18, 40000, 9952),
        (3, 8, 8, 0.032, 20000, 1204),
        pytest.param((3, 40, 1, 0.123, 10000, 2564), marks=pytest.mark.slow),
        pytest.param((7919, 8, 8, 0.061, 20000, 2655), marks=pytest.mark.slow),
    ],
)
def test_failure_rates_agree_with_an_independent_decoder(row, here):
    dim, L, rounds, p, shots, errors = row
    (ours,) = hdrg.run(dim=dim, L=L, rounds=rounds, p=p, max_shots=shots, seed=1, **here)
    assert sigmas_apart(ours["errors"], shots, errors, shots) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "p", "rates"), [(3, 0.123, [0.168, 0.156, 0.151]), (7919, 0.219, [0.395, 0.383, 0.368])]
)
def test_planar_rates_agree_with_an_independent_decoder(dim, p, rates):
    rows = hdrg.run(code="planar", dim=dim, L=[10, 20, 40], p=p, max_shots=8192, seed=1)
    assert [row["rate"] for row in rows] == pytest.approx(rates, abs=0.025)


def with_and_without_skipping(code, p, shots, **options):
    """With a journal, the CPU skips no step: it sets no pairs aside, and weighs every link."""
    syndromes = code.graph.orient_syndromes(hdrg.sample(code, p, shots, seed=code.L)[1])
    engine = hdrg.Decoder(code, p=p, backend="cpu", **options)._engines.preferred
    shapes = engine.shapes("corrections") | {"journal": (1, 6)}
    plain = engine.kernel.run(shots, {"syndromes": syndromes, "journal_rows": 1}, shapes)
    quick = engine.run(syndromes, "corrections")
    for name in ("corrections", "logical_values", "outcomes"):
        np.testing.assert_array_equal(quick[name], plain[name], name)
    np.testing.assert_array_equal(engine.run(syndromes)["logical_values"], plain["logical_values"])


@given(lattices(largest=9), st.sampled_from([0.05, 0.2]), st.booleans(), st.booleans())
def test_fusing_a_sole_link_unweighed_changes_no_answer(code, p, shortcuts, as_table):
    code = as_matrix(code) if as_table and code.rounds == 1 else code
    with_and_without_skipping(code, p, 60, shortcuts=shortcuts)


@given(lattices(largest=14), st.sampled_from([0.003, 0.01, 0.03]), st.booleans())
def test_setting_lone_pairs_aside_changes_no_answer(code, p, as_table):
    with_and_without_skipping(as_matrix(code) if as_table and code.rounds == 1 else code, p, 60)


@pytest.mark.parametrize("lam", [0, 0.3, 1])
@pytest.mark.parametrize(
    "code",
    [hdrg.ToricCode(64, 3), hdrg.ToricCode(70, 2), hdrg.PlanarCode(33, 7), hdrg.ToricCode(9, 3, 9)],
)
def test_nor_does_it_on_codes_of_many_words(code, lam):
    with_and_without_skipping(code, 0.028 if code.rounds == 1 else 0.012, 300, lam=lam)


@pytest.mark.parametrize("p", [0.01, 0.06, 0.09])
@pytest.mark.parametrize(
    "code",
    [
        hdrg.ToricCode(16, 3),
        hdrg.ToricCode(32, 2),
        hdrg.PlanarCode(40, 3),
        hdrg.PlanarCode(7, 2, 30),
    ],
)
def test_nor_where_many_anyons_are_lonely(code, p):
    with_and_without_skipping(code, p if code.rounds == 1 else p / 2, 100)
