import functools
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.shots import counts

SMALL = {"L": [3, 7], "p": 0.4, "seed": 1, "max_shots": 1000}


def majority(L, p, shots, rng):
    """A repetition code, whose threshold is a half."""
    return rng.binomial(L | 1, p, shots) > L // 2


def test_its_rates_are_the_functions_own(here):
    rows = hdrg.run(
        experiment=majority, L=[3, 9], p="0.2:0.4:0.1", max_shots=20_000, seed=1, **here
    )
    assert [(row["name"], row["L"], row["p"]) for row in rows] == [
        ("majority", L, p) for L in (3, 9) for p in (0.2, 0.3, 0.4)
    ]
    for row in rows:
        exact = scipy.stats.binom.sf(row["L"] // 2, row["L"], row["p"])
        assert scipy.stats.binomtest(row["errors"], 20_000, exact).pvalue > 1e-4


def test_each_block_point_and_seed_has_a_generator_of_its_own(here):
    seen = []

    class Recording(ThreadPoolExecutor):
        def submit(self, function, backend, task):
            future = super().submit(function, backend, task)
            seen.extend(segment.tally.failures for segment in future.result().segments)
            return future

    with Recording(1) as executor:
        for seed in (1, 2):
            sweep = {"L": [1, 2], "p": [0.1, 0.2], "max_shots": 1024, "seed": seed}
            coin = lambda L, p, shots, rng: rng.random(shots) < 0.5  # noqa: E731
            hdrg.run(experiment=coin, **sweep, **here | {"executor": executor})
    assert len({tuple(shot % 256 for shot in failures) for failures in seen}) == len(seen) == 32


@settings(max_examples=15)
@given(st.integers(1, 9000), st.integers(1, 9000), st.integers(1, 5), st.integers(1, 3))
def test_counts_depend_on_the_seed_alone(tmp_path_factory, first, shots, shards, workers):
    folder, sweep = tmp_path_factory.mktemp("shards"), SMALL | {"experiment": majority}
    files = [folder / f"{i}.h5" for i in range(shards)]
    with ThreadPoolExecutor(workers) as executor:
        sweep |= {"executor": executor, "workers": workers}
        for i, file in enumerate(files):
            for limit in (min(first, shots), shots):
                hdrg.run(**sweep | {"max_shots": limit}, shard=(i, shards), out=file, batch_size=7)
        whole = hdrg.run(**sweep | {"max_shots": shots, "workers": 1})
    assert counts(hdrg.load(files)) == counts(whole)


def test_worker_processes_and_a_limit_on_errors_give_the_same(here):
    def local(L, p, shots, rng):
        return rng.random(shots) < p / L

    sweep = {"experiment": local, "L": [3, 70], "p": 0.1, "max_errors": 50, "seed": 1}
    rows = hdrg.run(**sweep, workers=2)
    assert counts(rows) == counts(hdrg.run(**sweep, **here))
    assert all(row["errors"] >= 50 and row["shots"] % 256 == 0 for row in rows)


NOTEBOOK = """
import dataclasses, functools, json
import numpy as np
import gpu_hdrg as hdrg

@dataclasses.dataclass
class Lattice:
    code: object

@functools.cache
def lattice(L):
    return Lattice(hdrg.ToricCode(L, DIM))

class Mine(Exception):
    pass

def failures(L, p, shots, rng):
    if p > 0.5:
        raise Mine("too noisy")
    code = lattice(L).code
    errors = (rng.random((shots, 2 * L * L)) < p) * rng.integers(1, DIM, (shots, 2 * L * L))
    guess = hdrg.Decoder(code, p=p).predict_batch(errors @ code.check_matrix.T % DIM)
    return (guess != errors @ code.logicals.T % DIM).any(axis=1)

DIM = 3
try:
    hdrg.run(experiment=failures, L=6, p=[0.1, 0.6], max_shots=256, workers=2, out="a.h5")
except Mine as error:
    print(json.dumps([str(error), hdrg.load("a.h5")[0]["rate"]]))
"""


def test_a_function_of_a_notebook_takes_its_helpers_to_the_workers(tmp_path):
    done = subprocess.run(
        [sys.executable, "-"], input=NOTEBOOK, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    message, rate = json.loads(done.stdout)
    assert message == "too noisy (in experiment failures at L = 6, p = 0.6)" and 0.05 < rate < 0.3


class Awkward(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def raising(error):
    raise error


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        (lambda shots: 1 / 0, ZeroDivisionError, "division by zero"),
        (lambda shots: {}["mine"], KeyError, "mine"),
        (lambda shots: open("/no/such/file"), FileNotFoundError, "no/such"),  # noqa: SIM115
        (lambda shots: sys.exit(3), RuntimeError, "SystemExit: 3"),
        (lambda shots: raising(Awkward(1, 2)), RuntimeError, "Awkward: 1 and 2"),
        (lambda shots: raising(ValueError(threading.Lock())), RuntimeError, "ValueError: <unlock"),
        (lambda shots: None, ValueError, "returned None. Return a bool for each of its 256"),
        (lambda shots: 17, ValueError, "returned 17"),
        (lambda shots: np.zeros(shots), ValueError, "returned float64 of shape"),
        (lambda shots: np.zeros(shots, int), ValueError, "returned int64 of shape"),
        (lambda shots: np.zeros((shots, 2), bool), ValueError, r"shape \(256, 2\)"),
        (lambda shots: [True] * (shots - 1), ValueError, r"shape \(255,\)"),
        (lambda shots: [[True], []], ValueError, r"returned \[\[True\], \[\]\]"),
    ],
)
def test_a_fault_stops_the_run_with_the_points_name_and_keeps_the_finished_shots(
    answer, error, message, tmp_path, here
):
    calls = []

    def flaky(L, p, shots, rng):
        calls.append(L)
        return answer(shots) if L == 7 and calls.count(7) > 5 else majority(L, p, shots, rng)

    out, sweep = tmp_path / "a.h5", SMALL | {"max_shots": 50_000, "name": "mine"}
    with pytest.raises(error, match=message) as caught:
        hdrg.run(experiment=flaky, **sweep, out=out, **here)
    assert "in experiment mine at L = 7, p = 0.4" in caught.value.__notes__[-1]
    assert hdrg.load(out)[1]["shots"] == 5 * 256


def test_no_finished_block_is_lost(tmp_path):
    log = tmp_path / "finished"

    def flaky(L, p, shots, rng):
        if rng.random() < 0.02:
            raise ValueError("rare")
        with open(log, "a") as file:
            file.write("x")
        return np.ones(shots, bool)

    with ThreadPoolExecutor(3) as executor, pytest.raises(ValueError, match="rare"):
        sweep = SMALL | {"max_shots": 2**20, "executor": executor, "workers": 3}
        hdrg.run(experiment=flaky, **sweep, out=tmp_path / "a.h5")
    assert sum(row["errors"] for row in hdrg.load(tmp_path / "a.h5")) == 256 * len(log.read_text())


def test_a_lone_anyon_inside_an_experiment_names_the_point(here):
    def lonely(L, p, shots, rng):
        decoder = hdrg.Decoder(hdrg.ToricCode(L, 3), p=p)
        decoder.decode_anyons_batch(np.eye(L * L, dtype=bool), lambda moves: moves.shot < 0)

    with pytest.raises(ValueError, match=r"nothing left to fuse.*lonely at L = 3, p = 0.4"):
        hdrg.run(experiment=lonely, **SMALL | {"L": 3}, **here)


def holding(value):
    return lambda L, p, shots, rng: value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"experiment": "majority"}, "'majority' is not a function"),
        ({"experiment": lambda L, p: 0}, "cannot take its four arguments"),
        ({"experiment": holding(threading.Lock())}, "cannot be sent to the workers.*lock"),
        ({"experiment": [majority, majority]}, "two experiments are named majority"),
        ({"experiment": []}, "empty list"),
        ({"name": ["a", "b"]}, "2 value"),
        ({"name": "two\nlines"}, "cannot label"),
        ({"L": None}, "L is missing"),
        ({"L": 0}, "L 0 is out of range"),
        ({"p": 20}, "write 0.2"),
        ({"p": 0, "max_shots": None, "max_errors": 5}, "may never reach"),
        ({"backend": "cuda"}, "needs a GPU"),
        *(
            ({name: value}, f"{name} .* does not apply to an experiment")
            for name, value in {"dim": 3, "decoder": "bp", "rounds": 2, "p_erase": 0.1}.items()
        ),
    ],
)
def test_bad_settings_are_refused_at_once(change, message):
    with pytest.raises(ValueError, match=message):
        hdrg.run(**SMALL | {"experiment": majority} | change)


def test_what_needs_a_built_in_decoder_says_so(tmp_path, here):
    for search in ('kind = "rare"\nL = 3', "max_L = 8"):
        (tmp_path / "search.toml").write_text(search)
        with pytest.raises(ValueError, match="does not take an experiment"):
            hdrg.figure(tmp_path / "search.toml", out=tmp_path, experiment=majority, p=0.1)
    with pytest.raises(ValueError, match="does not apply to an experiment"):
        hdrg.find_threshold(kind="subgraph", experiment=majority, precision=0.1)
    hdrg.run(experiment=majority, **SMALL, out=tmp_path / "a.h5", **here)
    with pytest.raises(ValueError, match="of an experiment"):
        hdrg.replay(tmp_path / "a.h5")


def test_several_are_named_by_their_arguments_and_share_their_shots(here):
    def biased(L, p, shots, rng, bias, table=None):
        return rng.random(shots) < p + bias

    both = [functools.partial(biased, bias=0), functools.partial(biased, bias=0.0, table=[1])]
    one, other = hdrg.run(experiment=both, **SMALL | {"L": 3}, **here)
    assert (one["name"], other["name"]) == ("biased(bias=0)", "biased(bias=0.0, table=...)")
    assert one["errors"] == other["errors"]


def test_a_changed_function_has_points_and_a_family_of_its_own(cli, here):
    sweep = {"L": 3, "p": 0.1, "seed": 1, "name": "mine", **here}
    never, always = (holding(np.full(256, value)) for value in (False, True))
    for shots in (256, 512):
        hdrg.run(experiment=never, max_shots=shots, out="a.h5", **sweep)
    hdrg.run(experiment=never, max_shots=512, out="b.h5", **sweep)
    for out in ("a.h5", "c.h5"):
        (row,) = hdrg.run(experiment=always, max_shots=256, out=out, **sweep)
        assert (row["shots"], row["errors"], row["rounds"]) == (256, 256, None)
    for rows in (hdrg.load("a.h5"), hdrg.merge("b.h5", "c.h5", out="all.h5")):
        assert sorted((row["shots"], row["errors"]) for row in rows) == [(256, 256), (512, 0)]
    assert len(hdrg.threshold("a.h5")) == 2
    assert all(row["code_id"] in cli(f"{c} a.h5")[1] for c in ("show", "threshold") for row in rows)


@pytest.mark.parametrize(("backend", "inside"), [(None, "cpu"), ("cuda", "cuda")])
def test_its_decoders_take_the_gpu_only_on_request(backend, inside, gpu, here):
    def asks(L, p, shots, rng):
        return np.full(shots, hdrg.Decoder(hdrg.ToricCode(L, 3), p=p).backend == inside)

    gpu()
    rows = hdrg.run(experiment=asks, **SMALL, **here | {"backend": backend})
    assert [row["rate"] for row in rows] == [1, 1]


def test_its_threshold_is_found_shown_and_drawn(cli, tmp_path, here):
    out = tmp_path / "a.h5"
    hdrg.run(dim=3, L=4, p=0.1, max_shots=10, seed=1, out=out, **here)
    (fit,) = hdrg.find_threshold(experiment=majority, name="=vote", precision=0.01, out=out, **here)
    assert fit["name"] == "=vote" and fit["low"] < 0.5 < fit["high"] < fit["low"] + 0.0201
    assert all(row["shots"] % 256 == 0 for row in hdrg.load(out) if "name" in row)
    with h5py.File(out) as file:
        columns = {name: column[()] for name, column in file["points"].items()}
    assert fit["p_c"] in [pytest.approx(other["p_c"]) for other in hdrg.threshold(columns)]
    assert "=vote, experiment\n  p_c = 0." in cli("threshold a.h5")[1]
    assert "experiment  L" in cli("show a.h5")[1] and "None" not in cli("show a.h5")[1]
    assert ",'=vote," in cli("show a.h5 --format csv")[1]
    assert ",experiment," in cli("show a.h5 --format sinter")[1]
    for kind in ("rate", "size", "collapse", "time", "decoders", "suppression"):
        figure = hdrg.plot(out, kind=kind, where={"name": "=vote"}, out=tmp_path / "a.png")
        assert figure.axes[0].has_data()
    for kind in ("iterations", "threshold"):
        with pytest.raises(ValueError, match="needs the column"):
            hdrg.plot(out, kind=kind, where={"name": "=vote"})
