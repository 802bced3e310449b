"""`circuit=` goes through the ordinary sweep, searches, result file and fits."""

import json
import logging
import os
from functools import partial
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from gpu_hdrg.fit.families import families
from tests.reference.models import plain_model
from tests.reference.shots import counts

SMALL = {"L": 3, "p": 0.02, "max_shots": 500, "seed": 1}


def chain(L, p, dim=3):
    """A repetition code with perfect measurements, in the form of sdim's models."""
    edges = [{0: 1, L - 1: 1}, *({i: dim - 1, i + 1: 1} for i in range(L - 2)), {L - 2: dim - 1}]
    return plain_model(dim, L - 1, 1, [(p, [edge]) for edge in edges])


def test_the_built_in_circuit_counts_what_its_code_does_by_hand(here):
    settings = {"dim": 4, "rounds": 2, "basis": "X", "scale": {"measure": 2}}
    (row,) = hdrg.run(circuit="surface", **settings, **SMALL, **here)
    code = hdrg.SurfaceCircuit(3, p=0.02, **settings)
    errors, detectors = hdrg.sample(code, shots=500, seed=1)
    wrong = (errors @ code.logicals.T - hdrg.Decoder(code).predict_batch(detectors)) % 4
    assert row["errors"] == np.count_nonzero(wrong) > 0
    assert (row["name"], row["decoder"], row["rounds"]) == ("surface X measure*2", "bp", 2)
    assert row["rate_per_round_low"] < row["rate_per_round"] < row["rate_per_round_high"]


def test_flags_a_run_file_and_python_give_the_same_points(cli, here):
    flags = "--circuit surface --dim 3 --L 3 --p 0.02 --basis Z X --scale idle=0.5 measure=2"
    assert cli(f"run {flags} --max-shots 500 --seed 1 --out a.h5")[0] == 0
    with open("r.toml", "w") as file:
        file.write('circuit = "surface"\nbasis = ["Z", "X"]\nscale = { idle = 0.5, measure = 2 }')
    rows = hdrg.run("r.toml", dim=3, **SMALL, **here)
    assert counts(rows) == counts(hdrg.load("a.h5")) and len(families(rows)) == 2


@pytest.mark.parametrize("settings", [{"circuit": "surface", "dim": 3}, {"circuit": chain}])
def test_a_file_keeps_no_model_and_still_tops_up_and_merges(settings, here, tmp_path):
    out = tmp_path / "a.h5"
    hdrg.run(**settings, **SMALL | {"max_shots": 200}, out=out, **here)
    rows = hdrg.run(**settings, **SMALL, out=out, **here)
    assert counts(rows) == counts(hdrg.run(**settings, **SMALL, **here))
    assert counts(hdrg.merge(out, out=tmp_path / "b.h5")) == counts(rows)
    with h5py.File(out) as file:
        assert not list(file["codes"])


def test_a_function_may_return_a_circuit_a_model_or_a_code(here):
    makers = [
        rotated_memory,
        lambda L, p: rotated_memory(L, p).detector_error_model(),
        lambda L, p: hdrg.SurfaceCircuit(L, 2, p, rounds=4),
    ]
    rows = hdrg.run(circuit=makers, name=["a", "b", "c"], **SMALL, **here)
    assert [row["rounds"] for row in rows] == [None, None, 4]
    assert all(0.1 < row["rate"] < 0.3 and row["dim"] == 2 for row in rows)
    (row,) = hdrg.run(circuit=rotated_memory, rounds="L", **SMALL, **here)
    assert (row["name"], row["rounds"]) == ("rotated_memory", 3)
    rows = hdrg.run(circuit="surface", dim=2, rounds=[2, "2L"], **SMALL, **here)
    assert [row["rounds"] for row in rows] == [2, 6]


def test_a_changed_function_is_a_family_of_its_own(here, tmp_path, caplog):
    def noisier(factor):
        return lambda L, p: chain(L, factor * p)

    out = tmp_path / "a.h5"
    hdrg.run(circuit=noisier(1), name="mine", **SMALL, out=out, **here)
    with caplog.at_level(logging.WARNING, "gpu_hdrg"):
        hdrg.run(circuit=noisier(2), name="mine", **SMALL | {"p": [0.02, 0.03]}, out=out, **here)
    assert "circuit mine starts new points" in caplog.text
    assert sorted(len(family.rows) for family in families(hdrg.load(out))) == [1, 2]


def test_a_change_that_its_code_does_not_show_is_not_pooled_either(here, tmp_path, monkeypatch):
    def hidden(L, p):
        return chain(L, p * float(os.getenv("FACTOR")))

    for seed in (1, 2):
        monkeypatch.setenv("FACTOR", str(seed))
        hdrg.run(circuit=hidden, **SMALL | {"seed": seed}, out=tmp_path / "a.h5", **here)
    assert [row["shots"] for row in hdrg.load(tmp_path / "a.h5")] == [500, 500]


@pytest.mark.parametrize(
    ("answer", "error", "words"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "division by zero"),
        (lambda: None, ValueError, "returned None"),
        (lambda: hdrg.ToricCode(3, 3), ValueError, "is a ToricCode"),
        (lambda: plain_model(3, 1, 0, [(0.1, [{0: 1}])]), ValueError, "no observables"),
    ],
)
def test_a_function_that_goes_wrong_names_its_point_and_loses_no_shot(
    answer, error, words, here, tmp_path
):
    def make(L, p):
        return chain(L, p) if p < 0.011 else answer()

    with pytest.raises(error, match=words) as raised:
        hdrg.find_threshold(circuit=make, precision=0.01, out=tmp_path / "a.h5", **here)
    assert "circuit make at L = 5, p = 0.0125" in str(raised.value)
    assert sum(row["shots"] for row in hdrg.load(tmp_path / "a.h5")) >= 4 * 256


def test_a_search_finds_the_threshold_of_a_function(here):
    def planar(L, p):
        code = hdrg.PlanarCode(L, 2)
        columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
        edges = [dict.fromkeys(np.flatnonzero(column).tolist(), 1) for column in columns]
        return plain_model(2, code.num_checks, 1, [(2 * p, [edge]) for edge in edges])

    settings = {"decoder": "mwpm", "p": 0.1, "precision": 0.02, "seed": 1}
    (fit,) = hdrg.find_threshold(circuit=planar, **settings, **here)
    assert fit["low"] < 0.103 < fit["high"] and fit["warnings"] == []


@pytest.mark.slow
def test_the_command_finds_the_threshold_of_the_qubit_surface_code(cli):
    line = "find-threshold --circuit surface --dim 2 --precision 0.0015 --seed 1 --format json"
    (fit,) = json.loads(cli(line)[1])
    assert fit["low"] < 0.0093 < fit["high"] <= fit["low"] + 0.003


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"circuit": "a.stim"}, "A file goes to dem"),
        ({"circuit": "surface"}, "dim is missing"),
        ({"circuit": "surface", "dim": 3, "code": "toric"}, "code 'toric' does not apply"),
        ({"circuit": "surface", "dim": 3, "p_measure": 0.1}, "p_measure 0.1 does not apply"),
        ({"circuit": "surface", "dim": 3, "name": "x"}, "named by its settings"),
        ({"circuit": "surface", "dim": 3, "L": [25, 201]}, "past the limit"),
        ({"circuit": chain, "rounds": [9, 15]}, "only labels"),
        ({"circuit": lambda L, p: SimpleNamespace(detector_error_model=None)}, "SimpleNamespace"),
        ({"circuit": chain, "dim": 3}, "told L and p alone"),
        ({"circuit": [chain, partial(chain)], "name": ["a", "a"]}, "two circuits are named a"),
        ({"circuit": rotated_memory(3, 0.01)}, "is not a function"),
        ({"circuit": lambda L, p: hdrg.SurfaceCircuit(L, 2, p), "rounds": 9}, "3 rounds, not 9"),
        ({"dim": 3, "scale": {"gate": 2}}, "anything but the circuit surface"),
        ({"dim": 3, "basis": "X"}, "anything but the circuit surface"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        hdrg.run(**SMALL | settings, out=tmp_path / "a.h5")
    assert not os.listdir(tmp_path)
