"""Benchmarks of non-Abelian anyons: Φ-Λ, and a user's own simulator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_hdrg.bench.timing import SEED, Load, Ratio, race, sweeping
from gpu_hdrg.codes.lattice import ToricCode
from gpu_hdrg.decoders.anyons.moves import Moves
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.labels import PHI_LAMBDA
from gpu_hdrg.noise.noise import PHI_LAMBDA_DIM

_SHOTS = 1000


def non_abelian() -> Iterator[Ratio]:
    code, p = ToricCode(32, 3), 0.11
    phi_lambda = sweeping(ToricCode(32, PHI_LAMBDA_DIM), 0.14, _SHOTS, model=PHI_LAMBDA)
    ours, peer = race(phi_lambda, sweeping(code, p, _SHOTS))
    yield Ratio("phi-lambda at p = 0.14 : dim 3 at p = 0.11, L = 32", ours, peer, "µs/shot", 6)
    _, syndromes = sample(code, p, _SHOTS, seed=SEED, backend="cpu")
    decoder = Decoder(code, p=p, backend="cpu")
    peer, blind, with_paths = race(
        Load(lambda: decoder.decode_batch(syndromes), _SHOTS),
        Load(lambda: _simulate(decoder, syndromes, paths=False), _SHOTS),
        Load(lambda: _simulate(decoder, syndromes, paths=True), _SHOTS),
    )
    yield Ratio("decode_anyons_batch : decode_batch, L = 32", blind, peer, "µs/shot", 5)
    yield Ratio("the same, asking for every path", with_paths, peer, "µs/shot")


def _simulate(decoder: Decoder, syndromes: Any, paths: bool) -> None:
    """Decodes with hidden charges, acting as a user's simulator of Z_3 anyons."""
    charges = syndromes.copy()

    def fuse(moves: Moves) -> Any:
        if paths:
            moves.steps()
        fused = (charges[moves.shot, moves.source] + charges[moves.shot, moves.target]) % 3
        charges[moves.shot, moves.source], charges[moves.shot, moves.target] = 0, fused
        return fused == 0

    decoder.decode_anyons_batch(charges != 0, fuse)
    if np.any(charges):
        raise RuntimeError("the benchmark's simulator was left with anyons.")
