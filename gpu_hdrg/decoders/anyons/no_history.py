"""Φ-Λ as in the paper: after the Φ stage, PyMatching pairs the Λs, and ignores their history."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.backends.kernel import Arrays
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.anyons.phi_lambda import LAMBDA, phis_of
from gpu_hdrg.decoders.engine import KernelEngine
from gpu_hdrg.decoders.host import Finisher, HostEngine
from gpu_hdrg.decoders.parity import LEAST_P, parity_graph
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Integers, Sparse


class _Lambdas(Finisher):
    """Pairs the Λs that the Φ stage has left."""

    def __init__(self, code: Code, noise: Noise) -> None:
        super().__init__(code, noise)
        self._graph = _with_multiplicities(code, self._checks.sign().tocsc(), noise.p / 2)

    def _correct(self, shots: Arrays) -> Integers:
        moved, dim = shots["corrections"], self.code.dim
        left = (shots["syndromes"] - (self._checks @ moved.T).T) % dim
        pairing = self._graph.decode_batch((left == LAMBDA).astype(np.uint8)).astype(np.int32)
        corrections: Integers = (moved + LAMBDA * pairing) % dim
        return corrections


class NoHistoryEngine(HostEngine):
    """The Φ stage in the kernels, and then the Λ stage on the host."""

    def __init__(self, phi_stage: KernelEngine) -> None:
        super().__init__(_Lambdas(phi_stage.code, phi_stage.noise), phi_stage.device)
        self._phi_stage = phi_stage

    def _begin(self, syndromes: Integers, priors: Priors) -> tuple[Arrays, Integers]:
        corrections, outcomes = self._phi_stage.decode(phis_of(syndromes))
        return {"corrections": corrections}, outcomes


def _with_multiplicities(code: Code, parity: Sparse, p: float) -> Any:
    """Returns PyMatching's graph for the Λs, weighted by the multiplicity of short paths.

    Checks two steps apart get an extra edge, lighter by the logarithm of the ways between them.
    """
    start, neighbours, edges = code.graph.edges.adjacency()
    # Each two faults that meet at a check make one way.
    owner = np.repeat(np.arange(code.num_checks), np.diff(start))
    at_check = scipy.sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
    one, two = scipy.sparse.triu(at_check @ at_check.T, k=1).nonzero()
    ends = np.sort([neighbours[one], neighbours[two]], axis=0)
    _, first, ways = np.unique(ends, axis=1, return_index=True, return_counts=True)
    keep = (ways > 1) & (ends[0, first] != ends[1, first]) & (ends[1, first] < code.num_checks)
    chosen = np.concatenate([edges[one[first[keep]]], edges[two[first[keep]]]]) // 2
    pairs = scipy.sparse.csc_array(
        (np.ones(len(chosen), np.int64), (chosen, np.tile(np.arange(keep.sum()), 2))),
        shape=(code.num_faults, int(keep.sum())),
    )
    faults = scipy.sparse.hstack([scipy.sparse.identity(code.num_faults, dtype=np.int64), pairs])
    checks = (parity @ faults).tocsc()
    checks.data %= 2
    checks.eliminate_zeros()
    beta = math.log1p(-p) - math.log(max(p, LEAST_P))
    weights = np.concatenate(
        [np.ones(code.num_faults), np.maximum(2 - np.log(ways[keep]) / beta, 1)]
    )
    return parity_graph(checks, weights, faults)
