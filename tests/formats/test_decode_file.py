import os
import subprocess
import sys

import h5py
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg

CODE = hdrg.ToricCode(3, 3)
DECODER = hdrg.Decoder(CODE, p=0.1)
SYNDROMES = hdrg.sample(CODE, 0.2, 5, seed=1)[1]
EXPECTED = DECODER.decode_batch(SYNDROMES)
NAMES = [f"check {i}" for i in range(9)]
FRAME = pandas.DataFrame(SYNDROMES)


def table(separator=",", cell="{}", rows=SYNDROMES):
    return "".join(separator.join(cell.format(value) for value in row) + "\n" for row in rows)


def decoded(folder, content, decoder=DECODER, **options):
    (folder / "in").write_bytes(content.encode() if isinstance(content, str) else content)
    hdrg.decode_file(decoder, folder / "in", folder / "out.npy", **options)
    return np.load(folder / "out.npy")


TEXTS = {
    "commas": table(),
    "padded": table(" , ", " {}"),
    "semicolons": table(";"),
    "tabs": table("\t"),
    "spaces": table("  "),
    "quotes": table(",", '"{}"'),
    "quotes and spaces": table(" ", '"{}"'),
    "rows in one cell": "".join(f'"{line}"\n' for line in table().split()),
    "savetxt": "# made by numpy\n" + table(" ", "{:.18e}"),
    "three decimals": table(",", "{:.3f}"),
    "decimal commas": table(";", "{},0"),
    "negative": table(rows=np.where(SYNDROMES == 2, -1, SYNDROMES)),
    "true minus": table(rows=np.where(SYNDROMES == 2, -1, SYNDROMES)).replace("-", "\u2212"),
    "trailing separators": table().replace("\n", ",\n"),
    "blank rows and comments": "\n"
    + table().replace("\n", " # fine\n\n,,,\n# note\n####\n#1,2\n% more\n"),
    "no last line end": table().strip(),
    "header": ",".join(NAMES) + "\n" + table(),
    "titles": "sep=;\nRun 7 of 2026, Zürich;;;\n2026-01-05\n\n"
    + ";".join(NAMES)
    + "\n"
    + table(";"),
    "pandas": FRAME.to_csv(),
    "pandas, no index": FRAME.to_csv(index=False),
    "pandas, no header": FRAME.to_csv(header=False),
    "pandas, spaces": FRAME.to_csv(sep=" "),
    "pandas, tabs": FRAME.to_csv(sep="\t"),
    "pandas, names": FRAME.set_axis(NAMES, axis=1).set_axis([9, 4, 7, 7, 1]).to_csv(),
    "pandas, named index": FRAME.rename_axis("trial").to_csv(),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it_gives_the_clean_result(name, tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        for line_end in ("\n", "\r\n", "\r"):
            content = TEXTS[name].replace("\n", line_end).encode(encoding)
            np.testing.assert_array_equal(decoded(tmp_path, content), EXPECTED)


GOOD = "1,2,0,0,0,0,0,0,0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "\n1,2,0\n", "line 3 has 3 values, but a row needs 9"),
        ("1,2,0\n" + GOOD, "line 1 has 3 values"),
        (GOOD + "0.5" + GOOD[1:], "line 2 has 0.5 at check 0"),
        (GOOD + "2" + GOOD[1:], "line 2 has total charge 1"),
        (GOOD + "4" + GOOD[1:], "line 2 has 4 at check 0"),
        ("l" + GOOD[1:] + GOOD, "line 1 has 'l' in column 1"),
        ("1,,2,0,0,0,0,0,0\n", "line 1 has nothing in column 2"),
        (",".join(["nan"] * 9) + "\n" + GOOD, "line 1 has nan"),
        (GOOD + "1_0" + GOOD[1:], "line 2 has '1_0'"),
        (GOOD + "total\n", "line 2 has 1 values"),
        ("0," + GOOD + "0," + GOOD, "line 2 has one value more"),
        ("0," + GOOD, "line 1 has one value more"),
        (GOOD + "#DIV/0!" + GOOD[1:], "line 2 has '#DIV/0!'"),
        ("#N/A" + GOOD[1:] + GOOD, "line 1 has '#N/A'"),
        (GOOD + "###" + GOOD[1:], "line 2 has '###'"),
        (",".join(NAMES[::-1]) + "\n" + GOOD, "line 1 has the column check 8 before check 7"),
        ("just words\n", "no rows of numbers"),
        ("", "no rows of numbers"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        decoded(tmp_path, text)
    assert os.listdir(tmp_path) == ["in"]


def test_what_can_be_read_in_two_ways_is_refused(tmp_path):
    decoder = hdrg.Decoder(hdrg.PlanarCode(2, 7919), p=0.1)
    with pytest.raises(ValueError, match="header or data"):
        decoded(tmp_path, "0,1\n5,6\n", decoder)
    assert [len(decoded(tmp_path, "0,1\n5,6\n", decoder, header=h)) for h in (True, False)] == [
        1,
        2,
    ]
    with pytest.raises(ValueError, match="decimals or for thousands"):
        decoded(tmp_path, "1.000;0\n", decoder)


PIECES = st.sampled_from([*"0012-,,;\t \n\n\r\"'#.e|\0\ufeff²", GOOD, "1e999", "nan", "shot"])


@settings(max_examples=500)
@given(
    st.lists(PIECES, max_size=40).map("".join).map(str.encode) | st.binary(max_size=60),
    st.sampled_from([b"", b"", b"", b"\xff\xfe", b"\x93NUMPY\1\0", b"PK\3\4", b"\x89HDF"]),
)
def test_no_input_crashes_the_reader(tmp_path_factory, content, start):
    try:
        corrections = decoded(tmp_path_factory.getbasetemp(), start + content)
    except ValueError as error:
        assert str(error).startswith(str(tmp_path_factory.getbasetemp() / "in"))
    else:
        assert corrections.shape[1] == 18 and len(corrections) > 0


def save_hdf5(stream, array):
    with h5py.File(stream, "w") as file:
        file["run/data"] = array


@pytest.mark.parametrize(
    "save",
    [
        np.save,
        lambda stream, array: np.save(stream, np.asfortranarray(array.reshape(5, 3, 3), ">f8")),
        lambda stream, array: np.savez_compressed(stream, errors=[1], syndromes=array),
        save_hdf5,
    ],
)
def test_binary_files_are_known_by_their_content_and_checked_for_damage(save, tmp_path):
    with open(tmp_path / "saved", "w+b") as stream:
        save(stream, SYNDROMES)
    content = (tmp_path / "saved").read_bytes()
    np.testing.assert_array_equal(decoded(tmp_path, content), EXPECTED)
    with pytest.raises(ValueError, match="truncated or damaged"):
        decoded(tmp_path, content[:-9])


READERS = {
    "csv": lambda path: np.loadtxt(path, delimiter=","),
    "txt": np.loadtxt,
    "npz": lambda path: np.load(path)["logical_values"],
    "h5": lambda path: h5py.File(path)["logical_values"][()],
}


@pytest.mark.parametrize("suffix", READERS)
def test_raw_outcomes_over_many_batches_give_logical_values(suffix, tmp_path):
    code = hdrg.ToricCode(3, 3, 3)
    decoder, (_, syndromes) = hdrg.Decoder(code, p=0.05), hdrg.sample(code, 0.05, 9000, seed=1)
    np.save(tmp_path / "raw.npy", syndromes.reshape(-1, 3, 9).cumsum(axis=1) % 3)
    assert (
        hdrg.decode_file(
            decoder, tmp_path / "raw.npy", tmp_path / f"out.{suffix}", raw=True, predict=True
        )
        == 9000
    )
    np.testing.assert_array_equal(
        READERS[suffix](tmp_path / f"out.{suffix}"), decoder.predict_batch(syndromes)
    )


def test_the_input_and_other_hdf5_files_are_never_overwritten(tmp_path):
    np.save(tmp_path / "in.npy", SYNDROMES)
    save_hdf5(tmp_path / "precious.h5", [1])
    for out, message in (("in.npy", "input too"), ("precious.h5", "did not write")):
        with pytest.raises(ValueError, match=message):
            hdrg.decode_file(DECODER, tmp_path / "in.npy", tmp_path / out)
    for _ in range(2):
        assert hdrg.decode_file(DECODER, tmp_path / "in.npy", tmp_path / "ours.h5") == 5


def test_a_pipe_gets_all_of_the_output_or_none(tmp_path):
    def piped(content):
        command = [
            sys.executable,
            "-m",
            "gpu_hdrg",
            "decode",
            "--dim",
            "3",
            "--L",
            "3",
            "--p",
            "0.1",
        ]
        done = subprocess.run(command, input=content, capture_output=True)
        return done.returncode, done.stdout.decode()

    np.save(tmp_path / "in.npy", SYNDROMES)
    assert piped((tmp_path / "in.npy").read_bytes()) == (0, table(rows=EXPECTED))
    assert piped((GOOD * 5000 + "1,2\n").encode()) == (2, "")


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_workers_take_several_reads_at_once_and_still_name_the_bad_row(suffix, tmp_path):
    syndromes = hdrg.sample(CODE, 0.2, 14_000, seed=2)[1]
    source, out = tmp_path / f"in.{suffix}", tmp_path / "out.npy"
    two = hdrg.Decoder(CODE, p=0.1, backend="cpu", workers=2)

    def decode(rows):
        np.save(source, rows) if suffix == "npy" else np.savetxt(source, rows, "%d", ",")
        return hdrg.decode_file(two, source, out)

    assert decode(syndromes) == 14_000
    assert np.array_equal(np.load(out), DECODER.decode_batch(syndromes))
    for row in (4095, 4096, 9000, 13_000):
        bad = syndromes.copy()
        bad[row, 0] = 7
        place = f"shot {row}" if suffix == "npy" else f"line {row + 1}"
        with pytest.raises(ValueError, match=f"{place} has 7"):
            decode(bad)
