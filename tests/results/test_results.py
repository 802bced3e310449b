import errno
import fcntl
import gzip
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.results.file import open_results, read_file
from tests.reference.percolation import statistics
from tests.reference.shots import counts
from tests.results.released_sweeps import experiment_sweeps, model_sweeps, weighted_sweeps

SMALL = {"dim": 3, "L": 5, "p": 0.1, "seed": 1}
FORMAT_1 = Path(__file__).with_name("format-1.h5")


def test_a_file_of_format_1_opens_whole_and_resumes(tmp_path, here):
    rows = hdrg.load(FORMAT_1)
    assert [(r["kind"], r["code"], r["shots"], r.get("errors", r.get("wraps"))) for r in rows] == [
        ("decoding", "custom", 50, 11),
        ("decoding", "toric", 100, 14),
        ("subgraph", "toric", 70, 47),
    ]
    assert rows[-1]["histograms"]["nearest_distance"] == {1: 1254, 2: 38, 3: 1}
    assert len(read_file(FORMAT_1).dense) == 2
    copy = shutil.copy(FORMAT_1, tmp_path / "copy.h5")
    assert hdrg.merge(FORMAT_1, out=copy) == rows
    (topped,) = hdrg.percolation(dim=3, L=6, p=0.2, max_shots=150, out=copy, **here)
    assert counts([topped]) == counts(
        hdrg.percolation(dim=3, L=6, p=0.2, max_shots=150, seed=1, **here)
    )
    assert len(read_file(copy).dense) == 2


def test_a_file_of_format_2_opens_whole_and_tops_up_with_the_same_populations(tmp_path, here):
    copy = shutil.copy(FORMAT_1.with_name("format-2.h5"), tmp_path / "copy.h5")
    with h5py.File(copy) as file:
        assert file.attrs["format_version"] == 2
        stored = file["points/rate"][()].tolist()
    direct, rare = hdrg.load(copy)
    assert [direct["rate"], rare["rate"]] == pytest.approx(stored) and rare["populations"] == 32
    point = {"dim": 3, "L": 3, "p": 0.01, "seed": 1, **here}
    assert hdrg.rare_events(**point)[0]["histograms"] == rare["histograms"]
    assert hdrg.rare_events(**point, precision=0.05, out=copy)[0]["populations"] > 32


@pytest.mark.parametrize(
    ("version", "sweeps"), [(3, weighted_sweeps), (4, model_sweeps), (5, experiment_sweeps)]
)
def test_a_later_format_opens_whole_and_tops_up_with_the_same_shots(
    version, sweeps, tmp_path, here
):
    copy = shutil.copy(FORMAT_1.with_name(f"format-{version}.h5"), tmp_path / "copy.h5")
    with h5py.File(copy) as file:
        assert file.attrs["format_version"] == version
        stored = file["points/errors"][()].tolist()
    old = hdrg.load(copy)
    assert [row["errors"] for row in old] == stored
    for sweep in sweeps():
        topped = hdrg.run(**sweep, max_shots=500, out=copy, **here)
        assert counts(topped) == counts(hdrg.run(**sweep, max_shots=500, seed=7, **here))
    rows = hdrg.load(copy)
    # bp, every decoder on a model, and an experiment's identity have changed since.
    kept = [row["errors"] for row in rows if row["shots"] == 300]
    assert kept == (
        stored if version > 3 else [row["errors"] for row in old if row["decoder"] == "bp"]
    )
    assert [row["shots"] for row in rows if row["shots"] != 300] == [500] * 3


def test_the_labels_that_format_4_made_up_are_read_as_unknown(tmp_path):
    copy = shutil.copy(FORMAT_1.with_name("format-4.h5"), tmp_path / "copy.h5")
    assert [row["rounds"] for row in hdrg.load(copy)] == [2, 2, None]
    assert counts(hdrg.merge(copy, out=tmp_path / "new.h5")) == counts(hdrg.load(copy))
    assert counts(hdrg.load(tmp_path / "new.h5")) == counts(hdrg.load(copy))


def test_plain_h5py_reads_points_histograms_and_distance_matrices(tmp_path, here):
    (row,) = hdrg.percolation(
        **SMALL, max_shots=40, distance_matrices=3, out=tmp_path / "a.h5", **here
    )
    code = hdrg.ToricCode(5, 3)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["format_version"] == 9
        assert (file["points/kind"].asstr()[0], file["points/wraps"][0]) == (
            "subgraph",
            row["wraps"],
        )
        assert {v: n for _, v, n in file["histograms/subgraph_size"]} == row["histograms"][
            "subgraph_size"
        ]
        for group, syndrome in zip(
            file["distance_matrices"].values(), hdrg.sample(code, 0.1, 3, seed=1)[1], strict=True
        ):
            np.testing.assert_array_equal(
                group["distances"], statistics(code, syndrome, "subgraph")["distances"]
            )
            np.testing.assert_array_equal(
                group["positions"][()] @ [1, 5, 25], np.flatnonzero(syndrome)
            )
            np.testing.assert_array_equal(group["charges"], syndrome[syndrome != 0])


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["spectrum"], file.attrs["format_version"] = [1, 2], 1


def make_newer(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99


def flip_a_count(path):
    with h5py.File(path) as file:
        offset = file["segments/errors"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (truncate, "truncated or damaged"),
        (flip_a_count, "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("my thesis"), "not an HDF5 file"),
        (lambda path: path.write_bytes(gzip.compress(path.read_bytes())), "unpacked"),
        (make_foreign, "not one of gpu-hdrg's"),
        (make_newer, "format version 99"),
    ],
)
def test_a_file_that_is_not_a_sound_one_of_ours_is_left_untouched(spoil, message, cli, tmp_path):
    path = Path(shutil.copy(FORMAT_1, tmp_path / "a.h5"))
    spoil(path)
    before = path.read_bytes()
    for line in (
        "show a.h5",
        "threshold a.h5",
        f"merge {FORMAT_1} --out a.h5",
        "run --dim 3 --L 4 --p 0.1 --max-shots 9 --out a.h5",
    ):
        code, output, errors = cli(line)
        assert (code, output) == (2, "") and message in errors
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["a.h5"]


def test_a_full_disk_leaves_the_last_good_file(tmp_path, here, monkeypatch):
    rows = hdrg.run(**SMALL, max_shots=10, out=tmp_path / "a.h5", **here)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*intact"):
        hdrg.run(**SMALL, max_shots=20, out=tmp_path / "a.h5", **here)
    assert hdrg.load(tmp_path / "a.h5") == rows and os.listdir(tmp_path) == ["a.h5"]


def test_a_reader_is_no_obstacle_but_a_second_writer_is_refused(tmp_path, here):
    sweep = SMALL | here | {"out": tmp_path / "a.h5"}
    hdrg.run(**sweep, max_shots=10)
    with h5py.File(tmp_path / "a.h5") as notebook:
        assert hdrg.run(**sweep, max_shots=20)[0]["shots"] == 20
        assert notebook["points/shots"][0] == 10
    with open_results(tmp_path / "a.h5"), pytest.raises(ValueError, match="another process"):
        hdrg.run(**sweep, max_shots=30)


def test_without_locks_two_writers_keep_each_others_shots(tmp_path, here, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with open_results(tmp_path / "a.h5") as slow_writer:
        rows = hdrg.run(**SMALL, max_shots=10, out=tmp_path / "a.h5", **here)
        slow_writer.save()
    assert hdrg.load(tmp_path / "a.h5") == rows and "no file locks" in caplog.text


def test_two_revisions_of_a_decoder_are_never_pooled(tmp_path, here):
    hdrg.run(**SMALL, max_shots=10, out=tmp_path / "a.h5", **here)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["points/revision"][0] = 0
    with pytest.raises(ValueError, match="revision 0"):
        hdrg.replay(tmp_path / "a.h5", shot=0)
    hdrg.run(**SMALL, max_shots=12, out=tmp_path / "a.h5", **here)
    assert [(row["revision"] > 0, row["shots"]) for row in hdrg.load(tmp_path / "a.h5")] == [
        (False, 10),
        (True, 12),
    ]


def test_a_link_is_followed_and_a_files_mode_is_kept(tmp_path, here):
    hdrg.run(**SMALL, max_shots=10, out=tmp_path / "a.h5", **here)
    (tmp_path / "a.h5").chmod(0o640)
    (tmp_path / "link.h5").symlink_to("a.h5")
    hdrg.run(**SMALL, max_shots=20, out=tmp_path / "link.h5", **here)
    assert hdrg.load(tmp_path / "a.h5")[0]["shots"] == 20
    assert (tmp_path / "a.h5").stat().st_mode & 0o777 == 0o640
