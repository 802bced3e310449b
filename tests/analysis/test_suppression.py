import json
import re

import numpy as np
import pytest
import sinter
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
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


def test_the_intervals_of_the_factor_and_of_the_size_cover_the_truth():
    fits = [hdrg.suppression(memory(seed), target=1e-9)[0] for seed in range(200)]
    assert sum(fit["low"] <= 3 <= fit["high"] for fit in fits) >= 180
    assert np.median([fit["high"] - fit["low"] for fit in fits]) < 0.2
    assert 0.05 / 3 ** (33 / 2) < 1e-9 < 0.05 / 3 ** (31 / 2)
    assert sum(fit["L_low"] <= 33 <= fit["L_high"] for fit in fits if fit["L_needed"]) >= 180
    assert all(fit["sizes"][-1] == 9 for fit in fits)


def exact(rates_by_L, shots=10**12):
    return [
        {"L": L, "p": 0.01, "rounds": 1, "shots": shots, "errors": round(rate * shots)}
        for L, rate in rates_by_L.items()
    ]


@given(st.floats(1.2, 20), st.floats(-15, -6))
def test_the_size_is_the_first_at_which_the_rate_meets_the_target(factor, exponent):
    def rate(L):
        return 0.01 / factor ** (L / 2)

    (fit,) = hdrg.suppression(exact({L: rate(L) for L in (3, 5, 7)}), target=10**exponent)
    assert fit["factor"] == pytest.approx(factor, rel=1e-4) and fit["L_needed"] % 2 == 1
    assert rate(fit["L_high"]) <= 10**exponent
    assert fit["L_low"] == 3 or rate(fit["L_low"] - 2) > 10**exponent
    assert fit["L_high"] - fit["L_low"] <= 2


def test_a_small_size_that_lies_off_the_line_is_left_out():
    rates = {3: 0.1, 5: 1e-3, 7: 1e-4, 9: 1e-5}
    (fit,) = hdrg.suppression(exact(rates, 10**8))
    assert fit["sizes"] == [5, 7, 9] and fit["factor"] == pytest.approx(10)
    assert fit["rates"] == pytest.approx([1e-3, 1e-4, 1e-5]) and fit["warnings"] == []
    (fit,) = hdrg.suppression(exact(rates, 10**8), target=1e-9, where={"L": [3, 5, 7]})
    assert "do not lie on one line" in fit["warnings"][0] and fit["L_needed"] is None


@pytest.mark.parametrize(
    ("rates", "shots", "words", "known"),
    [
        ({3: 0.01, 5: 0.02}, 10**6, "not above 1", ["factor"]),
        ({3: 0.01, 5: 0.009}, 10**4, "too close to 1", ["factor", "L_needed", "L_low"]),
        ({3: 0.01, 5: 0}, 10**4, "two sizes of one parity", []),
        (
            {3: 1e-10, 5: 1e-11},
            10**14,
            "a smaller may",
            ["factor", "L_needed", "L_low", "L_high"],
        ),
    ],
)
def test_a_number_that_is_missing_has_its_reason(rates, shots, words, known):
    (fit,) = hdrg.suppression(exact(rates, shots), target=1e-9)
    assert words in fit["warnings"][0]
    assert [k for k in ("factor", "L_needed", "L_low", "L_high") if fit[k] is not None] == known


@pytest.mark.parametrize(
    ("sizes", "target", "words"),
    [((3,), None, "at two sizes"), ((3, 5), 0, "target 0"), ((3, 5), 1e9, "target")],
)
def test_bad_input_is_refused(sizes, target, words):
    with pytest.raises(ValueError, match=words):
        hdrg.suppression(exact(dict.fromkeys(sizes, 0.01)), target=target)


def test_the_command_prints_the_numbers_of_the_function(cli):
    cli("run --dim 3 --L 3 5 7 --p 0.03 0.05 --max-shots 20000 --seed 1 --out a.h5")
    (fit,) = hdrg.suppression("a.h5", target=1e-9, where={"p": 0.03})
    line = "suppression a.h5 --target 1e-9 --where p=0.03"
    assert json.loads(cli(f"{line} --format json")[1]) == [fit]
    text = cli(line)[1]
    assert f"Λ = {fit['factor']:.2f} [" in text and f"needs L = {fit['L_needed']} [" in text


def test_the_plot_gives_the_factor_and_names_a_column_that_it_lacks(tmp_path):
    (ax,) = hdrg.plot(memory(1, shots=10**7), kind="suppression", out=tmp_path / "a.png").axes
    (label,) = ax.get_legend_handles_labels()[1]
    assert [float(x) for x in re.findall(r"[\d.]+", label)[1:]] == pytest.approx([3] * 3, abs=0.02)
    with pytest.raises(ValueError, match="column 'logical_count'"):
        rows = [row | {"code": "custom"} for row in memory(1)]
        hdrg.plot(rows, kind="suppression", out=tmp_path / "a.png")


def test_odd_and_even_sizes_lie_on_parallel_lines():
    rows = [
        {"L": L, "p": 0.01, "rounds": 1, "shots": 10**9, "errors": 10**7 // 4 ** ((L + 1) // 2)}
        for L in (4, 5, 6, 7)
    ]
    assert hdrg.suppression(rows)[0]["factor"] == pytest.approx(4, rel=1e-4)
    assert hdrg.suppression(rows[:2])[0]["factor"] is None


def test_rows_without_rounds_are_refused():
    rows = [row | {"rounds": None} for row in exact({3: 0.01, 5: 0.001})]
    with pytest.raises(ValueError, match="have no rounds"):
        hdrg.suppression(rows)


def test_two_codes_of_one_size_give_no_factor_in_a_plot_either(tmp_path):
    rows = [row | {"code_id": f"id{row['L']}"} for row in exact({3: 0.01, 5: 0.001})]
    rows.append(rows[-1] | {"code_id": "other"})
    assert "two codes have L = 5" in hdrg.suppression(rows)[0]["warnings"][0]
    (ax,) = hdrg.plot(rows, kind="suppression", out=tmp_path / "a.png").axes
    assert ax.get_legend_handles_labels()[1] == ["p = 0.01"]


def test_a_rate_is_selected_however_it_was_computed():
    assert hdrg.suppression(exact({3: 0.01, 5: 0.001}), where={"p": 0.1 * 0.1})[0]["p"] == 0.01


def test_above_the_threshold_more_rounds_do_not_pass_for_suppression():
    labels = {"code": "planar", "dim": 2}
    rows = [row | labels | {"rounds": row["L"]} for row in exact({3: 0.057, 5: 0.085, 7: 0.103})]
    (fit,) = hdrg.suppression(rows, target=1e-9, where={"rounds": "L"})
    assert fit["factor"] > 1 and fit["L_needed"] is fit["L_low"] is None
    assert "above the threshold" in fit["warnings"][0]


def test_circuits_whose_rounds_are_unknown_are_left_out():
    labelled = [row | {"model": "circuit"} for row in exact({3: 0.01, 5: 0.001})]
    with pytest.warns(UserWarning, match="2 point.* no label for its rounds"):
        (fit,) = hdrg.suppression(labelled + [row | {"rounds": None} for row in labelled])
    assert fit["factor"] == pytest.approx(10)
