import csv
import io
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.fit.families import families
from gpu_hdrg.fit.sources import gather
from gpu_hdrg.plots.tables import format_points
from tests.reference.likelihood import by_value, exact_failure_rates
from tests.reference.shots import counts, failures

DECAY = "0.05,0.95"
SMALL = {"dim": 3, "L": 4, "p": 0.15, "max_shots": 300, "seed": 1}


@pytest.mark.parametrize("decoder", ["mwm", "bp", "bp-lsd", "ml"])
def test_a_sweep_counts_the_shots_of_sample(decoder, here):
    (row,) = hdrg.run(code="planar", decoder=decoder, shifts=[1, 19], **SMALL, **here)
    code = hdrg.PlanarCode(4, 3)
    errors, syndromes = hdrg.sample(code, 0.15, 300, shifts=[0.05, 0.95], seed=1)
    predicted = hdrg.Decoder(code, decoder, p=0.15, shifts=DECAY).predict_batch(syndromes)
    assert (row["shifts"], row["errors"]) == (DECAY, failures(code, errors, predicted).sum())


def test_shifts_are_part_of_a_point_and_equal_ones_are_none(tmp_path, here):
    out, sweep = tmp_path / "a.h5", SMALL | here
    plain = hdrg.run(out=out, **sweep)
    rows = hdrg.run(shifts=[DECAY, "1,1", "1,19", "0.95,0.05"], out=out, **sweep)
    assert [(row["decoder"], row.get("shifts")) for row in rows] == [
        ("bp", DECAY),
        ("bp", "0.95,0.05"),
        ("mwm", None),
    ]
    assert rows[2:] == plain and hdrg.load(out) == rows
    assert hdrg.run(shifts=np.tile([1, 19], (32, 1)), out=out, **sweep) == rows[:1]


def test_no_table_or_fit_joins_points_of_other_shifts(tmp_path, here):
    out = tmp_path / "a.h5"
    sweep = SMALL | here | {"L": [4, 6], "p": [0.1, 0.15], "decoder": "bp"}
    rows = hdrg.run(shifts=[DECAY, "1,1", "1,3"], out=out, **sweep)
    from_csv = list(csv.DictReader(io.StringIO(format_points(rows, "csv"))))
    with h5py.File(out) as file:
        from_columns = {name: column[()] for name, column in file["points"].items()}
    for source in (out, rows, from_csv, json.loads(format_points(rows, "json")), from_columns):
        found = families(gather([source])[0])
        assert [(f.labels.get("shifts"), len(f.rows)) for f in found] == [
            (None, 4),
            (DECAY, 4),
            ("0.25,0.75", 4),
        ]
    sinter_rows = csv.DictReader(io.StringIO(format_points(rows, "sinter")))
    assert len({row["strong_id"] for row in sinter_rows}) == 12
    assert DECAY in format_points(rows, "table")
    figure = hdrg.plot(out, where={"shifts": DECAY}, out=tmp_path / "a.png")
    assert f"shifts {DECAY}" in figure.axes[0].get_title()
    figure = hdrg.plot(out, where={"shifts": "equal"}, out=tmp_path / "a.png")
    assert "shifts" not in figure.axes[0].get_title()


def test_a_row_for_each_fault_is_stored_merged_and_replayed(tmp_path, here):
    shifts = np.random.default_rng(1).random((32, 2))
    (row,) = hdrg.run(shifts=shifts, decoder="mwm", out=tmp_path / "a.h5", **SMALL, **here)
    hdrg.merge(tmp_path / "a.h5", out=tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        stored = file["shift_tables"][row["shifts"]][()]
    np.testing.assert_allclose(stored, shifts / shifts.sum(axis=1, keepdims=True))
    assert counts(hdrg.run(shifts=stored, decoder="mwm", **SMALL, **here)) == counts([row])
    assert "shifts = id" in hdrg.replay(tmp_path / "b.h5", out=tmp_path / "a.png").get_suptitle()


def test_flags_files_and_run_files_give_one_point(cli):
    Path("runs").mkdir()
    Path("runs/decay.csv").write_text("up,down\n" + "1,19\n" * 32)
    np.save("row.npy", [0.05, 0.95])
    shared = "--dim 3 --L 4 --p 0.15 --max-shots 50 --seed 1 --workers 1 --out a.h5"
    for setting in ("[0.05, 0.95]", '"1,19"', '"decay.csv"', '["1,19", "decay.csv"]'):
        Path("runs/a.toml").write_text(f"shifts = {setting}\n")
        assert cli(f"run runs/a.toml {shared}")[0] == 0
    for setting in (DECAY, "runs/decay.csv", "row.npy"):
        assert cli(f"run --shifts {setting} {shared}")[0] == 0
    assert [(row["shifts"], row["shots"]) for row in hdrg.load("a.h5")] == [(DECAY, 50)]
    assert "with commas between them" in cli(f"run --shifts 0.05 0.95 {shared}")[2]


def test_a_users_column_of_that_name_is_kept_and_is_no_label(tmp_path, here):
    out = shutil.copy(Path(__file__).parents[1] / "results/format-7.h5", tmp_path / "a.h5")
    before = hdrg.load(out)
    with h5py.File(out, "r+") as file:
        file["points"].create_dataset("shifts", data=np.arange(len(before)), fletcher32=True)
    assert hdrg.load(out) == before
    with pytest.warns(UserWarning, match="now points/shifts_yours"):
        new = hdrg.run(shifts=DECAY, out=out, **SMALL, **here)
    assert [row for row in hdrg.load(out) if row not in new] == before
    with h5py.File(out) as file:
        assert "shifts_yours" in file["points"]


def test_a_search_finds_the_higher_threshold_and_takes_no_other_points(tmp_path, here):
    search = {"dim": 3, "decoder": "bp", "out": tmp_path / "a.h5", "seed": 1, **here}
    hdrg.run(L=[8, 12, 16], p="0.12:0.2:0.02", max_shots=500, **search)
    (fit,) = hdrg.find_threshold(shifts=DECAY, L=[8, 12, 16], precision=0.02, **search)
    assert fit["shifts"] == DECAY and 0.17 < fit["p_c"] < 0.22


@pytest.mark.parametrize(("dim", "shifts"), [(3, [1, 19]), (5, [4, 0, 1, 2])])
def test_rare_events_cover_the_exact_rate(dim, shifts, here):
    base, p = hdrg.PlanarCode(3, dim), 1e-4
    columns = np.random.default_rng(1).integers(1, dim, 13)
    matrix, logicals = (m.toarray() * columns % dim for m in (base.check_matrix, base.logicals))
    code = hdrg.Code.from_check_matrix(matrix, dim, logicals=logicals)
    decoder = hdrg.Decoder(code, p=p, shifts=shifts)
    exact = exact_failure_rates(code, by_value([p] * 13, dim, shifts), decoder)[1]
    (row,) = hdrg.rare_events(code=code, p=p, shifts=shifts, precision=0.05, seed=1, **here)
    assert row["rate"] == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "depolarizing"}, "sets the chance of each value itself"),
        ({"dim": [3, 5]}, "dim 5 has 4 non-zero"),
        ({"distance_matrices": 1}, "not stored with erasure, shifts"),
        ({"shifts": "missing.csv"}, "cannot read missing.csv"),
        ({"shifts": "5%,95%"}, "as in 0.05,0.95"),
    ],
)
def test_a_sweep_refuses_at_once(settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        hdrg.run(**SMALL | {"shifts": DECAY, "out": tmp_path / "a.h5"} | settings)
    assert not (tmp_path / "a.h5").exists()
