"""Detector error models go through the ordinary sweep, result file, fits and plots."""

import gzip
import io
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import sinter

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from gpu_hdrg.codes.model import OpenedModel
from tests.reference.models import outcomes, surface_code, surface_text
from tests.reference.shots import counts


def saved(name, dim=3, L=3, p=0.01):
    Path(name).write_text(surface_text(dim, L, p))
    return name


@pytest.mark.parametrize("name", ["mwm", "bp", "mwpm"])
def test_a_sweep_decodes_the_shots_that_sample_returns(name, tmp_path, here):
    code = surface_code(tmp_path, 2, 3, 0.02)
    rows = outcomes(code, 1000, seed=5)
    wrong = (hdrg.Decoder(code, name).predict_batch(rows[:, :-1]) != rows[:, -1:]).sum()
    (row,) = hdrg.run(code=code, decoder=name, max_shots=1000, seed=5, **here)
    assert row["errors"] == wrong > 50
    assert [row[k] for k in ("model", "dim", "L", "rounds", "p")] == ["circuit", 2, 3, 3, 0.02]
    assert row["rate"] / 4 < row["rate_per_round"] < row["rate"] / 2


def test_counts_are_the_same_for_workers_shards_and_a_resumed_file(cli, here):
    sweep = {"dem": [saved("L=3,p=0.01.qdem"), saved("L=3,p=0.02.qdem", p=0.02)], "seed": 1}
    sweep["decoder"] = ["mwm", "bp"]
    expected = counts(hdrg.run(**sweep, max_shots=3000, workers=2, backend="cpu"))
    hdrg.run(**sweep, max_shots=700, out="a.h5", batch_size=33, **here)
    assert counts(hdrg.run(**sweep, max_shots=3000, out="a.h5", **here)) == expected
    for i in range(2):
        hdrg.run(**sweep, max_shots=3000, out=f"{i}.h5", shard=(i, 2), **here)
    assert counts(hdrg.merge("0.h5", "1.h5", out="both.h5")) == expected
    assert counts(hdrg.load("both.h5", "a.h5")) == expected


def test_a_file_holds_the_model_and_is_read_without_opening_it(cli, here, monkeypatch):
    model = rotated_memory(3, 0.01).detector_error_model()
    code = hdrg.Code.from_detector_error_model(model, p=0.01, name="=$x_1")
    (row,) = hdrg.run(code=code, max_shots=100, out="a.h5", **here)
    with h5py.File("a.h5") as file:
        arrays = np.load(io.BytesIO(file["codes"][row["code_id"]]["model"][()]))
    assert len(arrays["chances"]) == model.num_errors
    monkeypatch.setattr(OpenedModel, "of", None)
    assert hdrg.merge("a.h5", out="b.h5") == hdrg.load("b.h5") == [row]
    assert (row["name"], row["L"], row["rate_per_round"]) == ("=$x_1", 3, None)


@pytest.mark.parametrize(
    ("file", "labels"),
    [
        ("d=5,p=0.003.qdem", (5, 0.003, None, None)),
        ("p=1e-3,L=4,r=12,b=X,noise=si1000.QDEM", (4, 0.001, 12, "b=X,noise=si1000")),
        ("rotated,dim=3,rounds=2,p=0.5", (3, 0.5, 2, "rotated")),
        ("d=3,L=7,p=0.1,name=mine.qdem.gz", (7, 0.1, None, "mine")),
    ],
)
def test_a_files_name_labels_it(file, labels, cli, here):
    text = surface_text(3, 3, 0.01).encode()
    Path(file).write_bytes(gzip.compress(text) if file.endswith("gz") else text)
    (row,) = hdrg.run(dem=file, max_shots=1, **here)
    assert (row["L"], row["p"], row["rounds"], row.get("name")) == labels
    assert hdrg.run(dem=file, name="other", max_shots=1, **here)[0]["name"] == "other"


def test_a_label_that_is_not_given_is_stored_and_shown_as_unknown(cli, here):
    (row,) = hdrg.run(dem=saved("circuit.qdem"), max_errors=20, out="a.h5", **here)
    assert [row[k] for k in ("L", "p", "p_measure", "rounds")] == [3, None, None, None]
    assert row["decoder"] == "bp" and hdrg.load("a.h5") == [row]
    with h5py.File("a.h5") as file:
        assert np.isnan(file["points/p"][0]) and file["points/rounds"][0] == 0
    assert cli("show a.h5")[1].count("unknown") == 5
    assert '""p"":null' in cli("show a.h5 --format sinter")[1]
    table = pandas.read_csv(io.StringIO(cli("show a.h5 --format csv")[1]))
    for source in ("a.h5", table):
        with pytest.raises(ValueError, match="a model has no p"):
            hdrg.threshold(source)
    hdrg.run(dem=saved("p=0.01,r=1.qdem"), max_shots=20, out="a.h5", **here)
    assert [(row["p"], row["rounds"]) for row in hdrg.load("a.h5")] == [(None, None), (0.01, 1)]
    with pytest.warns(UserWarning, match="left out: a model has no p"):
        assert len(hdrg.threshold("a.h5")) == 1


def test_a_model_with_no_logical_error_has_no_size(cli, here):
    Path("a.dem").write_text("error(0.1) D0 L0")
    (row,) = hdrg.run(dem="a.dem", max_shots=20, out="a.h5", **here)
    assert row["L"] is None and hdrg.load("a.h5") == [row]


def test_a_run_file_of_models_gives_a_crossing_and_plots(cli, here):
    Path("models").mkdir()
    for L in (5, 7):
        for p in (0.004, 0.005, 0.006, 0.007, 0.008, 0.009):
            saved(f"models/L={L},r={L},p={p}.qdem", 3, L, p)
    Path("models/a.toml").write_text('dem = "*.qdem"\ndecoder = "mwm"\nmax_shots = 6000\nseed = 1')
    hdrg.run("models/a.toml", out="a.h5", **here)
    (fit,) = hdrg.threshold("a.h5")
    assert 0.004 < fit["crossing"] < 0.009 and fit["rounds"] == "L"
    Path("a.csv").write_text(cli("show a.h5 --format csv")[1])
    Path("s.csv").write_text(cli("show a.h5 --format sinter")[1])
    assert hdrg.threshold(pandas.read_csv("a.csv"))[0]["crossing"] == pytest.approx(fit["crossing"])
    assert len(sinter.read_stats_from_csv_files("s.csv")) == 12
    for kind in ("rate", "suppression"):
        assert hdrg.plot("a.h5", kind=kind, out="a.png").axes[0].lines
    hdrg.run(
        dem=saved("L=5,r=5,p=0.005.qdem", 3, 3), decoder="mwm", max_shots=9, out="a.h5", **here
    )
    assert "give them all one name" in cli("threshold a.h5")[1]
    named = [row | {"name": "mine"} for row in hdrg.load("a.h5")]
    assert "two codes have L = 5" in hdrg.threshold(named)[0]["warnings"][0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --dem p=0.01.qdem --p 0.02", "p ['0.02'] cannot change a detector error model"),
        ("run --dem p=0.01.qdem --rounds 3", "cannot change a detector error model"),
        ("run --dem p=0.01.qdem --dim 5", "differs from 3"),
        ("run --dem p=0.01.qdem --p-erase 0.1", "p_erase 0.1 does not apply"),
        ("run --dem p=0.01.qdem --code toric", "comes with dem"),
        ("run --dem p=0.01.qdem --name a b", "2 values for 1 models"),
        ("run --dem p=0.01.qdem --distance-matrices 1", "needs positions"),
        ("run --dem p=0.01.qdem --out p=0.01.qdem", "is not an HDF5 file"),
        ("run --dem p=x.qdem", "p=x has no number"),
        ("run --dem p=2.qdem", "p 2 is not a probability"),
        ("run --dem dim=5.qdem", "has dim=5, but its model has dim 3"),
        ("run --dem none*.qdem", "no file matches"),
        ("find-threshold --dem p=0.01.qdem --precision 0.01", "Give circuit a function"),
    ],
)
def test_what_cannot_be_swept_is_refused(line, message, cli):
    for name in ("p=0.01", "p=x", "p=2", "dim=5"):
        saved(f"{name}.qdem")
    code, _, errors = cli(f"{line} --max-shots 10")
    assert code == 2 and message in errors


def test_a_stim_circuit_is_swept_as_its_model(cli, here):
    circuit = rotated_memory(3, 0.01)
    circuit.to_file("d=3,p=0.01.stim")
    circuit.detector_error_model(decompose_errors=True).to_file("d=3,p=0.01.dem")
    rows = [hdrg.run(dem=f"*.{end}", max_shots=500, seed=1, **here) for end in ("stim", "dem")]
    assert counts(rows[0]) == counts(rows[1]) and rows[0][0]["errors"] > 0


def test_a_rate_per_round_needs_the_rounds(cli, here):
    hdrg.run(dem=saved("p=0.01.qdem"), max_shots=500, out="a.h5", **here)
    with pytest.raises(ValueError, match="no label for its rounds"):
        hdrg.plot("a.h5", kind="suppression", out="a.png")
