import os
import subprocess
import sys

import pytest

from tests.emulator.build import ROOT, library, sanitizer_runtime

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizers")

RACE = """
static int shared;
static void racy(int) { shared += int(threadIdx.x); __syncthreads(); }
extern "C" void race() { emulator::launch(racy, 0, 1, 3); }
"""


def sanitized(kind, *arguments):
    settings = {
        "LD_PRELOAD": sanitizer_runtime(kind),
        "ASAN_OPTIONS": "detect_leaks=0",
        "TSAN_OPTIONS": "halt_on_error=1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    # Older sanitizers cannot map their shadow memory under a new kernel's address randomisation.
    fixed = ["setarch", "-R"] if subprocess.run(["setarch", "-R", "true"]).returncode == 0 else []
    command = [
        *fixed,
        "env",
        *(f"{k}={v}" for k, v in settings.items()),
        sys.executable,
        *arguments,
    ]
    return subprocess.run(
        list(map(os.fspath, command)), cwd=ROOT, capture_output=True, text=True, timeout=600
    )


@pytest.mark.parametrize(
    ("kind", "team_size"),
    [("thread", "7"), ("address", "3"), pytest.param("thread", "32", marks=pytest.mark.slow)],
)
def test_teams_of_real_threads_are_clean_and_get_the_one_thread_results(kind, team_size):
    done = sanitized(kind, "-m", "tests.emulator.compare", library(kind), team_size)
    assert done.returncode == 0, done.stderr[:6000]
    assert "launches agree" in done.stdout


def test_the_thread_sanitizer_does_see_a_race():
    done = sanitized(
        "thread", "-c", f"import ctypes; ctypes.CDLL('{library('thread', [], RACE)}').race()"
    )
    assert "data race" in done.stderr
