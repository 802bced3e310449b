import json
import logging
import os
import signal
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.search.refine import Refinement
from tests.reference.shots import counts
from tests.search.simulated import P_C, lifted_rate, rate, search, wayward_rate

ROUGH = {"dim": 3, "precision": 0.01, "seed": 1}


def half_width(fit):
    return (fit["high"] - fit["low"]) / 2


def work(rows):
    return sum(row["shots"] * row["L"] ** 2 for row in rows.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("precision", "drift"), [(0.0005, {"shift": 0.01}), (0.002, {"shift": 0.04, "lift": -2})]
)
def test_the_search_covers_the_truth_though_the_crossings_drift(precision, drift):
    fits = [search(seed, partial(rate, **drift), precision=precision)[0] for seed in range(200)]
    covered = sum(fit["low"] <= P_C <= fit["high"] for fit in fits)
    print(f"covered in {covered} of 200")
    assert covered >= 180 and max(map(half_width, fits)) <= precision


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "lift", "omega"), [(0.0008, 4, 1), (0.002, 12, 1.5)])
def test_small_codes_that_cross_far_too_high_do_not_mislead_it(precision, lift, omega):
    model = partial(lifted_rate, lift=lift, omega=omega)
    fits = [search(seed, model, precision=precision)[0] for seed in range(1000, 1100)]
    covered = sum(fit["low"] <= P_C <= fit["high"] for fit in fits)
    print(f"covered in {covered} of 100")
    assert covered >= 90 and max(map(half_width, fits)) <= precision
    assert max(abs(fit["p_c"] - P_C) for fit in fits) < 2.5 * precision


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "searches"), [("opposite powers", 200), ("crossover", 40), ("logarithm", 40)]
)
def test_it_covers_where_crossings_drift_by_no_one_power(law, searches):
    model = partial(wayward_rate, law=law)
    fits = [search(2000 + seed, model, precision=0.001)[0] for seed in range(searches)]
    covered = sum(fit["low"] <= P_C <= fit["high"] for fit in fits)
    print(f"covered in {covered} of {searches}")
    assert covered >= 0.9 * searches


@pytest.mark.slow
def test_a_rough_search_is_not_taken_in_by_a_false_minimum():
    model = partial(lifted_rate, lift=12, omega=1.5)
    fits = [search(seed, model, precision=0.01)[0] for seed in range(3000, 3200)]
    covered = sum(fit["low"] <= P_C <= fit["high"] for fit in fits)
    print(f"covered in {covered} of 200")
    assert covered >= 180


def test_a_search_whose_large_sizes_start_far_above_the_threshold_turns_back():
    fit, rows = search(1034, partial(lifted_rate, lift=12, omega=1.5), precision=0.002)
    assert fit["low"] <= P_C <= fit["high"] and half_width(fit) <= 0.002
    assert max(row["p"] for row in rows.values() if row["L"] >= 512) < 0.133


def test_a_fit_that_is_flat_at_its_crossing_does_not_send_the_search_far_out():
    fit, rows = search(1079, partial(lifted_rate, lift=12, omega=1.5), precision=0.002)
    assert fit["low"] <= P_C <= fit["high"] and half_width(fit) <= 0.002
    assert all(0.11 < row["p"] < 0.14 for row in rows.values() if row["L"] >= 256)


def steep_rate(L, p):
    """A rough crossing of its small sizes misses that of the large ones by many logits."""
    return 0.33 * (1 + np.tanh(1.39362 * np.log(p / 0.067308) * L**0.975 - 0.375))


@pytest.mark.parametrize(
    ("seed", "model", "precision"),
    [(1, steep_rate, 0.001346), (3065, partial(lifted_rate, lift=12, omega=1.5), 0.01)],
)
def test_the_fit_takes_the_large_sizes_that_the_search_runs(seed, model, precision):
    fit, rows = search(seed, model, precision=precision)
    assert fit["warnings"] == [] and half_width(fit) <= precision
    assert fit["sizes"][-1] == max(row["L"] for row in rows.values()) and work(rows) < 1e9


def test_a_forecast_survives_a_fit_that_leaves_a_term_almost_free():
    fit, _ = search(3093, partial(lifted_rate, lift=12, omega=1.5), precision=0.01)
    assert half_width(fit) <= 0.01 and fit["warnings"] == []


def test_a_crossing_that_later_points_blur_is_not_given_up():
    fits = [search(seed, partial(rate, shift=0.01), precision=0.01)[0] for seed in (44, 117)]
    assert all(fit["p_c"] and fit["warnings"] == [] for fit in fits)


def test_more_drift_takes_larger_sizes():
    steady, _ = search(1, rate, precision=0.0005)
    drifting, _ = search(1, partial(rate, shift=0.1, lift=-5), precision=0.0005)
    assert drifting["sizes"][0] > steady["sizes"][0] and half_width(drifting) <= 0.0005
    assert abs(drifting["p_c"] - P_C) < 0.001 and drifting["warnings"] == []


@pytest.mark.parametrize("scale", [0.02, 0.3, 4])
def test_it_finds_a_threshold_far_from_its_first_guess(scale):
    fit, _ = search(1, lambda L, p: rate(L, p / scale), precision=0.002 * scale)
    assert fit["p_c"] == pytest.approx(P_C * scale, rel=0.03) and fit["warnings"] == []


@pytest.mark.slow
@given(st.floats(-2.7, -0.3), st.floats(0.3, 1.5), st.floats(0.6, 1.1), st.floats(-1.3, 0.5))
def test_it_finds_the_threshold_of_any_scaling_law(exponent, steepness, inverse_nu, height):
    p_c = 10**exponent

    def model(L, p):
        return 0.33 * (1 + np.tanh(steepness * np.log(p / p_c) * L**inverse_nu + height))

    fit, _ = search(1, model, precision=0.02 * p_c)
    assert fit["p_c"] == pytest.approx(p_c, rel=0.05) and half_width(fit) <= 0.02 * p_c


def test_a_crossing_is_found_between_two_steps_of_the_scan_on_steep_curves():
    fits = [search(seed, rate, precision=0.001, L=[256, 512, 1024, 2048])[0] for seed in range(4)]
    assert [fit["p_c"] for fit in fits] == pytest.approx([P_C] * 4, abs=0.002)


def test_a_finer_precision_builds_on_the_shots_that_are_there():
    _, coarse = search(1, rate, precision=0.001)
    assert search(2, rate, coarse, precision=0.001)[1] == coarse
    fit, fine = search(2, rate, coarse, precision=0.0005)
    assert half_width(fit) <= 0.0005 and 1.5 < work(fine) / work(coarse) < 10


@pytest.mark.parametrize(
    "model",
    [
        lambda L, p: 0.75 * (1 - (1 - p) ** L),
        lambda L, p: p ** (L / 4),
        lambda L, p: 0.0,
        lambda L, p: 0.5,
    ],
    ids=["always worse", "always better", "never fails", "all alike"],
)
def test_without_a_crossing_it_says_so(model):
    fit, _ = search(1, model, precision=0.001)
    assert fit["p_c"] is None and "If you expect a threshold" in fit["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_L": 16}, "max_L is 16"),
        ({"L": [8, 10, 12]}, "end at L = 12"),
        ({"max_shots": 3000}, "max_shots 3000"),
    ],
)
def test_a_limit_that_stops_it_is_named_beside_the_interval_so_far(settings, words):
    fit, rows = search(1, rate, precision=1e-4, **settings)
    assert words in fit["warnings"][0] and f"{half_width(fit):.2g}" in fit["warnings"][0]
    assert fit["low"] < fit["p_c"] < fit["high"] and half_width(fit) > 1e-4
    assert max(row["shots"] for row in rows.values()) <= settings.get("max_shots", np.inf)
    assert max(row["L"] for row in rows.values()) <= settings.get("max_L", 128)


def test_days_of_work_are_told_early_and_months_are_not_begun():
    with pytest.warns(UserWarning, match=r"about [\d.]+ days on 1 worker") as told:
        fit, rows = search(1, rate, seconds_a_check=1e-5, precision=1e-4)
    days = float(str(told[-1].message).split("about ")[1].split()[0])
    assert half_width(fit) <= 1e-4 and 1 / 5 < work(rows) * 1e-5 / 86_400 / days < 5
    with warnings.catch_warnings(action="ignore"):
        fit, rows = search(1, rate, seconds_a_check=1e-7, precision=1e-8)
    assert "years" in fit["warnings"][0] and work(rows) * 1e-7 < 30


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:precision 0.0001 would take")
def test_a_week_of_work_is_not_refused_on_an_early_estimate():
    fits = [search(seed, rate, seconds_a_check=1e-5, precision=1e-4)[0] for seed in range(20)]
    assert max(map(half_width, fits)) <= 1e-4


def test_the_command_prints_what_threshold_does_and_shows_its_intervals(cli):
    line = "find-threshold --dim 3 --precision 0.01 --seed 1 --workers 2 --out t.h5"
    code, output, errors = cli(line)
    assert code == 0 and output == cli("threshold t.h5")[1] and "95% interval" in errors
    rows = counts(hdrg.load("t.h5"))
    (fit,) = json.loads(cli(f"{line} --format json")[1])
    assert counts(hdrg.load("t.h5")) == rows  # it had nothing left to do
    assert abs(fit["p_c"] - 0.1244) < 0.01 and half_width(fit) <= 0.01
    assert cli("plot t.h5 --kind collapse --out c.png")[0] == 0
    (ax,) = hdrg.plot("t.h5", out="t.png").axes
    for bars, L in zip(ax.containers, sorted({row["L"] for row in rows}), strict=True):
        shown = bars[0].get_xdata()
        assert len(shown) <= sum(row["L"] == L for row in rows) and min(shown) < max(shown)
        assert min(shown) > min(row["p"] for row in rows)  # the far end of the scan is left out


@pytest.mark.slow
def test_its_counts_depend_on_the_seed_alone(here, gpu, tmp_path):
    gpu()
    settings = ROUGH | {"kind": "subgraph", "max_L": 12, "max_shots": 256}
    first = hdrg.find_threshold(**settings, **here, out=tmp_path / "a.h5")
    assert hdrg.find_threshold(**settings, batch_size=100, out=tmp_path / "b.h5") == first
    assert counts(hdrg.load(tmp_path / "a.h5")) == counts(hdrg.load(tmp_path / "b.h5"))


def test_a_search_that_a_signal_ends_between_stages_goes_on_from_its_file(
    here, tmp_path, monkeypatch, caplog
):
    stage, out = Refinement.stage, tmp_path / "t.h5"

    def signalled(refinement):
        signal.raise_signal(signal.SIGTERM)
        return stage(refinement)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Refinement, "stage", signalled)
        hdrg.find_threshold(**ROUGH, **here, out=out)
    caplog.clear()
    with caplog.at_level(logging.INFO, "gpu_hdrg"):
        resumed = hdrg.find_threshold(dim=3, precision=0.01, **here, out=out)
    assert "interval" in caplog.text and "looking" not in caplog.text
    assert resumed == hdrg.find_threshold(**ROUGH, **here)


@pytest.mark.slow
def test_a_grid_in_the_file_is_used_and_other_families_are_left_alone(here, tmp_path):
    out, grid = tmp_path / "t.h5", {"L": [10, 15, 20, 40], "p": "0.1:0.15:0.01", "max_shots": 300}
    hdrg.run(dim=3, decoder=["mwm", "abcb"], seed=7, out=out, **grid, **here)
    (fit,) = hdrg.find_threshold(**ROUGH | {"precision": 0.005}, **here, out=out)
    assert fit == hdrg.threshold(out)[1] and 40 in fit["sizes"] and half_width(fit) <= 0.005
    assert {row["shots"] for row in hdrg.load(out) if row["decoder"] == "abcb"} == {300}


def own_codes():
    return [
        hdrg.Code.from_check_matrix(c.check_matrix, 3, logicals=c.logicals, L=c.L, name="mine")
        for c in (hdrg.PlanarCode(L, 3) for L in (6, 10, 16, 24))
    ]


@pytest.mark.parametrize(
    ("settings", "known"),
    [
        ({"kind": "syndrome", "dim": 7919}, [0.1795]),
        ({"kind": "subgraph", "code": "planar"}, [0.2027]),
        pytest.param({"decoder": ["abcb", "bravyi-haah"]}, [0.111, 0.101], marks=pytest.mark.slow),
        ({"code": own_codes(), "precision": 0.02}, [0.1244]),
        pytest.param({"rounds": "L", "precision": 0.008}, [0.0327], marks=pytest.mark.slow),
        pytest.param({"kind": "subgraph", "rounds": "L"}, [0.041], marks=pytest.mark.slow),
        pytest.param({"decoder": "bp"}, [0.143], marks=pytest.mark.slow),
        pytest.param({"dim": None, "model": "phi-lambda"}, [0.162], marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_family_has_its_threshold_found(settings, known, here):
    settings = ROUGH | settings
    fits = hdrg.find_threshold(**settings, **here)
    assert [fit["p_c"] for fit in fits] == pytest.approx(known, abs=1.5 * settings["precision"])
    assert all(half_width(fit) <= settings["precision"] for fit in fits)
    assert fits[0]["universal"] == (settings.get("kind") == "syndrome")


@pytest.mark.slow
def test_a_search_with_plain_matching_leans_on_smaller_codes():
    def on_large_codes(decoder):
        settings = {"dim": 2, "decoder": decoder, "precision": 0.0007}
        runs = [search(seed, partial(rate, shift=0.01), **settings) for seed in range(3)]
        assert all(half_width(fit) <= 0.0007 for fit, _ in runs)
        return sum(work({k: r for k, r in rows.items() if r["L"] >= 128}) for _, rows in runs)

    assert on_large_codes("mwpm") < on_large_codes("mwm") / 2


@pytest.mark.slow
def test_mwpm_has_its_published_threshold():
    (fit,) = hdrg.find_threshold(dim=2, decoder="mwpm", precision=0.001, seed=1)
    print(fit["p_c"], fit["low"], fit["high"])
    assert fit["p_c"] == pytest.approx(0.103, abs=0.001)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "precision is missing"),
        ("--precision 0", "precision 0 is out of range"),
        ("--precision 5", "precision 5"),
        ("--precision 1%", "Write 0.01"),
        ("--precision nan", "precision nan"),
        ("--precision 0.01 --max-L 3", "max_L 3"),
        ("--precision 0.01 --L 8", "two sizes"),
        ("--precision 0.01 --L 8 16 --max-L 9", "up to max_L 9"),
        ("--precision 0.01 --p 0", "p 0"),
        ("--precision 0.01 --decoder mwpm", "dim 2 alone"),
        ("--precision 0.01 --kind rare", "unknown kind"),
        ("--precision 0.01 --kind subgraph --decoder bp", "does not apply"),
    ],
)
def test_bad_settings_are_refused_before_any_work(flags, words, cli):
    code, _, errors = cli(f"find-threshold --dim 3 --out t.h5 {flags}")
    assert code == 2 and words in errors and not os.listdir()


def test_a_search_takes_no_shard_and_a_sweep_takes_no_search(tmp_path):
    (tmp_path / "s.toml").write_text('shard = "0/2"')
    with pytest.raises(ValueError, match="Drop shard"):
        hdrg.find_threshold(tmp_path / "s.toml", **ROUGH)
    (tmp_path / "t.toml").write_text("dim = 3\nprecision = 0.01")
    with pytest.raises(ValueError, match="Use figure or find-threshold"):
        hdrg.run(tmp_path / "t.toml")
