"""Reading .qdem and .dem text."""

import contextlib
import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from gpu_hdrg.codes.model import NO_LABELS
from gpu_hdrg.codes.model_reading import code_from_text
from gpu_hdrg.decoders.answers import answer
from gpu_hdrg.decoders.decoder import engines_of
from gpu_hdrg.problem.dem.qdem import parse_qdem
from gpu_hdrg.problem.dem.stim_model import from_stim
from tests.reference.models import from_text, models, qdem_lines

load = hdrg.Code.from_detector_error_model
HEADER = "DIMENSION 3\nDETECTORS 2\nOBSERVABLES 1\n"
QDEM = HEADER + 'DETECTOR D0 "a # b"\nERROR(0.1) D0=1 L0=2 | D0=2 D1=1 # N2\nERROR(1e-3) D1=-1\n'
DEM = "error(0.1) D0 L0 ^ D1\nrepeat 2 {\n  error[a tag](0.2) D0 D1\n  shift_detectors(0, 1) 1\n}\n"


@given(models(dims=(2, 3, 6, 7919), most_targets=9), st.data())
def test_the_parser_reads_every_number_whatever_the_spacing_comments_and_labels(model, data):
    noise = st.sampled_from(["", " ", "# ERROR(1) D0=1", 'DETECTOR D0 "\\" # | ERROR(1)"'])
    lines = []
    for line in qdem_lines(model):
        gap, bar = (
            data.draw(st.sampled_from([" ", "\t", "  "])),
            data.draw(st.sampled_from(["|", " | "])),
        )
        tail = data.draw(st.sampled_from(["", " ", "#", " # D1=1 | é"]))
        lines += [gap[1:] + line.replace(" | ", bar).replace(" ", gap) + tail, data.draw(noise)]
    read, _ = parse_qdem(lines)
    parts = read.parts.toarray()
    assert (read.dim, read.detectors) == (model.dimension, model.num_detectors)
    assert read.chances.tolist() == [m.probability for m in model.mechanisms]
    for i, mechanism in enumerate(model.mechanisms):
        expected = [
            [g.get(t, 0) % read.dim for t in range(parts.shape[1])]
            for g in mechanism.generators
            if g
        ]
        assert parts[read.starts[i] : read.starts[i + 1]].tolist() == expected
    assert code_from_text(io.BytesIO("\n".join(lines).encode()), "text", NO_LABELS) == load(model)


PIECES = [*"0123456789DL=|#()-+.e \n\t{}^[]\\é²٣", "ERROR(", "error(", "repeat 9", "9" * 30, "nan"]


@pytest.mark.parametrize("text", [QDEM, DEM], ids=["qdem", "dem"])
@pytest.mark.parametrize("examples", [400, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_damaged_file_is_refused_or_else_decodes_its_own_shots(text, examples):
    edit = st.tuples(st.integers(0, len(text)), st.integers(0, 3), st.sampled_from(["", *PIECES]))

    @settings(max_examples=examples)
    @given(st.lists(edit, min_size=1, max_size=3))
    def fuzz(edits):
        damaged = text
        for place, cut, piece in edits:
            damaged = damaged[:place] + piece + damaged[place + cut :]
        try:
            code = code_from_text(io.BytesIO(damaged.encode()), "file", NO_LABELS)
        except ValueError as error:
            assert type(error) is ValueError and str(error).startswith("file")
            assert str(error).endswith((".", "?"))
            return
        _, syndromes = hdrg.sample(code, shots=3, seed=1)
        corrections = answer(engines_of(hdrg.Decoder(code)), syndromes, False, str)
        assert not ((code.check_matrix @ corrections.T - syndromes.T) % code.dim).any()

    fuzz()


@given(st.binary(max_size=60) | st.text(max_size=60).map(str.encode))
def test_any_bytes_give_a_code_or_a_plain_error(tmp_path_factory, content):
    with contextlib.suppress(ValueError):
        code = from_text(HEADER.encode() + content, tmp_path_factory.getbasetemp())
        assert code.check_matrix.shape[0] == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "ERROR(0.1) D2=1", "line 4: D2=1 is out of range, as DETECTORS is 2"),
        (HEADER + "\nERROR(0.1) D0", "line 5: 'D0' is no target"),
        (HEADER + "ERROR(0.1) D0=1 ^ D1=1", r"line 4: '\^' is no target"),
        (HEADER + "ERROR(0.1) D0=1.5", "line 4: 'D0=1.5' is no target"),
        (HEADER + "ERROR(1.5) D0=1", "line 4: the chance 1.5 is not a probability"),
        (HEADER + "ERROR(-0.1) D0=1", "line 4: the chance -0.1 is not a probability"),
        (HEADER + "ERROR(nan) D0=1", "line 4: .* is no line of a .qdem file"),
        (HEADER + "ERROR(0.1", "line 4: .* is no line of a .qdem file"),
        (HEADER + 'DETECTOR L0 "x"', "line 4: .* is no label"),
        (HEADER * 2, "line 4: DIMENSION is given twice"),
        ("# c\nDETECTORS 2", "line 2: .* comes before DIMENSION"),
        ("DIMENSION 1000003", "line 1: DIMENSION 1000003 is out of range"),
        ("DIMENSION 3\nDETECTORS 99999999999", "line 2: DETECTORS 99999999999 is out of range"),
        (HEADER + "ERROR(0.1) " + "D0=1|" * 65, "line 4: .* 65 generators in one mechanism"),
        ("DIMENSION 3", "no detectors"),
        ("", "no DIMENSION line"),
        (DEM + "error(0.1) X3", "line 6: Stim cannot read 'error.0.1. X3'"),
        (DEM.replace("(0.2)", "(1.2)"), "line 3: Stim cannot read"),
        (DEM.replace("tag]", "tag"), "line 3: Stim cannot read"),
        (DEM.replace("repeat 2", "repeat x"), "line 2: Stim cannot read"),
        (DEM + "error(0.1) é", "line 6: Stim cannot read"),
        (DEM + "}", "line 6: this } closes no"),
        (DEM.replace("}", ""), "line 2: this block has no closing"),
        ("repeat 1 {\n" * 100_000, "line 33: blocks nest"),
        ("R 0\nMEASURE 0", "Stim cannot read the circuit.*MEASURE"),
        ("R 0\nH 0\nM 0\nDETECTOR rec[-1]", "Stim cannot make the circuit's model"),
        ("M 0\nREPEAT 99999999999 {\nDETECTOR rec[-1]\n}", "detectors, past the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_error_names_its_line(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        from_text(text, tmp_path, "model.txt")


@pytest.mark.parametrize("text", [QDEM, DEM], ids=["qdem", "dem"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_the_same_model(text, encoding, tmp_path):
    saved = text.replace("\n", "\r\n").encode(encoding)
    assert from_text(saved, tmp_path, "a") == from_text(text, tmp_path, "b")


def blocks(depth=2):
    targets = st.lists(st.sampled_from(["D0", "D1", "D3", "L0", "L2"]), min_size=1, max_size=3)
    error = st.lists(targets.map(" ".join), min_size=1, max_size=3).map(" ^ ".join)
    line = error.map("error[t{](0.125) ".__add__) | st.sampled_from(
        ["shift_detectors 2", "shift_detectors(1) 0", "detector(1) D5", "logical_observable L3"]
    )
    if depth:
        line |= st.builds("repeat {} {{\n{}\n}}".format, st.integers(1, 3), blocks(depth - 1))
    return st.lists(line, max_size=4).map("\n".join)


@given(blocks())
def test_blocks_unroll_as_stim_unrolls_them(text):
    model = stim.DetectorErrorModel(text + "\ndetector D0")
    read, _ = from_stim(model)
    errors = [item for item in model.flattened() if item.type == "error"]
    expected = np.zeros((len(errors), model.num_detectors + model.num_observables), int)
    for row, error in zip(expected, errors, strict=True):
        for target in error.targets_copy():
            if not target.is_separator():
                row[target.val + model.num_detectors * target.is_logical_observable_id()] += 1
    parts = read.parts.toarray()
    assert (read.detectors, read.observables) == (model.num_detectors, model.num_observables)
    assert len(read.chances) == len(errors)
    for i, row in enumerate(expected):
        assert not ((parts[read.starts[i] : read.starts[i + 1]].sum(axis=0) - row) % 2).any()


@pytest.mark.parametrize(
    ("text", "noun"),
    [
        ("repeat 1000000000000 {\nerror(0.1) D0\nshift_detectors 1\n}", "detectors"),
        ("repeat 1000000000000 {\nerror(0.1) D0\n}", "targets"),
        ("detector D0\nrepeat 1000000000000 {\nerror(0.1)\n}", "targets"),
        # Stim's own counts wrap round to 0 here.
        ("repeat 4294967296 {\n" * 2 + "error(0.1) D0\nshift_detectors 1\n}\n}", "detectors"),
        ("error(0.1) D0 L4000000000", "observables"),
        ("shift_detectors 1000000000000000000\nerror(0.1) D0", "detectors"),
    ],
)
def test_a_model_past_a_limit_is_refused_before_it_is_unrolled(text, noun, tmp_path):
    for read in (
        lambda: from_text(text, tmp_path, "a.dem"),
        lambda: load(stim.DetectorErrorModel(text)),
    ):
        with pytest.raises(ValueError, match=f"{noun}.*past the limit"):
            read()


def test_a_huge_repeat_of_nothing_costs_nothing():
    text = "error(0.1) D0\nrepeat 1000000000000000000 {\nshift_detectors 99\n}\nerror(0.1) L0"
    assert load(stim.DetectorErrorModel(text)).check_matrix.shape == (1, 2)


def test_an_object_its_file_and_its_flattened_form_are_one_code(tmp_path):
    model = rotated_memory(5, 0.01).detector_error_model(decompose_errors=True)
    model = stim.DetectorErrorModel(DEM) + model
    model.to_file(tmp_path / "a.dem")
    assert load(model) == load(model.flattened()) == load(str(tmp_path / "a.dem"))


def test_a_qdem_file_needs_no_stim_and_a_dem_file_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stim", None)
    monkeypatch.setitem(sys.modules, "sdim", None)
    assert from_text(QDEM, tmp_path).dim == 3
    with pytest.raises(ValueError, match=r"gpu-hdrg\[stim\]"):
        from_text(DEM, tmp_path, "a.dem")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SimpleNamespace(dimension=3, instructions=[], num_logicals=1), "sdim's legacy one"),
        (np.eye(2), "is a ndarray"),
        (QDEM, "is text"),
        ("missing.qdem", "cannot read missing.qdem"),
    ],
    ids=lambda value: "",
)
def test_what_is_no_model_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        load(model)


def test_a_stim_circuit_is_taken_for_its_model(tmp_path):
    circuit = rotated_memory(3, 0.01)
    expected = load(circuit.detector_error_model(decompose_errors=True))
    assert load(circuit) == expected
    assert from_text(str(circuit), tmp_path, "a.stim") == expected
    assert from_text(str(circuit), tmp_path, "unnamed") == expected


@pytest.mark.parametrize("line", ["error(0.1) D0 D1\n", "ERROR(0.1) D0=1 D1=1\n"])
def test_a_model_past_the_limit_is_refused_before_the_rest_is_read(line, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.codes.model_reading.MAX_TARGETS", 1000)
    stream = io.BytesIO(line.encode() * 500_000)
    stream.close = lambda: None
    with pytest.raises(ValueError, match="past the limit of 1000 targets"):
        code_from_text(stream, "file", NO_LABELS)
    assert stream.tell() < len(stream.getvalue()) / 4
