import errno
import fcntl
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.fit.families import families
from gpu_hdrg.results.file import open_results, read_file
from tests.reference.shots import counts
from tests.results.released_sweeps import sweeps

RELEASED = Path(__file__).with_name("release-197ce9b.h5")
SMALL = {"dim": 3, "L": 4, "seed": 1, "distance_matrices": 1}


def test_a_released_file_opens_tops_up_and_merges_with_that_release_s_counts(tmp_path, here):
    """Both lists are what the release itself counted. Φ-Λ and bp have since had new revisions."""
    assert [row["errors"] for row in hdrg.load(RELEASED)] == [29, 54, 48, 87, 62, 59, 78, 22]
    copy = shutil.copy(RELEASED, tmp_path / "copy.h5")
    for sweep in sweeps():
        hdrg.run(**sweep, max_shots=700, out=copy, **here)
    rows = hdrg.load(copy)
    revised = [row for row in rows if row["model"] == "phi-lambda" or row["decoder"] == "bp"]
    assert [row["shots"] for row in revised] == [300, 700] * 3
    assert [row["errors"] for row in revised[::2]] == [29, 48, 62]
    # The point of one round with p_measure = 0 keeps its 300 shots, beside a new one.
    (stray,) = [row for row in rows if (row["rounds"], row["p_measure"]) == (1, 0)]
    assert (stray["shots"], stray["errors"]) == (300, 59)
    same = [row for row in rows if row not in revised and row["p"] != stray["p"]]
    assert [row["errors"] for row in same] == [119, 199, 184, 70]
    (family,) = families([row for row in rows if row["p"] == stray["p"]])
    assert [row["shots"] for row in family.rows] == [1000]
    assert counts(hdrg.merge(RELEASED, copy, out=tmp_path / "all.h5")) == counts(rows)


def test_with_one_round_p_measure_makes_no_new_point(here):
    with pytest.warns(UserWarning, match="no effect"):
        rows = hdrg.run(**SMALL, p=0.1, p_measure=[None, 0, 0.05], max_shots=50, **here)
    assert counts(rows) == counts(hdrg.run(**SMALL, p=0.1, max_shots=50, **here))


def test_a_top_up_and_a_merge_keep_what_users_added(tmp_path, here):
    out = tmp_path / "a.h5"
    hdrg.run(**SMALL, p=0.1, max_shots=50, out=out, **here)
    with h5py.File(out, "a") as file:
        file.attrs["machine"] = "nœud 7"
        file["points/rate"].attrs["unit"] = np.bytes_("a shot")
        file["points/weight"] = [0.5]
        file["mine/fit"], file["distance_matrices/notes"] = [0.124, 1.5], "mine"
        file["mine"].attrs["best"] = file["mine/fit"].ref
        file["far"], file["near"] = h5py.ExternalLink("gone.h5", "x"), h5py.SoftLink("/points/L")
    sizes = []
    for shots in range(100, 700, 100):
        hdrg.run(**SMALL, p=0.1, max_shots=shots, out=out, **here)
        sizes.append(out.stat().st_size)
    assert max(np.diff(sizes)) < sizes[0] / 4  # HDF5 leaves a gap, but no old copy
    rows = hdrg.merge(RELEASED, out=out)
    assert hdrg.load(out) == rows and len(read_file(out).dense) == 2
    with h5py.File(out) as file:
        assert (file.attrs["machine"], file["points/rate"].attrs["unit"]) == ("nœud 7", b"a shot")
        assert file[file["mine"].attrs["best"]][()].tolist() == [0.124, 1.5]
        assert file["distance_matrices/notes"][()] == b"mine"
        assert file.get("far", getlink=True).filename == "gone.h5"
        assert file["near"][()].tolist() == [row["L"] for row in rows]


def test_a_users_columns_stay_with_their_points(tmp_path, here, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.sweep.loop.CHECKPOINT_SECONDS", 0)  # so it saves many times
    out, sweep = tmp_path / "a.h5", {"dim": 3, "p": 0.1, "max_shots": 50, "seed": 1, **here}
    hdrg.run(L=[4, 6], out=out, **sweep)
    with h5py.File(out, "a") as file:
        file["points/real"], file["points/pairs"] = [0.4, 0.6], [[4, 40], [6, 60]]
        file["points/note"], file["points/other"] = ["four", "six"], [1, 2, 3]
        file["points/real"].attrs["unit"] = "s"
    hdrg.run(L=[3, 5], out=out, **sweep)
    hdrg.run(L=7, out=tmp_path / "b.h5", **sweep)
    hdrg.merge(tmp_path / "b.h5", out=out)
    with h5py.File(out) as file:
        points = file["points"]
        assert points["L"][()].tolist() == [3, 4, 5, 6, 7] and points["real"].attrs["unit"] == "s"
        np.testing.assert_equal(points["real"][()], [np.nan, 0.4, np.nan, 0.6, np.nan])
        assert points["pairs"][:, 1].tolist() == [0, 40, 0, 60, 0]
        assert points["note"].asstr()[()].tolist() == ["", "four", "", "six", ""]
        assert points["other"][()].tolist() == [1, 2, 3]


def test_a_merge_carries_the_users_columns_of_its_inputs(tmp_path, here):
    sweep = {"dim": 3, "p": 0.1, "max_shots": 50, "seed": 1, **here}
    a, b, out = (tmp_path / name for name in ("a.h5", "b.h5", "out.h5"))
    for path, sizes in ((a, [4, 6]), (b, [3, 4]), (out, [5])):
        hdrg.run(L=sizes, out=path, **sweep)
        with h5py.File(path, "a") as file:
            file["points/tenth"] = np.array(sizes) / 10
            file["points/note"] = [f"size {L}" for L in sizes]
            file["points/short"] = np.array([b"x" * L for L in sizes[:1]] + [b""] * len(sizes[1:]))
            file["points/mixed types"] = sizes if path == a else np.array(sizes, float)
            file["points/text"] = ["x"] * len(sizes) if path == a else np.array([b"x"] * len(sizes))
            file["points/place"] = np.arange(len(sizes)) + 1  # which differs at L = 4
    with h5py.File(a, "a") as file:
        file["points/tenth"].attrs["unit"] = "s"
    with pytest.warns(UserWarning, match="points/place was not merged") as told:
        hdrg.merge(a, b, out=out)
    with h5py.File(out) as file:
        points = file["points"]
        assert len(told) == 1 and points["place"][()].tolist() == [0, 0, 1, 0]
        assert points["tenth"][()].tolist() == [0.3, 0.4, 0.5, 0.6]
        assert points["mixed types"][()].tolist() == [3, 4, 5, 6]
        assert points["text"][()].tolist() == [b"x"] * 4
        assert points["tenth"].attrs["unit"] == "s"
        assert points["note"].asstr()[()].tolist() == [f"size {L}" for L in (3, 4, 5, 6)]
        assert points["short"][()].tolist() == [b"xxx", b"xxxx", b"xxxxx", b""]


def test_a_top_up_keeps_a_user_block(tmp_path, here):
    out = tmp_path / "a.h5"
    hdrg.run(**SMALL, p=0.1, max_shots=50, out=out, **here)
    out.write_bytes(b"my notes".ljust(512) + out.read_bytes())
    (row,) = hdrg.run(**SMALL, p=0.1, max_shots=90, out=out, **here)
    assert out.read_bytes().startswith(b"my notes") and hdrg.load(out) == [row]


def test_writers_without_locks_that_save_at_once_lose_nothing(tmp_path, here, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks")

    parts = [tmp_path / f"{i}.h5" for i in range(4)]
    for i, part in enumerate(parts):
        hdrg.run(**SMALL, p=0.1 + i / 100, max_shots=20, out=part, **here)
    meeting, met, sync = threading.Barrier(4), set(), os.fsync

    def sync_together(descriptor):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            meeting.wait(60)
        sync(descriptor)

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(os, "fsync", sync_together)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda part: hdrg.merge(part, out=tmp_path / "all.h5"), parts))
    assert hdrg.load(tmp_path / "all.h5") == hdrg.load(parts) and len(os.listdir(tmp_path)) == 5


def test_a_killed_writer_s_turn_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.formats.files._PATIENCE_SECONDS", 0.05)
    (tmp_path / ".a.h5.gpu-hdrg-turn").mkdir()
    with open_results(tmp_path / "a.h5") as results:
        results.save()
    assert os.listdir(tmp_path) == ["a.h5"]


def test_results_under_a_table_s_name_say_how_to_get_one(cli):
    errors = cli("run --dim 3 --L 3 --p 0.1 --max-shots 9 --workers 1 --out r.csv")[2]
    assert cli(errors.split("`")[1].removeprefix("gpu-hdrg"))[1].startswith("kind,code")
