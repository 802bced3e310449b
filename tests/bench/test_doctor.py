"""The doctor's checks, on a real card or the emulator, and its report."""

import ctypes
import json
import os
import time

import pytest

from gpu_hdrg.backends.cuda_kernels import all_builds
from gpu_hdrg.backends.gpus import gpus
from gpu_hdrg.bench import cards, checks, doctor
from gpu_hdrg.bench.build_checks import Scale
from gpu_hdrg.bench.checks import Check, all_checks, run_check
from gpu_hdrg.bench.launch_log import Launch, kernel_seconds
from tests.emulator.fake_cupy import Card

EMULATED = Scale(L=12, shots=12, teams=2, team_sizes=(1, 2))
REAL = Scale(L=16, shots=32, teams=4, team_sizes=(32, 256, 1024))
QUICK = ("Mwm_Torus_compact", "CuPy inputs", "ml", "steering", "tight memory")
WIDE_CARD = Card(sms=4, threads_a_block=2)


def check_named(group, name, scale=EMULATED):
    (check,) = [c for c in all_checks(scale) if c.group == group and c.name.split(" (")[0] == name]
    return check


@pytest.mark.parametrize(
    ("group", "name"),
    [
        pytest.param(c.group, c.name, marks=() if c.name in QUICK else pytest.mark.slow)
        for c in all_checks(EMULATED)
        if c.group in ("compare", "driver")
    ],
)
def test_a_sound_gpu_passes_each_check(group, name, has_card, request):
    if not has_card:
        request.getfixturevalue("gpu")(WIDE_CARD)
    check = check_named(group, name, REAL if has_card else EMULATED)
    result = run_check(check, next(gpus().usable()).index)
    assert result.passed, result.detail


def test_the_proof_compiles_and_compares_every_build_and_times_the_card_first():
    groups = [check.group for check in all_checks(Scale())]
    for group in ("compile", "compare"):
        names = [check.name for check in all_checks(Scale()) if check.group == group]
        assert names == [build.entry for build in all_builds()]
    assert groups.index("time") < groups.index("compare")


def test_a_comparison_forces_each_size_of_team_and_pauses_with_few_teams(gpu):
    fake = gpu(WIDE_CARD)
    assert run_check(check_named("compare", "Mwm_Torus_compact"), 0).passed
    own = [launch for launch in fake.launches if launch.kernel == "Mwm_Torus_compact"]
    assert {launch.threads for launch in own} == {1, 2}
    assert any(launch.job["answers"] for launch in own)
    assert len(own) > 3 * sum(launch.first for launch in own)
    assert max(launch.teams for launch in own if not launch.job["verdicts"]) == EMULATED.teams


def test_a_fault_that_shows_only_in_a_late_shot_of_wide_teams_is_found(gpu):
    def corrupt(job):
        corrections = int(job["corrections"]) if "corrections" in job.dtype.names else 0
        if corrections and job["team_size"] == 2 and job["shots"] > 16:
            ctypes.c_int32.from_address(corrections + 4 * 17 * 288).value = 9

    gpu(WIDE_CARD).after_launch = corrupt
    result = run_check(check_named("compare", "Mwm_Torus_compact", EMULATED._replace(shots=18)), 0)
    assert not result.passed
    assert "teams of 2 threads, the GPU differs from the CPU in: corrections" in result.detail


@pytest.fixture
def small_cases(monkeypatch):
    small = {name: c._replace(L=5, rounds=min(2, c.rounds)) for name, c in cards.CASES.items()}
    monkeypatch.setattr(cards, "CASES", small)
    monkeypatch.setattr(cards, "_LAP_SECONDS", 0)
    monkeypatch.setattr(cards, "_DRAWN_CHECKS", 1000)
    return small


def test_the_benchmark_sets_each_case_on_the_gpu_beside_the_cpu(gpu, small_cases):
    fake = gpu()
    assert [ratio.what.split()[0] for ratio in cards.gpu()] == list(small_cases)
    programs = {launch.kernel.split("_")[0] for launch in fake.launches}
    assert programs == {"Mwm", "Bp", "BpLsd", "Percolate"}


@pytest.mark.parametrize("name", ["mwm-64", "run-64"])
def test_the_kernels_time_is_a_part_of_the_wall_time(name, gpu, small_cases):
    gpu()
    timing = run_check(check_named("time", name), 0).timing
    assert 0 < timing.kernel_microseconds < timing.wall_microseconds
    assert timing.cpu_microseconds > 0


def test_launches_that_overlap_are_timed_once(gpu):
    fake = gpu()

    def event(seconds):
        event = fake.cuda.Event()
        event.device, event.time = 0, seconds
        return event

    spans = [(1, 3), (0, 2), (1.5, 2.5), (5, 6)]
    launches = [Launch(None, 1, 1, event(start), event(end)) for start, end in spans]
    assert kernel_seconds(next(gpus().usable()), launches) == pytest.approx(4)


def test_the_report_is_printed_and_saved_as_it_comes(gpu, tmp_path):
    gpu()
    out, saved = tmp_path / "report.json", []
    assert doctor.run_doctor(False, lambda _: saved.append(json.loads(out.read_text())), out)
    assert [len(report["results"]) for report in saved[-2:]] == [0, 1]
    assert not any(report["finished"] for report in saved)
    last = json.loads(out.read_text())
    assert last["finished"] and last["results"][0]["passed"]
    assert "GPU 0: Emulated (sm_80, 0 GiB)" in last["machine"]


def test_the_whole_proof_fails_for_a_gpu_that_does_not_open(monkeypatch):
    monkeypatch.setattr(checks, "sweep_points", lambda _full: [])
    monkeypatch.setattr(doctor, "_find_gpus", lambda: os._exit(1))
    lines = []
    assert not doctor.run_doctor(True, lines.append)
    assert "FAILED open" in lines[-2] and "hung or died" in lines[-2]


@pytest.mark.parametrize("out", ["z3.h5", "missing/report.json"])
def test_a_report_that_cannot_be_saved_is_refused_at_once(out, cli, tmp_path):
    (tmp_path / "z3.h5").write_text("counts")
    code, printed, errors = cli(f"doctor --full --out {out}")
    assert (code, printed) == (2, "") and out in errors
    assert (tmp_path / "z3.h5").read_text() == "counts"


def test_a_check_that_fails_crashes_or_hangs_hides_no_other(monkeypatch, tmp_path):
    """The checks are local functions, so that they reach the doctor's process by value."""

    def poison(_gpu):
        os.environ["POISONED"] = "as a context is by an illegal address"
        raise RuntimeError("an illegal address")

    def sound(_gpu):
        assert "POISONED" not in os.environ
        assert "tcache_count=32768" not in os.environ.get("GLIBC_TUNABLES", "")
        return "fine"

    def find_gpus():
        return {0: "a card"}, "one card", False

    def run_without_gpu(check, index):
        from gpu_hdrg.bench import checks

        checks._served = lambda *_: None
        return checks.run_check(check, index)

    functions = [poison, sound, lambda _: os._exit(1), lambda _: time.sleep(600), sound]
    listed = [Check("driver", str(i), function, ()) for i, function in enumerate(functions)]
    monkeypatch.setattr(checks, "all_checks", lambda _scale: listed)
    monkeypatch.setattr(checks, "sweep_points", lambda _full: [])
    monkeypatch.setattr(checks, "run_check", run_without_gpu)
    monkeypatch.setattr(doctor, "_find_gpus", find_gpus)
    lines = []

    def say(line):
        lines.append(line)
        monkeypatch.setattr(doctor, "PATIENCE_SECONDS", 1 if "died" in line else 600)

    assert not doctor.run_doctor(True, say, tmp_path / "report.json")
    results = json.loads((tmp_path / "report.json").read_text())["results"]
    assert [row["detail"] for row in results] == [
        "RuntimeError: an illegal address",
        "fine",
        "its process died",
        "no answer in 1 s",
        "fine",
    ]
    assert lines[-1] == "3 of 5 checks FAILED: driver 0; driver 2; driver 3"
