import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.bp.schedule import colour_checks
from tests.reference.beliefs import beliefs, posteriors, spikes_of, tree, with_faults_apart
from tests.reference.likelihood import exact_failure_rates, marginals
from tests.reference.shots import as_matrix, failures, fault_ends, lattices, syndromes_of

SQUARES = "bp:plaquettes=true"


@pytest.mark.parametrize(
    ("dim", "matrix"),
    [
        (2, tree([0, 0, 1, 1, 2, 4], [0, 3, 5, 6, 6])),
        (3, tree([0, 0, 0, 0, 0], [0, 0, 0, 1, 2])),  # one check has eight faults
        (4, tree([0, 1, 1], [0, 2, 3, 3])),
        (5, tree([0, 1, 1], [0, 2, 3])),
        (17, tree([0], [0, 1, 1])),
        (53, tree([0], [0, 1])),
    ],
)
def test_on_a_tree_the_posteriors_are_the_exact_marginals(dim, matrix):
    code = with_faults_apart(matrix, dim)
    p = np.random.default_rng(1).uniform(0.05, 0.4, matrix.shape[1])
    for syndrome in hdrg.sample(code, 0.4, 4, seed=1)[1]:
        ours = posteriors(code, p, code.graph.orient_syndromes(syndrome))
        exact = marginals(code, p, syndrome)
        scaled = np.arange(dim) * code.graph.fault_scale[:, None] % dim
        np.testing.assert_allclose(ours, np.take_along_axis(exact, scaled, 1), atol=1e-5)


@given(lattices(largest=9))
def test_no_two_neighbouring_checks_share_a_colour(code):
    colours = np.append(colour_checks(code.graph.edges), -1)
    assert all(colours[a] != colours[b] for a, b in fault_ends(code))
    assert colours.max() == 1 or (code.L % 2 == 1 and isinstance(code, hdrg.ToricCode))


def test_at_L3_bp_lies_between_maximum_likelihood_and_mwm():
    code = hdrg.ToricCode(3, 3)
    best, bp = exact_failure_rates(code, 0.1, hdrg.Decoder(code, "bp", p=0.1))
    _, mwm = exact_failure_rates(code, 0.1, hdrg.Decoder(code, "mwm", p=0.1))
    _, squares = exact_failure_rates(code, 0.1, hdrg.Decoder(code, SQUARES, p=0.1))
    print(f"maximum likelihood {best:.4f}, bp {bp:.4f}, {squares:.4f}, mwm {mwm:.4f}")
    assert best <= squares <= 1.05 * best and best <= bp <= 1.05 * best < mwm


def failed(code, name, errors, syndromes, **rates):
    return failures(code, errors, hdrg.Decoder(code, name, **rates).predict_batch(syndromes))


@pytest.mark.parametrize(
    ("name", "dim", "mean"), [("bp", 3, 0.12), ("bp", 101, 0.25), ("mwpm", 2, 0.12)]
)
def test_true_priors_beat_flat_ones(name, dim, mean):
    code = hdrg.ToricCode(8, dim)
    p = np.random.default_rng(1).choice([0, 2 * mean], 128)
    shots = hdrg.sample(code, p, 1500, seed=1)
    assert failed(code, name, *shots, p=p).sum() < failed(code, name, *shots, p=mean).sum() / 2


def test_bp_uses_p_measure():
    code = hdrg.ToricCode(6, 3, 6)
    shots = hdrg.sample(code, 0.01, 3000, seed=1, p_measure=0.25)
    assert (
        failed(code, "bp", *shots, p=0.01, p_measure=0.25).sum()
        < failed(code, "bp", *shots, p=0.01).sum() / 2
    )


@pytest.mark.parametrize("spikes", [8, 16, 32, 64, 256])
def test_a_list_of_spikes_is_sorted_and_pooled_and_loses_no_mass(spikes):
    code = hdrg.ToricCode(6, 101)
    syndrome = hdrg.sample(code, 0.4, 1, seed=1)[1][0]
    found = beliefs(code, 0.4, syndrome, f"bp:spikes={spikes}")
    masses, values = spikes_of(found, code.dim)
    assert (np.diff(masses) <= 0).all() and values.max() < code.dim
    for own, held in zip(values, masses > 1e-15, strict=True):
        assert len(set(own[held])) == held.sum()
    np.testing.assert_allclose(masses.sum(axis=1) + found[:, -1], 4, rtol=1e-3)  # four sweeps'


@pytest.mark.parametrize("dim", [2, 3, 4, 7])
@pytest.mark.parametrize(
    ("code", "faults"),
    [
        (hdrg.PlanarCode, [0, 1, 2, 3, 4, 9, 10]),  # one square, and three ways to the boundary
        (hdrg.ToricCode, [8, 2, 17, 15, 1, 9]),  # the square on both seams, and two more faults
    ],
)
def test_plaquettes_sum_a_lone_square_exactly_and_checks_do_not(code, faults, dim):
    code, rng = code(3, dim), np.random.default_rng(1)
    p = np.zeros(code.num_faults)
    p[faults] = rng.uniform(0.1, 0.4, len(faults))
    part = with_faults_apart(code.check_matrix[:, faults].toarray(), dim)
    worst = {"bp": 0, SQUARES: 0}
    for syndrome in hdrg.sample(code, p, 4, seed=2)[1]:
        exact = marginals(part, p[faults], syndrome)
        for name, error in worst.items():
            found = posteriors(code, p, syndrome, name)[faults]
            worst[name] = max(error, np.abs(found - exact).max())
    assert worst[SQUARES] < 1e-3 and worst["bp"] > 1e-2


@given(st.booleans(), st.integers(2, 7), st.integers(2, 7), st.floats(1e-9, 0.49), st.booleans())
def test_plaquettes_clear_every_syndrome_at_any_rate(periodic, L, dim, p, erasing):
    code = (hdrg.ToricCode if periodic else hdrg.PlanarCode)(L, dim)
    syndromes = hdrg.sample(code, 0.2, 3, seed=L)[1]
    erased = np.random.default_rng(L).random((3, code.num_faults)) < 0.3 * erasing
    decoder = hdrg.Decoder(code, SQUARES, p=p)
    found, confidence = decoder.decode_batch(syndromes, erased=erased, return_confidence=True)
    np.testing.assert_array_equal(syndromes_of(code, found), syndromes)
    assert not np.isnan(confidence).any()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (hdrg.ToricCode(4, 3, 2), "one round"),
        (as_matrix(hdrg.PlanarCode(4, 3)), "torus or a plane"),
        (hdrg.ToricCode(4, 11), "up to dim 7, but dim is 11"),
    ],
)
def test_plaquettes_are_refused_where_they_do_not_fit(code, words):
    with pytest.raises(ValueError, match=f"{words}.*Leave that option out"):
        hdrg.Decoder(code, SQUARES, p=0.1)


@pytest.mark.parametrize(
    ("name", "code", "p", "shots", "model"),
    [
        ("bp:ensemble=8", hdrg.ToricCode(24, 3), 0.15, 1000, "qudit"),
        (SQUARES, hdrg.ToricCode(24, 3), 0.15, 1000, "qudit"),
        (SQUARES, hdrg.PlanarCode(13, 3), 0.23, 2000, "depolarizing"),
        ("bp:spikes=64", hdrg.ToricCode(12, 7919), 0.34, 200, "qudit"),
    ],
)
def test_each_option_fails_less_on_the_same_shots(name, code, p, shots, model):
    plain, better = (
        hdrg.Decoder(code, each, p=p, model=model)
        ._engines.preferred.trials(1)
        .run(np.arange(shots))[1]
        .any(axis=1)
        for each in ("bp", name)
    )
    assert (plain & ~better).sum() - (better & ~plain).sum() > 2 * np.sqrt((plain ^ better).sum())


@pytest.mark.parametrize("code", [hdrg.ToricCode(16, 3), hdrg.PlanarCode(12, 5)])
def test_an_ensemble_changes_only_regions_that_it_makes_lighter(code):
    p, faults, changed = 0.17, np.arange(code.num_faults), 0
    for syndrome in hdrg.sample(code, p, 40, seed=1)[1]:
        one, two = (hdrg.Decoder(code, "bp", p=p, ensemble=n).decode(syndrome) for n in (1, 2))
        prior = np.where(np.arange(code.dim) == 0, 1 - p, p / (code.dim - 1))
        weights = -np.log2(posteriors(code, p, syndrome) * prior)
        differ = one != two
        touched = abs(scipy.sparse.csr_array(code.check_matrix)[:, differ])
        regions = connected_components(touched.T @ touched)[1]
        gains = (weights[faults, one] - weights[faults, two])[differ]
        assert (np.bincount(regions, gains + 0.1) > 0).all()  # the kernel's logarithms are rough
        changed += len(set(regions))
    assert changed > 10


def without_patches(code, p, monkeypatch):
    with monkeypatch.context() as changed:
        changed.setattr("gpu_hdrg.decoders.bp.subproblem._MOST_DEGREE", 0)
        return hdrg.Decoder(code, "bp", p=p)


@pytest.mark.parametrize(
    ("code", "p"),
    [
        (hdrg.ToricCode(32, 3), 0.012),
        (hdrg.ToricCode(33, 5), 0.012),
        (hdrg.PlanarCode(34, 2), 0.01),
        (hdrg.ToricCode(32, 7919), 0.012),
        (hdrg.PlanarCode(11, 3, 5), 0.003),
        (as_matrix(hdrg.PlanarCode(32, 3)), 0.01),
    ],
)
def test_patches_give_the_logicals_and_the_weights_of_the_whole(code, p, monkeypatch):
    syndromes = hdrg.sample(code, p, 300, seed=1)[1]
    decoders = hdrg.Decoder(code, "bp", p=p), without_patches(code, p, monkeypatch)
    ours, whole = (decoder.decode_batch(syndromes) for decoder in decoders)
    np.testing.assert_array_equal(syndromes_of(code, ours), syndromes)
    assert not (code.logicals @ (ours - whole).T % code.dim).any()
    assert np.count_nonzero(ours) == pytest.approx(np.count_nonzero(whole), rel=0.002)
    cut = ["subproblem_degree" in decoder._engines.first._fields for decoder in decoders]
    assert cut == [True, False]


@pytest.mark.parametrize(("L", "dim"), [(9, 3), (13, 2), (17, 3)])
def test_patches_fail_on_no_string_of_errors_that_the_whole_corrects(L, dim, monkeypatch):
    code, rng = hdrg.ToricCode(L, dim), np.random.default_rng(1)
    errors = np.zeros((5000, code.num_faults), np.int8)
    errors[:, :L] = np.argsort(rng.random((5000, L)), axis=1) < L // 2
    ours, whole = (
        failures(code, errors, decoder.predict_batch(syndromes_of(code, errors)))
        for decoder in (
            hdrg.Decoder(code, "bp", p=0.002),
            without_patches(code, 0.002, monkeypatch),
        )
    )
    assert not (ours & ~whole).any()


@pytest.mark.slow
@pytest.mark.parametrize("L", [5, 9, 15])
@pytest.mark.parametrize(("dim", "p"), [(3, 0.0615), (7919, 0.11)])
def test_bp_has_no_error_floor(dim, p, L):
    """Paired on the same shots. runs/decoders/error-floor.toml has a million of them."""
    code = hdrg.ToricCode(L, dim)
    shots = hdrg.sample(code, p, 20_000, seed=7)
    bp, mwm = (failed(code, name, *shots, p=p) for name in ("bp", "mwm"))
    assert (bp & ~mwm).sum() - (mwm & ~bp).sum() <= 3 * np.sqrt((bp ^ mwm).sum())
