import csv
import io
import json
import os
import pty
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import gpu_hdrg as hdrg
from gpu_hdrg.backends.gpus import gpus

RUN = "run --dim 3 --L 4 --p 0.1 --max-shots 10 --out a.h5"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --dim 3 --L 4 --p 12.3 --max-shots 9", ["12.3", "write 0.123"]),
        ("run --dim 3 --L 4 --p 12.3% --max-shots 9", ["12.3%", "Write 0.123"]),
        (f"{RUN} --p nan", ["nan", "Write numbers"]),
        (f"{RUN} --p -0.1", ["-0.1", "from 0 to 1"]),
        (f"{RUN} --p 0,1", ["0,1", "a point for decimals"]),
        (f"{RUN} --p 0.7", ["0.7", "lower"]),
        (f"{RUN} --p 0.2:0.1:0.01", ["0.2:0.1:0.01", "rising"]),
        (f"{RUN} --p 0:0.5:1e-12", ["10000", "coarser"]),
        (f"{RUN} --L 2:200:1 --dim 2:200:1", ["10000", "split"]),
        (f"{RUN} --L 9000", ["9000", "Lower L"]),
        (f"{RUN} --L 500 --rounds L", ["500", "Lower L"]),
        (f"{RUN} --L 4.5", ["4.5", "whole number"]),
        (f"{RUN} --dim 40000", ["40000", "32767"]),
        (f"{RUN} --max-shots 1e30", ["max_shots", "must be from 1"]),
        (f"{RUN} --workers 0", ["workers 0", "from 1"]),
        (f"{RUN} --batch-size 0", ["batch_size 0", "at least 1"]),
        (f"{RUN} --seed -1", ["seed -1", "from 0"]),
        (f"{RUN} --decoder mvm", ["'mvm'", "Did you mean 'mwm'"]),
        (f"{RUN} --decoder mwm:lamda=1", ["'lamda'", "Did you mean 'lam'"]),
        (f"{RUN} --erasure 0.4", ["--erasure", "Did you mean --p-erase?"]),
        (f"{RUN} --max-shot 5", ["--max-shot", "Did you mean --max-shots"]),
        (f"{RUN} --out missing/a.h5", ["missing", "Create it"]),
        (f"{RUN} --out .", ["folder", "file's name"]),
        (f"{RUN} --shard 0/2", ["0/2", "--seed"]),
        (f"{RUN} --shard 2/2 --seed 1", ["2/2", "count from 0"]),
        (f"{RUN} --model phi-lambda", ["dim is 3", "Use dim 6"]),
        (
            "run --model phi-lambda --L 4 --rounds L --p 0.1 --max-shots 9",
            ["noisy rounds", "one round"],
        ),
        pytest.param(
            f"{RUN} --backend cuda",
            ["needs a GPU", "backend cpu"],
            marks=pytest.mark.skipif(any(gpus().usable()), reason="has a GPU"),
        ),
        ("run --dim 3 --L 4 --p 0.1", ["max_shots is missing"]),
        ("run --dim 3 --L 4 --p 0 --max-errors 5", ["p 0", "max_shots"]),
        ("run --L 4 --p 0.1 --max-shots 9", ["dim is missing", "--dim 3"]),
        ("run missing.toml", ["missing.toml", "Check the path"]),
        (
            "percolation --kind subgrap --dim 3 --L 4 --p 0.1 --max-shots 9",
            ["Did you mean 'subgraph'"],
        ),
        ("show missing.h5", ["missing.h5", "Check the path"]),
        ("merge missing.h5 --out a.h5", ["missing.h5"]),
        ("plot missing.h5 --out a.jpg", [".jpg", ".png"]),
        ("decode --dim 3 --L 4 --in missing.csv", ["needs the error rate"]),
        ("bench --only speed", ["'speed'", "pymatching"]),
        ("", ["COMMAND", "--help"]),
    ],
)
def test_bad_input_exits_with_2_before_any_work(line, words, cli):
    code, output, errors = cli(line)
    assert (code, output, os.listdir()) == (2, "", [])
    assert errors.splitlines()[-1].startswith("error: ")
    assert all(word in errors for word in words), errors


def test_run_prints_intervals_and_an_upper_bound_where_nothing_failed(cli):
    code, output, errors = cli(
        "run --dim 3 --L 4 --p 0 0.3 --max-shots 1000 --seed 1 --out a.h5 --workers 1"
    )
    _, clean, noisy = output.splitlines()
    assert code == 0 and "< 0.00299" in clean and "[" in noisy
    assert errors.startswith("using the") and len(errors.splitlines()) == 1  # no bar in a pipe
    assert cli("show a.h5")[1] == output


def test_a_terminal_gets_a_bar_with_the_speed_and_the_time_left():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [sys.executable, "-m", "gpu_hdrg", *RUN.split()[:-2], "--workers", "1"]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert b"shots/s" in shown and b" left" in shown


def test_json_and_csv_hold_the_loaded_rows(cli, z3_file):
    rows = hdrg.load(z3_file)
    shown = json.loads(cli(f"show {z3_file} {z3_file} --format json")[1])
    assert shown == [{k: v for k, v in row.items() if k != "histograms"} for row in rows]
    labels = {"kind", "code", "model", "dim", "L", "rounds", "p", "p_measure", "decoder"}
    assert labels | {"shots", "errors", "seconds", "mean_iterations"} <= shown[0].keys()
    assert "wraps" in shown[-1] and "errors" not in shown[-1]
    table = list(csv.DictReader(io.StringIO(cli(f"show {z3_file} --format csv")[1])))
    assert [(float(r["p"]), int(r["errors"] or r["wraps"])) for r in table] == [
        (r["p"], r.get("errors", r.get("wraps"))) for r in rows
    ]


def test_the_real_sinter_reads_the_export_and_plots_it(cli, z3_file, here):
    import sinter

    hdrg.run(dim=3, L=6, p=0.1, max_shots=100, seed=2, out="more.h5", **here)
    for file, name in ((z3_file, "a.csv"), ("more.h5", "b.csv")):
        Path(name).write_text(cli(f"show {file} --format sinter")[1])
    theirs = sinter.read_stats_from_csv_files("a.csv", "b.csv")
    ours = hdrg.load(z3_file, "more.h5")
    assert sorted((s.shots, s.errors) for s in theirs) == sorted(
        (r["shots"], r.get("errors", r.get("wraps"))) for r in ours
    )
    command = [Path(sys.executable).with_name("sinter"), "plot", "--in", "a.csv", "--out", "a.png"]
    subprocess.run([*command, "--x_func", "m.p", "--group_func", "(decoder, m.L)"], check=True)
    assert Path("a.png").stat().st_size > 10_000


def test_threshold_fits_decoding_and_percolation(cli, z3_file):
    decoding, percolation = json.loads(cli(f"threshold {z3_file} --format json")[1])
    plain = decoding["plain"]
    assert 0.11 < plain["low"] < plain["p_c"] < plain["high"] < 0.14
    assert decoding["low"] < plain["p_c"] < decoding["high"] and 0.11 < decoding["p_c"] < 0.14
    assert percolation["kind"] == "subgraph" and 0.17 < percolation["p_c"] < 0.23
    assert "no threshold: there is only one size" in cli(f"threshold {z3_file} --min-L 16")[1]


def test_the_other_commands_reach_the_library(cli, z3_file):
    assert cli(f"plot {z3_file} --kind iterations --where p=0.12 --out a.svg")[0] == 0
    assert cli(f"replay {z3_file} --where L=6 p=0.09")[0] == 0
    assert cli(f"merge {z3_file} --out b.h5")[0] == 0
    assert sorted(os.listdir()) == ["a.svg", "b.h5", "replay.png"]
    assert "0.159462" in cli("hashing-bound --dim 3")[1]
    assert (
        json.loads(cli("useful-size --dim 3 --p 0.01 --seed 1 --workers 1 --format json")[1])[0][
            "L_star"
        ]
        == 3
    )
    code, output, _ = cli("doctor")
    assert code == 0 and "cleared its syndrome" in output


def test_decode_takes_a_check_matrix(cli):
    code = hdrg.PlanarCode(3, 5)
    scipy.io.mmwrite("H.mtx", code.check_matrix)
    _, syndromes = hdrg.sample(code, 0.2, 9, seed=1)
    np.savetxt("in.txt", syndromes)
    assert (
        cli("decode --check-matrix H.mtx --dim 5 --p 0.1 --decoder bp --in in.txt --out out.npy")[0]
        == 0
    )
    np.testing.assert_array_equal(np.load("out.npy") @ code.check_matrix.T % 5, syndromes)


@pytest.mark.parametrize(
    "arguments", [["-m", "gpu_hdrg", "--help"], ["-c", "from gpu_hdrg import *"]]
)
def test_help_and_import_load_no_heavy_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "gpu_hdrg" in loaded and not loaded & {"cupy", "matplotlib", "pymatching"}
