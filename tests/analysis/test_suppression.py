import re

import numpy as np
import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.fit.suppression import fit_suppression
from gpu_hdrg.results.rates import rate_per_round


def after_rounds(rate, rounds, dim, logicals):
    """By the Markov chain of one logical's value."""
    each = 1 - (1 - rate) ** (1 / logicals)
    step = np.where(np.eye(dim), 1 - each, each / (dim - 1))
    return 1 - np.linalg.matrix_power(step, rounds)[0, 0] ** logicals


@given(st.floats(1e-6, 0.1), st.integers(1, 30), st.integers(2, 7), st.integers(1, 3))
def test_the_rate_per_round_gives_the_rate_when_it_is_repeated(rate, rounds, dim, logicals):
    whole = after_rounds(rate, rounds, dim, logicals)
    assert rate_per_round(whole, rounds, dim, logicals) == pytest.approx(rate, rel=1e-6)


def test_it_is_sinters_for_qubits_keeps_tiny_rates_and_is_unknown_past_saturation():
    theirs = sinter.shot_error_rate_to_piece_error_rate(0.3, pieces=7, values=2)
    assert rate_per_round(0.3, 7, 2, 2) == pytest.approx(theirs)
    assert rate_per_round(1e-18, 10, 3, 2) == pytest.approx(1e-19, rel=1e-9, abs=0)
    assert [rate_per_round(rate, 5, 3, 1) for rate in (0, 0.7, 1)] == [0, None, None]


def memory(seed, factor=3.0, shots=50_000):
    generator = np.random.default_rng(seed)
    labels = {"code": "toric", "dim": 3, "p": 0.01, "shots": shots}
    rates = {L: after_rounds(0.05 / factor ** (L / 2), 3 * L, 3, 2) for L in (3, 5, 7, 9, 25)}
    return [
        labels | {"L": L, "rounds": 3 * L, "errors": int(generator.binomial(shots, rate))}
        for L, rate in rates.items()
    ]


def test_the_interval_of_the_suppression_factor_covers_the_truth():
    fits = [fit_suppression(memory(seed)) for seed in range(200)]
    assert sum(fit.low <= 3 <= fit.high for fit in fits) >= 180
    assert np.median([fit.high - fit.low for fit in fits]) < 0.2
    assert all(fit.sizes == [3, 5, 7, 9] for fit in fits)
    assert fit_suppression(memory(1)[3:]) is None


def test_the_plot_gives_the_factor_and_names_a_column_that_it_lacks(tmp_path):
    (ax,) = hdrg.plot(memory(1, shots=10**7), kind="suppression", out=tmp_path / "a.png").axes
    (label,) = ax.get_legend_handles_labels()[1]
    assert [float(x) for x in re.findall(r"[\d.]+", label)[1:]] == pytest.approx([3] * 3, abs=0.02)
    with pytest.raises(ValueError, match="column 'logical_count'"):
        rows = [row | {"code": "custom"} for row in memory(1)]
        hdrg.plot(rows, kind="suppression", out=tmp_path / "a.png")


def test_odd_and_even_sizes_lie_on_parallel_lines():
    rows = [
        {"L": L, "p": 0.01, "shots": 10**9, "errors": 10**7 // 4 ** ((L + 1) // 2)}
        for L in (4, 5, 6, 7)
    ]
    assert fit_suppression(rows).factor == pytest.approx(4, rel=1e-4)
    assert fit_suppression(rows[:2]) is None
