"""Which calls `auto` gives to the GPU."""

import sys

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends import auto

CODE, PLANE = hdrg.ToricCode(16, 3), hdrg.PlanarCode(4, 3)


def syndromes_of(shots, code=CODE, p=0.1):
    return hdrg.sample(code, p, shots, seed=1, backend="cpu")[1]


SMALL_CALLS = {
    "decode": lambda: hdrg.Decoder(CODE, p=0.1).decode(syndromes_of(1)[0]),
    "a few shots": lambda: hdrg.Decoder(CODE, "bp", p=0.1).predict_batch(syndromes_of(5)),
    "one large shot": lambda: hdrg.Decoder(hdrg.ToricCode(256, 3), p=0.1).decode_batch(
        syndromes_of(1, hdrg.ToricCode(256, 3))
    ),
    "quiet shots": lambda: hdrg.Decoder(CODE, p=0.1).predict_batch(np.zeros((999, 256), "i2")),
    "many cores": lambda: hdrg.Decoder(CODE, p=0.1, workers=64).predict_batch(syndromes_of(400)),
    "ml": lambda: hdrg.Decoder(PLANE, "ml", p=0.1).likelihoods(syndromes_of(200, PLANE)),
    "repr": lambda: repr(hdrg.Decoder(CODE, p=0.1)),
    "steering": lambda: hdrg.Decoder(CODE, p=0.1).decode_anyons([0, 1], lambda move: True),
    "sample": lambda: hdrg.sample(CODE, 0.1, 1),
    "distances": lambda: hdrg.distance_matrices(CODE, syndromes_of(1)),
    "stream": lambda: hdrg.StreamDecoder(CODE, p=0.01).push(np.zeros((40, 256), int)),
}


@pytest.mark.parametrize("call", SMALL_CALLS.values(), ids=SMALL_CALLS)
def test_a_small_call_neither_starts_the_gpu_nor_uses_one_that_is_running(call, gpu):
    fake = gpu()
    call()
    assert "cupy" not in sys.modules
    assert hdrg.Decoder(CODE, p=0.1).backend == "cuda"
    arrays = len(fake.pool.sizes)
    call()
    assert not fake.launches and len(fake.pool.sizes) == arrays


def test_one_decoder_gives_large_calls_to_a_running_gpu_and_small_ones_to_the_cpu(gpu):
    fake, syndromes = gpu(), syndromes_of(600)
    decoder = hdrg.Decoder(CODE, p=0.1)
    assert decoder.backend == "cuda"
    corrections = decoder.decode_batch(syndromes)
    assert fake.launches
    fake.launches.clear()
    np.testing.assert_array_equal(decoder.decode(syndromes[7]), corrections[7], strict=True)
    assert not fake.launches


def test_the_gpu_starts_once_calls_have_been_worth_its_start(gpu, monkeypatch):
    monkeypatch.setattr(auto, "GPU_START_SECONDS", 0.05)
    fake, syndromes = gpu(), syndromes_of(600)  # about 10 ms of one core
    decoder, used = hdrg.Decoder(CODE, p=0.1), []
    while not any(used) and len(used) < 10:
        decoder.predict_batch(syndromes)
        used.append(bool(fake.launches))
    assert not any(used[:3]) and used[-1]


def test_cuda_and_cupy_arrays_keep_even_one_shot_on_the_gpu(gpu):
    fake, syndrome = gpu(), syndromes_of(1)[0]
    hdrg.Decoder(CODE, p=0.1, backend="cuda").decode(syndrome)
    assert fake.launches
    fake.launches.clear()
    assert isinstance(hdrg.Decoder(CODE, p=0.1).decode(fake.asarray(syndrome)), fake.ndarray)
    assert fake.launches


@pytest.mark.parametrize(("backend", "sums_on_gpu"), [("auto", False), ("cuda", True)])
@pytest.mark.parametrize("on_executor", [False, True])
def test_a_sweep_sums_a_small_batch_of_ml_on_the_cpu(backend, sums_on_gpu, on_executor, gpu, here):
    fake, place = gpu(), here if on_executor else {}
    hdrg.run(code=PLANE, decoder="ml", p=0.1, max_shots=20, **place | {"backend": backend})
    assert (len(fake.pool.sizes) > 1000) == sums_on_gpu


def test_a_large_batch_of_ml_is_summed_on_the_gpu(gpu):
    fake, decoder = gpu(), hdrg.Decoder(PLANE, "ml", p=0.1)
    assert decoder.backend == "cuda"
    decoder.likelihoods(syndromes_of(2048, PLANE))
    assert len(fake.pool.sizes) > 1000
