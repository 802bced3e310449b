"""The CUDA driver's own Python, against emulated devices: launches, teams and arrays."""

import ctypes
import heapq
import signal
import threading
from collections import Counter

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda_kernels
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.bench.doctor import run_doctor
from gpu_hdrg.decoders.engine import OUTCOME_WORDS, VERTICES
from tests.emulator.checks import HARD, assert_decodes_as_the_cpu
from tests.emulator.fake_cupy import Card
from tests.reference.shots import as_matrix

T4 = Card(75, 16 << 30, sms=40, threads_a_block=1024, threads_an_sm=1024, shared=64 << 10)


def launcher(L, dim=3, p=0.12, name="mwm", rounds=1):
    code = hdrg.ToricCode(L, dim, rounds)
    return hdrg.Decoder(code, name, p=p, backend="cuda")._engines.preferred.kernel.launcher


def test_a_batch_runs_on_two_streams_with_workers_for_its_hard_subgraphs(gpu):
    fake = gpu()
    assert_decodes_as_the_cpu(40)
    assert len({launch.stream for launch in fake.launches}) == 2
    assert any(launch.job["answers"] for launch in fake.launches)


def test_an_outbox_that_is_too_small_grows(gpu, monkeypatch):
    fake = gpu()
    monkeypatch.setattr("gpu_hdrg.backends.scratch.FIRST_ROWS", 8)
    assert_decodes_as_the_cpu(6)
    rows = [int(launch.job["outbox_rows"]) for launch in fake.launches]
    assert min(rows) <= 10 and max(rows) > 200


def working_share(fake, places, call):
    """The share of the card's places that work, over the call's launches. Work is counted in
    vertices, and each team takes the first place that comes free.
    """
    ends, counted = [0] * places, Counter()

    def count_team(job):
        words = (ctypes.c_int32 * (OUTCOME_WORDS * int(job["shots"]))).from_address(
            int(job["outcomes"])
        )
        if not job["picks"]:
            work = sum(words[VERTICES::OUTCOME_WORDS]) - counted["work"]
            heapq.heapreplace(ends, ends[0] + max(work, 0))
            counted["work"] += work

    def count_launch(_job):
        counted["time"] += places * max(ends)
        ends[:] = [0] * places

    fake.after_team, fake.after_launch = count_team, count_launch
    call()
    return counted["work"] / counted["time"]


@pytest.mark.parametrize("spares", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_two_teams_in_three_work_though_many_shots_wait_for_the_host(spares, gpu, monkeypatch):
    monkeypatch.setattr(Cuda, "in_flight", 1)
    if not spares:
        monkeypatch.setattr(Cuda, "with_spare_teams", lambda _, launcher: launcher)
    fake, code, places = gpu(Card(memory=1 << 30, sms=6)), hdrg.ToricCode(64, 7), 12
    syndromes = hdrg.sample(code, 0.17, 16 * places, seed=1, backend="cpu")[1]
    on_gpu, on_cpu = (hdrg.Decoder(code, p=0.17, backend=backend) for backend in ("cuda", "cpu"))
    on_gpu.predict_batch(syndromes[:16])  # from which it learns that shots wait
    found = []
    share = working_share(fake, places, lambda: found.extend(on_gpu.predict_batch(syndromes)))
    np.testing.assert_array_equal(found, on_cpu.predict_batch(syndromes))
    assert (share >= 2 / 3) == spares, share


@pytest.mark.parametrize(
    ("dim", "p", "name"), [(3, 0.1, "mwm"), (7919, 0.24, "mwm:matching=greedy")]
)
def test_shots_that_do_not_wait_get_no_spare_teams(dim, p, name, gpu):
    fake = gpu()
    for _ in range(2):
        assert_decodes_as_the_cpu(60, hdrg.ToricCode(16, dim), p, name)
    assert max(launch.teams for launch in fake.launches) == 4


def test_no_shots_launch_nothing(gpu):
    fake = gpu()
    assert_decodes_as_the_cpu(0)
    assert not fake.launches


def test_a_confidence_comes_where_the_syndromes_are(any_gpu):
    cupy, code = any_gpu, hdrg.ToricCode(6, 3)
    syndromes = hdrg.sample(code, 0.1, 5, seed=1, backend="cpu")[1]
    on_cpu, on_gpu = (hdrg.Decoder(code, "bp", p=0.1, backend=b) for b in ("cpu", "cuda"))
    expected = on_cpu.predict_batch(syndromes, return_confidence=True)
    np.testing.assert_equal(on_gpu.predict_batch(syndromes, return_confidence=True), expected)
    for decoder in (on_cpu, on_gpu):
        found = decoder.predict_batch(cupy.asarray(syndromes), return_confidence=True)
        assert all(isinstance(array, cupy.ndarray) for array in found)
        np.testing.assert_equal(tuple(map(cupy.asnumpy, found)), expected)


def test_whole_warps_give_the_one_thread_answer(gpu):
    fake = gpu(T4, warp=32)
    assert_decodes_as_the_cpu(1, hdrg.ToricCode(12, 3), 0.15)
    assert {launch.threads for launch in fake.launches} == {64}


def test_teams_follow_the_shot_and_fill_a_T4_within_its_limits(gpu):
    gpu(T4, warp=32)
    # It holds 16 blocks an SM, so a warp for each would leave it half empty. At L = 90 the sites
    # of four shots do not fit in shared memory.
    for L, threads, blocks in [
        (8, 64, 16),
        (64, 256, 4),
        (90, 256, 3),
        (128, 512, 2),
        (999, 1024, 1),
    ]:
        fitted = launcher(L)
        assert (fitted.job["team_size"], fitted.most_teams) == (threads, 40 * blocks)


def test_a_card_with_little_shared_memory_takes_the_wide_form(gpu):
    for shared, kernel in [(64 << 10, "Mwm_Torus_compact"), (1000, "Mwm_Torus")]:
        fake = gpu(Card(shared=shared))
        assert_decodes_as_the_cpu(2, hdrg.ToricCode(24, 3), 0.12)
        assert {launch.kernel for launch in fake.launches} == {kernel}


@pytest.mark.parametrize(
    ("L", "rounds", "p"), [(64, 1, 0.12), (128, 1, 0.135), (1024, 1, 0.12), (64, 64, 0.033)]
)
def test_mwm_at_dim_3_reserves_at_most_100_bytes_a_check(L, rounds, p, gpu):
    gpu(T4, warp=32)
    assert launcher(L, p=p, rounds=rounds).slot_bytes <= 100 * L * L * rounds


def test_a_slot_past_what_the_kernels_can_address_is_refused(gpu):
    gpu(T4, warp=32)
    with pytest.raises(MemoryError, match=r"limit of 16 GiB\. Use backend cpu"):
        launcher(8192, dim=7919, p=0.3)


def test_a_rare_large_shot_gets_longer_lists_by_itself(gpu):
    fake, code = gpu(), hdrg.ToricCode(32, 3)
    syndromes = hdrg.sample(code, 0.05, 60, seed=1, backend="cpu")[1]
    syndromes[[20, 50]] = hdrg.sample(code, 0.3, 2, seed=1, backend="cpu")[1]
    decoder = hdrg.Decoder(code, p=0.05, backend="cuda")
    expected = hdrg.Decoder(code, p=0.05, backend="cpu").decode_batch(syndromes)
    for _ in range(2):
        fake.launches.clear()
        np.testing.assert_array_equal(decoder.decode_batch(syndromes), expected)
    started = sorted(
        (int(b.job["capacity_factor"]), int(b.job["shots"])) for b in fake.launches if b.first
    )
    assert started == [(1, 30), (1, 30), (2, 1), (2, 1)]


def test_a_capacity_factor_that_most_shots_need_is_remembered(gpu):
    fake, code = gpu(), hdrg.ToricCode(32, 3)
    syndromes = hdrg.sample(code, 0.25, 40, seed=1, backend="cpu")[1]
    for _ in range(2):  # each decoder expects few anyons
        fake.launches.clear()
        hdrg.Decoder(code, p=0.05, backend="cuda").predict_batch(syndromes)
    assert {int(launch.job["capacity_factor"]) for launch in fake.launches} == {2}


@pytest.mark.parametrize("name", ["mwm", "abcb", "bp:ensemble=3"])
def test_a_launch_ends_when_its_budget_is_spent_even_within_a_shot(name, gpu, monkeypatch):
    fake = gpu()
    monkeypatch.setattr(cuda_kernels, "LAUNCH_FAULTS", 1)
    assert_decodes_as_the_cpu(1, hdrg.ToricCode(16, 3), 0.13, name)
    runs = sum(launch.first for launch in fake.launches)
    assert len(fake.launches) >= runs * (12 + 2 if "bp" in name else 3)


def test_the_length_of_a_launch_does_not_grow_with_the_batch(gpu):
    fake = gpu()
    decoder = hdrg.Decoder(hdrg.ToricCode(16, 3), p=0.1, backend="cuda")
    decoder.predict_batch(np.zeros((4000, 256), np.int8))
    budget = int(fake.launches[0].job["budget"])
    assert len(fake.launches) >= 4000 / (4 * budget) > 10


def test_distance_matrices_pause_too(gpu, monkeypatch):
    fake, code = gpu(), hdrg.ToricCode(20, 3)
    monkeypatch.setattr(cuda_kernels, "LAUNCH_FAULTS", 1)
    syndromes = hdrg.sample(code, 0.1, 3, seed=1, backend="cpu")[1]
    ours, expected = (hdrg.distance_matrices(code, syndromes, backend=b) for b in ("cuda", "cpu"))
    np.testing.assert_equal(ours, expected)
    assert len(fake.launches) > 3 * sum(launch.first for launch in fake.launches)


@pytest.mark.parametrize("call", ["decode", "sweep"])
def test_ctrl_c_waits_for_one_launch_and_not_for_the_batch(call, gpu, monkeypatch, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    fake, code = gpu(), hdrg.ToricCode(16, 3)
    monkeypatch.setattr(cuda_kernels, "LAUNCH_FAULTS", 1)
    monkeypatch.setattr("gpu_hdrg.sweep.executors.WAVES", 1000)
    syndromes = hdrg.sample(code, 0.1, 40_000, seed=1, backend="cpu")[1]
    before, once = set(threading.enumerate()), threading.Lock()

    def interrupt(_):
        if len(fake.launches) > 200 and once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    fake.after_launch = interrupt
    with pytest.raises(KeyboardInterrupt):
        if call == "decode":
            hdrg.Decoder(code, p=0.1, backend="cuda").predict_batch(syndromes)
        else:
            hdrg.run(code=code, p=0.1, max_shots=10**6, backend="cuda")
    for thread in set(threading.enumerate()) - before:
        if "ThreadPoolExecutor" in thread.name:
            thread.join()
    assert len(fake.launches) < 5000  # of the 50,000 or more that the batches need
    fake.after_launch = lambda job: None
    assert_decodes_as_the_cpu(4, code, 0.1)


@pytest.mark.parametrize(("dim", "width"), [(3, 1), (127, 1), (256, 1), (257, 2)])
def test_a_syndrome_crosses_the_bus_in_its_narrowest_type(dim, width, gpu):
    fake, code = gpu(), hdrg.ToricCode(32, dim)
    hdrg.sample(code, 0.02, 16, seed=1, backend="cuda")
    fake.copied.clear()
    errors, syndromes = hdrg.sample(code, 0.02, 50, seed=1, backend="cuda")
    assert fake.copied["down"] == pytest.approx(width * (errors.size + syndromes.size), rel=0.02)
    np.testing.assert_equal((errors, syndromes), hdrg.sample(code, 0.02, 50, seed=1, backend="cpu"))
    decoder = hdrg.Decoder(code, p=0.02, backend="cuda")
    decoder.predict_batch(syndromes)
    fake.copied.clear()
    decoder.predict_batch(syndromes.astype(np.int64))
    assert fake.copied["up"] == width * syndromes.size


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.float32])
@pytest.mark.parametrize("own_matrix", [False, True])
def test_cupy_arrays_go_in_and_come_out_with_no_copy_to_the_host(dtype, own_matrix, gpu):
    fake, code = gpu(), hdrg.ToricCode(12, 5)
    if own_matrix:  # in another convention, so that it is turned round on the device
        scaled = code.check_matrix.toarray() * (1 + np.arange(144) % 4)[:, None] % 5
        code = hdrg.Code.from_check_matrix(scaled, 5, logicals=code.logicals)
    syndromes = hdrg.sample(code, 0.08, 100, seed=1, backend="cpu")[1]
    ours, cpu = (hdrg.Decoder(code, p=0.08, backend=backend) for backend in ("cuda", "cpu"))
    given = fake.asarray(np.where(syndromes == 4, -1, syndromes).astype(dtype))
    ours.predict_batch(given)  # its first shots are compared with the CPU's
    for call in ("decode_batch", "predict_batch"):
        fake.copied.clear()
        answers = getattr(ours, call)(given)
        assert fake.copied["down"] < 500  # the status of each launch, and the checks' verdicts
        expected = getattr(cpu, call)(syndromes)
        np.testing.assert_array_equal(fake.asnumpy(answers), expected, strict=True)
    np.testing.assert_array_equal(fake.asnumpy(ours.decode(given[7])), cpu.decode(syndromes[7]))


@pytest.mark.parametrize(("name", "model"), [("mwm", "qudit"), ("bp", "depolarizing")])
def test_cupy_priors_and_masks_stay_on_the_gpu(name, model, gpu):
    fake, code = gpu(), hdrg.ToricCode(6, 3)
    _, syndromes, erased = hdrg.sample(
        code, 0.05, 60, p_erase=0.2, model=model, backend="cpu", seed=1
    )
    p = np.random.default_rng(1).uniform(0.01, 0.2, erased.shape).astype(np.float32)
    ours, cpu = (hdrg.Decoder(code, name, p=0.05, model=model, backend=b) for b in ("cuda", "cpu"))
    given = {"p": fake.asarray(p), "erased": fake.asarray(erased)}
    for _ in range(2):  # its first shots are compared with the CPU's
        fake.copied.clear()
        answers = ours.decode_batch(fake.asarray(syndromes), **given)
    assert fake.copied["down"] < 500
    expected = cpu.decode_batch(syndromes, p=p, erased=erased)
    np.testing.assert_array_equal(fake.asnumpy(answers), expected)
    given["p"][41, 3] = np.nan
    with pytest.raises(ValueError, match="shot 41 has the prior nan at fault 3"):
        ours.decode_batch(syndromes, **given)


@pytest.mark.parametrize(("name", "backend"), [("mwpm", "cuda"), ("mwm", "cpu")])
def test_a_decoder_that_works_on_the_host_still_answers_cupy_with_cupy(name, backend, any_gpu):
    code = hdrg.ToricCode(6, 2)
    import cupy

    syndromes = hdrg.sample(code, 0.08, 1, seed=1, backend="cpu")[1]
    answers = hdrg.Decoder(code, name, p=0.08, backend=backend).decode_batch(
        cupy.asarray(syndromes)
    )
    expected = hdrg.Decoder(code, name, p=0.08, backend="cpu").decode_batch(syndromes)
    np.testing.assert_array_equal(cupy.asnumpy(answers), expected)


@pytest.mark.parametrize("code", [hdrg.ToricCode(4, 3), as_matrix(hdrg.ToricCode(4, 3))])
@pytest.mark.parametrize(
    ("value", "message"),
    [(3, "shot 2 has 3 at check 5"), (0.5, "shot 2 has 0.5"), (1, "shot 2 has total charge [12]")],
)
def test_a_bad_syndrome_on_the_gpu_is_named_as_on_the_host(code, value, message, any_gpu):
    cupy, syndromes = any_gpu, np.zeros((10, 16))
    decoder = hdrg.Decoder(code, p=0.1, backend="cuda")
    syndromes[[2, 8], 5] = value
    for given in (syndromes, cupy.asarray(syndromes)):
        with pytest.raises(ValueError, match=message):
            decoder.predict_batch(given)


def test_syndromes_on_another_gpu_are_refused(gpu):
    fake = gpu(Card(), Card())
    decoder = hdrg.Decoder(hdrg.ToricCode(4, 3), p=0.1, backend="cuda")
    with (
        fake.cuda.Device(1),
        pytest.raises(ValueError, match="on GPU 1, but the decoder is on GPU 0"),
    ):
        decoder.decode(fake.zeros(16, int))


def miscount(job):
    ctypes.c_int32.from_address(int(job["outcomes"])).value = 7


def test_a_gpu_that_differs_from_the_cpu_is_refused(gpu):
    gpu().after_launch = miscount
    with pytest.raises(RuntimeError, match="disagree"):
        hdrg.run(dim=3, L=5, p=0.1, max_shots=4, backend="cuda")
    report = []
    assert not run_doctor(False, report.append)
    assert "FAILED" in report[-1]


def test_hidden_charges_give_the_same_moves(any_gpu):
    syndrome = hdrg.sample(HARD, 0.03, 1, seed=1, backend="cpu")[1][0]

    def moves(backend):
        charges = syndrome.copy()

        def fuse(move):
            charges[move.target] += charges[move.source]
            return bool(charges[move.target] % 7919 == 0)

        decoder = hdrg.Decoder(HARD, p=0.03, backend=backend)
        return decoder.decode_anyons(np.flatnonzero(syndrome), fuse)

    assert moves("cuda") == moves("cpu") != []
