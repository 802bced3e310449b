"""`ml` with both halves in one network."""

import numpy as np
import pytest

import gpu_hdrg as hdrg
from tests.reference.likelihood import depolarizing_chances
from tests.reference.shots import failures, syndromes_of

NOISE = {"model": "depolarizing"}
SMALL = [(2, 2), (2, 3), (2, 4), (2, 6), (3, 2), pytest.param(3, 3, marks=pytest.mark.slow)]


@pytest.mark.parametrize(("L", "dim"), SMALL)
@pytest.mark.parametrize("chi", [None, 36])
def test_it_equals_a_sum_over_every_error(L, dim, chi):
    code = hdrg.PlanarCode(L, dim)
    rates = np.random.default_rng(L * dim).uniform(0.02, 0.5, code.num_faults)
    rates[3] = 0
    _, syndromes, erased = hdrg.sample(code, rates, 6, p_erase=0.1, seed=1, **NOISE)
    decoder = hdrg.Decoder(code, "ml", p=rates, chi=chi, **NOISE)
    told = np.where(erased, 1 - 1 / dim**2, rates)
    exact = np.array(
        [depolarizing_chances(code, *shot) for shot in zip(told, syndromes, strict=True)]
    )
    found = decoder.likelihoods(syndromes, erased=erased)
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(decoder.likelihoods(syndromes, p=told), exact, rtol=1e-6, atol=1e-9)

    both, corrections = code.with_both_halves(), decoder.decode_batch(syndromes, erased=erased)
    np.testing.assert_array_equal(syndromes_of(both, corrections), syndromes)
    first, second = (corrections @ both.logicals.T % dim).T
    np.testing.assert_allclose(exact[range(6), first, second], exact.max(axis=(1, 2)), atol=1e-7)


def test_a_larger_chi_comes_closer():
    code = hdrg.PlanarCode(6, 2)
    syndromes = hdrg.sample(code, 0.18, 8, seed=1, **NOISE)[1]
    exact, *rough = (
        hdrg.Decoder(code, "ml", p=0.18, chi=chi, **NOISE).likelihoods(syndromes)
        for chi in (64, 6, 12, 24)
    )
    off = [np.abs(chances - exact).mean() for chances in rough]
    assert off == sorted(off, reverse=True) and off[1] < 0.01


def test_many_errors_at_a_tiny_rate_still_get_the_likeliest_class():
    code = hdrg.PlanarCode(3, 2)
    syndromes = hdrg.sample(code, 0.2, 20, seed=1, **NOISE)[1]
    first, second = hdrg.Decoder(code, "ml", p=1e-9, **NOISE).predict_batch(syndromes).T
    exact = np.array([depolarizing_chances(code, np.full(13, 1e-9), row) for row in syndromes])
    assert (exact[range(20), first, second] > 0.2 * exact.max(axis=(1, 2))).all()


def test_a_sweep_counts_the_failures_of_the_shots_that_sample_gives(here):
    code = hdrg.PlanarCode(4, 2)
    errors, syndromes = hdrg.sample(code, 0.18, 100, seed=1, **NOISE)
    predicted = hdrg.Decoder(code, "ml", p=0.18, **NOISE).predict_batch(syndromes)
    (row,) = hdrg.run(code=code, decoder="ml", p=0.18, max_shots=100, seed=1, **NOISE, **here)
    assert row["errors"] == failures(code.with_both_halves(), errors, predicted).sum() > 0


def test_a_gpu_gives_the_cpus_chances(any_gpu):
    code = hdrg.PlanarCode(3, 2)
    syndromes = hdrg.sample(code, 0.18, 5, seed=1, backend="cpu", **NOISE)[1]
    on_gpu, on_cpu = (
        hdrg.Decoder(code, "ml", p=0.18, backend=backend, **NOISE).likelihoods(syndromes)
        for backend in ("cuda", "cpu")
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("L", "dim", "p"), [(8, 2, 0.17), (5, 3, 0.23)])
def test_about_as_many_shots_fail_as_its_chances_predict(L, dim, p):
    code = hdrg.PlanarCode(L, dim)
    errors, syndromes = hdrg.sample(code, p, 500, seed=1, **NOISE)
    chances = hdrg.Decoder(code, "ml", p=p, **NOISE).likelihoods(syndromes)
    first, second = (errors @ code.with_both_halves().logicals.T % dim).T
    best = chances.max(axis=(1, 2))
    failed = (chances[range(500), first, second] < best).sum()
    assert abs(failed - (1 - best).sum()) < 4 * np.sqrt((best * (1 - best)).sum())
