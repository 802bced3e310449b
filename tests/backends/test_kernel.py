import ctypes
import math

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.job import new_job, pack
from gpu_hdrg.backends.kernel import Kernel
from tests.emulator.build import library

PROBES = """
#include "programs/registry.h"
EXPORT double probe_logarithm(double x) { return hdrg::logarithm(x); }
EXPORT void probe_philox(hdrg::u64* words) {
    const hdrg::Bits128 bits = hdrg::philox(words[0], {words[1], words[2]});
    words[1] = bits.low, words[2] = bits.high;
}
EXPORT int probe_divide(int value, int divisor) { return hdrg::Divisor(divisor)(value); }
"""


@pytest.fixture(scope="module")
def probes():
    return ctypes.CDLL(str(library("plain", "#define HDRG_BLOCK_TEAM" + PROBES)))


def test_our_logarithm_is_the_librarys(probes):
    probes.probe_logarithm.restype = ctypes.c_double
    for x in [*np.geomspace(1e-300, 1e300, 2001), *np.linspace(0.5, 2, 2001), 1 - 2**-53]:
        assert probes.probe_logarithm(ctypes.c_double(x)) == pytest.approx(
            math.log(x), rel=1e-14, abs=0
        )


def test_philox_gives_the_known_answer_of_its_authors(probes):
    words = (ctypes.c_uint64 * 3)(0, 0, 0)
    probes.probe_philox(words)
    assert words[1:] == [0xE169C58D_6627E8D5, 0x9B00DBD8_BC57AC4C]


def test_division_by_multiplication_is_exact_up_to_the_largest_code(probes):
    for divisor in (1, 2, 3, 7, 8191, 8192, 2**26, 2 * 8191**2):
        top = (2**29 - 1) // divisor * divisor
        for value in (0, divisor - 1, divisor, top - 1, top, 2**29 - 1):
            assert probes.probe_divide(value, divisor) == value // divisor


@pytest.mark.parametrize(
    "values",
    [
        {"syndromes": np.zeros(4, np.int64)},
        {"syndromes": np.zeros(4, np.int32)[::2]},
        {"shots": 1.5},
    ],
)
def test_an_argument_of_the_wrong_type_or_layout_never_reaches_a_kernel(values):
    with pytest.raises(TypeError):
        pack("Mwm", new_job("Mwm"), values, CPU.address)


@pytest.mark.parametrize(
    ("arguments", "inputs", "missing"),
    [
        ({"modulus": 3}, {"syndromes": np.zeros((1, 16), np.int32)}, "shortcuts"),
        ({"modulus": 3, "shortcuts": 0}, {"numbers": np.arange(1)}, "key"),
        (
            {"modulus": 3, "shortcuts": 0, "key": 1, "data_gap": 9.0, "phi_lambda": 0},
            {"numbers": np.arange(1)},
            "measurement_gap",
        ),
    ],
)
def test_a_forgotten_argument_is_an_error(arguments, inputs, missing):
    kernel = Kernel(CPU, "diamonds", hdrg.ToricCode(4, 3).graph, arguments)
    with pytest.raises(TypeError, match=f"lacks the arguments {missing}$"):
        kernel.run(1, inputs, {})


@pytest.mark.parametrize("name", ["mwm", "abcb", "diamonds", "bp"])
def test_a_correction_that_leaves_charge_stops_loudly(name):
    engine = hdrg.Decoder(hdrg.ToricCode(4, 3), name, p=0.1)._engines.preferred
    impossible = np.eye(1, 16, dtype=np.int32)  # which the public calls refuse earlier
    with pytest.raises(RuntimeError, match="did not clear its syndrome"):
        engine.decode(impossible)
    assert not engine.decode(0 * impossible)[0].any()


def test_an_interrupted_batch_leaves_the_decoder_sound(monkeypatch):
    code = hdrg.ToricCode(16, 7919)
    _, syndromes = hdrg.sample(code, 0.24, 10, seed=1)
    decoder = hdrg.Decoder(code, p=0.24)
    expected = decoder.decode_batch(syndromes)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(CPU, "spread", lambda *_: 1 / 0)
        decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(decoder.decode_batch(syndromes), expected)


@pytest.mark.parametrize("name", ["mwm", "abcb", "abcb-enhanced", "diamonds", "bp:ensemble=2"])
def test_no_answer_depends_on_the_capacity_factor_that_shots_start_with(name, monkeypatch):
    code = hdrg.PlanarCode(40, 101)
    _, syndromes = hdrg.sample(code, 0.9 if "bp" in name else 0.4, 3, seed=1)
    expected = hdrg.Decoder(code, name, p=0.05)._engines.preferred.decode(syndromes)
    monkeypatch.setattr(CPU, "least_capacity_factor", 1)
    monkeypatch.setattr(CPU, "capacity_factors", {})
    engine = hdrg.Decoder(code, name, p=0.05)._engines.preferred
    np.testing.assert_equal(engine.decode(syndromes), expected)
    assert len(engine.kernel._launchers) > 1


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", ">i2", "u4", "i4", "i8", "f4"])
def test_syndromes_of_any_type_and_layout_give_the_same_corrections(dtype):
    code = hdrg.ToricCode(9, 2 if dtype == "?" else 127 if dtype == "i1" else 256)
    _, syndromes = hdrg.sample(code, 0.1, 20, seed=1)
    decoder = hdrg.Decoder(code, p=0.1)
    expected = decoder.decode_batch(syndromes)
    for given in (syndromes.astype(dtype), np.asfortranarray(syndromes.astype(dtype))):
        np.testing.assert_array_equal(decoder.decode_batch(given), expected)


def test_the_memory_of_bp_stops_growing_with_dim():
    sizes = [
        hdrg.Decoder(
            hdrg.ToricCode(16, dim), "bp", p=0.1
        )._engines.preferred.kernel.launcher.slot_bytes
        for dim in (3, 17, 32767)
    ]
    assert sizes[0] < sizes[1] == sizes[2]
