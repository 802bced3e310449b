"""The one pass that checks NumPy syndromes and sends them to a GPU."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends import staging
from tests.emulator.fake_cupy import FakeCupy

INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]


def send(values, dim):
    cupy = FakeCupy()
    stream = cupy.cuda.Stream(non_blocking=True)
    sent = staging.StagingBuffers(cupy, stream).send(values, dim)
    stream.synchronize()  # which fails if a buffer was filled again too soon
    return None if sent is None else cupy.asnumpy(sent)


@given(
    dtype=st.sampled_from(INTEGERS),
    dim=st.sampled_from([2, 3, 127, 128, 129, 255, 256, 257, 32767]),
    length=st.integers(1, 300) | st.integers(5000, 20_000),
    data=st.data(),
)
def test_charges_arrive_whole_unless_one_is_out_of_range(dtype, dim, length, data):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(length).integers(0, min(dim, limits.max + 1), length, dtype)
    edges = [limits.min, -1, 0, dim - 1, dim, 256, 2**15, 2**16, 2**32, limits.max]
    odd = data.draw(st.sampled_from([x for x in edges if limits.min <= x <= limits.max]))
    values[data.draw(st.integers(0, length - 1))] = odd
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(staging, "CHUNK_BYTES", 96 if length <= 300 else 12_000)
        sent = send(values, dim)
    if 0 <= odd < dim:
        narrow = values.astype(np.uint8 if dim <= 256 else np.uint16)
        np.testing.assert_array_equal(sent, narrow, strict=True)
    else:
        assert sent is None


@pytest.mark.parametrize("dtype", ["?", *INTEGERS, ">i2", "f4"])
def test_a_gpu_reads_syndromes_of_any_type_and_layout(dtype, any_gpu):
    code = hdrg.ToricCode(6, 2 if dtype == "?" else 101)
    syndromes = hdrg.sample(code, 0.1, 8, seed=1, backend="cpu")[1]
    on_gpu, on_cpu = (hdrg.Decoder(code, p=0.1, backend=backend) for backend in ("cuda", "cpu"))
    typed = syndromes.astype(dtype)
    frozen = typed.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b" " + typed.tobytes(), dtype, offset=1).reshape(typed.shape)
    forms = [typed, frozen, unaligned, np.asfortranarray(typed), typed.repeat(2, axis=0)[::2]]
    if typed.dtype.kind in "if":
        forms.append(np.where(syndromes > 50, syndromes - 101, syndromes).astype(dtype))
    for form in forms:
        np.testing.assert_array_equal(on_gpu.decode_batch(form), on_cpu.decode_batch(syndromes))


@pytest.mark.parametrize("value", [3, 256, -3])
def test_a_charge_that_would_wrap_when_narrowed_is_named(value, any_gpu):
    syndromes = np.zeros((10, 16), np.int16)
    syndromes[8, 5] = value
    with pytest.raises(ValueError, match=f"shot 8 has {value} at check 5"):
        hdrg.Decoder(hdrg.ToricCode(4, 3), p=0.1, backend="cuda").predict_batch(syndromes)


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
@pytest.mark.parametrize(("dim", "dtype"), [(257, "uint8"), (200, "int8")])
def test_charges_that_wrapped_in_a_narrow_type_are_blamed_on_it(dim, dtype, backend, any_gpu):
    code = hdrg.ToricCode(4, dim)
    wrapped = hdrg.sample(code, 0.25, 200, seed=1, backend="cpu")[1].astype(dtype)
    with pytest.raises(ValueError, match=f"total charge.*type {dtype}, which cannot hold"):
        hdrg.Decoder(code, p=0.1, backend=backend).decode_batch(wrapped)


@pytest.mark.parametrize("backend", ["cpu", "cuda"])
@pytest.mark.parametrize("byte", [255, 2])
def test_a_bool_is_one_whichever_byte_holds_it(byte, backend, any_gpu):
    flags = np.random.default_rng(1).random((20, 12)) < 0.3
    decoder = hdrg.Decoder(hdrg.PlanarCode(4, 2), p=0.1, backend=backend)
    found = decoder.decode_batch((flags * np.uint8(byte)).view(bool))
    np.testing.assert_array_equal(found, decoder.decode_batch(flags))
