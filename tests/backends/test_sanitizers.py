import os
import subprocess
import sys

import pytest

from tests.emulator.build import ROOT, library, sanitizer_runtime

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizers")

RACE = """
static int shared, seen;
template <class Between> void hand_over(Between between) {
    const auto kernel = [=] {
        if (threadIdx.x == 0) shared = 1;
        between();
        if (threadIdx.x == 1) seen = shared;
    };
    emulator::launch(kernel, 1, 2, 0);
}
EXPORT void nothing() { hand_over([] {}); }
EXPORT void shuffle() { hand_over([] { __shfl_xor_sync(3, 0, 1); }); }
EXPORT void syncwarp() { hand_over([] { __syncwarp(3); }); }
EXPORT void syncthreads() { hand_over([] { __syncthreads(); }); }
EXPORT void overrun() { emulator::launch([] { dynamic_shared[64] = 1; }, 1, 2, 64); }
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
        list(map(os.fspath, command)), cwd=ROOT, capture_output=True, text=True, timeout=3000
    )


@pytest.mark.parametrize(
    ("kind", "warp", "threads", "scope"),
    [
        ("thread", 4, 8, "usual"),
        pytest.param("thread", 4, 8, "all", marks=pytest.mark.slow),
        pytest.param("address", 2, 6, "all", marks=pytest.mark.slow),
        pytest.param("thread", 32, 64, "all", marks=pytest.mark.slow),
    ],
)
def test_teams_of_real_threads_are_clean_and_get_the_one_thread_results(kind, warp, threads, scope):
    done = sanitized(kind, "-m", "tests.emulator.compare", kind, str(warp), str(threads), scope)
    assert done.returncode == 0, done.stdout[-600:] + done.stderr[:6000]
    assert "launches agree" in done.stdout


def report(kind, function):
    path = library(kind, RACE, warp=2)
    return sanitized(kind, "-c", f"import ctypes; ctypes.CDLL('{path}').{function}()").stderr


@pytest.mark.parametrize(
    ("between", "races"),
    [("nothing", True), ("shuffle", True), ("syncwarp", False), ("syncthreads", False)],
)
def test_the_thread_sanitizer_sees_a_race_unless_there_is_a_barrier(between, races):
    assert ("data race" in report("thread", between)) == races


def test_the_address_sanitizer_sees_the_end_of_shared_memory():
    assert "heap-buffer-overflow" in report("address", "overrun")
