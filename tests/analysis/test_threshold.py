import itertools
from pathlib import Path

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from scipy.special import expit, logit

import gpu_hdrg as hdrg
from gpu_hdrg.fit.counts import Counts
from gpu_hdrg.fit.crossings import pair_crossing
from gpu_hdrg.plots.tables import format_thresholds


def synthetic(seed, sizes=(10, 20, 40), rates=None, shots=4000, drift=0.0, lift=0.0):
    """Curves that cross at 0.123, with nu = 1.5, in a shape that the fit does not assume."""
    generator, rows = np.random.default_rng(seed), []
    for L in sizes:
        for p in np.linspace(0.11, 0.135, 6) if rates is None else rates:
            rate = 0.44 * (
                1 + np.tanh(3 * (p - 0.123 - drift / L) * L ** (1 / 1.5) - 0.45 + lift / L**2)
            )
            rows.append(
                {
                    "L": L,
                    "p": float(p),
                    "shots": shots,
                    "errors": int(generator.binomial(shots, rate)),
                }
            )
    return rows


def test_a_known_threshold_and_exponent_are_found():
    (fit,) = hdrg.threshold(pandas.DataFrame(synthetic(1, shots=10**6)))
    assert fit["p_c"] == pytest.approx(0.123, abs=2e-4) and fit["nu"] == pytest.approx(
        1.5, abs=0.03
    )
    plain = fit["plain"]
    assert plain["low"] < plain["p_c"] < plain["high"] < plain["low"] + 3e-4
    assert fit["low"] < fit["p_c"] < fit["high"] < fit["low"] + 6 * (plain["high"] - plain["low"])
    assert [c["p"] for c in fit["crossings"]] == pytest.approx([0.123] * 3, abs=4e-4)
    assert fit["warnings"] == []


def test_a_size_whose_rates_are_all_near_0_or_1_does_not_move_the_fit():
    rows = synthetic(1, sizes=(32, 64, 128)) + synthetic(2, [1024], [0.1225, 0.1235], 2000)
    saturated = [
        {"L": 4096, "p": 0.11, "shots": 80, "errors": 0},
        {"L": 4096, "p": 0.124, "shots": 80, "errors": 80},
    ]
    (without,), (fit,) = hdrg.threshold(rows), hdrg.threshold(rows + saturated)
    assert fit["sizes"][-1] == 1024 and fit["p_c"] == pytest.approx(without["p_c"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [
        {},
        {"drift": 0.01, "sizes": (8, 16, 32, 64), "shots": 10**6},
        {"drift": 0.04, "shots": 10**5},
        {"drift": 0.04, "sizes": (8, 12, 16, 24, 32, 48), "shots": 10**5},
        {"lift": 4, "sizes": (8, 16, 32, 64), "shots": 10**5},
    ],
    ids=str,
)
def test_the_interval_covers_the_truth_as_often_as_it_says(grid):
    """mwm's crossings from L = 8 up drift less than any of these."""
    fits = [hdrg.threshold(synthetic(seed, **grid))[0] for seed in range(200)]
    covered, plainly = (
        sum(fit["p_c"] is not None and fit["low"] <= 0.123 <= fit["high"] for fit in some)
        for some in (fits, [fit["plain"] or fit for fit in fits])
    )
    print(f"covered in {covered} of 200, and by the plain fit in {plainly}")
    assert covered >= 180 and (plainly < 180 if "shots" in grid else 180 <= plainly <= 198)


def test_a_wide_sweep_is_fitted_near_its_crossing_unless_the_user_says_otherwise():
    rows = synthetic(1, rates=np.linspace(0.03, 0.22, 20), shots=10**5)
    (fit,) = hdrg.threshold(rows)
    assert fit["p_c"] == pytest.approx(0.123, abs=5e-4) and np.ptp(fit["window"]) < 0.15
    (chosen,) = hdrg.threshold(rows, window=(0.105, 0.145), min_L=20)
    assert chosen["sizes"] == [20, 40] and chosen["window"] == pytest.approx([0.11, 0.14])


def test_a_plateau_far_above_the_crossing_does_not_mislead_the_fit():
    rates = [*np.linspace(0.1, 0.15, 6), *np.linspace(0.2, 0.6, 21)]
    for seed in range(5):
        (fit,) = hdrg.threshold(synthetic(seed, rates=rates, shots=20_000))
        assert fit["p_c"] == pytest.approx(0.123, abs=0.003) and fit["window"][1] < 0.25
    flat = [hdrg.threshold(synthetic(seed, rates=rates[12:]))[0]["p_c"] for seed in range(50)]
    assert flat == [None] * 50


def test_drift_that_misleads_a_plain_fit_is_covered():
    (fit,) = hdrg.threshold(synthetic(1, sizes=(8, 16, 32, 64), shots=10**5, drift=0.04))
    assert fit["low"] < 0.123 < fit["high"] < fit["low"] + 0.002 and fit["warnings"] == []
    assert fit["plain"]["high"] < 0.123


def test_a_fit_that_the_counts_reject_gives_no_threshold():
    rows = synthetic(1, sizes=(8, 12, 16, 24, 32), shots=10**5)
    odd = synthetic(2, sizes=(21,), shots=10**5, lift=20)
    (even,), (fit,) = hdrg.threshold(rows), hdrg.threshold(rows + odd)
    assert even["low"] < 0.123 < even["high"]
    assert fit["p_c"] is fit["low"] is fit["plain"] is fit["crossing"] is None
    assert "the counts reject the fit" in fit["warnings"][0] and fit["crossings"]


@pytest.mark.parametrize("sizes", [(10, 20), (4, 6, 8)])
def test_too_few_or_too_small_sizes_give_their_crossing_under_that_name(sizes, tmp_path):
    rows = synthetic(1, sizes, shots=10**5)
    (fit,) = hdrg.threshold(rows)
    assert fit["p_c"] is fit["low"] is fit["plain"] is None
    assert fit["crossing_low"] < 0.123 < fit["crossing_high"] < fit["crossing_low"] + 0.005
    text = format_thresholds([fit])
    assert f"{fit['crossing']:.5f}, 95% interval" in text and "p_c" not in text
    legend = hdrg.plot(rows, out=tmp_path / "a.png").axes[0].get_legend()
    shown = float(legend.texts[-1].get_text().removeprefix("crossing at ").split()[0])
    assert shown == pytest.approx(fit["crossing"], abs=5e-5)


def test_the_small_codes_of_abcb_enhanced_at_large_dim_give_no_threshold():
    def fit_of(sizes, dim):
        rows = synthetic(1, sizes, np.linspace(0.12, 0.126, 6))
        return hdrg.threshold([row | {"decoder": "abcb-enhanced", "dim": dim} for row in rows])[0]

    assert fit_of((32, 64, 128), 3)["p_c"] and fit_of((32, 64, 128), 7919)["p_c"] is None
    assert fit_of((32, 64, 128, 256, 512), 7919)["sizes"] == [128, 256, 512]


def test_two_rates_a_size_cannot_bend_the_fit_to_a_false_threshold():
    sizes = (8, 12, 16, 24, 32, 48, 64, 96)
    for seed in range(5):
        (fit,) = hdrg.threshold(synthetic(seed, sizes, [0.12, 0.125], 10**5))
        assert fit["p_c"] == pytest.approx(0.123, abs=5e-4) and 1.3 < fit["nu"] < 1.7
    (wide,) = hdrg.threshold(synthetic(1, sizes, [0.118, 0.128], 10**4))
    assert wide["p_c"] is None and "how the curves bend" in wide["warnings"][0]


def test_a_few_large_sizes_cannot_claim_to_know_more_than_all():
    """Counts of abcb at dim 5. From L = 64 up, they fit a sharp and false threshold of 0.1321."""
    (fit,) = hdrg.threshold(pandas.read_csv(Path(__file__).with_name("false-minimum.csv")))
    assert fit["low"] < 0.1305 < fit["high"] and fit["sizes"][0] < 64


def test_a_first_crossing_far_above_the_threshold_does_not_trap_the_fit():
    """Counts of abcb at dim 5. Only L = 8 and 16 clearly cross, at 0.138, by a false minimum."""
    (fit,) = hdrg.threshold(pandas.read_csv(Path(__file__).with_name("far-start.csv")))
    assert 0.12 < fit["low"] < 0.1305 < fit["high"] and 1.2 < fit["nu"] < 2
    assert fit["p_c"] == pytest.approx(0.1305, abs=0.003)


def test_large_sizes_that_all_fail_alike_are_not_taken_to_cross():
    """Simulated counts with a threshold of 0.123. From L = 32 up, all lie far above it."""
    (fit,) = hdrg.threshold(pandas.read_csv(Path(__file__).with_name("saturated.csv")))
    assert fit["p_c"] is None or fit["low"] < 0.123 < fit["high"]


def test_a_curve_that_swings_between_clustered_points_gives_no_narrow_interval():
    """Counts of Haah's code. A cubic fits them best, but falls again before the last point."""
    rows = pandas.read_csv(Path(__file__).with_name("clustered.csv"))
    (fit,) = hdrg.threshold(rows)
    assert fit["low"] < 0.075 < 0.085 < fit["high"]
    for line in hdrg.plot(rows, ax=Figure().subplots()).axes[0].lines:
        if len(rates := np.asarray(line.get_ydata(), float)) > 20:
            assert (np.maximum.accumulate(rates) - rates).max() < 0.01


def wrapping(seed, at_threshold, **labels):
    generator, rows = np.random.default_rng(seed), []
    for L, p in itertools.product((16, 32, 64), np.linspace(0.19, 0.215, 6)):
        x = 3.7 * (p - 0.2) * L**0.75
        wraps = generator.binomial(20_000, expit(logit(at_threshold) + x))
        both = generator.binomial(wraps, expit(logit(0.351642855 / 0.690473725) + 0.7 * x))
        rows.append({"L": L, "p": p, "shots": 20_000, "wraps": wraps, "wraps_both": both})
    return [row | {"code": "toric"} | labels for row in rows]


def test_the_universal_values_serve_on_the_square_torus_alone():
    (torus,) = hdrg.threshold(wrapping(1, 0.690473725))
    assert torus["universal"] and torus["p_c"] == pytest.approx(0.2, abs=3e-4)
    for labels in ({"code": "planar"}, {"rounds": 5}, {"code": None}):
        (other,) = hdrg.threshold(wrapping(1, 0.690473725, **labels))
        assert not other["universal"] and other["warnings"] == []
        assert other["high"] - other["low"] > 2 * (torus["high"] - torus["low"])


def test_the_curvature_of_a_small_size_does_not_shift_the_threshold():
    """Only the smallest size has points far out, as after a search."""
    rows = []
    for L, reaches in {8: (0.3, 1), 16: (0.3, 1), 32: (0.3,), 64: (0.3,)}.items():
        for x in (side * reach for reach in reaches for side in (-1, 1)):
            share = expit(logit(0.690473725) + x - 1.3 / L * x * x)
            p = 0.2 + x / 3.7 / L**0.75
            rows.append({"L": L, "p": p, "shots": 10**6, "wraps": round(10**6 * share)})
    (fit,) = hdrg.threshold([row | {"code": "toric"} for row in rows])
    assert fit["universal"] and fit["p_c"] == pytest.approx(0.2, abs=1e-5)


def test_slopes_that_stray_from_a_power_of_L_still_give_the_threshold():
    rows = []
    for L, p in itertools.product((8, 16, 32, 64, 128), np.linspace(0.117, 0.135, 7)):
        rate = 0.96 * expit(6.3 * (p - 0.123) * L ** (1 / 1.45) * (1 + 3 / L) - 1)
        rows.append({"L": L, "p": p, "shots": 10**6, "errors": round(10**6 * rate)})
    (fit,) = hdrg.threshold(rows)
    assert fit["low"] < 0.123 < fit["high"] < fit["low"] + 3e-4


def test_a_drift_that_rough_counts_cannot_see_adds_little_noise_to_the_estimate():
    fits = [hdrg.threshold(synthetic(seed, sizes=(8, 12, 16)))[0] for seed in range(40)]
    errors = np.array([[fit["p_c"], fit["plain"]["p_c"]] for fit in fits if fit["p_c"]]) - 0.123
    ours, plain = np.sqrt((errors**2).mean(axis=0))
    assert len(errors) > 30 and ours < 1.5 * plain


def test_curves_that_cross_elsewhere_do_not_use_the_universal_values():
    (fit,) = hdrg.threshold(wrapping(1, 0.3))
    assert not fit["universal"] and "universal" in fit["warnings"][0]
    assert fit["p_c"] == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (synthetic(1, sizes=[10]), "only one size"),
        (synthetic(1, rates=[0.06, 0.08, 0.1]), "do not cross"),
        (synthetic(1, rates=[0.14, 0.16, 0.18]), "do not cross"),
        (synthetic(1, rates=[0.123]), "only one rate, p = 0.123"),
        (synthetic(1, shots=5), "do not cross"),
        ([row | {"errors": 0} for row in synthetic(1)], "do not cross"),
        (
            [
                row
                | {
                    "errors": 0,
                    "shots": 10**7
                    // row["L"] ** (3 if row["p"] > 0.12 else 0)
                    // (100 if row["L"] == 10 and row["p"] < 0.12 else 1),
                }
                for row in synthetic(1)
            ],
            "cross",
        ),
        (synthetic(1) + synthetic(2, drift=0.2), "same L and p"),
    ],
)
def test_without_a_crossing_there_is_a_reason_and_no_number(rows, reason):
    (fit,) = hdrg.threshold(rows)
    assert fit["p_c"] is fit["low"] is fit["nu"] is None and reason in fit["warnings"][0]


def test_families_tell_noisy_rounds_and_fixed_measurement_rates_apart():
    def labelled(**labels):
        return [
            row | {k: row.get(v, v) for k, v in labels.items()}
            for row in synthetic(1, rates=[0.1, 0.2], sizes=[4, 8])
        ]

    rows = labelled(dim=3) + labelled(dim=5, rounds="L") + labelled(dim=7, rounds=8, p_measure=0.1)
    assert [(f["dim"], f["rounds"], f["p_measure"], f["sizes"]) for f in hdrg.threshold(rows)] == [
        (3, 1, "p", [4, 8]),
        (5, "L", "p", [4, 8]),
        (7, 8, 0.1, [4, 8]),
    ]


@pytest.mark.slow
def test_the_threshold_at_dim_3_is_the_papers():
    (fit,) = hdrg.threshold(
        hdrg.run(dim=3, L=[10, 20, 40], p="0.115:0.135:0.005", max_shots=8192, seed=1)
    )
    assert 0.121 < fit["p_c"] < 0.127


@pytest.mark.parametrize(("dim", "bound"), [(2, 0.1100), (3, 0.1595), (7919, 0.4241)])
def test_the_hashing_bound(dim, bound):
    assert hdrg.hashing_bound(dim) == pytest.approx(bound, abs=5e-5)


def test_a_pair_that_crosses_steeply_by_chance_claims_no_small_sigma():
    """Few shots at rates that lie close together, as a search leaves on its largest sizes."""
    rng, errors = np.random.default_rng(1), []
    L, p = np.repeat([128.0, 256.0], 4), np.tile(np.linspace(0.123, 0.127, 4), 2)
    rates = 1 / (1 + np.exp(1 - 6 * (p - 0.125) * L**0.7))
    for _ in range(2000):
        counts = Counts(L, p, np.full(8, 100.0), rng.binomial(100, rates), np.zeros(8))
        if found := pair_crossing(counts, 128, 256, 0.125):
            errors.append(abs(found[0] - 0.125) / found[1])
    assert len(errors) > 100 and np.mean(np.array(errors) < 2) > 0.93
