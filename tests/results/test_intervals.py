"""The binomial interval, against its definition as a sum of chances in exact decimals."""

from decimal import Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_hdrg.results.rates import binomial_interval


def chance_of_at_most(hits, shots, rate):
    with localcontext(prec=50):
        rate = Decimal(rate)
        total = term = (1 - rate) ** shots
        for k in range(hits):
            term *= rate / (1 - rate) * (shots - k) / (k + 1)
            total += term
        return float(total)


def assert_tails(hits, shots, confidence):
    low, high = binomial_interval(hits, shots, confidence)
    tail = pytest.approx((1 - confidence) / 2, rel=1e-5)
    assert low <= hits / shots <= high
    assert low == 0 if hits == 0 else 1 - chance_of_at_most(hits - 1, shots, low) == tail
    assert high == 1 if hits == shots else chance_of_at_most(hits, shots, high) == tail


@given(
    hits=st.integers(0, 3000),
    misses=st.integers(1, 15).flatmap(lambda digits: st.integers(1, 10**digits)),
    confidence=st.sampled_from([0.9, 0.95, 0.999]),
)
def test_each_end_leaves_its_tail(hits, misses, confidence):
    assert_tails(hits, hits + misses, confidence)


@pytest.mark.parametrize("shots", [1000, 10**7, 10**8, 147_365_632, 10**10, 10**12, 10**15])
@pytest.mark.parametrize("hits", [999, 1000])
def test_a_thousand_errors_in_any_number_of_shots(hits, shots):
    assert_tails(hits, shots, 0.95)


@pytest.mark.parametrize("shots", [10**8, 147_365_632, 10**10])
@pytest.mark.parametrize("misses", [0, 1, 999, 1000])
def test_few_misses_mirror_few_hits(misses, shots):
    low, high = binomial_interval(shots - misses, shots)
    assert (1 - high, 1 - low) == pytest.approx(binomial_interval(misses, shots), rel=0, abs=2e-15)
