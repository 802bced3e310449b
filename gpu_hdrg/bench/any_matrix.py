"""Benchmarks of `bp-lsd`, against the decoders of the packages ldpc and qLDPC."""

import importlib
import logging
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.bench.timing import SEED, Load, Ratio, predicting, race, sweeping
from gpu_hdrg.codes.built_in import ColorCode
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample

_HALF_THRESHOLD = 0.07  # of the qutrit colour code


def gross_code(dim: int) -> Code:
    """Returns the bivariate bicycle code on 144 qudits. At dim 2 it is [[144, 12, 12]]."""
    x = np.kron(np.roll(np.eye(12, dtype=int), 1, axis=1), np.eye(6, dtype=int))
    y = np.kron(np.eye(12, dtype=int), np.roll(np.eye(6, dtype=int), 1, axis=1))
    last = 1 if dim == 2 else -2  # so that the terms sum to 0, and there are logicals
    a, b = x @ x @ x + y + last * y @ y, y @ y @ y + x + last * x @ x
    return Code.from_css(
        np.hstack([a, b]) % dim, np.hstack([b.T, (dim - 1) * a.T]) % dim, dim, name="gross"
    )


def any_matrix() -> Iterator[Ratio]:
    """Times `bp-lsd` against itself on other sizes and rates, and against other packages."""
    small, large = ColorCode(15, 3), ColorCode(45, 3)
    loads = [
        predicting(code, _HALF_THRESHOLD, shots, "bp-lsd", per="shot")
        for code, shots in ((large, 40), (small, 360))
    ]
    times = race(*loads, laps=3)
    on_large, on_small = times[0] / large.num_faults, times[1] / small.num_faults
    what = "bp-lsd, colour code of L = 45 : 15, p = 0.07"
    yield Ratio(what, on_large, on_small, "µs/qudit", at_most=1.5)
    dense, sparse = race(
        sweeping(large, 0.01, 100, "bp-lsd"), sweeping(large, 0.001, 2000, "bp-lsd"), laps=3
    )
    yield Ratio("bp-lsd, that code at p = 0.01 : 0.001", dense, sparse, "µs/shot", at_least=10)
    if find_spec("qldpc") is None:  # which brings ldpc
        logging.getLogger("gpu_hdrg").warning("qLDPC is not installed, so its rows are left out")
        return
    yield from _against_bp_osd()
    yield _against_qldpc()


def _against_bp_osd() -> Iterator[Ratio]:
    code, p = gross_code(2), 0.05
    errors, syndromes = sample(code, p, 10_000, seed=SEED, backend="cpu")
    decoder = Decoder(code, p=p, backend="cpu")
    peer = importlib.import_module("ldpc").BpOsdDecoder(
        scipy.sparse.csr_matrix(code.check_matrix, dtype=np.uint8),
        error_rate=p,
        max_iter=30,
        bp_method="minimum_sum",
        ms_scaling_factor=0.625,
        osd_method="osd_cs",
        osd_order=10,
    )

    def by_peer() -> Any:
        return np.array([peer.decode(row) for row in syndromes.astype(np.uint8)])

    def by_us() -> Any:
        return decoder.decode_batch(syndromes)

    what = "bp-lsd : ldpc's BP-OSD of order 10, gross code, p = 0.05"
    times = race(Load(by_us, len(errors)), Load(by_peer, len(errors)), laps=3)
    yield Ratio(what, times[0], times[1], "µs/shot", at_most=0.5)
    failures = [
        int(((errors - decode()) @ code.logicals.T % 2).any(axis=1).sum())
        for decode in (by_us, by_peer)
    ]
    yield Ratio("the same, in 10,000 shots", failures[0], failures[1], "failures", at_most=1)


def _against_qldpc() -> Ratio:
    code, p = gross_code(3), 0.05
    syndromes = sample(code, p, 2000, seed=SEED, backend="cpu")[1]
    field = importlib.import_module("galois").GF(3)
    peer = importlib.import_module("qldpc").decoders.GUFDecoder(field(code.check_matrix.toarray()))
    decoder, few = Decoder(code, p=p, backend="cpu"), field(syndromes[:20])
    ours, theirs = race(
        Load(lambda: decoder.decode_batch(syndromes), len(syndromes)),
        Load(lambda: [peer.decode(row) for row in few], len(few)),
        laps=2,
    )
    return Ratio(
        "bp-lsd : qLDPC's own, gross code at dim 3", ours, theirs, "µs/shot", at_most=1 / 20
    )
