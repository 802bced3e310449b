"""Benchmarks of what surrounds the kernels: sweeps, users' matrices, streams and memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from gpu_hdrg.bench.timing import (
    SEED,
    Load,
    Ratio,
    in_new_process,
    last_number,
    peak_megabytes,
    predicting,
    race,
)
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import ToricCode
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.decoders.stream import StreamDecoder
from gpu_hdrg.sweep.run import run

_SWEEP_SHOTS = 80_000
_ALONE = """
import time
from gpu_hdrg.bench.timing import sweeping
from gpu_hdrg.codes.lattice import ToricCode
load = sweeping(ToricCode(32, 3), 0.12, {shots})
began = time.perf_counter()
load.work()
print(time.perf_counter() - began)
"""
_IN_PROCESS = """
from concurrent.futures import ThreadPoolExecutor
here = dict(backend="cpu", executor=ThreadPoolExecutor(1), progress=False)
hdrg.run(dim=3, L=12, p=0.05, max_shots={shots}, **here)
"""


def workers() -> Iterator[Ratio]:
    """Times two workers against one. The command's time includes starting Python."""
    for dim, p, shots in ((3, 0.12, 1024), (7919, 0.21, 128)):
        code = ToricCode(64, dim)
        syndromes = sample(code, p, shots, seed=SEED, backend="cpu")[1]
        decoders = [Decoder(code, p=p, backend="cpu", workers=count) for count in (2, 1)]
        times = race(*(Load(partial(d.predict_batch, syndromes), shots) for d in decoders), laps=9)
        two, one = (1e6 / each for each in times)
        yield Ratio(f"Decoder, 2 workers : 1, dim {dim}", two, one, "shots/s", at_least=1.7)
    with tempfile.TemporaryDirectory() as folder:
        source, shots = Path(folder) / "in.npy", 20_000
        np.save(source, sample(ToricCode(64, 3), 0.12, shots, seed=SEED, backend="cpu")[1])
        command = [sys.executable, "-m", "gpu_hdrg", "decode", "--dim=3", "--L=64", "--p=0.12"]
        command += ["--backend=cpu", "--predict", f"--in={source}", f"--out={folder}/out.npy"]
        call = partial(subprocess.run, check=True, capture_output=True)
        loads = [Load(partial(call, [*command, f"--workers={count}"]), shots) for count in (2, 1)]
        two, one = (1e6 / each for each in race(*loads, laps=3))
    yield Ratio("decode --workers 2 : 1, dim 3", two, one, "shots/s", at_least=1.7)


def sweep() -> Iterator[Ratio]:
    """Times a sweep on two workers against two processes that only run the kernel.

    Only the sweep pays for starting its workers and for its file.
    """
    bare = [in_new_process(_ALONE.format(shots=_SWEEP_SHOTS // 2)) for _ in range(2)]
    alone = sum(_SWEEP_SHOTS / 2 / last_number(process) for process in bare)
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run(
            dim=3,
            L=32,
            p=0.12,
            max_shots=_SWEEP_SHOTS,
            seed=SEED,
            workers=2,
            backend="cpu",
            out=Path(folder) / "bench.h5",
            progress=False,
        )
        ours = _SWEEP_SHOTS / (time.perf_counter() - began)
    yield Ratio("a two-worker sweep : two bare kernels", ours, alone, "shots/s", at_least=0.85)


def memory() -> Iterator[Ratio]:
    many, few = (peak_megabytes(_IN_PROCESS.format(shots=n)) for n in (1_000_000, 10_000))
    yield Ratio("memory of a million shots : ten thousand", many, few, "MB", 1.1)
    largest = peak_megabytes(
        "code = hdrg.ToricCode(4096, 3)\n"
        "_, syndromes = hdrg.sample(code, 0.1, 1, seed=1, backend='cpu')\n"
        "hdrg.Decoder(code, p=0.1, backend='cpu').decode_batch(syndromes)"
    )
    yield Ratio("memory of one shot at L = 4096 : 4 GB", largest, 4000, "MB", 1)


def matrix() -> Iterator[Ratio]:
    """Times a code given by its check matrix against its lattice, and how its set-up grows."""

    def as_matrix(code: Code) -> Code:
        return Code.from_check_matrix(code.check_matrix, code.dim, logicals=code.logicals)

    def setting_up(L: int) -> Load:
        code = ToricCode(L, 3)
        return Load(lambda: Decoder(as_matrix(code), p=0.1, backend="cpu"), L * L)

    lattice = ToricCode(64, 3)
    for p in (0.06, 0.12):
        ours, peer = race(predicting(as_matrix(lattice), p, 100), predicting(lattice, p, 100))
        yield Ratio(f"a check matrix : its lattice, p = {p}", ours, peer, "µs/anyon", 3)
    large, small = race(setting_up(1000), setting_up(250), laps=3)
    yield Ratio("set-up of 1,000,000 checks : 62,500", large, small, "µs/check", 2)


def stream_cost(rounds: int) -> float:
    """Returns a `StreamDecoder`'s microseconds a round, once that many rounds have passed."""
    stream = StreamDecoder(ToricCode(12, 3), p=0.025, backend="cpu")
    _, history = sample(ToricCode(12, 3, 1000), 0.025, 1, seed=SEED, backend="cpu")
    stretch = history.reshape(1000, -1)
    for _ in range(rounds // 1000):
        stream.push(stretch)
    return race(Load(lambda: stream.push(stretch), 1000))[0]


def stream() -> Iterator[Ratio]:
    """Measures whether a stream's time a round, and its memory, grow with its length."""
    yield Ratio(
        "a stream after 100,000 rounds : 1,000",
        stream_cost(100_000),
        stream_cost(1000),
        "µs/round",
        1.25,
    )
    script = "from gpu_hdrg.bench.pipeline import stream_cost\nstream_cost({})"
    late, early = (peak_megabytes(script.format(rounds)) for rounds in (100_000, 1000))
    yield Ratio("its memory after 100,000 rounds : 1,000", late, early, "MB", 1.1)
