"""Plain PyMatching at dim 2. It builds a graph for each shot that has priors of its own."""

import numpy as np

from gpu_hdrg.backends.kernel import Arrays, Uncleared
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.host import Finisher, HostEngine
from gpu_hdrg.decoders.kind import DecoderKind, zero_priors_forbid
from gpu_hdrg.decoders.parity import LEAST_P, parity_graph
from gpu_hdrg.noise.duplicates import with_duplicates_merged
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors, closed_parts
from gpu_hdrg.problem.graph import Floats, Integers, Sparse


class _WeightedGraph:
    """PyMatching's graph for one set of priors.

    A fault with a prior above 1/2 is applied before matching, and one with 0 is left out.
    """

    def __init__(self, code: Code, checks: Sparse, priors: Floats) -> None:
        priors = with_duplicates_merged(code, priors[None])[0]
        self._applied = (priors > 0.5).astype(np.int32)
        self._offset = (checks @ self._applied % 2).astype(np.uint8)
        self._possible = np.flatnonzero(priors)
        self._parts = None if priors.all() else closed_parts(code, priors)
        p = np.maximum(np.minimum(priors, 1 - priors), LEAST_P)[self._possible]
        edges = checks[:, self._possible]
        self._graph = parity_graph(edges, np.log1p(-p) - np.log(p)) if edges.nnz else None

    def decode(self, syndromes: Integers) -> Integers:
        left = syndromes.astype(np.uint8) ^ self._offset
        if self._parts is not None and (self._parts @ left.T % 2).any():
            raise Uncleared("a shot of mwpm")
        corrections = np.tile(self._applied, (len(left), 1))
        if self._graph is not None:
            faults = slice(None) if self._parts is None else self._possible
            corrections[:, faults] ^= self._graph.decode_batch(left)
        return corrections


class _Pairing(Finisher):
    """Matches the anyons of each shot."""

    def __init__(self, code: Code, noise: Noise) -> None:
        super().__init__(code, noise)
        self._columns, self._priors = self._checks.tocsc(), noise.priors(code)
        if not noise.varies:
            priors = (
                self._priors
                if zero_priors_forbid(code, noise)
                else np.maximum(self._priors, LEAST_P)
            )
            self._shared = _WeightedGraph(code, self._columns, priors)

    def _correct(self, shots: Arrays) -> Integers:
        syndromes = shots["syndromes"]
        if not self.noise.varies:
            return self._shared.decode(syndromes)
        priors = Priors(shots.get("p"), shots.get("erased"))
        corrections = np.empty((len(syndromes), self.code.num_faults), np.int32)
        for row, syndrome in enumerate(syndromes):
            own = _WeightedGraph(self.code, self._columns, priors.of_shot(row, self._priors, 2))
            corrections[row] = own.decode(syndrome[None])[0]
        return corrections


MWPM = DecoderKind(
    name="mwpm",
    revision=3,
    options={},
    build=lambda code, _, noise, device: HostEngine(_Pairing(code, noise), device),
    matches_whole_code=lambda _options: True,
    only_dim=2,
    uses_priors=True,
    weighs_values=True,  # at dim 2, the chances of the values are just a prior
)
