import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gpu_hdrg as hdrg
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.formats.matrices import read_code
from tests.reference.shots import as_matrix, counts

TEXT = """# two sweeps, with Φ in a comment
dim = 3
max-shots = 30
seed = 4
[quick]
max_shots = 5

[[sweep]]
L = [4, 6]
p = "0.1:0.11:0.01"

[[sweep]]
kind = "syndrome"
L = 5
p = 0.2
"""


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1253"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_run_file_gives_what_its_flags_give(encoding, line_end, tmp_path, here):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    shared = {"dim": 3, "max_shots": 30, "seed": 4, **here}
    expected = hdrg.run(L=[4, 6], p=[0.1, 0.11], **shared) + hdrg.percolation(
        kind="syndrome", L=5, p=0.2, **shared
    )
    assert counts(hdrg.run(tmp_path / "a.toml", **here)) == counts(expected)


def test_quick_settings_and_then_flags_override_the_file(tmp_path, here):
    (tmp_path / "a.toml").write_text(TEXT, "utf-8")
    assert {row["shots"] for row in hdrg.run(tmp_path / "a.toml", quick=True, **here)} == {5}
    assert {
        row["shots"] for row in hdrg.run(tmp_path / "a.toml", quick=True, max_shots=7, **here)
    } == {7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_shot = 3", "Did you mean 'max_shots'"),
        ("L = [4", "not valid TOML"),
        ("[[sweep]]\nseed = 1", "Put it at the top"),
        ("sweep = 3", "must be tables"),
        ("out = 3", "quotes"),
        ("dim = 3\nL = 4\nmax_shots = 1\np = [[0.1]]", "nested"),
        ("dim = true\nL = 4\nmax_shots = 1\np = 0.1", "dim True"),
        ("dim = 3\nL = 4\nmax_shots = 1\np = 2020-01-01", "not a probability"),
    ],
)
def test_a_bad_run_file_is_refused(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        hdrg.run(tmp_path / "a.toml")


WRITERS = {
    "mtx": scipy.io.mmwrite,
    "npz": scipy.sparse.save_npz,
    "npy": lambda path, matrix: np.save(path, matrix.toarray()),
    "txt": lambda path, matrix: np.savetxt(path, matrix.toarray()),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_check_matrix_from_any_file_is_swept_and_stored(suffix, tmp_path, here):
    code = as_matrix(hdrg.PlanarCode(4, 3))
    WRITERS[suffix](tmp_path / f"H.{suffix}", code.check_matrix)
    WRITERS[suffix](tmp_path / f"Z.{suffix}", code.logicals)
    assert read_code(tmp_path / f"H.{suffix}", tmp_path / f"Z.{suffix}", 3, Inputs()) == code
    (tmp_path / "a.toml").write_text(
        f'check-matrix = "H.{suffix}"\nlogicals = "Z.{suffix}"\ndim = 3'
    )
    sweep = {"p": 0.1, "rounds": 2, "max_shots": 50, "seed": 1, **here}
    hdrg.run(tmp_path / "a.toml", out=tmp_path / "a.h5", **sweep)
    assert counts(hdrg.load(tmp_path / "a.h5")) == counts(hdrg.run(code=code, **sweep))
