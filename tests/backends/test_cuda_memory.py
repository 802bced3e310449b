"""How the CUDA driver counts a card's memory, and what it does when that runs out."""

import threading

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.selection import open_device
from tests.emulator.checks import assert_decodes_as_the_cpu
from tests.emulator.fake_cupy import Card, CUDARuntimeError
from tests.reference.shots import counts

CODE = hdrg.ToricCode(16, 3)  # a shot's scratch takes about 40 kB
SYNDROMES = hdrg.sample(CODE, 0.1, 64, seed=1, backend="cpu")[1]
MANY_TEAMS = {"sms": 32}


def decodes(shots=64):
    assert_decodes_as_the_cpu(shots, CODE, 0.1)


def most_teams(fake):
    return max(launch.teams for launch in fake.launches)


@pytest.mark.parametrize("cause", ["small card", "another job", "limit"])
def test_scratch_is_sized_from_the_memory_that_is_really_free(cause, gpu, monkeypatch):
    if cause == "limit":
        monkeypatch.setenv("CUPY_GPU_MEMORY_LIMIT", "1000000")
    fake = gpu(Card(memory=1_000_000 if cause == "small card" else 1 << 30, **MANY_TEAMS))
    if cause == "another job":  # which starts after we have
        hdrg.Decoder(CODE, p=0.1, backend="cuda")
        fake.pool.taken = (1 << 30) - 1_000_000
    decodes()
    assert fake.pool.refusals == 0
    assert 4 < most_teams(fake) < 16


def test_blocks_that_the_pool_keeps_for_other_streams_are_not_counted_twice_nor_lost(gpu):
    fake = gpu(Card(memory=4_000_000, **MANY_TEAMS))
    hdrg.Decoder(CODE, p=0.1, backend="cuda")
    fake.zeros(3_900_000, np.uint8)  # the user's own, freed at once into the pool
    decodes()
    assert fake.pool.refusals == 0 and most_teams(fake) > 10


def test_calls_and_sweeps_share_two_streams_and_a_living_decoders_scratch(gpu):
    fake = gpu()
    decoder = hdrg.Decoder(CODE, p=0.1, backend="cuda")
    for _ in range(3):
        decoder.predict_batch(SYNDROMES)
        decodes()
        hdrg.run(code=CODE, p=0.1, max_shots=64, seed=1, backend="cuda")
    assert fake.streams == 2
    assert sum(size > 100_000 for size in fake.pool.sizes) <= 2


def steer_pairs(decoder):
    occupied = np.zeros((64, 256), bool)
    occupied[:, :2] = True
    decoder.decode_anyons_batch(occupied, lambda moves: np.ones(len(moves.shot), bool))


@pytest.mark.parametrize("use", [lambda d: d.predict_batch(SYNDROMES), steer_pairs])
def test_scratch_goes_back_to_the_card_with_its_decoder(use, gpu):
    fake = gpu(Card(**MANY_TEAMS))
    decoder = hdrg.Decoder(CODE, p=0.1, backend="cuda")
    use(decoder)
    assert fake.pool.total_bytes() > 1_000_000
    del decoder
    assert fake.pool.total_bytes() == 0


def test_a_decoder_that_is_collected_inside_the_lock_of_cupys_pool_does_not_hang(gpu, monkeypatch):
    monkeypatch.setattr("gpu_hdrg.backends.cuda._FREEING_SECONDS", 0.01)
    fake, lock, freed = gpu(), threading.Lock(), threading.Event()
    decoder, free_all_blocks = hdrg.Decoder(CODE, p=0.1, backend="cuda"), fake.pool.free_all_blocks
    decoder.decode(SYNDROMES[0])

    def free_under_the_lock():
        if lock.acquire(timeout=20):  # CuPy's is not re-entrant, and would wait for ever
            free_all_blocks()
            lock.release()
            freed.set()

    monkeypatch.setattr(fake.pool, "free_all_blocks", free_under_the_lock)
    with lock:
        del decoder
    assert freed.wait(20) and fake.pool.total_bytes() == 0


def test_a_small_decoder_does_not_keep_a_large_ones_scratch_alive(gpu):
    fake = gpu(Card(**MANY_TEAMS))
    large, small = (hdrg.Decoder(CODE, p=0.1, backend="cuda") for _ in range(2))
    large.predict_batch(SYNDROMES)
    small.decode(SYNDROMES[0])
    del large
    assert fake.pool.total_bytes() == 0
    small.decode(SYNDROMES[0])


def test_scratch_whose_decoder_goes_during_a_failing_batch_is_freed(gpu):
    fake = gpu(Card(**MANY_TEAMS))
    large, small = (hdrg.Decoder(CODE, p=0.1, backend="cuda") for _ in range(2))
    large.predict_batch(SYNDROMES)
    device = open_device("cuda")
    with pytest.raises(ZeroDivisionError), device.lease(small):
        del large
        assert fake.pool.total_bytes() > 1_000_000
        raise ZeroDivisionError
    assert fake.pool.total_bytes() == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: hdrg.sample(CODE, 0.1, 64, backend="cuda"),
        lambda: hdrg.distance_matrices(CODE, SYNDROMES, backend="cuda"),
        lambda: hdrg.run(code=CODE, p=0.1, max_shots=256, backend="cuda"),
    ],
    ids=["sample", "distances", "run"],
)
def test_a_function_leaves_no_scratch_behind(call, gpu):
    fake, before = gpu(Card(**MANY_TEAMS)), set(threading.enumerate())
    call()
    for thread in set(threading.enumerate()) - before:
        if "ThreadPoolExecutor" in thread.name:
            thread.join()
    assert fake.pool.peak > 100_000 and fake.pool.total_bytes() == 0


def test_idle_scratch_makes_way_for_a_cupy_result(gpu):
    fake = gpu(Card(memory=2_000_000, **MANY_TEAMS))
    decoder = hdrg.Decoder(CODE, p=0.1, backend="cuda")
    expected = np.tile(decoder.decode_batch(SYNDROMES), (16, 1))
    given = fake.asarray(np.tile(SYNDROMES, (16, 1)).astype(np.uint8))
    assert fake.pool.size - fake.pool.used_bytes() < expected.nbytes
    np.testing.assert_array_equal(fake.asnumpy(decoder.decode_batch(given)), expected)


@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_a_cupy_result_that_cannot_fit_is_refused_with_a_remedy(backend, gpu):
    fake = gpu(Card(memory=1_000_000))
    decoder = hdrg.Decoder(CODE, p=0.1, backend=backend)
    import cupy

    with pytest.raises(MemoryError, match=r"results of 2,000 shots .* Decode fewer shots") as info:
        decoder.decode_batch(cupy.zeros((2000, 256), np.uint8))
    assert not isinstance(info.value, fake.cuda.memory.OutOfMemoryError)


def test_rare_event_chains_are_halved_too(gpu, here):
    fake = gpu(Card(memory=1 << 30))
    fake.pool.unreported = (1 << 30) - 130_000
    settings = {"dim": 2, "L": 3, "p": 0.03, "seed": 1, "max_shots": 1}
    with pytest.warns(UserWarning, match="max_shots"):
        ours, expected = (hdrg.rare_events(**settings, **on) for on in ({"backend": "cuda"}, here))
    assert counts(ours) == counts(expected) and fake.pool.refusals > 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: steer_pairs(hdrg.Decoder(CODE, p=0.1, backend="cuda")),
        lambda: hdrg.rare_events(dim=3, L=5, p=0.01, backend="cuda"),
    ],
    ids=["steering", "chains"],
)
def test_steering_and_chains_say_when_not_even_one_shot_fits(call, gpu):
    gpu(Card(memory=10_000))
    with pytest.raises(MemoryError, match="too little free memory for even one shot"):
        call()


def test_the_stand_in_cannot_free_a_block_that_it_has_split(gpu):
    fake = gpu()
    fake.zeros(1000, np.uint8)
    small = fake.zeros(10, np.uint8)
    fake.pool.free_all_blocks()
    assert (fake.pool.total_bytes(), fake.pool.free_bytes()) == (1000, 990)
    del small
    fake.pool.free_all_blocks()
    assert fake.pool.total_bytes() == 0


def test_a_batch_keeps_its_teams_after_memory_has_run_out_once(gpu, monkeypatch):
    monkeypatch.setattr(Cuda, "in_flight", 1)
    fake = gpu(Card(memory=4_000_000, sms=40))
    decoder = hdrg.Decoder(CODE, p=0.1, backend="cuda")
    syndromes = np.tile(SYNDROMES, (4, 1))
    expected, usual = decoder.predict_batch(syndromes), most_teams(fake)

    def refuse_once(_job):
        fake.before_launch = lambda _job: None
        raise CUDARuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")

    fake.before_launch = refuse_once
    for least in (usual // 2, usual):  # the first call has been halved
        fake.launches.clear()
        np.testing.assert_array_equal(decoder.predict_batch(syndromes), expected)
        assert most_teams(fake) >= least >= 35


@pytest.mark.parametrize("from_the_start", [False, True])
def test_teams_and_batches_recover_when_another_job_leaves(from_the_start, gpu):
    fake = gpu(Card(memory=1 << 30, sms=8))
    fake.pool.taken = ((1 << 30) - 150_000) * from_the_start
    decoder = hdrg.Decoder(CODE, p=0.1, backend="cuda")
    fake.pool.taken = (1 << 30) - 150_000
    decoder.predict_batch(SYNDROMES)
    assert most_teams(fake) <= 2
    fake.pool.taken = 0
    fake.launches.clear()
    decoder.predict_batch(SYNDROMES)
    assert {launch.teams for launch in fake.launches} == {16}


def test_scratch_halves_when_the_free_memory_was_not_free_after_all(gpu):
    fake = gpu(Card(memory=1 << 30, **MANY_TEAMS))
    fake.pool.unreported = (1 << 30) - 1_000_000
    decodes()
    assert fake.pool.refusals > 0 and most_teams(fake) > 1


@pytest.mark.parametrize(
    "call",
    [
        lambda backend: hdrg.Decoder(CODE, p=0.1, backend=backend).decode_batch(
            hdrg.sample(CODE, 0.1, 400, seed=1, backend="cpu")[1]
        ),
        lambda backend: hdrg.sample(CODE, 0.1, 400, seed=1, backend=backend),
        lambda backend: hdrg.distance_matrices(
            CODE, hdrg.sample(CODE, 0.1, 40, seed=1, backend="cpu")[1], backend=backend
        ),
        lambda backend: counts(
            hdrg.run(dim=3, L=2, p=0.1, max_shots=30_000, seed=1, backend=backend, workers=1)
        ),
        lambda backend: counts(
            hdrg.percolation(
                code=CODE, p=0.1, max_shots=4000, shard="0/8", seed=1, backend=backend, workers=1
            )
        ),
    ],
    ids=["decode", "sample", "distances", "run", "percolation"],
)
def test_a_batch_whose_own_arrays_do_not_fit_is_halved(call, gpu):
    fake = gpu(Card(memory=1 << 30))
    fake.pool.unreported = (1 << 30) - 200_000
    np.testing.assert_equal(call("cuda"), call("cpu"))
    assert fake.pool.refusals > 0


def test_a_launch_that_the_driver_has_no_memory_for_is_halved_too(gpu):
    def refuse(job):
        if job["shots"] > 16:
            raise CUDARuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")

    fake = gpu()
    fake.before_launch = refuse
    decodes()
    assert max(launch.job["shots"] for launch in fake.launches) == 16


def test_a_card_with_room_for_one_shot_runs_one_at_a_time(gpu):
    gpu(Card(memory=60_000))
    decodes(20)
    sweep = {"code": CODE, "p": [0.08, 0.1], "max_shots": 40, "seed": 1, "workers": 1}
    assert counts(hdrg.run(**sweep, backend="cuda")) == counts(hdrg.run(**sweep, backend="cpu"))


@pytest.mark.parametrize(
    ("name", "memory", "cause"), [("mwm", 20_000, "its scratch takes"), ("bp", 4000, "allocating")]
)
def test_a_card_too_small_for_one_shot_says_what_did_not_fit(name, memory, cause, gpu):
    gpu(Card(memory=memory))
    with pytest.raises(
        MemoryError, match=f"too little free memory for even one shot .*{cause}.*cpu"
    ):
        assert_decodes_as_the_cpu(2, CODE, 0.1, name)
