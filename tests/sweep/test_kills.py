"""Real processes, really killed. Each test ends only processes that it started."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import gpu_hdrg as hdrg
from tests.reference.shots import counts

pytestmark = pytest.mark.slow
SWEEP = {"dim": 3, "L": [16, 24], "p": 0.12, "seed": 3, "max_shots": 40_000}
FLAGS = "run --dim 3 --L 16 24 --p 0.12 --seed 3 --workers 2 --backend cpu"

# Checkpoints come often and take long, so that kills land inside them.
HASTY = """
import os, sys, time
from gpu_hdrg.cli.main import main
from gpu_hdrg.sweep import loop, scheduler
loop.CHECKPOINT_SECONDS, loop._WRITING_SHARE, scheduler._CHUNK_SECONDS = 0.05, 0.5, 0.03
sync = os.fsync
os.fsync = lambda descriptor: (time.sleep(0.05), sync(descriptor))
sys.exit(main())
"""


def start(out, shots=40_000, *extra):
    command = [
        sys.executable,
        "-c",
        HASTY,
        *FLAGS.split(),
        "--max-shots",
        str(shots),
        "--out",
        out,
        *extra,
    ]
    return subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def stored(out):
    return sum(row["shots"] for row in hdrg.load(out)) if Path(out).exists() else 0


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.003)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def unbroken():
    return counts(hdrg.run(**SWEEP))


def kill_repeatedly(out, kills, *extra):
    """Returns how many kills came during a write."""

    def writing():
        return any(out.parent.glob(f".{out.name}.gpu-hdrg-draft-*-{process.pid}-*"))

    generator, during_write = random.Random(1), 0
    for kill in range(kills):
        before, process = stored(out), start(out, 40_000, *extra)
        wait_for(lambda: stored(out) > before or process.poll() is not None)  # noqa: B023
        assert process.poll() is None, "the sweep ended before it could be killed"
        time.sleep(generator.uniform(0, 0.05))
        if kill % 3 == 0:
            wait_for(writing)
        workers = psutil.Process(process.pid).children()
        process.kill()
        process.communicate()
        during_write += writing()
        assert stored(out) > before
        wait_for(lambda: not any(map(alive, workers)), 10)  # noqa: B023
    finishing = start(out, 40_000, *extra)
    assert finishing.communicate()[1] == "" and finishing.returncode == 0
    return during_write


def test_twenty_sigkills_lose_nothing_and_count_nothing_twice(tmp_path, unbroken):
    assert kill_repeatedly(tmp_path / "a.h5", 20) >= 3
    assert counts(hdrg.load(tmp_path / "a.h5")) == unbroken
    assert os.listdir(tmp_path) == ["a.h5"]


def test_killed_shards_merge_into_the_unbroken_run(tmp_path, unbroken):
    files = [tmp_path / f"{i}.h5" for i in range(3)]
    for i, file in enumerate(files):
        kill_repeatedly(file, 7, "--shard", f"{i}/3")
    assert counts(hdrg.merge(files, out=tmp_path / "all.h5")) == unbroken


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_to_the_whole_group_saves_and_exits(tmp_path, number, code):
    command = [
        sys.executable,
        "-m",
        "gpu_hdrg",
        *FLAGS.split(),
        "--max-shots",
        "1e9",
        "--out",
        tmp_path / "a.h5",
    ]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    wait_for(lambda: sum(p.cpu_times().user for p in psutil.Process(process.pid).children()) > 4)
    before = stored(tmp_path / "a.h5")
    os.killpg(process.pid, number)
    errors = process.communicate(timeout=10)[1]
    assert "Traceback" not in errors and process.returncode == code
    assert f"Saved {stored(tmp_path / 'a.h5')} shots" in errors.splitlines()[-1]
    assert stored(tmp_path / "a.h5") > before


EXPERIMENT = """
import sys, time
import gpu_hdrg as hdrg
from gpu_hdrg.sweep import loop, scheduler
loop.CHECKPOINT_SECONDS, scheduler._CHUNK_SECONDS = 0.05, 0.03

def votes(L, p, shots, rng):
    time.sleep(0.02)
    return (rng.random((shots, L)) < p).sum(axis=1) > L / 2

hdrg.run(experiment=votes, L=[5, 9], p=0.4, seed=3, max_shots=50_001, workers=2, out=sys.argv[1])
"""


def test_a_killed_experiment_resumes_to_the_unbroken_counts(tmp_path):
    out, whole = tmp_path / "a.h5", tmp_path / "whole.h5"
    for _ in range(5):
        before, process = stored(out), subprocess.Popen([sys.executable, "-c", EXPERIMENT, out])
        wait_for(lambda: stored(out) > before)  # noqa: B023
        process.kill()
        assert process.wait() == -signal.SIGKILL and stored(out) < 100_002
    for file in (out, whole):
        subprocess.run([sys.executable, "-W", "error", "-c", EXPERIMENT, file], check=True)
    assert counts(hdrg.load(out)) == counts(hdrg.load(whole)) and stored(out) == 100_002


def test_a_killed_workers_shots_are_done_again_and_a_second_writer_is_refused(tmp_path, unbroken):
    process = start(tmp_path / "a.h5")
    wait_for(lambda: stored(tmp_path / "a.h5") > 0)
    with pytest.raises(ValueError, match="another process is writing"):
        hdrg.run(**SWEEP, out=tmp_path / "a.h5")
    next(
        p for p in psutil.Process(process.pid).children() if "popen_loky" in " ".join(p.cmdline())
    ).kill()
    assert process.communicate()[1] == "" and process.returncode == 0
    assert counts(hdrg.load(tmp_path / "a.h5")) == unbroken


def test_a_dask_cluster_that_loses_a_worker_gives_the_unbroken_counts(tmp_path, unbroken):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        process = start(tmp_path / "a.h5", 40_000, "--scheduler", cluster.scheduler_address)
        wait_for(lambda: stored(tmp_path / "a.h5") > 2000)
        os.kill(victim, signal.SIGKILL)
        assert process.poll() is None
        assert "Traceback" not in process.communicate()[1] and process.returncode == 0
        assert hdrg.run(**SWEEP | {"max_shots": 10}, executor=client)[0]["shots"] == 10
    assert counts(hdrg.load(tmp_path / "a.h5")) == unbroken


@pytest.mark.parametrize("flags", [[], ["--workers", "2"]], ids=str)
def test_a_dask_cluster_that_closes_ends_the_sweep_with_what_was_saved(flags, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    out, sweep = tmp_path / "a.h5", FLAGS.replace("--workers 2", "--max-shots 1e9").split()
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        where = ["--out", out, "--scheduler", cluster.scheduler_address, *flags]
        command = [sys.executable, "-c", HASTY, *sweep, *where]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_for(lambda: stored(out) > 2000)
    try:
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == 1 and "gpu_hdrg/" not in errors  # Dask may log its own tracebacks
    assert f"the Dask cluster has closed. Saved {stored(out)} shots" in errors.splitlines()[-1]


def test_a_result_that_dask_loses_while_it_is_fetched_is_run_again(tmp_path, here, monkeypatch):
    from distributed import Client, LocalCluster

    gather, losses = Client._gather, iter([True])

    async def lossy(client, *arguments, **options):
        if next(losses, False):
            raise OSError("the worker has gone")
        return await gather(client, *arguments, **options)

    monkeypatch.setattr(Client, "_gather", lossy)
    sweep = {"dim": 3, "L": 8, "p": 0.1, "max_shots": 2000, "seed": 1}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert counts(hdrg.run(**sweep, executor=client)) == counts(hdrg.run(**sweep, **here))
    assert next(losses, None) is None


def test_searches_and_experiments_give_the_same_on_a_dask_cluster(tmp_path, here):
    from distributed import Client, LocalCluster

    def search(**crew):
        rare = hdrg.rare_events(dim=3, L=3, p=0.001, seed=1, **crew)
        own = hdrg.run(experiment=coins, L=4, p=0.3, max_shots=3000, seed=1, **crew)
        fits = hdrg.find_threshold(dim=3, p_erase=0.1, precision=0.02, seed=1, **crew)
        return counts(rare + own), fits

    def coins(L, p, shots, rng):
        return rng.random(shots) < p

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert search(executor=client) == search(**here)
