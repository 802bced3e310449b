"""Stim's shot files, as Stim itself writes and reads them."""

import gzip
import io
import re
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from tests.reference.models import outcomes, surface_code

FORMATS = ["01", "b8", "dets"]


def independent(detectors, observables):
    """Any syndrome is possible, and observable k follows a detector."""
    lines = [f"error(0.2) D{i}" for i in range(detectors)]
    lines += [f"error(0.3) D{k % detectors} L{k}" for k in range(observables)]
    return stim.DetectorErrorModel("\n".join(lines))


def write(path, kind, detectors=None, observables=None):
    parts = {"num_detectors": detectors, "num_observables": observables}
    parts = {name: rows for name, rows in parts.items() if rows is not None}
    counts = {name: rows.shape[1] for name, rows in parts.items()}
    stim.write_shot_data_file(
        data=np.hstack(list(parts.values())), path=str(path), format=kind, **counts
    )
    return path


@pytest.fixture
def memory(cli):
    """A model's file, with its detectors, observables and predictions."""
    model = rotated_memory(3, 0.02).detector_error_model(decompose_errors=True)
    model.to_file("c.dem")
    detectors, observables, _ = model.compile_sampler(seed=1).sample(300)
    code = hdrg.Code.from_detector_error_model(model)
    return detectors, observables, hdrg.Decoder(code).predict_batch(detectors)


@settings(max_examples=150)
@given(
    st.sampled_from([1, 2, 7, 8, 9, 16, 23]),
    st.sampled_from([1, 2, 8, 9]),
    st.integers(1, 9),
    st.sampled_from(FORMATS),
    st.sampled_from(FORMATS),
    st.sampled_from(["none", "appended", "file"]),
)
def test_any_widths_go_in_and_out_and_failures_are_counted(
    tmp_path_factory, n, m, shots, kind, out_kind, truth
):
    folder, model = tmp_path_factory.getbasetemp(), independent(n, m)
    detectors, observables, _ = model.compile_sampler(seed=shots).sample(shots)
    decoder = hdrg.Decoder(hdrg.Code.from_detector_error_model(model))
    source = write(
        folder / f"in.{kind}", kind, detectors, observables if truth == "appended" else None
    )
    side = (
        write(folder / f"obs.{out_kind}", out_kind, None, observables) if truth == "file" else None
    )
    out = folder / f"out.{out_kind}"
    options = {"observables": side, "appended_observables": truth == "appended", "shots": shots}
    predicts_a_flip = decoder.predict_batch(detectors).any()
    if (kind, truth) == ("dets", "appended") and predicts_a_flip and not observables.any():
        options |= {"observables": write(folder / "obs.01", "01", None, observables)}
        options |= {"appended_observables": False}
    count = hdrg.decode_file(decoder, source, out, predict=True, **options)
    found = stim.read_shot_data_file(path=str(out), format=out_kind, num_observables=m)
    np.testing.assert_equal(found, decoder.predict_batch(detectors))
    assert count == shots
    assert count.failures == (None if truth == "none" else (found != observables).any(axis=1).sum())


@settings(max_examples=100)
@given(
    st.sampled_from([1, 7, 64, 255, 256, 600]),
    st.sampled_from([1, 9]),
    st.sampled_from(["ptb64", "r8", "hits"]),
    st.sampled_from([0.001, 0.3]),
    st.booleans(),
)
def test_stims_other_formats_are_read_in_pieces(tmp_path_factory, n, m, kind, density, appended):
    folder, model = tmp_path_factory.getbasetemp(), independent(n, m)
    rows = np.random.default_rng(n).random((192, n + m)) < density
    rows[0, n] = True  # or a hits file could not show that it has observables
    detectors, observables = rows[:, :n], rows[:, n:]
    decoder = hdrg.Decoder(hdrg.Code.from_detector_error_model(model), "mwm")
    source = write(folder / f"in.{kind}", kind, detectors, observables if appended else None)
    side = None if appended else write(folder / f"obs.{kind}", kind, None, observables)
    options = {"observables": side, "appended_observables": appended, "predict": True}
    with mock.patch("gpu_hdrg.formats.stim_in.batch_size", lambda _: 50):
        count = hdrg.decode_file(decoder, source, folder / "out.npy", **options)
    np.testing.assert_equal(found := np.load(folder / "out.npy"), decoder.predict_batch(detectors))
    assert count.failures == (found != observables).any(axis=1).sum()


@pytest.mark.parametrize("kind", ["01", "ptb64", "r8", "hits"])
@pytest.mark.parametrize("shots", [256, 64 * 24])
def test_a_wider_shot_is_refused_until_the_user_says_what_follows(kind, shots, cli, memory):
    detectors, observables, _ = (np.resize(rows, (shots, rows.shape[1])) for rows in memory)
    write(f"a.{kind}", kind, detectors, observables)
    code, out, errors = cli(f"decode --dem c.dem --predict --in a.{kind}")
    assert (code, out) == (2, "") and "--appended-observables" in errors
    assert cli(f"decode --dem c.dem --predict --in a.{kind} --appended-observables")[0] == 0


@pytest.mark.parametrize("kind", ["b8", "01"])
def test_observables_of_raw_bytes_share_the_stated_format(kind, cli, memory):
    detectors, observables, predicted = memory
    write("shots.bin", "b8", detectors), write("truth.bin", kind, None, observables)
    line = "decode --dem c.dem --predict --in shots.bin --in-format b8 --no-appended-observables"
    errors = cli(f"{line} --observables truth.bin")[2]
    assert f"of which {(predicted != observables).sum()} failed" in errors


def test_observables_of_plus_and_minus_one_are_refused(cli, memory):
    np.save("in.npy", memory[0]), np.save("truth.npy", 1 - 2 * memory[1].astype(int))
    assert "+1 and -1" in cli("decode --dem c.dem --in in.npy --observables truth.npy")[2]


def test_a_line_far_longer_than_a_row_is_refused_before_it_is_split(cli):
    Path("a.csv.gz").write_bytes(gzip.compress(b"0," * (1 << 20)))
    errors = cli("decode --dim 3 --L 4 --p 0.1 --in a.csv.gz")[2]
    assert "line 1 is longer than the limit" in errors


def test_a_model_without_observables_is_told_to_get_one(cli):
    independent(3, 0).to_file("c.dem"), np.save("in.npy", [[0, 1, 0]])
    for line in ("decode --in in.npy --predict", "run --max-shots 9"):
        assert "Add one to its circuit" in cli(f"{line} --dem c.dem")[2]


@pytest.mark.parametrize("kind", ["dets", "hits"])
def test_failures_are_not_counted_against_observables_that_a_file_lacks(kind, cli, memory):
    write(f"a.{kind}", kind, memory[0])
    code, out, errors = cli(f"decode --dem c.dem --predict --in a.{kind} --appended-observables")
    assert (code, out) == (2, "") and "names no observable" in errors


def test_dets_shows_by_itself_that_its_observables_are_appended(cli, memory):
    detectors, observables, predicted = memory
    write("with", "dets", detectors, observables), write("without", "dets", detectors)
    code, out, errors = cli("decode --dem c.dem --predict --in with")
    assert (code, out.split()) == (0, [str(value) for value in predicted[:, 0]])
    assert f"300 shot(s), of which {(predicted != observables).sum()} failed" in errors
    _, same, errors = cli("decode --dem c.dem --predict --in without")
    assert same == out and errors.endswith("decoded 300 shot(s)\n")


@pytest.mark.parametrize("kind", FORMATS)
def test_whole_corrections_are_written_and_judged(kind, cli, memory):
    detectors, observables, predicted = memory
    write("in.b8", "b8", detectors), write("obs.01", "01", None, observables)
    errors = cli(f"decode --dem c.dem --in in.b8 --observables obs.01 --out x --out-format {kind}")[
        2
    ]
    matrix = hdrg.Code.from_detector_error_model("c.dem").check_matrix
    found = stim.read_shot_data_file(path="x", format=kind, num_measurements=matrix.shape[1])
    np.testing.assert_equal((matrix @ found.T).T % 2, detectors)
    assert f"of which {(predicted != observables).sum()} failed" in errors


def test_b8_comes_through_a_pipe_or_compressed_and_may_begin_with_any_bytes(
    cli, memory, monkeypatch
):
    line = "decode --dem c.dem --predict --no-appended-observables"
    for start in (b"\x1f\x8b\x08", b"\x80\x04\x00", b"PK\x03", b"\xff\xfe\x00"):
        data = start + b"\x04\x00\x00"
        rows = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").reshape(2, 24)
        np.save("rows.npy", rows)
        Path("a.b8").write_bytes(data), Path("a.b8.gz").write_bytes(gzip.compress(data))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        expected = cli(f"{line} --in rows.npy")
        assert expected[0] == 0
        for source in ("--in a.b8", "--in a.b8.gz", "--in-format b8"):
            assert cli(f"{line} {source}") == expected


@pytest.mark.parametrize(
    ("shots", "appended", "cut", "flags", "message"),
    [
        (300, False, 1, "", "899 bytes, which is no whole number of shots of 3 bytes"),
        (100, True, 0, "", "would fit shots of 25 bits. Give --appended-observables"),
        (300, True, 0, "", "fits shots with their observables appended, and more shots without"),
        (300, False, 0, "--appended-observables", "a bit set beyond the 25 of shot.*Leave out"),
        (300, False, 3, "--shots 300", "has 299 shots, not 300"),
    ],
)
def test_a_b8_file_of_the_wrong_length_is_never_read_as_other_shots(
    shots, appended, cut, flags, message, cli, memory
):
    detectors, observables, _ = memory
    path = write(Path("a.b8"), "b8", detectors[:shots], observables[:shots] if appended else None)
    path.write_bytes(path.read_bytes()[: -cut or None])
    code, out, errors = cli(f"decode --dem c.dem --predict --in a.b8 {flags}")
    assert (code, out) == (2, "")
    assert re.search(message, errors)


def test_observables_in_the_spare_bits_of_b8_are_noticed(cli):
    model = independent(5, 1)
    model.to_file("c.dem")
    write("a.b8", "b8", *model.compile_sampler(seed=1).sample(50)[:2])
    assert "Give --appended-observables" in cli("decode --dem c.dem --in a.b8")[2]


@pytest.mark.parametrize(
    ("name", "content", "flags", "message"),
    [
        ("a.dets", "shot D1\nshot D24\n", "", "line 2 has D24, but a shot has 24 detector"),
        ("a.dets", "shot\nshot L1\n", "", "line 2 has L1, but a shot has 1 observable"),
        ("a.dets", "shot L0\n", "--no-appended-observables", "line 1 has L0, but a shot has 0"),
        ("a.dets", "shot M3\n", "", "line 1 has 'M3'"),
        ("a.dets", "shot D1 D1\n", "", "line 1 names one target twice"),
        ("a.dets", "shot D1\nD2\n", "", "line 2 begins with 'D2'"),
        ("a.dets", "shot L0\n", "--observables one.01", "has its observables. Leave out one.01"),
        ("a.dets", "shot\nshot\n", "--observables one.01", "one.01 has no row for shot 1"),
        ("a.dets", "shot\n", "--observables a.dets --raw", "takes detectors, not outcomes"),
        ("a.01", "0" * 24 + "2\n", "--appended-observables", "line 1 has 2 for observable 0"),
        ("a.01", "0" * 25 + "\n" + "0" * 24, "--appended-observables", "line 2 has 24 digits"),
        ("a.b8", ("0" * 24 + "\n") * 3, "", "is text, and not in the format b8"),
        ("a.b8", "", "", "has no rows"),
        ("a.dets", "", "", "has no rows"),
        ("a.bin", "\x00\x12\x00", "", "or --in-format says so"),
        ("a.01", "0" * 24, "--p 0.1", "carries its own noise"),
        ("a.01", "0" * 24, "--L 3", "--L 3 comes with --dem"),
        ("a.01", "0" * 24, "--dim 3", "differs from the model's 2"),
        ("a.01", "0" * 24, "--in-format r9", "Choose from: 01, dets, b8"),
        ("a.01", "0" * 24, "--out c.dem --out-format 01", "c.dem is an input too"),
    ],
)
def test_a_bad_shot_file_or_flag_is_named(name, content, flags, message, cli, memory):
    Path(name).write_text(content), Path("one.01").write_text("1\n")
    code, out, errors = cli(f"decode --dem c.dem --predict --in {name} {flags}")
    assert (code, out) == (2, "") and message in errors


def test_qudits_count_their_failures_from_tables_and_refuse_bits(cli, tmp_path):
    code = surface_code(tmp_path, 3, 3, 0.02)
    rows = outcomes(code, 200)
    wrong = (hdrg.Decoder(code, "bp").predict_batch(rows[:, :-1]) != rows[:, -1:]).sum()
    np.save("both.npy", rows), np.save("detectors.npy", rows[:, :-1])
    np.savetxt("observables.csv", rows[:, -1:], "%d")
    line = "decode --dem model.qdem --decoder bp --predict --in"
    for rest in ("both.npy --appended-observables", "detectors.npy --observables observables.csv"):
        assert f"of which {wrong} failed" in cli(f"{line} {rest}")[2] and wrong > 5
    Path("a.b8").write_bytes(bytes(3))
    for rest in ("a.b8", "detectors.npy --out x.01"):
        assert "holds bits, but dim is 3" in cli(f"{line} {rest}")[2]


def test_a_table_may_head_its_columns_as_a_dets_file_begins(cli):
    Path("a.txt").write_text("shot D0 D1 D2 D3\n0 1 2 0 0\n1 0 0 0 0\n")
    assert "decoded 2 shot(s)" in cli("decode --dim 3 --L 2 --p 0.1 --in a.txt")[2]
