"""Sweeps over erasure, unequal p_measure, and a code's own rates."""

import json

import h5py
import numpy as np
import pandas
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.fit.families import families
from tests.reference.shots import counts, failures

PLANE = hdrg.PlanarCode(4, 3)
RATES = np.resize([0.25, 1, 0, 4, 10, 1.25], 25)


def with_rates(rates=RATES, **options):
    return hdrg.Code.from_check_matrix(
        PLANE.check_matrix, 3, logicals=PLANE.logicals, L=4, rates=rates, **options
    )


@pytest.mark.parametrize(
    ("code", "name"),
    [
        (hdrg.ToricCode(5, 3, 3), "mwm"),
        (with_rates(), "mwm"),
        (PLANE, "bp"),
        (hdrg.ToricCode(4, 2), "mwpm"),
    ],
)
def test_a_sweep_decodes_the_shots_and_the_erasures_that_sample_returns(code, name, here):
    errors, syndromes, erased = hdrg.sample(code, 0.04, 500, p_erase=0.25, seed=1)
    predicted = hdrg.Decoder(code, name, p=0.04).predict_batch(syndromes, erased=erased)
    for batch_size in (None, 7):
        (row,) = hdrg.run(
            code=code,
            decoder=name,
            p=0.04,
            p_erase=0.25,
            max_shots=500,
            seed=1,
            batch_size=batch_size,
            **here,
        )
        assert row["errors"] == failures(code, errors, predicted).sum() > 0
    assert not erased[:, code.layout.data_faults :].any()


def test_an_erased_fault_is_uniform_and_the_others_err_with_p():
    errors, _, erased = hdrg.sample(hdrg.ToricCode(20, 3), 0.1, 500, p_erase=0.3, seed=1)
    assert erased.mean() == pytest.approx(0.3, abs=0.003)
    for where, shares in ((erased, [1 / 3] * 3), (~erased, [0.9, 0.05, 0.05])):
        assert np.bincount(errors[where]) / where.sum() == pytest.approx(shares, abs=0.006)


def test_p_erase_is_part_of_a_point_and_0_changes_nothing(cli):
    sweep = "run --dim 3 --L 4 --p 0.05 --max-shots 200 --seed 1 --workers 1"
    assert "p_erase" not in cli(f"{sweep} --out old.h5")[1]
    assert "p_erase" in cli(f"{sweep} --p-erase 0:0.2:0.1 --out new.h5")[1]
    rows = hdrg.merge("old.h5", "new.h5", out="all.h5")
    assert [(row["p_erase"], row["shots"]) for row in rows] == [(0, 200), (0.1, 200), (0.2, 200)]
    assert counts(rows[:1]) == counts(hdrg.load("old.h5"))
    lines = cli("show all.h5 --format sinter")[1].splitlines()[1:]
    assert len({line.split(",")[5] for line in lines}) == 3 and "p_erase" not in lines[0]


def test_with_erasure_alone_the_threshold_is_one_half(cli, here):
    rows = hdrg.run(
        dim=3, L=[8, 16, 32], p_erase="0.44:0.56:0.02", max_shots=1500, seed=1, out="e.h5", **here
    )
    (fit,) = json.loads(cli("threshold e.h5 --format json")[1])
    assert (fit["axis"], fit["p"]) == ("p_erase", 0) and fit["low"] < 0.5 < fit["high"] < fit[
        "low"
    ] + 0.05
    assert hdrg.threshold(pandas.DataFrame(rows).drop(columns="p"))[0]["p_c"] == fit["p_c"]
    with pytest.raises(ValueError, match="needs the column 'p'"):
        hdrg.threshold([*rows, rows[0] | {"p": ""}])
    assert "along p_erase" in cli("threshold e.h5")[1]
    assert len(hdrg.threshold("e.h5", along="p")) == 7
    for kind in ("rate", "erasure", "decoders"):
        assert "erasure rate" in hdrg.plot("e.h5", kind=kind).axes[0].get_xlabel()
    (bars,) = hdrg.plot("e.h5", kind="erasure").axes[0].containers
    assert bars[0].get_xydata().tolist() == [[fit["p_c"], 0]]
    for kind in ("size", "suppression", "iterations", "time"):
        assert (
            "p_erase = 0.44"
            in hdrg.plot("e.h5", kind=kind).axes[0].get_legend_handles_labels()[1][0]
        )


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("mwm", 0.02),
        pytest.param("mwm", 0.002, marks=pytest.mark.slow),
        pytest.param("bp", 0.01, marks=pytest.mark.slow),
    ],
)
def test_a_search_along_erasure_finds_one_half(name, precision, here):
    (fit,) = hdrg.find_threshold(
        dim=3, decoder=name, along="p_erase", precision=precision, seed=1, **here
    )
    assert fit["low"] < 0.5 < fit["high"] <= fit["low"] + 2 * precision


def test_searches_along_both_axes_share_a_file(tmp_path, here):
    shared = {"dim": 3, "precision": 0.02, "seed": 1, "out": tmp_path / "t.h5", **here}
    (along_p,) = hdrg.find_threshold(p_erase=0.25, **shared)
    (along_erasure,) = hdrg.find_threshold(p=along_p["p_c"], p_erase=0.3, along="p_erase", **shared)
    assert 0.04 < along_p["p_c"] < 0.09 and along_erasure["p_c"] == pytest.approx(0.25, abs=0.04)
    found = {fit["axis"]: fit["p_c"] for fit in hdrg.threshold(shared["out"])}
    # The second search's points can lie on the first one's curves.
    (alone,) = hdrg.threshold([row for row in hdrg.load(shared["out"]) if row["p_erase"] == 0.25])
    assert found == {"p": alone["p_c"], "p_erase": along_erasure["p_c"]}
    assert along_p["low"] < alone["p_c"] < along_p["high"]


def test_a_curve_at_a_fixed_p_measure_keeps_the_point_where_p_equals_it(here):
    rows = hdrg.run(
        dim=3, L=[3, 4], rounds=2, p=[0.01, 0.02, 0.03], p_measure=0.02, max_shots=1, **here
    )
    (family,) = families(rows)
    assert len(family.rows) == 6 and family.labels["revision"] == 2
    exported_by_format_5 = [row | {"revision": 1} if row["p"] == 0.02 else row for row in rows]
    assert [len(family.rows) for family in families(exported_by_format_5)] == [6]


def test_a_code_s_rates_scale_with_p_and_weigh_its_decoder():
    code = with_rates(rounds=2)
    p = np.concatenate([0.05 * RATES, 0.05 * RATES, np.full(12, 0.01)])
    errors, syndromes = hdrg.sample(code, 0.05, 20_000, p_measure=0.01, seed=1)
    assert (errors != 0).mean(axis=0) == pytest.approx(p, abs=0.015) and not errors[:, p == 0].any()
    expected = hdrg.Decoder(with_rates(None, rounds=2), p=p).decode_batch(syndromes[:200])
    for own, p_measure in ((code, 0.01), (with_rates(p * 20, rounds=2), None)):
        decoder = hdrg.Decoder(own, p=0.05, p_measure=p_measure)
        np.testing.assert_array_equal(decoder.decode_batch(syndromes[:200]), expected)


@pytest.mark.parametrize(
    "save",
    [
        lambda name: np.savetxt(name, RATES, "%g"),
        lambda name: np.savetxt(name, RATES[None], "%.3f", ","),
        lambda name: pandas.Series(RATES, name="rate").to_csv(name),
        lambda name: pandas.DataFrame([RATES]).to_csv(name, index=False),
    ],
)
def test_rates_come_from_a_file_and_are_stored_with_the_code(save, cli, here):
    np.save("H.npy", PLANE.check_matrix.toarray())
    np.save("Z.npy", PLANE.logicals.toarray())
    save("r.csv")
    own = "--check-matrix H.npy --logicals Z.npy --L 4 --dim 3 --p 0.05 --max-shots 100 --seed 1"
    assert cli(f"run {own} --rates r.csv --workers 1 --out a.h5")[0] == 0
    (row,) = hdrg.run(code=with_rates(), p=0.05, max_shots=300, out="a.h5", **here)
    assert counts(hdrg.merge("a.h5", out="b.h5")) == counts([row]) and row["shots"] == 300
    with h5py.File("b.h5") as file:
        np.testing.assert_array_equal(file[f"codes/{row['code_id']}/rates"], RATES)
    assert len({with_rates(rates).digest for rates in (None, RATES, 2 * RATES)}) == 3


def test_rare_rates_follow_a_code_s_own(here):
    point = {"code": with_rates(), "p": 0.004, "seed": 1, **here}
    ((rare,), (direct,)) = (
        hdrg.rare_events(precision=0.1, **point),
        hdrg.run(max_errors=600, **point),
    )
    assert rare["rate"] == pytest.approx(direct["rate"], rel=0.2)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (RATES[1:], "rates has 24 values.*25 columns"),
        (-RATES, "rates has -0.25 at fault 0"),
        (RATES * np.nan, "rates has nan at fault 0"),
        (RATES * 0, "no number above 0"),
        (RATES.reshape(5, 5), r"shape \(5, 5\)"),
        (["a"] * 25, "Give numbers"),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(ValueError, match=message):
        with_rates(rates)


@pytest.mark.parametrize(
    ("call", "settings", "message"),
    [
        (hdrg.run, {"p_erase": 1.2}, "p_erase 1.2 is not a probability"),
        (
            hdrg.run,
            {"p_erase": 0.1, "decoder": "abcb"},
            "cannot use erasures.*use mwm, bp or bp-lsd",
        ),
        (hdrg.run, {"p_erase": 0.1, "model": "phi-lambda", "dim": 6}, "phi-lambda has no erasure"),
        (hdrg.run, {"p_erase": 0.1, "distance_matrices": 1}, "Leave out distance_matrices"),
        (hdrg.run, {"rates": "r.csv"}, "rates belong to the codes of check_matrix"),
        (hdrg.run, {"code": with_rates(), "p": 0.07}, "0.0666667 times the code's largest rate"),
        (
            hdrg.run,
            {"code": with_rates(), "decoder": "diamonds"},
            "code's rates.*use mwm, bp or bp-lsd",
        ),
        (
            hdrg.find_threshold,
            {"kind": "subgraph", "p_erase": 0.1, "precision": 0.1},
            "does not apply to percolation",
        ),
        (hdrg.rare_events, {"p_erase": 0.1}, "rare events cannot have erasure"),
        (hdrg.find_threshold, {"along": "erasure", "precision": 0.1}, "Choose from: p, p_erase"),
    ],
)
def test_what_cannot_be_run_is_refused(call, settings, message):
    with pytest.raises(ValueError, match=message):
        call(**{"dim": 3, "L": 4, "p": 0.01, "max_shots": 10} | settings)


@pytest.mark.parametrize("model", ["qudit", "depolarizing"])
def test_a_failure_with_erasures_replays(model, tmp_path, here):
    hdrg.run(
        dim=3,
        L=6,
        p=0.05,
        p_erase=0.3,
        model=model,
        max_shots=30,
        seed=1,
        out=tmp_path / "a.h5",
        **here,
    )
    assert hdrg.replay(tmp_path / "a.h5").axes[-1].get_title().endswith("failure")
