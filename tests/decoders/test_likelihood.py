import itertools
import pickle
import warnings

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.ml.boundary_state import basis_by_reflections
from tests.reference.likelihood import logical_chances
from tests.reference.shots import as_matrix, counts, failures, syndromes_of

PLANE = hdrg.PlanarCode(4, 3)


def faults(code):
    return code.check_matrix.shape[1]


@pytest.mark.parametrize(("L", "dim"), [(2, 2), (2, 3), (2, 4), (3, 2)])
def test_the_reference_equals_a_sum_over_every_error(L, dim):
    code = hdrg.PlanarCode(L, dim)
    p = np.random.default_rng(1).uniform(0.01, 0.6, faults(code))
    errors = np.array(list(itertools.product(range(dim), repeat=faults(code))))
    syndromes = syndromes_of(code, errors)
    same = errors[(syndromes == syndromes[-2]).all(axis=1)]
    weights = np.where(same == 0, 1 - p, p / (dim - 1)).prod(axis=1)
    sums = np.bincount((same @ code.logicals.T)[:, 0] % dim, weights)
    np.testing.assert_allclose(logical_chances(code, p, syndromes[-2]), sums / sums.sum())


@settings(max_examples=60)
@given(st.integers(2, 5), st.integers(2, 4), st.integers(0, 999), st.booleans())
def test_with_chi_large_enough_it_is_exact(L, dim, seed, by_shot):
    code, generator = hdrg.PlanarCode(L, dim), np.random.default_rng(seed)
    p = generator.random((3, faults(code))) ** 3
    p = p if by_shot else np.tile(p[0], (3, 1))
    p[:, generator.integers(faults(code), size=2)] = 0, 1
    errors = (generator.random(p.shape) < p) * generator.integers(1, dim, p.shape)
    erased = generator.random(p.shape) < 0.15 * by_shot
    syndromes = syndromes_of(code, errors)
    decoder = hdrg.Decoder(code, "ml", p=0.1 if by_shot else p[0], chi=16)
    own = {"p": p, "erased": erased} if by_shot else {}
    priors = np.where(erased, 1 - 1 / dim, p)
    exact = [logical_chances(code, *shot) for shot in zip(priors, syndromes, strict=True)]
    np.testing.assert_allclose(decoder.likelihoods(syndromes, **own), exact, rtol=1e-6, atol=1e-9)
    corrections = decoder.decode_batch(syndromes, **own)
    np.testing.assert_array_equal(syndromes_of(code, corrections), syndromes)
    values = decoder.predict_batch(syndromes, **own)
    np.testing.assert_array_equal(values, corrections @ code.logicals.T % dim)
    chosen = np.take_along_axis(np.array(exact), values.astype(int), axis=1)[:, 0]
    np.testing.assert_allclose(chosen, np.max(exact, axis=1), atol=1e-7)


def test_a_larger_chi_comes_closer():
    code, p = hdrg.PlanarCode(7, 3), np.full(85, 0.155)
    syndromes = hdrg.sample(code, 0.155, 8, seed=1)[1]
    exact = [logical_chances(code, p, syndrome) for syndrome in syndromes]
    off = [
        np.abs(hdrg.Decoder(code, f"ml:chi={chi}", p=0.155).likelihoods(syndromes) - exact).mean()
        for chi in (4, 8, 16, 27)
    ]
    assert off == sorted(off, reverse=True) and off[1] < 0.01 and off[-1] < 1e-10


def test_tiny_chances_keep_their_digits():
    code, errors = hdrg.PlanarCode(5, 3), np.zeros((3, 41), int)
    errors[1, 12], errors[2, [5, 6, 30]] = 1, 2
    syndromes = syndromes_of(code, errors)
    exact = [logical_chances(code, np.full(41, 1e-9), syndrome) for syndrome in syndromes]
    chances = hdrg.Decoder(code, "ml", p=1e-9, chi=9).likelihoods(syndromes)
    np.testing.assert_allclose(chances, exact, rtol=1e-3)
    assert chances.min() < 1e-40


def test_a_large_code_does_not_underflow():
    code = hdrg.PlanarCode(128, 3)
    errors, syndromes = hdrg.sample(code, 0.1, 1, seed=1)
    chances = hdrg.Decoder(code, "ml", p=0.1).likelihoods(syndromes)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert not failures(code, errors, chances.argmax(axis=1)[:, None]).any()


def test_a_prior_far_too_low_still_gives_the_likeliest_value():
    """Rounding swamps the chances of some such shots, and which ones depends on the machine."""
    code = hdrg.PlanarCode(16, 3)
    errors, syndromes = hdrg.sample(code, 0.07, 100, seed=1)
    predictions = hdrg.Decoder(code, "ml", p=1e-9).predict_batch(syndromes)
    assert not failures(code, errors, predictions).any()


@pytest.mark.parametrize(
    ("L", "shots"), [(6, 4000), pytest.param(16, 20_000, marks=pytest.mark.slow)]
)
def test_it_is_calibrated_and_fails_less_than_bp(L, shots):
    code = hdrg.PlanarCode(L, 3)
    errors, syndromes = hdrg.sample(code, 0.155, shots, seed=1)
    chances = hdrg.Decoder(code, "ml", p=0.155).likelihoods(syndromes)
    sure, wrong = chances.max(axis=1), failures(code, errors, chances.argmax(axis=1)[:, None])
    band = (sure >= 0.7) & (sure < 0.8)
    print(f"given {sure[band].mean():.4f}, {1 - wrong[band].mean():.4f} of {band.sum()} are right")
    assert scipy.stats.binomtest((~wrong[band]).sum(), band.sum(), sure[band].mean()).pvalue > 1e-3
    by_bp = failures(code, errors, hdrg.Decoder(code, "bp", p=0.155).predict_batch(syndromes))
    assert wrong.sum() < by_bp.sum()


def test_with_erasure_alone_the_correction_lies_inside_the_erased_faults():
    code = hdrg.PlanarCode(6, 3)
    _, syndromes, erased = hdrg.sample(code, 0, 200, p_erase=0.45, seed=1)
    decoder = hdrg.Decoder(code, "ml", p=0, chi=27)
    assert not decoder.decode_batch(syndromes, erased=erased)[~erased].any()
    sure = decoder.likelihoods(syndromes, erased=erased).max(axis=1)
    assert set(sure.round(6)) == {1, 0.333333}


def test_a_syndrome_that_the_priors_forbid_is_named():
    syndromes = np.zeros((3, 12), int)
    syndromes[2, 4] = 1
    with pytest.raises(ValueError, match="shot 2 has a charge at check 4"):
        hdrg.Decoder(PLANE, "ml", p=0.1).likelihoods(syndromes, p=np.zeros((3, 25)))


@pytest.mark.parametrize(("dim", "L", "p"), [(3, 9, 0.15), (5, 7, 0.2), (11, 5, 0.25)])
def test_by_default_chi_rises_until_the_chances_are_near_the_exact_ones(dim, L, p):
    code = hdrg.PlanarCode(L, dim)
    syndromes = hdrg.sample(code, p, 24, seed=1)[1]
    found, exact = (
        hdrg.Decoder(code, "ml", p=p, chi=chi).likelihoods(syndromes)
        for chi in (None, dim ** (L // 2))
    )
    assert np.abs(found - exact).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "L", "shots"), [(3, 32, 200), (5, 16, 300), (5, 32, 60), (7, 16, 200), (7, 32, 20)]
)
def test_by_default_it_is_calibrated_and_fails_no_more_often_than_bp(dim, L, shots):
    code, p = hdrg.PlanarCode(L, dim), 0.9 * hdrg.hashing_bound(dim)
    errors, syndromes = hdrg.sample(code, p, shots, seed=2)
    chances = hdrg.Decoder(code, "ml", p=p).likelihoods(syndromes)
    sure, wrong = chances.max(axis=1), failures(code, errors, chances.argmax(axis=1)[:, None])
    by_bp = failures(code, errors, hdrg.Decoder(code, "bp", p=p).predict_batch(syndromes))
    assert wrong.sum() <= by_bp.sum()
    assert scipy.stats.poisson.sf(wrong.sum() - 1, (1 - sure).sum()) > 1e-3
    assert (
        scipy.stats.poisson.sf(wrong[sure > 0.99].sum() - 1, (1 - sure[sure > 0.99]).sum()) > 1e-3
    )


def test_past_its_cap_it_refuses_the_call_and_the_point(monkeypatch, tmp_path, here):
    monkeypatch.setattr("gpu_hdrg.decoders.ml.likelihood._LAST_CHI", 10)
    code, out = hdrg.PlanarCode(14, 5), tmp_path / "a.h5"
    with pytest.raises(ValueError, match="still change at chi 10, its cap"):
        hdrg.Decoder(code, "ml", p=0.2).predict_batch(hdrg.sample(code, 0.2, 20, seed=1)[1])
    with pytest.raises(ValueError, match="its cap"):
        hdrg.run(code=code, decoder="ml", p=0.2, max_shots=20, seed=1, out=out, **here)
    assert hdrg.load(out) == []


def test_a_fixed_chi_is_a_point_of_its_own(here):
    rows = hdrg.run(code=PLANE, decoder=["ml", "ml:chi=8"], p=0.1, max_shots=1, **here)
    assert [row["decoder"] for row in rows] == ["ml", "ml:chi=8"]


@pytest.mark.parametrize("p_erase", [0, 0.2])
def test_a_sweep_counts_the_shots_that_it_gets_wrong_in_batches_of_any_size(p_erase, here):
    errors, syndromes, *erased = hdrg.sample(PLANE, 0.12, 300, seed=1, p_erase=p_erase or None)
    decoder = pickle.loads(pickle.dumps(hdrg.Decoder(PLANE, "ml", p=0.12)))
    predicted = decoder.predict_batch(syndromes, erased=erased[0] if erased else None)
    sweep = {"code": PLANE, "p": 0.12, "p_erase": p_erase, "max_shots": 300, "seed": 1, **here}
    rows = hdrg.run(decoder="ml", **sweep)
    assert rows[0]["errors"] == failures(PLANE, errors, predicted).sum() > 0
    assert counts(hdrg.run(decoder="ml", batch_size=7, **sweep)) == counts(rows)


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        (hdrg.ToricCode(4, 3), {}, "planar code, and this is not one. Use .*bp"),
        (as_matrix(PLANE), {}, "planar code, and this is not one. Use .*bp"),
        (hdrg.PlanarCode(4, 3, 2), {}, "one round of perfect measurements. Use .*bp"),
        (hdrg.PlanarCode(4, 7919), {}, "GiB of memory .* dim 7919.* Use .*bp"),
        (
            hdrg.PlanarCode(64, 3),
            {"chi": 1024},
            "GiB of memory .* chi 1024.* Leave that option out, or use .*bp",
        ),
        (hdrg.PlanarCode(6, 101), {"model": "depolarizing"}, "GiB of memory .* Use .*bp"),
        (PLANE, {"chi": 0}, "chi 0 is out of range"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_remedy(code, options, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(code, "ml", p=0.1, **options)


def test_a_chi_that_cannot_hold_every_logical_value_warns():
    with pytest.warns(UserWarning, match="chi 8 is too small for dim 11.*Leave chi out"):
        hdrg.Decoder(hdrg.PlanarCode(4, 11), "ml", p=0.1, chi=8)
    with warnings.catch_warnings(action="error"):
        hdrg.Decoder(hdrg.PlanarCode(3, 11), "ml", p=0.1, chi=11)  # which is exact


def test_other_decoders_and_streams_have_no_likelihoods():
    with pytest.raises(ValueError, match=r"bp has no likelihoods. Use ml"):
        hdrg.Decoder(PLANE, "bp", p=0.1).likelihoods(np.zeros((1, 12), int))
    with pytest.raises(ValueError, match="one round"):
        hdrg.StreamDecoder(PLANE, "ml", p=0.1)
    assert hdrg.Decoder(PLANE, "ml", p=0.1).likelihoods(np.zeros((0, 12), int)).shape == (0, 3)


@given(st.integers(1, 6), st.integers(0, 6), st.integers(0, 6), st.integers(0, 999))
def test_reflections_give_an_orthonormal_basis_of_any_rank(columns, more, rank, seed):
    generator = np.random.default_rng(seed)
    tall = generator.normal(size=(4, columns + more, rank)) @ generator.normal(size=(rank, columns))
    basis = basis_by_reflections(tall)
    turned = basis.swapaxes(1, 2)
    np.testing.assert_allclose(turned @ basis - np.eye(columns), 0, atol=1e-12)
    np.testing.assert_allclose(basis @ (turned @ tall), tall, atol=1e-12)


def test_a_gpu_gives_the_same_chances_and_answers_cupy_with_cupy(gpu):
    fake, code = gpu(), hdrg.PlanarCode(5, 3)
    _, syndromes, erased = hdrg.sample(code, 0.1, 12, seed=1, p_erase=0.1, backend="cpu")
    ours, cpu = (hdrg.Decoder(code, "ml", p=0.1, chi=9, backend=b) for b in ("cuda", "cpu"))
    chances = ours.likelihoods(fake.asarray(syndromes), erased=fake.asarray(erased))
    np.testing.assert_allclose(fake.asnumpy(chances), cpu.likelihoods(syndromes, erased=erased))
    assert len(fake.pool.sizes) > 1000  # the sums ran there
    np.testing.assert_array_equal(ours.decode_batch(syndromes), cpu.decode_batch(syndromes))
