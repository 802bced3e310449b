"""Benchmarks of weights: for each fault, for each shot, and erasures."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gpu_hdrg.bench.timing import SEED, Load, Ratio, peak_megabytes, race
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import ToricCode
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample

_SHOTS = 200
_BATCHES = """
code = hdrg.ToricCode(16, 3)
decoder = hdrg.Decoder(code, p=0.05, backend="cpu")
for seed in range({batches}):
    _, syndromes, erased = hdrg.sample(code, 0.05, 200, p_erase=0.1, seed=seed, backend="cpu")
    decoder.predict_batch(syndromes, p=0.02 + 0.1 * erased[::-1], erased=erased)
"""


def weights() -> Iterator[Ratio]:
    """Times decoding with weights against decoding the same shots with one rate for all faults."""
    flat, timed = ToricCode(64, 3), ToricCode(16, 3, 16)
    shares = np.random.default_rng(SEED).random(flat.num_faults)
    unequal = np.repeat([0.03, 0.01], [timed.layout.data_faults, timed.layout.measurement_faults])
    for name, code, p in (
        ("p from 0.002 to 0.4", flat, 0.002 * 200**shares),
        ("p from 0.055 to 0.22", flat, 0.055 * 4**shares),
        ("p = 0.03, p_measure = 0.01", timed, unequal),
    ):
        _, syndromes = sample(code, p, _SHOTS, seed=SEED, backend="cpu")
        load = partial(_predicting, code, syndromes)
        peer, by_fault, by_shot = race(
            load(p.mean()), load(p), load(p.mean(), {"p": np.tile(p, (_SHOTS, 1))})
        )
        yield Ratio(f"weighted : unweighted, {name}", by_fault, peer, "µs/anyon", 2)
        yield Ratio(f"priors for each shot : unweighted, {name}", by_shot, peer, "µs/anyon", 3)
    _, syndromes, erased = sample(flat, 0.05, _SHOTS, p_erase=0.1, seed=SEED, backend="cpu")
    load = partial(_predicting, flat, syndromes)
    ours, peer = race(load(0.05, {"erased": erased}), load(0.05))
    yield Ratio("erasures : unweighted, p = 0.05, p_erase = 0.1", ours, peer, "µs/anyon", 3)
    many, few = (peak_megabytes(_BATCHES.format(batches=n)) for n in (500, 5))
    yield Ratio("memory of 500 batches with priors : 5", many, few, "MB", 1.1)


def _predicting(code: Code, syndromes: Any, p: Any, by_shot: dict[str, Any] | None = None) -> Load:
    decoder = Decoder(code, p=p, backend="cpu")
    work = partial(decoder.predict_batch, syndromes, **by_shot or {})
    return Load(work, int(np.count_nonzero(syndromes)))
