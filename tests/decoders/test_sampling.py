import hashlib

import numpy as np
import pytest
from scipy.stats import binom, chisquare

import gpu_hdrg as hdrg


def assert_rate(hits, trials, p):
    assert abs(hits - trials * p) <= 4.5 * np.sqrt(trials * p * (1 - p))


def test_each_fault_and_each_value_is_equally_likely():
    errors, _ = hdrg.sample(hdrg.ToricCode(13, 5), 0.2, 20_000, seed=1)
    assert_rate(np.count_nonzero(errors), errors.size, 0.2)
    assert chisquare(np.count_nonzero(errors, axis=0)).pvalue > 1e-4
    assert chisquare(np.bincount(errors.ravel())[1:]).pvalue > 1e-4
    spread = np.count_nonzero(errors, axis=1).var()  # which shows correlations within a shot
    assert spread == pytest.approx(binom.var(errors.shape[1], 0.2), rel=0.05)


def test_measurements_have_their_own_rate():
    errors, _ = hdrg.sample(hdrg.ToricCode(8, 3, 3), 0.001, 20_000, seed=1, p_measure=0.3)
    data, measurements = np.split(errors, [3 * 128], axis=1)
    assert_rate(np.count_nonzero(data), data.size, 0.001)
    assert_rate(np.count_nonzero(measurements), measurements.size, 0.3)


def test_each_fault_can_have_its_own_rate():
    p = np.linspace(0, 0.5, 18)
    errors, _ = hdrg.sample(hdrg.ToricCode(3, 3), p, 20_000, seed=1)
    for hits, rate in zip(np.count_nonzero(errors, axis=0), p, strict=True):
        assert_rate(hits, 20_000, rate)


def test_half_of_the_phi_lambda_errors_are_lambdas():
    errors, _ = hdrg.sample(hdrg.ToricCode(8, 6), 0.16, 5000, seed=1, model="phi-lambda")
    for hits, rate in zip(
        np.bincount(errors.ravel())[1:], [0.02, 0.02, 0.08, 0.02, 0.02], strict=True
    ):
        assert_rate(hits, errors.size, rate)


def test_a_shot_depends_on_its_number_and_seed_alone():
    code = hdrg.ToricCode(6, 3)
    errors, _ = hdrg.sample(code, 0.1, 1025, seed=2**100)
    np.testing.assert_array_equal(
        hdrg.sample(code, 0.1, 25, seed=2**100, first_shot=1000)[0], errors[1000:]
    )
    for other, _ in (
        hdrg.sample(code, 0.1, 1025, seed=1),
        hdrg.sample(code, 0.1001, 1025, seed=2**100),
    ):
        assert_rate(np.count_nonzero(other * errors), errors.size, 0.01)


def test_rounding_in_p_does_not_change_the_shots():
    drawn = [hdrg.sample(hdrg.ToricCode(6, 3), p, 5, seed=1)[0] for p in (0.12, 0.1 + 0.02)]
    np.testing.assert_array_equal(*drawn)


def test_seeds_keep_their_shots_from_release_to_release():
    """Stored files name shots by seed and number, so these bytes must never change."""
    errors, _ = hdrg.sample(hdrg.ToricCode(12, 7, 2), 0.1, 10, seed=1, p_measure=0.05)
    assert hashlib.sha256(errors.astype("<i4").tobytes()).hexdigest()[:16] == "3d37c7c8d4c17397"


@pytest.mark.parametrize("p", [0, 5e-324, 1e-300])
def test_a_vanishing_rate_gives_no_errors(p):
    assert not hdrg.sample(hdrg.ToricCode(6, 3), p, 100, seed=1)[0].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 12.3}, r"For 12.3%, write 0.123"),
        ({"p": float("nan")}, "p nan"),
        ({"p": 2 / 3}, "too high"),
        ({"p": [0.1, 0.2]}, "32 faults"),
        ({"shots": -1}, "shots -1"),
        ({"shots": 10**13}, "GiB"),
        ({"seed": -1}, "seed -1"),
        ({"model": "phi-lambda"}, "Use dim 6"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        hdrg.sample(hdrg.ToricCode(4, 3), **{"p": 0.1, "shots": 1} | options)


def test_a_generator_gives_new_shots_at_each_call_and_the_same_from_the_same_state():
    code, (one, two) = hdrg.ToricCode(6, 3), map(np.random.default_rng, (5, 5))
    first, second, again = (hdrg.sample(code, 0.2, 10, seed=rng)[0] for rng in (one, one, two))
    assert np.array_equal(first, again) and not np.array_equal(first, second)
