"""Which GPU a process takes, and when it takes none."""

import logging
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda_kernels
from gpu_hdrg.backends.selection import open_for_worker, standing_for_auto
from tests.emulator.checks import assert_decodes_as_the_cpu
from tests.emulator.fake_cupy import Card
from tests.emulator.nvrtc import CUPY_ADDS

CODE = hdrg.ToricCode(6, 3)
UNUSABLE = {
    "Pascal": (Card(61), 12, "sm_61.*need sm_70 or later"),
    "V100 under CUDA 13": (Card(70), 13, "sm_70.*invalid value for --gpu-architecture"),
    "no NVRTC": (Card(), None, "libnvrtc"),
}


@pytest.mark.parametrize(("card", "cuda", "reason"), UNUSABLE.values(), ids=UNUSABLE)
def test_auto_says_why_it_passes_a_gpu_over_and_cuda_refuses(card, cuda, reason, gpu, caplog, cli):
    gpu(card, cuda=cuda)
    with caplog.at_level(logging.WARNING, "gpu_hdrg"):
        assert hdrg.Decoder(CODE, p=0.1).backend == "cpu"
    with pytest.raises(ValueError, match=f"backend cuda needs a GPU.*{reason}") as refusal:
        hdrg.Decoder(CODE, p=0.1, backend="cuda")
    assert str(refusal.value).split("but ", 1)[1].split(". On a")[0] in caplog.text
    code, _, errors = cli("run --dim 3 --L 4 --p 0.1 --max-shots 9 --workers 1 --out a.h5")
    assert code == 0 and "using the cpu back end" in errors
    assert cli("run --dim 3 --L 4 --p 0.1 --max-shots 9 --backend cuda --out b.h5")[0] == 2


def test_an_option_that_cupy_adds_again_would_stop_every_kernel_under_cuda_12(gpu, monkeypatch):
    gpu(cuda=12)
    assert_decodes_as_the_cpu(1)
    gpu(cuda=12)
    monkeypatch.setattr(cuda_kernels, "_OPTIONS", (*cuda_kernels._OPTIONS, CUPY_ADDS[1]))
    with pytest.raises(ValueError, match="defined more than once"):
        assert_decodes_as_the_cpu(1)


def test_a_v100_works_under_cuda_12(gpu):
    gpu(Card(70), cuda=12)
    assert hdrg.Decoder(CODE, p=0.1).backend == "cuda"


def test_an_old_card_beside_a_good_one_is_left_out(gpu, caplog):
    fake = gpu(Card(61), Card())
    hdrg.run(code=CODE, p=0.1, max_shots=50)
    hdrg.sample(CODE, 0.1, 5, backend="cuda")
    assert {launch.device for launch in fake.launches} == {1}
    assert "GPU 0, Emulated (sm_61" in caplog.text


@pytest.mark.parametrize("writable", [True, False])
def test_the_kernel_cache_leaves_the_home_folder_only_if_it_must(
    writable, gpu, monkeypatch, tmp_path
):
    fake, home = gpu(), tmp_path / "home"
    home.mkdir() if writable else home.touch()  # permissions would not stop root
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("CUPY_CACHE_DIR")
    assert hdrg.Decoder(CODE, p=0.1).backend == "cuda"
    expected = "~/.cupy/kernel_cache" if writable else f"{tmp_path}/gpu-hdrg-{os.getuid()}/kernels"
    assert fake.cache == expected


def test_a_cache_folder_that_others_can_write_is_not_used(gpu, monkeypatch, tmp_path):
    fake, planted = gpu(), tmp_path / f"gpu-hdrg-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.delenv("CUPY_CACHE_DIR")
    assert hdrg.Decoder(CODE, p=0.1).backend == "cuda"
    assert not fake.cache.startswith(f"{planted}/")


def in_children(count, work):
    """Forks them all, and keeps each alive until all have answered."""
    context = multiprocessing.get_context("fork")
    answers, everyone = context.Queue(), context.Barrier(count)

    def child():
        try:
            answers.put(work())
        except Exception as error:
            answers.put(repr(error))
        everyone.wait(60)

    children = [context.Process(target=child) for _ in range(count)]
    for process in children:
        process.start()
    found = [answers.get(timeout=120) for _ in children]
    for process in children:
        process.join()
    return found


def test_worker_processes_share_out_a_nodes_gpus(gpu):
    gpu(Card(), Card(61), Card(), Card())
    assert sorted(in_children(6, lambda: open_for_worker("auto").index)) == [0, 0, 2, 2, 3, 3]


def test_a_workers_threads_do_too_and_keep_their_gpu(gpu):
    gpu(Card(), Card())
    both = threading.Barrier(2)

    def claim(_):
        first = open_for_worker("cuda").index
        both.wait(60)
        return first, open_for_worker("cuda").index

    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(claim, range(2))) == [(0, 0), (1, 1)]


def test_a_worker_opens_a_context_on_its_own_gpu_alone(gpu):
    fake = gpu(Card(), Card(), Card())

    def work():
        device = open_for_worker("cuda")
        with standing_for_auto(device):
            syndromes = hdrg.sample(CODE, 0.1, 9)[1]
            decoder = hdrg.Decoder(CODE, p=0.1)
            decoder.predict_batch(syndromes)
            decoder.predict_batch(fake.asarray(syndromes))
        del decoder
        return device.index, sorted(fake.contexts)

    assert sorted(in_children(3, work)) == [(0, [0]), (1, [1]), (2, [2])]


def test_a_sweep_runs_beside_a_gpu_0_that_another_job_has_to_itself(gpu, here):
    fake, sweep = (
        gpu(Card(taken=True), Card()),
        {"code": CODE, "p": 0.1, "max_shots": 50, "seed": 1},
    )
    assert hdrg.run(**sweep, backend="cuda")[0]["errors"] == hdrg.run(**sweep, **here)[0]["errors"]
    assert fake.contexts == {1} and fake.launches


def test_the_caller_stays_on_the_gpu_that_it_was_using(gpu):
    fake = gpu(Card(), Card(), Card())
    fake.cuda.Device(1).use()
    hdrg.run(code=CODE, p=0.1, max_shots=50, backend="cuda")
    hdrg.sample(CODE, 0.1, 1, backend="cuda")
    assert fake.cuda.runtime.getDevice() == 1


def test_a_forked_child_does_not_use_its_parents_gpu(gpu):
    gpu()
    syndromes = hdrg.sample(CODE, 0.1, 9, seed=1, backend="cpu")[1]
    auto, cuda = (hdrg.Decoder(CODE, p=0.1, backend=backend) for backend in ("auto", "cuda"))
    expected = cuda.predict_batch(syndromes)

    def answer():
        return hdrg.Decoder(CODE, p=0.1).backend, auto.predict_batch(syndromes), auto.backend

    np.testing.assert_equal(in_children(1, answer), [("cpu", expected, "cpu")])
    assert "the method spawn" in in_children(1, lambda: cuda.predict_batch(syndromes))[0]
    np.testing.assert_array_equal(cuda.predict_batch(syndromes), expected)
    assert auto.backend == "cuda"
