import logging
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pandas
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.noise.noise import code_and_noise
from gpu_hdrg.results.file import read_file
from gpu_hdrg.sweep import loop
from tests.reference.shots import counts, failures

SWEEP = {"dim": [3, 7919], "L": 12, "p": 0.2, "seed": 5}


def failed_shots(code, p, shots, seed, name="mwm", **noise):
    errors, syndromes = hdrg.sample(code, p, shots, seed=seed, **noise)
    predicted = hdrg.Decoder(code, name, p=p, **noise).predict_batch(syndromes)
    return np.flatnonzero(failures(code, errors, predicted))


@pytest.mark.parametrize(
    ("code", "name", "noise"),
    [
        (hdrg.ToricCode(6, 5), "mwm", {}),
        (hdrg.PlanarCode(4, 3, 3), "bp", {"p_measure": 0.02}),
        (hdrg.ToricCode(6, 2), "mwpm", {}),
        (hdrg.ToricCode(6, 6), "diamonds", {"model": "phi-lambda"}),
        (hdrg.Code.from_check_matrix([[2, 1, 0], [0, 3, 4]], 5, logicals=[[1, 0, 0]]), "mwm", {}),
    ],
)
def test_a_sweep_decodes_the_shots_that_sample_returns(code, name, noise, here, tmp_path):
    (row,) = hdrg.run(
        code=code,
        p=0.13,
        decoder=name,
        max_shots=500,
        seed=9,
        out=tmp_path / "a.h5",
        **noise,
        **here,
    )
    failed = failed_shots(code, 0.13, 500, 9, name, **noise)
    assert (row["shots"], row["errors"]) == (500, len(failed))
    ledger = read_file(tmp_path / "a.h5")
    (point,) = ledger.points()
    assert code_and_noise(point, ledger.codes.get(point.code_id))[0] == code
    assert ledger.pooled(ledger.points()[0]).failures == tuple(failed[:16])
    assert sum(row["histograms"]["iterations"].values()) == 500


def test_counts_do_not_depend_on_workers_or_batch_size(here):
    expected = counts(hdrg.run(**SWEEP, max_shots=301, **here))
    assert expected[1]["worker_share"] > 0
    assert counts(hdrg.run(**SWEEP, max_shots=301, batch_size=7, **here)) == expected
    assert counts(hdrg.run(**SWEEP, max_shots=301, workers=3)) == expected


@pytest.mark.parametrize(
    ("limit", "threads", "batch_size"), [(1, 1, None), (40, 4, 5), (300, 1, None), (300, 8, 100)]
)
def test_max_errors_stops_at_the_end_of_the_block_that_reaches_it(
    limit, threads, batch_size, tmp_path
):
    failed = failed_shots(hdrg.ToricCode(5, 3), 0.06, 20_000, 1)
    shots = (failed[limit - 1] // 256 + 1) * 256
    sweep = {"dim": 3, "L": 5, "p": 0.06, "seed": 1, "max_shots": 20_000, "out": tmp_path / "a.h5"}
    with ThreadPoolExecutor(threads) as executor:
        for errors in (max(1, limit // 3), limit, limit):  # top up, then find nothing to do
            (row,) = hdrg.run(
                **sweep,
                max_errors=errors,
                executor=executor,
                workers=threads,
                batch_size=batch_size,
            )
    assert (row["shots"], row["errors"]) == (shots, (failed < shots).sum())


def test_a_higher_limit_tops_up_with_the_files_seed(here, tmp_path):
    sweep = {"dim": 3, "L": 6, "p": 0.1, **here}
    (first,) = hdrg.run(**sweep, max_shots=100, out=tmp_path / "a.h5")
    topped = hdrg.run(**sweep, max_shots=777, out=tmp_path / "a.h5")
    assert counts(topped) == counts(hdrg.run(**sweep, max_shots=777, seed=first["seeds"][0]))
    assert (
        hdrg.run(**sweep, max_shots=500, out=tmp_path / "a.h5")
        == topped
        == hdrg.load(tmp_path / "a.h5")
    )


def test_another_seed_adds_its_own_shots(here, tmp_path, caplog):
    sweep = {"dim": 3, "L": 6, "p": 0.1, "out": tmp_path / "a.h5", **here}
    hdrg.run(**sweep, max_shots=100, seed=1)
    with caplog.at_level(logging.INFO, "gpu_hdrg"):
        assert hdrg.run(**sweep, max_shots=100, seed=2**127)[0]["shots"] == 200
    assert "adds new shots" in caplog.text
    assert hdrg.run(**sweep, max_shots=250)[0]["shots"] == 250


def test_three_shards_merge_into_the_unbroken_run(here, tmp_path):
    files = [tmp_path / f"{i}.h5" for i in range(3)]
    for limit in (300, 1100):
        for i, file in enumerate(files):
            hdrg.run(**SWEEP, max_shots=limit, shard=f"{i}/3", out=file, **here)
    assert sum(row["shots"] for file in files for row in hdrg.load(file)) == 2 * 1100
    whole = hdrg.run(**SWEEP, max_shots=1100, **here)
    assert counts(hdrg.merge(files, files[0], out=tmp_path / "all.h5")) == counts(whole)
    assert counts(hdrg.run(**SWEEP, max_shots=1100, out=files[1], **here)) == counts(whole)


def test_a_range_includes_its_end_and_rows_fit_a_dataframe(here):
    rows = hdrg.run(
        dim=3, L="4:8:2", p=["0.11:0.13:0.005", 0.1 + 0.02], rounds=[1, "L"], max_shots=1, **here
    )
    frame = pandas.DataFrame(rows)
    assert sorted(set(frame.p)) == [0.11, 0.115, 0.12, 0.125, 0.13]
    assert len(frame) == 30 and set(zip(frame.L, frame.rounds, strict=True)) >= {(8, 1), (8, 8)}


class Flaky:
    """Runs tasks at once, but for those that `fate` gives an exception."""

    def __init__(self, fate):
        self.fate, self.calls = fate, 0

    def submit(self, function, *arguments):
        self.calls += 1
        future, error = Future(), self.fate(self.calls)
        future.set_exception(error) if error else future.set_result(function(*arguments))
        return future


def test_lost_tasks_are_done_again_but_not_forever(here):
    sweep = {"dim": 3, "L": 40, "p": 0.1, "max_shots": 127, "seed": 1, "backend": "cpu"}
    lossy = Flaky(lambda call: BrokenProcessPool() if call % 3 == 1 else None)
    assert counts(hdrg.run(**sweep, executor=lossy)) == counts(hdrg.run(**sweep | here))
    with pytest.raises(RuntimeError, match=r"workers died .* at L = \d+ and p = 0\.\d"):
        hdrg.run(**sweep, executor=Flaky(lambda call: BrokenProcessPool()))


def test_a_sweep_that_stops_early_has_saved_shots_at_every_point(tmp_path):
    failing = Flaky(lambda call: ZeroDivisionError() if call > 8 else None)
    with pytest.raises(ZeroDivisionError):
        hdrg.run(
            dim=3,
            L=[4, 30],
            p=[0.05, 0.1, 0.15],
            max_shots=10**9,
            workers=1,
            executor=failing,
            out=tmp_path / "a.h5",
        )
    assert len(hdrg.load(tmp_path / "a.h5")) == 6


def test_checkpoints_come_every_10_seconds_unless_writing_is_slow(monkeypatch):
    clock, saves = [0.0], []
    monkeypatch.setattr(loop.time, "monotonic", lambda: clock[0])

    def save():
        saves.append(clock[0])
        clock[0] += 2 if len(saves) > 1 else 0

    checkpoints = loop.Checkpoints(save)
    while clock[0] < 70:
        clock[0] += 1
        checkpoints.unsaved = True
        checkpoints.tick()
    assert saves == [10, 20, 60]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import gpu_hdrg\nprint(gpu_hdrg.run(dim=3, L=4, p=0, max_shots=9, workers=2)[0]['shots'])"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("9\n", "")
