"""Sweeps on emulated GPUs."""

import logging
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends.workers import WorkerPool
from gpu_hdrg.sweep import scheduler
from tests.emulator.checks import assert_decodes_as_the_cpu
from tests.emulator.fake_cupy import Card
from tests.reference.shots import counts


def test_a_sweep_uses_every_gpu_and_counts_as_the_cpu_does(gpu, here, caplog):
    fake = gpu(Card(), Card())
    sweep = {"dim": [3, 7919], "L": [6, 12], "p": 0.24, "max_shots": 16, "seed": 1}
    with caplog.at_level(logging.INFO, "gpu_hdrg"):
        assert counts(hdrg.run(**sweep)) == counts(hdrg.run(**sweep, **here))
    assert "using the cuda back end: CuPy finds 2 GPU(s)" in caplog.text
    assert {launch.device for launch in fake.launches} == {0, 1}


@pytest.mark.parametrize(("dim", "p"), [(3, [0.12, 0.13]), (5, [0.15, 0.16]), (7919, [0.21, 0.23])])
def test_near_the_threshold_shots_are_decoded_once_by_engines_that_last(dim, p, gpu, monkeypatch):
    fake = gpu()
    monkeypatch.setattr(scheduler, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(scheduler, "_SETUPS_PER_CHUNK", 0)
    with ThreadPoolExecutor(1) as executor:
        hdrg.run(dim=dim, L=32, p=p, max_shots=128, seed=1, executor=executor, workers=1)
    batches = [launch.job for launch in fake.launches if launch.first]
    assert len(batches) > 16
    assert sum(job["shots"] for job in batches if job["picks"]) <= 0.03 * 256
    assert fake.plans <= 4
    assert sum(size > 100_000 for size in fake.pool.sizes) <= 5  # scratch, and the outbox


@pytest.mark.parametrize("sweep", [hdrg.run, hdrg.percolation])
@pytest.mark.parametrize("shard", ["0/1", "5/16"])
@pytest.mark.parametrize("crew", ["local", "auto on an executor"])
def test_nine_shots_in_ten_run_in_launches_that_fill_the_card(
    sweep, shard, crew, gpu, here, monkeypatch
):
    fake = gpu(Card(sms=64))
    monkeypatch.setattr(scheduler, "_CHUNK_SECONDS", 0)  # as where a small task is slow
    monkeypatch.setattr(scheduler, "_SETUPS_PER_CHUNK", 0)
    shots = 3000 * int(shard.split("/")[1])
    settings = {"dim": 3, "L": 24, "p": 0.002, "max_shots": shots, "seed": 1, "shard": shard}
    with ThreadPoolExecutor(1) as executor:
        (row,) = sweep(
            **settings, **{"executor": executor, "workers": 1} if crew != "local" else {}
        )
    full = [b.job["shots"] for b in fake.launches if b.first and b.teams == 128]
    assert sum(full) >= 0.9 * row["shots"]
    monkeypatch.undo()
    assert counts([row]) == counts(sweep(**settings, **here))


@pytest.mark.parametrize("shard", ["0/1", "1/3"])
def test_a_limit_on_errors_stops_where_it_does_on_the_cpu(shard, gpu, here):
    gpu()
    sweep = {"dim": 3, "L": 5, "p": 0.06, "seed": 1, "max_shots": 10**5, "shard": shard}
    for limit in (1, 90):
        rows = [hdrg.run(**sweep, max_errors=limit, **where) for where in ({}, here)]
        assert counts(rows[0]) == counts(rows[1])


@pytest.mark.parametrize(
    "point",
    [
        {"dim": 2, "decoder": "mwpm"},
        {"model": "phi-lambda", "decoder": "mwm:history=false"},
    ],
)
def test_what_ends_in_pymatching_is_shared_out_among_the_workers(point, gpu, here, monkeypatch):
    sweep = point | {"L": 8, "p": 0.1, "max_shots": 200, "seed": 1}
    expected, chunks, apply = counts(hdrg.run(**sweep, **here)), [], WorkerPool.apply

    def count_chunks(pool, function, items):
        chunks.append(len(items))
        return apply(pool, function, items)

    def refuse(*_, **__):
        raise AssertionError(f"process {os.getpid()} drives the GPU, and must not match")

    gpu()
    monkeypatch.setattr(WorkerPool, "apply", count_chunks)
    with monkeypatch.context() as patch:
        patch.setattr("pymatching.Matching.decode", refuse)
        patch.setattr("pymatching.Matching.decode_batch", refuse)
        assert counts(hdrg.run(**sweep, backend="cuda", workers=2)) == expected
    assert max(chunks) == 4
    chunks.clear()
    code, model = hdrg.ToricCode(8, point.get("dim", 6)), point.get("model", "qudit")
    assert_decodes_as_the_cpu(40, code, 0.1, point.get("decoder", "mwm"), model=model)
    assert chunks


def test_a_few_hard_subgraphs_start_no_worker(gpu, here, monkeypatch):
    sweep = {"dim": 7919, "L": 12, "p": 0.24, "max_shots": 3, "seed": 1}
    expected, fake = counts(hdrg.run(**sweep, **here)), gpu()
    monkeypatch.setattr(WorkerPool, "apply", lambda *_: pytest.fail("a worker was asked"))
    assert counts(hdrg.run(**sweep, backend="cuda", workers=2)) == expected
    assert any(launch.job["answers"] for launch in fake.launches)


def test_the_main_job_stores_the_counts_of_the_cpu(any_gpu, has_card, cli):
    sweep = "run --dim 3 11 --L 10 20 --p 0.12:0.18:0.02 --decoder mwm mwm:matching=greedy --seed 1"
    sweep += f" --max-shots {1000 if has_card else 8}"
    for backend in ("cuda", "cpu"):
        assert cli(f"{sweep} --backend {backend} --out {backend}.h5")[0] == 0
    assert len(hdrg.load("cuda.h5")) == 32
    assert counts(hdrg.load("cuda.h5")) == counts(hdrg.load("cpu.h5"))


@pytest.mark.parametrize(
    ("settings", "advised"),
    [
        ({}, "mwm:matching=greedy"),
        ({"decoder": "mwm:lam=0.5"}, "mwm:lam=0.5,matching=greedy"),
        ({"decoder": "mwm:matching=greedy"}, None),
        ({"dim": 3, "p": [0.1, 0.12]}, None),
        ({"backend": "cpu"}, None),
    ],
)
def test_a_sweep_whose_workers_set_the_pace_names_greedy_once(settings, advised, gpu, caplog):
    gpu()
    sweep = {"dim": 7919, "L": 16, "p": [0.22, 0.24], "max_shots": 40, "seed": 1, "workers": 1}
    hdrg.run(**sweep | settings)
    said = [line for line in caplog.messages if "set the pace" in line]
    assert [f"The decoder {advised} does" in line for line in said] == [True] * bool(advised)
