"""Benchmarks of the kernels, on one core."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gpu_hdrg import _native
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.staging import CHUNK_BYTES
from gpu_hdrg.bench.timing import SEED, Load, Ratio, predicting, race, sweeping
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.codes.syndromes import in_range, shot_number
from gpu_hdrg.decoders.anyon_graphs import Percolator
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import Noise

# The paper's thresholds, and PyMatching's at dim 2.
_MWM, _MATCHING = {3: 0.123, 7919: 0.219}, 0.103
_EARLIER = {"bravyi-haah": 0.10, "abcb": 0.111, "abcb-enhanced": 0.105, "diamonds": 0.095}
_ANYON, _SHOT = "µs/anyon", "µs/shot"


# A decoder, dim, L, p as a share of the threshold, and the most time allowed, over PyMatching's.
_RACES = (
    ("mwm", 3, 64, 0.97, 0.25),
    ("mwm", 3, 64, 0.5, 0.25),
    ("mwm", 3, 64, 0.1, 0.35),
    ("mwm", 3, 64, 0.01, 0.6),
    ("mwm", 3, 16, 0.1, 0.4),
    ("mwm", 3, 8, 0.5, 0.4),
    ("mwm", 7919, 64, 0.97, 1.2),
    ("mwm:matching=greedy", 7919, 64, 0.97, 1),
    ("bp", 3, 64, 0.1, 3),
    ("bp", 3, 64, 0.01, 5),
)
_ERRORS_PER_LAP = 150_000


def against_pymatching() -> Iterator[Ratio]:
    for name, dim, L, share, aim in _RACES:
        p = share * _MWM[dim]
        shots = min(int(_ERRORS_PER_LAP / (2 * L * L * p)), 8000)
        ours, peer = race(
            predicting(ToricCode(L, dim), p, shots if dim == 3 else shots // 3, name),
            _matching(L, share * _MATCHING, shots)[0],
            laps=9,
        )
        what = f"{name}, dim {dim}, L = {L} : PyMatching, at {share} of the threshold"
        yield Ratio(what, ours, peer, _ANYON, aim)
    qubits, p = ToricCode(64, 2), 0.97 * _MATCHING
    peer_load, errors, syndromes = _matching(qubits.L, p, 200)
    decoder = Decoder(qubits, p=p, backend="cpu")
    loads = Load(partial(decoder.predict_batch, syndromes), peer_load.units), peer_load
    rates = [((errors @ qubits.logicals.T - load.work()) % 2).any(axis=1).mean() for load in loads]
    what = "dim 2 : PyMatching on its syndromes, failing {:.3f} : {:.3f}".format(*rates)
    yield Ratio(what, *_pair(loads), _ANYON)


def _matching(L: int, p: float, shots: int) -> tuple[Load, Any, Any]:
    """Returns the work of PyMatching on a qubit toric code, and its errors and syndromes."""
    import pymatching

    qubits = ToricCode(L, 2)
    matching = pymatching.Matching(qubits.check_matrix, faults_matrix=qubits.logicals)
    errors, syndromes = sample(qubits, p, shots, seed=SEED, backend="cpu")
    bits = syndromes.astype(np.uint8)
    return Load(partial(matching.decode_batch, bits), int(bits.sum())), errors, syndromes


def scaling() -> Iterator[Ratio]:
    """Measures how the time of `mwm` grows with the size and with p."""
    loads = predicting(ToricCode(1024, 3), 0.1, 1), predicting(ToricCode(64, 3), 0.1, 256)
    yield Ratio("L = 1024 : L = 64, p = 0.1", *_pair(loads), _ANYON, 1.6)
    loads = predicting(ToricCode(64, 3, 64), 0.025, 2), predicting(ToricCode(16, 3, 16), 0.025, 128)
    yield Ratio("noisy L = 64 : L = 16, p = 0.025", *_pair(loads), _ANYON, 2)
    loads = sweeping(ToricCode(64, 3), 0.1, 100), sweeping(ToricCode(64, 3), 0.001, 10_000)
    yield Ratio("p = 0.1 : p = 0.001, sampled and decoded", *_pair(loads), _SHOT, at_least=30)


def percolation() -> Iterator[Ratio]:
    def percolating(L: int, shots: int) -> tuple[Load, float]:
        code = ToricCode(L, 3)
        percolator = Percolator(code, "subgraph", CPU, Noise.on(code, 0.12, None, QUDIT), SEED)
        measure = partial(percolator.measure, np.zeros(shots, int), numbers=np.arange(shots))
        return Load(measure, shots), float(measure().anyons.mean())

    (small, few), (large, many) = percolating(64, 200), percolating(1024, 2)
    ours, decoded, big = race(small, sweeping(ToricCode(64, 3), 0.12, 200), large, laps=5)
    yield Ratio("percolation : decoding, p = 0.12", ours, decoded, _SHOT, 1)
    yield Ratio("percolation L = 1024 : L = 64", big / many, ours / few, _ANYON, 2)


def staging() -> Iterator[Ratio]:
    """Times the host's pass over NumPy syndromes on their way to a GPU. It needs no GPU."""
    code, chunk_shots = ToricCode(64, 3), CHUNK_BYTES // 64**2
    drawn = sample(code, 0.12, chunk_shots, seed=SEED, backend="cpu")[1]
    chunks = np.tile(drawn, (32, 1, 1))  # far more than a cache holds
    buffer = np.empty(drawn.shape, np.uint8)

    def in_one_pass() -> None:
        for chunk in chunks:
            _native.pack_charges(chunk, buffer, code.dim)

    def by_numpy() -> None:
        for chunk in chunks:
            buffer[:] = in_range(chunk, code.dim, shot_number).astype(np.uint8)

    shots = len(chunks) * chunk_shots
    loads = Load(in_one_pass, shots), Load(by_numpy, shots)
    yield Ratio("checking and narrowing int16 syndromes : NumPy, L = 64", *_pair(loads), _SHOT)


def earlier_decoders() -> Iterator[Ratio]:
    small, large = ToricCode(64, 3), ToricCode(512, 3)
    peer = predicting(small, _MWM[3] / 2, 128)
    cases = [
        (f"{name}{suffix}", p) for name, p in _EARLIER.items() for suffix in ("", ":shortcuts=true")
    ]
    for name, p in [*cases, ("mwm:shortcuts=false", 0.11)]:
        ours, mwm, big = race(
            predicting(small, p / 2, 128, name), peer, predicting(large, p / 2, 2, name), laps=5
        )
        yield Ratio(f"{name} : mwm, at half their thresholds", ours, mwm, _ANYON, 5)
        allowed = math.log(large.L) / math.log(small.L)  # of L² log L, per anyon
        yield Ratio(f"{name} L = 512 : L = 64", big, ours, _ANYON, allowed)


def belief() -> Iterator[Ratio]:
    """Times `bp` against `mwm`, at a large size against a small one, and with shifts."""
    code, large = ToricCode(64, 3), ToricCode(512, 3)
    ours, mwm, big = race(
        predicting(code, 0.12, 64, "bp", "check"),
        predicting(code, 0.12, 64, "mwm", "check"),
        predicting(large, 0.12, 1, "bp", "check"),
    )
    yield Ratio("bp : mwm, p = 0.12", ours, mwm, "µs/check", 4)
    yield Ratio("bp L = 512 : L = 64", big, ours, "µs/check", 2)
    for dim, p, shifts in ((3, 0.12, [1, 19]), (3, 0.005, [1, 19]), (5, 0.15, [1, 0, 0, 1])):
        code = ToricCode(64, dim)
        ours, peer = _pair((_with_shifts(code, p, shifts), _with_shifts(code, p, None)))
        yield Ratio(f"bp with shifts : without, dim {dim}, p = {p}", ours, peer, _SHOT, 1.3)


def _with_shifts(code: Code, p: float, shifts: list[int] | None) -> Load:
    shots = round(8 / p)
    syndromes = sample(code, p, shots, shifts=shifts, seed=SEED, backend="cpu")[1]
    decoder = Decoder(code, "bp", p=p, shifts=shifts, backend="cpu")
    return Load(partial(decoder.predict_batch, syndromes), shots)


def likelihood() -> Iterator[Ratio]:
    """Times `ml` against `bp`, and at a large size against a small one."""
    codes = [PlanarCode(L, 3) for L in (16, 32, 64)]
    loads = [predicting(code, 0.15, 64, "ml:chi=8", "shot") for code in codes]
    bp = predicting(codes[1], 0.15, 64, "bp", "shot")
    small, ours, large, peer = race(*loads, bp, laps=2)
    yield Ratio("ml:chi=8 : bp, L = 32, p = 0.15", ours, peer, _SHOT, 100)
    by_qudit = large / codes[2].num_faults, small / codes[0].num_faults
    yield Ratio("ml L = 64 : L = 16", *by_qudit, "µs/qudit", 1.5)


def _pair(loads: tuple[Load, Load]) -> tuple[float, float]:
    """Returns the best times of two loads, in microseconds a unit."""
    ours, peer = race(*loads, laps=5)
    return ours, peer
