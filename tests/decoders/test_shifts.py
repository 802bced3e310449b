import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import gpu_hdrg as hdrg
from gpu_hdrg.noise.shifts import Shifts
from tests.reference.beliefs import posteriors, tree, with_faults_apart
from tests.reference.likelihood import (
    by_value,
    exact_failure_rates,
    log_chances,
    logical_chances,
    marginals,
)
from tests.reference.shots import failures, lattices, syndromes_of

DECAY = [0.05, 0.95]
SQUARES = "bp:plaquettes=true"
WEIGHING = ["bp", "bp:ensemble=3", "bp-lsd:ensemble=8"]


def random_shifts(code, seed=1, power=3):
    return np.random.default_rng(seed).random((code.num_faults, code.dim - 1)) ** power + 1e-3


def random_units(dim, count, rng):
    return rng.choice([u for u in range(1, dim) if math.gcd(u, dim) == 1], count)


def rescaled(code, columns, rows=1):
    """The code in which a fault's value v does what v * columns did, at rescaled checks."""
    matrix = np.reshape(rows, (-1, 1)) * code.check_matrix.toarray() * columns % code.dim
    logicals = code.logicals.toarray() * columns % code.dim
    return hdrg.Code.from_check_matrix(matrix, code.dim, logicals=logicals)


def shifts_after(shifts, columns, dim):
    return np.take_along_axis(shifts, np.arange(1, dim) * columns[:, None] % dim - 1, axis=1)


def assert_follow(values, chances):
    counts, possible = np.bincount(values.ravel(), minlength=len(chances)), chances > 0
    assert not counts[~possible].any()
    expected = chances[possible] / chances.sum() * counts.sum()
    assert chisquare(counts[possible], expected).pvalue > 1e-5


@pytest.mark.parametrize("shifts", [DECAY, [1, 0, 0, 3], [0, 0, 2, 1, 0], np.arange(100) % 7])
def test_data_faults_follow_one_row_and_measurements_stay_uniform(shifts):
    code, dim = hdrg.PlanarCode(5, len(shifts) + 1, rounds=3), len(shifts) + 1
    errors, syndromes = hdrg.sample(code, 0.3, 1000, shifts=shifts, seed=1)
    np.testing.assert_array_equal(syndromes_of(code, errors), syndromes)
    assert_follow(errors[:, :123], by_value([0.3], dim, shifts)[0])
    assert_follow(errors[:, 123:], by_value([0.3], dim)[0])


@pytest.mark.parametrize("base", [hdrg.PlanarCode(3, 5), hdrg.ColorCode(3, 5)])
def test_each_fault_follows_its_row_in_the_convention_of_the_users_matrix(base):
    rng = np.random.default_rng(1)
    columns, rows = (random_units(5, n, rng) for n in (base.num_faults, base.num_checks))
    code = rescaled(base, columns, rows).with_rounds(2)
    shifts = random_shifts(code, power=1)
    errors, syndromes = hdrg.sample(code, 0.5, 5000, shifts=shifts, seed=1)
    np.testing.assert_array_equal(syndromes_of(code, errors), syndromes)
    for values, chances in zip(errors.T, by_value([0.5] * len(shifts), 5, shifts), strict=True):
        assert_follow(values, chances)


def test_erased_faults_stay_uniform():
    code = hdrg.ToricCode(6, 3)
    errors, _, erased = hdrg.sample(code, 0.5, 500, shifts=DECAY, p_erase=0.3, seed=1)
    assert_follow(errors[erased], np.ones(3))
    assert_follow(errors[~erased], by_value([0.5], 3, DECAY)[0])


@pytest.mark.parametrize("equal", [[2, 2], "0.5,0.5", np.full((32, 2), 0.1)])
def test_equal_shifts_are_none(equal):
    code = hdrg.ToricCode(4, 3)
    np.testing.assert_equal(
        hdrg.sample(code, 0.1, 9, shifts=equal, seed=1), hdrg.sample(code, 0.1, 9, seed=1)
    )
    assert "mwm" in repr(hdrg.Decoder(code, p=0.1, shifts=equal))


@given(st.lists(st.floats(0, 1e300), min_size=2, max_size=15).filter(any))
def test_a_label_names_its_own_point(row):
    shifts = Shifts.parse(row)
    assert shifts.chances.sum() == pytest.approx(1)
    assert Shifts.parse(shifts.label) == shifts
    np.testing.assert_array_equal(Shifts.parse(shifts.label).chances, shifts.chances)


def test_the_default_decoder_weighs_shifts_where_one_can():
    for code, name in [
        (hdrg.ToricCode(3, 16), "bp "),
        (hdrg.ToricCode(3, 17), "mwm"),
        (hdrg.ColorCode(3, 3), "bp-lsd"),
    ]:
        assert f"Decoder: {name}" in repr(hdrg.Decoder(code, p=0.1, shifts=range(1, code.dim)))


@pytest.mark.parametrize("name", ["mwm", "bravyi-haah", "abcb", "abcb-enhanced", "diamonds"])
def test_the_hdrg_decoders_decode_as_without_shifts(name):
    code = hdrg.ToricCode(8, 3)
    syndromes = hdrg.sample(code, 0.1, 20, shifts=DECAY, seed=1)[1]
    ours, plain = (hdrg.Decoder(code, name, p=0.1, shifts=own) for own in (DECAY, None))
    np.testing.assert_array_equal(ours.decode_batch(syndromes), plain.decode_batch(syndromes))


@pytest.mark.parametrize(
    ("dim", "matrix"),
    [
        (3, tree([0, 0, 0, 0, 0], [0, 0, 0, 1, 2])),
        (4, tree([0, 1, 1], [0, 2, 3, 3])),
        (5, tree([0, 1, 1], [0, 2, 3]) * [2, 1, 3, 4, 2, 3] % 5),
        (16, tree([0], [0, 1])),
    ],
)
def test_on_a_tree_the_posteriors_are_the_exact_marginals(dim, matrix):
    code = with_faults_apart(matrix, dim)
    p, shifts = np.random.default_rng(1).uniform(0.05, 0.4, code.num_faults), random_shifts(code)
    for syndrome in hdrg.sample(code, 0.4, 4, seed=1)[1]:
        ours = posteriors(code, p, code.graph.orient_syndromes(syndrome), shifts=shifts)
        exact = marginals(code, by_value(p, dim, shifts), syndrome)
        scaled = np.arange(dim) * code.graph.fault_scale[:, None] % dim
        np.testing.assert_allclose(ours, np.take_along_axis(exact, scaled, 1), atol=1e-5)


@pytest.mark.parametrize("dim", [3, 4, 7])
@pytest.mark.parametrize(
    ("code", "faults"),
    [(hdrg.PlanarCode, [0, 1, 2, 3, 4, 9, 10]), (hdrg.ToricCode, [8, 2, 17, 15, 1, 9])],
)
def test_plaquettes_sum_a_lone_square_exactly(code, faults, dim):
    code = code(3, dim)
    p, shifts = np.zeros(code.num_faults), random_shifts(code, power=1)
    p[faults] = np.random.default_rng(1).uniform(0.1, 0.4, len(faults))
    part = with_faults_apart(code.check_matrix[:, faults].toarray(), dim)
    for syndrome in hdrg.sample(code, p, 4, seed=2)[1]:
        exact = marginals(part, by_value(p, dim, shifts)[faults], syndrome)
        found = posteriors(code, p, syndrome, SQUARES, shifts)[faults]
        np.testing.assert_allclose(found, exact, atol=2e-3)


@pytest.mark.parametrize(("L", "dim"), [(2, 3), (2, 16), (3, 3), (3, 4), (3, 5), (4, 3), (5, 3)])
@pytest.mark.parametrize("by_fault", [False, True])
def test_ml_equals_a_sum_over_all_errors(L, dim, by_fault):
    code = hdrg.PlanarCode(L, dim)
    p = np.random.default_rng(1).uniform(0.05, 0.3, code.num_faults)
    shifts = random_shifts(code) if by_fault else np.arange(dim - 1) % 3
    syndromes = hdrg.sample(code, p, 6, shifts=shifts, seed=1)[1]
    exact = [logical_chances(code, by_value(p, dim, shifts), own) for own in syndromes]
    for name in ("ml", f"ml:chi={max(dim ** (L // 2), dim + 1)}"):  # which sum both ways, and one
        found = hdrg.Decoder(code, name, p=p, shifts=shifts).likelihoods(syndromes)
        np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("code", "shifts", "names"),
    [
        (hdrg.PlanarCode(3, 3), DECAY, [*WEIGHING, SQUARES, "ml"]),
        (hdrg.PlanarCode(3, 5), [1, 0, 0, 1], ["bp-lsd"]),
        (hdrg.ColorCode(3, 6), [0, 0, 1, 3, 16], ["bp-lsd"]),
        (hdrg.ColorCode(5, 3), DECAY, ["bp-lsd"]),
    ],
)
def test_small_codes_fail_about_as_seldom_as_maximum_likelihood(code, shifts, names):
    chances = by_value([0.1] * code.num_faults, code.dim, shifts)
    blind = exact_failure_rates(code, chances, hdrg.Decoder(code, names[0], p=0.1))[1]
    for name in names:
        decoder = hdrg.Decoder(code, name, p=0.1, shifts=shifts)
        best, ours = exact_failure_rates(code, chances, decoder)
        assert best - 1e-12 <= ours <= 1.1 * best and ours < blind, name


@pytest.mark.parametrize("name", ["bp", "bp-lsd"])
def test_duplicate_columns_are_merged_value_by_value(name):
    chain = np.array([[1, 2, 4, -1, 0, 0], [0, 0, 0, 1, -1, -3]])
    code = hdrg.Code.from_check_matrix(chain % 5, 5, logicals=[1, 2, 4, 0, 0, 0])
    p, shifts = np.random.default_rng(1).uniform(0.1, 0.4, 6), random_shifts(code)
    decoder = hdrg.Decoder(code, name, p=p, shifts=shifts)
    best, ours = exact_failure_rates(code, by_value(p, 5, shifts), decoder)
    assert ours == pytest.approx(best, rel=1e-3)
    syndromes = hdrg.sample(code, 0.5, 50, seed=1)[1]
    expected = decoder.decode_batch(syndromes)
    for own in (np.tile(p, (50, 1)), np.tile(by_value(p, 5, shifts), (50, 1, 1))):
        np.testing.assert_array_equal(decoder.decode_batch(syndromes, p=own), expected)


@given(
    lattices(dims=(3, 4, 5, 7, 12), largest=5),
    st.sampled_from(WEIGHING),
    st.sampled_from([0.005, 0.15]),
    st.integers(0, 99),
)
def test_no_answer_changes_when_the_columns_are_rescaled_with_their_shifts(base, name, p, seed):
    dim, shifts = base.dim, random_shifts(base, seed)
    columns = random_units(dim, base.num_faults, np.random.default_rng(seed))
    code, other = rescaled(base, 1), rescaled(base, columns)
    syndromes = hdrg.sample(code, 3 * p, 10, shifts=shifts, seed=seed)[1]
    ours = hdrg.Decoder(code, name, p=p, shifts=shifts).decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(code, ours), syndromes)
    decoder = hdrg.Decoder(other, name, p=p, shifts=shifts_after(shifts, columns, dim))
    np.testing.assert_array_equal(decoder.decode_batch(syndromes) * columns % dim, ours)


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (hdrg.ToricCode(6, 5), "bp"),
        (hdrg.PlanarCode(6, 7), "bp-lsd"),
        (hdrg.ColorCode(7, 5), "bp-lsd"),
    ],
)
def test_rescaling_the_rows_too_changes_only_near_ties(base, name):
    dim, rng = base.dim, np.random.default_rng(1)
    shifts = np.tile(np.arange(1, dim) ** 3, (base.num_faults, 1))
    columns, rows = (random_units(dim, n, rng) for n in (base.num_faults, base.num_checks))
    rows[:] = np.where(rows == 1, 2, rows)
    code, other = rescaled(base, 1), rescaled(base, columns, rows)
    syndromes = hdrg.sample(code, 0.2, 500, shifts=shifts, seed=1)[1]
    ours = hdrg.Decoder(code, name, p=0.2, shifts=shifts).predict_batch(syndromes)
    decoder = hdrg.Decoder(other, name, p=0.2, shifts=shifts_after(shifts, columns, dim))
    # The kernels then meet the values in another order, and so round and break ties otherwise.
    assert (decoder.predict_batch(syndromes * rows % dim) != ours).any(axis=1).mean() < 0.01


@pytest.mark.parametrize("shifts", [DECAY, [1, 0, 0, 1]])
def test_subproblems_weigh_shifts_as_the_whole_code_does(shifts, monkeypatch):
    code = hdrg.ToricCode(32, len(shifts) + 1)
    syndromes = hdrg.sample(code, 0.015, 300, shifts=shifts, seed=1)[1]
    decoders = [hdrg.Decoder(code, "bp", p=0.015, shifts=own) for own in (shifts, None)]
    assert "subproblem_degree" in decoders[0]._engines.first._fields
    monkeypatch.setattr("gpu_hdrg.decoders.bp.subproblem._MOST_DEGREE", 0)
    decoders.append(hdrg.Decoder(code, "bp", p=0.015, shifts=shifts))
    chances = by_value([0.015] * code.num_faults, code.dim, shifts) + 1e-12
    ours, blind, whole = (log_chances(chances, d.decode_batch(syndromes)).sum() for d in decoders)
    assert abs(ours - whole) < (whole - blind) / 4


@pytest.mark.parametrize("name", [*WEIGHING, "ml"])
def test_a_shot_that_needs_a_value_of_chance_0_is_still_corrected(name):
    code = hdrg.PlanarCode(3, 3)
    syndromes = hdrg.sample(code, 0.5, 30, seed=1)[1]
    corrections = hdrg.Decoder(code, name, p=0.1, shifts=[0, 1]).decode_batch(syndromes)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)


@pytest.mark.parametrize(("name", "p"), [("bp-lsd", 0.1), ("bp-lsd", 0.015), ("bp", 0.018)])
@pytest.mark.parametrize("L", [5, 6])
def test_no_shortcut_prefers_one_value_of_chance_0_to_several_likely_ones(name, p, L):
    code = hdrg.PlanarCode(L, 3)
    error = np.zeros((1, code.num_faults), int)
    error[0, 1:L] = 2
    syndromes = syndromes_of(code, error)
    never, nearly = (
        hdrg.Decoder(code, name, p=p, shifts=[rare, 1]).decode_batch(syndromes)
        for rare in (0, 1e-11)
    )
    np.testing.assert_array_equal(never, nearly)
    assert name == "bp" or (never == error).all()


@pytest.mark.parametrize("per_round", [DECAY, np.tile(DECAY, (72, 1)), np.tile(DECAY, (108, 1))])
def test_a_stream_weighs_shifts(per_round):
    code, rounds = hdrg.ToricCode(6, 3), 13
    whole = code.with_rounds(rounds)
    shifts = np.tile(DECAY, (whole.num_faults, 1)) if len(per_round) == 108 else DECAY
    errors, syndromes = hdrg.sample(whole, 0.055, 200, shifts=shifts, seed=1)

    def failed(own):
        stream = hdrg.StreamDecoder(code, "bp", p=0.055, shifts=own, shots=200, window=6)
        final = [stream.push(syndromes.reshape(200, rounds, 36)), stream.finish()]
        return failures(whole, errors, np.hstack(final).sum(axis=1) @ code.logicals.T).sum()

    assert failed(per_round) < failed(None) / 2


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ([-0.1, 1], "-0.1 for the value 1 of the data faults"),
        ([[1, 1]] * 7 + [[1, np.nan]] + [[1, 1]] * 10, "nan for the value 2 of fault 7"),
        ([1, np.inf], "inf for the value 2"),
        ([[1, 1]] * 17 + [[0, 0]], "only zeros for fault 17"),
        ([0.9, 0.05, 0.05], "3 chance.* dim 3 has 2 .* Leave out that of the value 0"),
        ([1], "1 chance.* with commas"),
        ([[1, 1]] * 4 + [[1]] + [[1, 1]] * 13, r"1 chance\(s\) for fault 4"),
        ([[1, 2]] * 17, "no row for fault 17"),
        ([[1, 2]] * 19, "a row for fault 18"),
        ("decay", "no row or table of numbers"),
        (0.5, "no row or table of numbers"),
    ],
)
def test_bad_shifts_name_the_fault(shifts, message):
    code = hdrg.ToricCode(3, 3)
    with pytest.raises(ValueError, match=message):
        hdrg.sample(code, 0.1, 1, shifts=shifts)
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(code, p=0.1, shifts=shifts)


def test_what_cannot_weigh_shifts_says_what_can():
    with pytest.raises(ValueError, match=r"up to dim 16, but dim is 17\. Leave out shifts, .*mwm"):
        hdrg.Decoder(hdrg.ToricCode(3, 17), "bp", p=0.1, shifts=range(16))
    with pytest.raises(ValueError, match="depolarizing sets the chance of each value itself"):
        hdrg.sample(hdrg.ToricCode(3, 3), 0.1, 1, shifts=DECAY, model="depolarizing")
    with pytest.raises(ValueError, match="phi-lambda sets the chance of each value itself"):
        hdrg.Decoder(hdrg.ToricCode(3, 6), p=0.1, shifts=range(5), model="phi-lambda")
    with pytest.raises(ValueError, match="a stream takes those of one round"):
        hdrg.StreamDecoder(hdrg.ToricCode(3, 3), p=0.1, shifts=[DECAY] * 20)
