import os
import subprocess
import sys
import time

import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends.workers import WorkerPool

SWEEP = "run --dim 3 --L 4 --p 0.1 --max-shots 50 --seed 1 --workers 1 --backend cpu"


def errors_at(p):
    return hdrg.run(dim=3, L=4, p=p, max_shots=500, seed=1, workers=1, backend="cpu")[0]["errors"]


def grow(megabytes):
    sys.hoard = b"x" * (megabytes << 20)
    time.sleep(1.1)  # loky looks once a second
    return os.getpid()


@pytest.mark.slow
def test_a_worker_that_needs_much_memory_is_not_taken_to_leak():
    with WorkerPool(1) as pool:
        assert len(set(pool.apply(grow, [0, 400, 400]))) == 1


def test_workers_import_nothing_from_the_working_folder(tmp_path):
    for name in ("queue", "signal", "pickle", "random", "numpy", "loky"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    command = [sys.executable, "-P", "-m", "gpu_hdrg", *SWEEP.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_workers_start_in_a_deleted_folder_and_in_a_pool(tmp_path, monkeypatch):
    script = (
        "import multiprocessing; from tests.backends.test_workers import errors_at\n"
        "with multiprocessing.Pool(1) as pool: print(*pool.map(errors_at, [0.1]))"
    )
    root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    pooled = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True)
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    before = dict(os.environ), os.stat(".").st_ino
    assert (int(pooled.stdout), pooled.stderr) == (errors_at(0.1), b"")
    assert (dict(os.environ), os.stat(".").st_ino) == before
