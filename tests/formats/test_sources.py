import bz2
import gzip
import io
import lzma
import os
import pickle
import threading
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.formats.matrices import read_matrix

CODE = hdrg.PlanarCode(4, 3)
DECODER = hdrg.Decoder(CODE, p=0.1)
SYNDROMES = hdrg.sample(CODE, 0.2, 6, seed=1)[1]
H = CODE.check_matrix.toarray()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(write, *arguments, **options):
    write(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def hdf5(stream, array, **options):
    with h5py.File(stream, "w", **options) as file:
        file["deep/array"], file["alias"] = array, h5py.SoftLink("/deep/array")


def matlab_73(stream, array):
    with h5py.File(stream, "w", userblock_size=512) as file:
        file["A"] = array.T.astype(float)
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")


def matlab_73_sparse(stream, array):
    by_column = scipy.sparse.csc_array(array.astype(float))
    with h5py.File(stream, "w", userblock_size=512) as file:
        group = file.create_group("A")
        group.attrs["MATLAB_sparse"] = len(array)
        group.update(data=by_column.data, ir=by_column.indices, jc=by_column.indptr)


FORMATS = {
    "npy": lambda a: saved(np.save, a),
    "big-endian": lambda a: saved(np.save, np.asfortranarray(a, ">i4")),
    "npz": lambda a: saved(np.savez, a),
    "sparse": lambda a: saved(scipy.sparse.save_npz, scipy.sparse.csc_array(a)),
    "mtx": lambda a: saved(scipy.io.mmwrite, scipy.sparse.coo_array(a)),
    "dense mtx": lambda a: saved(scipy.io.mmwrite, a),
    "hdf5": lambda a: saved(hdf5, a),
    "user block": lambda a: saved(hdf5, a, userblock_size=4096),
    "matlab": lambda a: saved(scipy.io.savemat, {"A": a}),
    "sparse matlab": lambda a: saved(scipy.io.savemat, {"A": scipy.sparse.csc_matrix(a * 1.0)}),
    "matlab 7.3": lambda a: saved(matlab_73, a),
    "sparse matlab 7.3": lambda a: saved(matlab_73_sparse, a),
    "csv": lambda a: saved(np.savetxt, a, fmt="%d", delimiter=","),
    "digits": lambda a: saved(np.savetxt, a, fmt="%d", delimiter=""),
}


def as_file(content):
    Path("in").write_bytes(content)
    return "in"


def as_pipe(content):
    Path("pipe").unlink(missing_ok=True)
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[content], daemon=True).start()
    return "pipe"


def decoded(source):
    hdrg.decode_file(DECODER, source, "out.npy")
    return np.load("out.npy")


def matrix(source, dim=3):
    return scipy.sparse.csr_array(read_matrix(source, dim, "check_matrix", Inputs()) * 1).toarray()


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_holds_shots_and_matrices_in_a_file_or_a_pipe_packed_or_not(form):
    for pack in (bytes, gzip.compress, bz2.compress, lzma.compress):
        for place in (as_file, as_pipe):
            shots = decoded(place(pack(FORMATS[form](SYNDROMES))))
            np.testing.assert_array_equal(shots, DECODER.decode_batch(SYNDROMES))
            np.testing.assert_array_equal(matrix(place(pack(FORMATS[form](H)))), H)


@pytest.mark.parametrize("form", FORMATS)
def test_files_on_end_are_read_whole_or_refused(form):
    source = as_file(FORMATS[form](SYNDROMES[:4]) + FORMATS[form](SYNDROMES[4:]))
    if form in ("npy", "big-endian", "csv", "digits"):
        np.testing.assert_array_equal(decoded(source), DECODER.decode_batch(SYNDROMES))
    else:
        with pytest.raises(ValueError, match=r"several|damaged"):
            decoded(source)


@pytest.mark.parametrize("form", FORMATS)
def test_a_packed_file_that_is_cut_short_is_refused(form):
    with pytest.raises(ValueError, match="truncated"):
        decoded(as_file(gzip.compress(FORMATS[form](SYNDROMES))[:-9]))


def test_shots_saved_one_by_one_are_all_read_and_stray_bytes_are_not_dropped():
    content = b"".join(saved(np.save, shot) for shot in SYNDROMES)
    np.testing.assert_array_equal(decoded(as_file(content)), DECODER.decode_batch(SYNDROMES))
    with pytest.raises(ValueError, match=f"from byte {len(content)} on"):
        decoded(as_file(content + b"0,1,2\n"))
    with pytest.raises(ValueError, match="several arrays"):
        matrix(as_file(content))


def test_a_first_row_of_digits_with_a_slip_is_no_title():
    rows = FORMATS["digits"](SYNDROMES)
    assert len(decoded(as_file(b"run 7 of 12\n" + rows))) == 6
    with pytest.raises(ValueError, match=r"line 1 has .* not all digits"):
        decoded(as_file(rows.replace(b"0", b"O", 1)))


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, "")
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"# model\nerror(0.1) D0 L0\ndetector(1, 2) D0\n",
        gzip.compress(b"R 0 1\nTICK\nM 0\nDETECTOR rec[-1]\n"),
        gzip.compress(gzip.compress(FORMATS["csv"](H))),
        b"\x00\x12\x00\x80\x01\x00",
        b"[[1, 0], [0, 1]]",
        pickle.dumps(H),
        b"PAR1\x15\x04",
        zipped("xl/workbook.xml"),
    ],
    ids=["model", "circuit", "packed twice", "bytes", "JSON", "pickle", "Parquet", "Excel"],
)
def test_for_a_format_that_is_not_read_the_error_lists_those_that_are(content):
    for read in (decoded, matrix):
        with pytest.raises(ValueError, match="Arrays can be a text table"):
            read(as_file(content))


def test_a_plain_file_with_a_packed_name_is_read_by_its_content():
    Path("H.csv.gz").write_bytes(FORMATS["csv"](H))
    np.testing.assert_array_equal(matrix("H.csv.gz"), H)


def test_a_packed_file_with_a_damaged_middle_is_refused():
    content = bytearray(gzip.compress(FORMATS["csv"](H)))
    content[12:30] = bytes(range(230, 248))
    with pytest.raises(ValueError, match="damaged"):
        matrix(as_file(content))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_packed_parts_are_all_read_and_a_damaged_later_one_is_refused(pack):
    first, second = (pack(FORMATS["csv"](rows)) for rows in (SYNDROMES[:4], SYNDROMES[4:]))
    np.testing.assert_array_equal(decoded(as_file(first + second)), DECODER.decode_batch(SYNDROMES))
    for rest in (b"X" + second[1:], FORMATS["csv"](SYNDROMES[4:])):
        with pytest.raises(ValueError, match="damaged"):
            decoded(as_file(first + rest))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-32-le", "utf-32-be"])
def test_no_row_of_digits_is_lost_to_an_encoding(encoding):
    content = FORMATS["digits"](SYNDROMES).decode().encode(encoding)
    stray = b"# caf\xe9\n" if encoding == "utf-8-sig" else b""
    np.testing.assert_array_equal(
        decoded(as_file(content + stray)), DECODER.decode_batch(SYNDROMES)
    )


@pytest.mark.parametrize("cell", [b"#DIV/0!", b"#REF!", b"#VALUE!", b"#NAME?"])
def test_a_first_row_of_a_spreadsheets_errors_is_no_header(cell):
    with pytest.raises(ValueError, match="line 1 has '#"):
        decoded(as_file(b",".join([cell] * 12) + b"\n" + FORMATS["csv"](SYNDROMES)))


def alist(array, padded, order=None):
    def lists(rows):
        widest = max(np.count_nonzero(rows, axis=1))
        for row in rows:
            places = [[i + 1, row[i]][: 1 + bool(order)] for i in np.flatnonzero(row)]
            padding = [0] * (widest - len(places)) * (1 + bool(order)) * padded
            yield [*np.ravel(places).astype(int), *padding]

    weights = [np.count_nonzero(array, axis=axis) for axis in (0, 1)]
    sizes = [*array.shape[::-1], *([order] if order else [])]
    lines = [sizes, map(max, weights), *weights, *lists(array.T), *lists(array)]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines).encode()


@given(st.integers(1, 6), st.integers(1, 6), st.booleans(), st.sampled_from([None, 5]))
def test_an_alist_gives_its_matrix(rows, columns, padded, order):
    array = np.random.default_rng(7 * rows + columns).integers(order or 2, size=(rows, columns))
    array[0, 0] = 1
    np.testing.assert_array_equal(matrix(as_file(alist(array, padded, order)), 5), array)


def test_an_alist_that_is_not_sound_is_refused():
    sound = alist(np.array([[1, 1, 0], [0, 1, 1]]), True)
    for content, word in [(sound[:-2], "entries"), (sound[:-4] + b"1 3\n", "disagree")]:
        with pytest.raises(ValueError, match=word):
            matrix(as_file(content))
    with pytest.raises(ValueError, match=r"GF\(4\)"):
        matrix(as_file(alist(H, True, 4)))


@pytest.mark.parametrize("columns", [None, [f"q{i}" for i in range(25)]])
@pytest.mark.parametrize("index", [range(12), range(1, 13), [f"Z{i}" for i in range(12)]])
def test_a_named_index_is_no_fault(columns, index):
    frame = pandas.DataFrame(H, pandas.Index(index, name="check"), columns)
    np.testing.assert_array_equal(matrix(as_file(frame.to_csv().encode())), H)


def test_a_first_column_that_does_not_count_is_a_fault_whatever_its_name():
    assert matrix(as_file(b"edge,q0,q1\n1,1,0\n0,1,1\n")).tolist() == [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize("name", ["a:b.npz", "code.mat", "code.h5"])
def test_the_advice_on_choosing_an_array_can_be_followed(name, cli):
    arrays = {"H": H, "Z": CODE.logicals.toarray()}
    if name == "code.h5":
        with h5py.File(name, "w") as file:
            file.update(arrays)
    else:
        scipy.io.savemat(name, arrays) if name == "code.mat" else np.savez(name, **arrays)
    line = "run --dim 3 --L 4 --p 0.1 --max-shots 9 --workers 1 --check-matrix {} --logicals {}"
    assert f"as in {name}:H" in cli(line.format(name, name))[2]
    np.testing.assert_array_equal(matrix(f"{name}:Z"), arrays["Z"])


def join(parts, rows=6):
    os.makedirs("jobs", exist_ok=True)
    layout = h5py.VirtualLayout((rows, 12), SYNDROMES.dtype)
    for i in range(parts):
        with h5py.File(f"jobs/{i}.h5", "w") as file:
            file["part"] = SYNDROMES[3 * i : 3 * i + 3]
        layout[3 * i : 3 * i + 3] = h5py.VirtualSource(f"{i}.h5", "part", (3, 12))
    with h5py.File("jobs/all.h5", "w") as file:
        file.create_virtual_dataset("all", layout)
    with h5py.File("link.h5", "w") as file:
        file["shots"] = h5py.ExternalLink("jobs/all.h5", "all")


def test_links_and_virtual_datasets_are_followed_and_a_missing_part_is_never_zeros():
    join(2)
    for source in ("jobs/all.h5", "link.h5", "link.h5:/shots"):
        np.testing.assert_array_equal(decoded(source), DECODER.decode_batch(SYNDROMES))
    os.remove("jobs/1.h5")
    with pytest.raises(ValueError, match=r"needs part in 1\.h5, which is missing"):
        decoded("link.h5")
    os.remove("jobs/all.h5")
    with pytest.raises(ValueError, match=r"needs all in jobs/all\.h5"):
        decoded("link.h5")
    join(1)
    with pytest.raises(ValueError, match="cover 36 of its 72"):
        decoded("link.h5")


@pytest.mark.parametrize("options", [{"mode": "a"}, {"locking": False}, {"locking": True}])
def test_a_part_that_is_open_elsewhere_is_read_or_refused(options):
    join(2)
    with h5py.File("jobs/1.h5", **options):
        try:
            np.testing.assert_array_equal(decoded("jobs/all.h5"), DECODER.decode_batch(SYNDROMES))
        except ValueError as error:
            assert "locking" in options and "Close it wherever it is open" in str(error)


def test_a_file_that_this_process_has_open_is_read():
    with h5py.File("open.h5", "w") as file:
        file["syndromes"] = SYNDROMES
        file.flush()
        assert len(decoded("open.h5")) == 6


@pytest.mark.parametrize("start", ["", "%%MatrixMarket matrix coordinate integer general\n"])
def test_a_text_matrix_past_the_limit_is_refused_before_it_is_parsed(start, cli, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.text._LONGEST_HELD", 1000)
    Path("H.txt").write_text(start + "1 1 x\n" * 1000)
    assert "past the limit of 1000" in cli("decode --dim 2 --p 0.1 --check-matrix H.txt")[2]
