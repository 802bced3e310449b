import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.decoders.registry import DECODERS
from gpu_hdrg.fit.families import families
from gpu_hdrg.labels import Labels
from gpu_hdrg.results.upgrade import upgrade_point
from tests.reference.shots import counts
from tests.results.released_sweeps import special_sweeps

STORED = sorted(Path(__file__).parent.glob("*.h5"))
FORMAT_6 = Path(__file__).with_name("format-6.h5")


def test_every_point_of_format_6_tops_up_whatever_its_revision_was_made_of(tmp_path, here):
    copy = shutil.copy(FORMAT_6, tmp_path / "copy.h5")
    for sweep in special_sweeps():
        hdrg.run(**sweep, max_shots=400, out=copy, **here)
    direct = [row for row in hdrg.load(copy) if row["kind"] == "decoding"]
    of_bp = sorted((row["revision"], row["shots"]) for row in direct if row["decoder"] == "bp")
    assert of_bp == [(4, 300)] * 6 + [(5, 400)] * 6  # as its answers on circuits have changed
    assert [row["shots"] for row in direct if row["decoder"] != "bp"] == [400] * 13


def test_a_rare_point_of_format_6_keeps_its_rate():
    with h5py.File(FORMAT_6) as file:
        stored = file["points/rate"][-1]
    rare = hdrg.load(FORMAT_6)[-1]
    assert rare["mixed"] and rare["rate"] == pytest.approx(stored)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_an_old_file_has_the_same_rows_once_it_is_written_anew(path, tmp_path):
    old, copy = hdrg.load(path), shutil.copy(path, tmp_path / "copy.h5")
    for out in (tmp_path / "new.h5", copy):
        hdrg.merge(path, out=out)
        assert counts(hdrg.load(out)) == counts(old)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_raising_a_revision_changes_no_stored_family(path, monkeypatch):
    def placed():
        return families([row for row in hdrg.load(path) if row["p"] is not None])

    before = placed()
    for name, kind in list(DECODERS.items()):
        monkeypatch.setitem(DECODERS, name, replace(kind, revision=kind.revision + 1))
    assert placed() == before


@pytest.mark.parametrize("name", ["name", "populations", "p_erase"])
def test_a_users_column_is_kept_where_a_later_format_took_its_name(name, tmp_path):
    original = Path(__file__).with_name("format-1.h5")
    theirs = shutil.copy(original, tmp_path / "theirs.h5")
    with h5py.File(theirs, "r+") as file:
        marks = dict(enumerate(file["points/rate"][()], start=1))
        file["points"][name] = list(marks)
    assert counts(hdrg.load(theirs)) == counts(hdrg.load(original))
    for out in (tmp_path / "new.h5", theirs):
        with pytest.warns(UserWarning, match=f"is now points/{name}_yours"):
            hdrg.merge(theirs, out=out)
        with h5py.File(out) as file:
            kept = zip(file[f"points/{name}_yours"][()], file["points/rate"][()], strict=True)
            assert dict(kept) == marks
        assert counts(hdrg.load(out)) == counts(hdrg.load(original))


def test_fitting_and_drawing_load_none_of_our_compiled_code(z3_file, tmp_path):
    script = f"""
import sys
import gpu_hdrg as hdrg
rows = hdrg.load({str(z3_file)!r})
assert hdrg.load({str(FORMAT_6)!r}) and hdrg.threshold(rows)[0]["sizes"]
hdrg.plot(rows, out="a.png")
assert not [name for name in sys.modules if name.startswith(("gpu_hdrg._native", "gpu_hdrg.back"))]
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(("model", "tops_up"), [("qudit", True), ("depolarizing", False)])
def test_old_shots_of_ml_are_not_pooled_with_those_that_weigh_both_halves(model, tops_up):
    point = {"code": "planar", "dim": 2, "L": 4, "rounds": 1, "p": 0.1, "p_measure": 0.1}
    old = Labels(**point, model=model, decoder="ml:chi=16", revision=1)
    assert (upgrade_point(old, None, 5)[0].revision == DECODERS["ml"].revision) == tops_up
