import csv
import io
import json
import math
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse

import gpu_hdrg as hdrg
from gpu_hdrg.experiments.rare import splitting
from tests.reference.low_weights import low_weight_rate
from tests.reference.shots import counts, fails

SMALL = {"dim": 3, "L": 3, "p": 0.001, "seed": 1}


def sigmas_off(row, rate):
    return abs(math.log(row["rate"] / rate)) / math.log(row["rate_high"] / row["rate_low"]) * 3.92


def rescaled(code):
    """The same code, in a convention that the kernels must undo."""
    scales = scipy.sparse.diags_array(1 + np.arange(code.num_faults) % (code.dim - 1), dtype=int)
    checks, logicals = (
        (m @ scales).toarray() % code.dim for m in (code.check_matrix, code.logicals)
    )
    return hdrg.Code.from_check_matrix(checks, code.dim, logicals=logicals, L=code.L)


@pytest.mark.parametrize(
    ("code", "name", "noise", "heaviest"),
    [
        (hdrg.ToricCode(3, 3), "mwm", {"p": 1e-6}, 2),
        (hdrg.ToricCode(4, 2), "mwpm", {"p": 1e-6}, 2),
        (hdrg.PlanarCode(3, 4), "abcb", {"p": 1e-5}, 2),
        (hdrg.PlanarCode(3, 2, 3), "mwpm", {"p": 1e-5, "p_measure": 4e-4}, 3),
        pytest.param(
            hdrg.PlanarCode(3, 3, 2), "bp", {"p": 1e-6, "p_measure": 0}, 2, marks=pytest.mark.slow
        ),
        (rescaled(hdrg.PlanarCode(3, 5)), "mwm", {"p": 1e-5}, 2),
        (hdrg.PlanarCode(3, 6), "mwm:history=false", {"p": 1e-5, "model": "phi-lambda"}, 2),
    ],
    ids=str,
)
def test_rates_equal_the_exact_sum_over_light_errors(code, name, noise, heaviest, here):
    exact, left_out = low_weight_rate(code, name, heaviest=heaviest, **noise)
    (row,) = hdrg.rare_events(code=code, decoder=name, seed=1, **noise, **here)
    assert left_out < 0.01 * exact and row["mixed"] and sigmas_off(row, exact) < 3.5
    assert (row["rate_high"] - row["rate_low"]) / 2 <= 0.2 * row["rate"]


def coverage(rate, **point):
    rows = [hdrg.rare_events(dim=3, seed=seed, **point)[0] for seed in range(40)]
    rates = np.array([row["rate"] for row in rows])
    covered = sum(row["rate_low"] <= rate <= row["rate_high"] for row in rows)
    print(f"{covered} of 40 cover {rate:.4g}, and their mean is {rates.mean():.4g}")
    return covered, rates.mean(), rates.std(ddof=1) / math.sqrt(40)


@pytest.mark.slow
def test_intervals_cover_the_exact_rate_at_L5():
    exact, left_out = low_weight_rate(hdrg.ToricCode(5, 3), "mwm", 1e-4, 4)
    covered, mean, sigma = coverage(exact, L=5, p=1e-4)
    assert left_out < 1e-3 * exact and covered >= 35 and abs(mean - exact) < 3.5 * sigma


@pytest.mark.slow
def test_intervals_cover_the_directly_sampled_rate_near_1e_5():
    (direct,) = hdrg.run(dim=3, L=5, p=0.0045, max_errors=5000, seed=1)
    covered, mean, sigma = coverage(direct["rate"], L=5, p=0.0045)
    assert 5e-6 < direct["rate"] < 2e-5 and covered >= 35
    assert abs(mean - direct["rate"]) < 3.5 * math.hypot(sigma, direct["rate"] / math.sqrt(5000))


def test_a_common_failure_is_simply_sampled(here):
    (row,) = hdrg.rare_events(**SMALL | {"p": 0.2}, precision=0.02, **here)
    (direct,) = hdrg.run(**SMALL | {"p": 0.2}, max_shots=400_000, **here)
    assert row["shots"] == splitting.CHAINS * row["populations"]
    assert sigmas_off(row, direct["rate"]) < 3.5


def test_chains_that_cannot_move_give_no_rate(here, monkeypatch, cli):
    monkeypatch.setattr(splitting, "_MOST_STEPS", 1)
    with pytest.warns(UserWarning, match="L = 5, p = 1e-06: there is no rate. The chains may not"):
        (row,) = hdrg.rare_events(dim=3, L=5, p=1e-6, seed=1, out="a.h5", **here)
    assert not row["mixed"] and row["rate"] is row["rate_low"] is row["rate_high"] is None
    assert "unknown" in cli("show a.h5")[1] and hdrg.load("a.h5") == [row]
    assert "did not mix" in cli("plot a.h5 --out a.png")[2]
    hdrg.run(dim=3, L=5, p=0.1, max_shots=100, out="a.h5", **here)
    table = csv.DictReader(io.StringIO(cli("show a.h5 --format csv")[1]))
    with pytest.warns(UserWarning, match=r"1 point\(s\) were left out"):
        hdrg.plot(table, out="a.png")


@pytest.mark.parametrize("name", ["mwm", pytest.param("bp", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("rare", "p"), [([1e-3, 1e-3, 2e-4], 1e-7), ([0.03, 1e-3], 1e-4)])
def test_a_short_loop_of_rare_faults_is_found_beside_a_long_one_of_likely_faults(
    rare, p, name, here
):
    sizes, rates = (len(rare), 7), np.array([*rare, *[1.0] * 7])
    H = scipy.sparse.block_diag([np.eye(n - 1, n) - np.eye(n - 1, n, 1) for n in sizes])
    Z = scipy.sparse.block_diag([np.eye(1, n) for n in sizes])
    code = hdrg.Code.from_check_matrix(H, 2, logicals=Z, rates=rates)
    errors = np.indices([2] * len(rates)).reshape(len(rates), -1).T
    chances = np.where(errors, p * rates, 1 - p * rates).prod(axis=1)
    exact = chances[fails(code, hdrg.Decoder(code, name, p=p), errors)].sum()
    (row,) = hdrg.rare_events(code=code, p=p, decoder=name, seed=1, **here)
    assert sigmas_off(row, exact) < 3.5


def test_max_shots_stops_it_with_a_warning(here):
    with pytest.warns(UserWarning, match="takes 32 populations to tell.*max_shots 200000"):
        (row,) = hdrg.rare_events(**SMALL, max_shots=200_000, **here)
    assert 150_000 < row["shots"] <= 200_000 and not row["mixed"]
    with pytest.warns(UserWarning, match="the precision is 0.0.*max_shots 1000000"):
        assert hdrg.rare_events(**SMALL, precision=0.001, max_shots=1e6, **here)[0]["mixed"]


def test_it_resumes_tops_up_and_merges_whatever_the_batches(here, tmp_path):
    out, other = tmp_path / "a.h5", tmp_path / "b.h5"
    with pytest.warns(UserWarning, match="max_shots"):
        hdrg.rare_events(**SMALL, max_shots=100_000, out=out, **here)
    resumed = hdrg.rare_events(**SMALL | {"seed": None}, out=out, **here)
    assert counts(resumed) == counts(hdrg.rare_events(**SMALL, batch_size=200, workers=2))
    assert hdrg.rare_events(**SMALL, out=out, **here) == resumed == hdrg.load(out)
    (finer,) = hdrg.rare_events(**SMALL, precision=0.05, out=out, **here)
    assert finer["rate_high"] - finer["rate_low"] <= 0.1 * finer["rate"]
    hdrg.rare_events(**SMALL | {"seed": 2}, out=other, **here)
    assert hdrg.merge(other, out=out)[0]["populations"] == finer["populations"] + 32


@pytest.mark.parametrize("decoder", ["mwm", "mwpm"])
def test_a_gpu_gives_the_cpus_estimates(decoder, gpu, here):
    fake, settings = gpu(), {"dim": 2, "L": 3, "p": 0.03, "seed": 1, "max_shots": 1}
    with pytest.warns(UserWarning, match="max_shots"):
        ours, expected = (hdrg.rare_events(**settings, decoder=decoder, **on) for on in ({}, here))
    assert counts(ours) == counts(expected) and ours[0]["shots"] > 1000
    assert any(launch.kernel.startswith("Walk") for launch in fake.launches)


@pytest.fixture(scope="module")
def mixed_file(tmp_path_factory):
    shared = {"dim": 3, "seed": 1, "out": tmp_path_factory.mktemp("rare") / "r.h5", "workers": 1}
    hdrg.run(L=[3, 5], p=[0.02, 0.05], max_shots=20_000, **shared)
    hdrg.rare_events(L=[3, 5], p=0.005, **shared)
    hdrg.rare_events(L=3, p=0.02, **shared)
    return shared["out"]


def test_show_has_rare_rows_beside_direct_ones_but_never_as_counts(cli, mixed_file):
    direct, rare = cli(f"show {mixed_file}")[1].split("\n\n")
    assert "errors" in direct and "populations" in rare and rare.count("yes") == 3
    rows = json.loads(cli(f"show {mixed_file} --format json")[1])
    assert [("errors" in row, row["kind"]) for row in rows[3:5]] == [
        (True, "decoding"),
        (False, "rare"),
    ]
    _, output, errors = cli(f"show {mixed_file} --format sinter")
    assert len(output.splitlines()) == 5 and "left out" in errors
    with h5py.File(mixed_file) as file:
        assert file["points/rate"][4:].tolist() == [row["rate"] for row in rows[4:]]
        assert file["points/mixed"][4:].all()


def test_plots_put_rare_rows_beside_direct_ones(cli, mixed_file):
    table = list(csv.DictReader(io.StringIO(cli(f"show {mixed_file} --format csv")[1])))
    for source in (mixed_file, table):
        (ax,) = hdrg.plot(source, out="a.png").axes
        texts = [text.get_text() for text in ax.get_legend().texts]
        assert texts[:3] == ["L = 3", "L = 5", "rare-event estimate"]
        *_, direct, rare = (bars[0] for bars in ax.containers)
        assert (direct.get_color(), direct.get_marker()) == (rare.get_color(), rare.get_marker())
        assert rare.get_markerfacecolor() == "white" != direct.get_markerfacecolor()
        assert rare.get_ydata() == [hdrg.load(mixed_file)[-1]["rate"]]
    legend = hdrg.plot(mixed_file, kind="suppression", out="a.png").axes[0].get_legend()
    assert "Lambda" in legend.texts[0].get_text() and "0.005" in legend.texts[0].get_text()
    for kind in ("size", "decoders", "time", "iterations", "histograms"):
        assert cli(f"plot {mixed_file} --kind {kind} --out a.png")[0] == 0
    assert (
        "no use for rare" in cli(f"plot {mixed_file} --kind time --where kind=rare --out a.png")[2]
    )
    assert "p = 0.02 and 0.05" in cli(f"threshold {mixed_file}")[1]
    assert cli(f"replay {mixed_file} --where kind=rare")[0] == 2


def test_a_run_file_can_hold_both_searches(cli):
    Path("f.toml").write_text(
        'dim = 3\nseed = 1\n[[sweep]]\nkind = "rare"\nL = 3\np = 0.01\n'
        '[[sweep]]\nkind = "subgraph"\nprecision = 0.01'
    )
    assert cli("figure f.toml --workers 1")[0] == 0
    kinds = [row["kind"] for row in csv.DictReader(Path("f.csv").read_text().splitlines())]
    assert kinds == [row["kind"] for row in hdrg.load("f.h5")] and len(set(kinds)) == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--L 3", "p is missing"),
        ("--L 3 --p 0", "p 0 is too low"),
        ("--L 3 --p 0.01 --precision 20", "precision 20"),
        ("--L 200 --p 0.01", "limit of 65535"),
        ("--L 3 --p 0.01 --decoder mwpm", "dim 2 alone"),
    ],
)
def test_bad_settings_are_refused_before_any_work(flags, words, cli):
    code, _, errors = cli(f"rare-events --dim 3 --out t.h5 {flags}")
    assert code == 2 and words in errors and not os.listdir()
