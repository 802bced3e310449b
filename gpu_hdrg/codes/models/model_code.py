"""The code of a detector error model. Its faults are its edges, and it carries its noise."""

from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpu_hdrg.arguments import fraction, rounded_rate, whole_number
from gpu_hdrg.codes.code import MAX_CHECKS, Floats
from gpu_hdrg.codes.graph import Graph, Sparse
from gpu_hdrg.codes.models.chances import Correlations, Shares
from gpu_hdrg.codes.models.edges import Edges, edges_of
from gpu_hdrg.codes.models.lines import Lines, lines_of
from gpu_hdrg.codes.models.mechanisms import Mechanisms, Place
from gpu_hdrg.codes.models.stim_edges import lines_and_edges
from gpu_hdrg.codes.orientation import inverses
from gpu_hdrg.codes.table import TableCode, checked_name

# Each tile of mechanisms has its own stream, and about this many hits. Changing it changes every
# seed's shots.
_TILE_HAZARD = 4
_SURE_HAZARD = 40  # beyond the longest skip that the kernel draws


class ModelLabels(NamedTuple):
    L: int | None
    p: float | None
    rounds: int | None
    name: str

    @classmethod
    def checked(cls, L: Any, p: Any, rounds: Any, name: Any) -> "ModelLabels":
        return cls(
            None if L is None else whole_number("L", L, 1, MAX_CHECKS),
            None if p is None else rounded_rate(fraction("p", p)),
            None if rounds is None else whole_number("rounds", rounds, 1, MAX_CHECKS),
            checked_name(name),
        )


NO_LABELS = ModelLabels.checked(None, None, None, None)


class _Opened(NamedTuple):
    model: Mechanisms
    lines: Lines
    edges: Edges

    @classmethod
    def of(cls, model: Mechanisms, place: Place) -> "_Opened":
        if not model.uniform:
            return cls(model, *lines_and_edges(model, place))
        lines = lines_of(model)
        return cls(model, lines, edges_of(model, lines, place))


class ModelCode(TableCode):
    """It is pickled and stored as its packed model, which is opened only to sample or decode."""

    def __init__(
        self, digest: str, dim: int, shape: tuple[int, int, int], labels: ModelLabels, packed: bytes
    ) -> None:
        super().__init__(labels.L, dim, 1, shape, False)
        self._model_digest, self._labels, self._name = digest, labels, labels.name
        self._bytes = packed  # empty until they are first needed

    @classmethod
    def build(cls, model: Mechanisms, place: Place, labels: ModelLabels) -> "ModelCode":
        opened = _Opened.of(model, place)
        shape = (model.detectors, opened.edges.vectors.shape[0], model.observables)
        code = cls(model.digest(), model.dim, shape, labels, b"")
        code._opened = opened
        return code

    def __repr__(self) -> str:
        known = {"L": self._labels.L, "p": self._labels.p}
        labels = "".join(f", {name} = {value}" for name, value in known.items() if value)
        return (
            f"<Code{self._quoted_name}: model of {self._checks} detectors, dim {self.dim}{labels}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_bytes": self._packed}

    @property
    def _packed(self) -> bytes:
        self._bytes = self._bytes or self._opened.model.packed()
        return self._bytes

    @property
    def _digest(self) -> str:
        return self._model_digest

    @property
    def _identity(self) -> tuple[Any, ...]:
        return *super()._identity, self._labels.p, self._labels.rounds

    @property
    def _bulk(self) -> int:
        return int(self._checks + self._faults)

    @property
    def _labelled_rounds(self) -> int | None:
        return self._labels.rounds

    @property
    def priors(self) -> Floats:
        return self._priors.copy()

    def _possible_layer(self) -> Graph:
        layer, possible = self._layer(), np.flatnonzero(self._priors)
        ends = layer.tails[possible], layer.heads[possible]
        return Graph(layer.checks, *ends, layer.logicals[:, possible])

    @cached_property
    def _opened(self) -> _Opened:
        return _Opened.of(Mechanisms.unpacked(self._bytes), lambda index: f"mechanism {index}")

    @cached_property
    def _layer_matrix(self) -> Sparse:
        return self._opened.edges.vectors[:, : self._checks].T.tocsr()

    @cached_property
    def _layer_logicals(self) -> Sparse:
        return self._opened.edges.vectors[:, self._checks :].T.tocsr()

    @cached_property
    def _priors(self) -> Floats:
        return Shares(*self._opened).priors()

    def _correlations(self) -> Correlations:
        return Shares(*self._opened).correlations()

    def _sampling_tables(self) -> dict[str, Any]:
        """The rarest mechanisms come first, so that the running sum loses none of them."""
        model, lines, edges = self._opened
        real = np.flatnonzero(np.diff(lines.held.indptr))
        order = real[np.argsort(model.chances[real], kind="stable")]
        with np.errstate(divide="ignore"):
            hazards = np.minimum(-np.log1p(-model.chances[order]), _SURE_HAZARD)
        hazards = np.append(0.0, np.cumsum(hazards))
        tiles = np.unique(hazards[:-1] // _TILE_HAZARD, return_index=True)[1]
        held, flows = lines.held[order].sorted_indices(), edges.flows
        values = flows.data * inverses(self._fault_scale, self.dim)[flows.indices] % self.dim
        tables = {
            "tile_start": np.append(tiles, len(order)),
            "mechanism_start": held.indptr,
            "mechanism_lines": held.indices,
            "line_start": flows.indptr,
            "line_rows": np.stack([flows.indices, values], axis=1),
        }
        return {"tiles": len(tiles), "uniform": int(model.uniform), "hazards": hazards} | {
            name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()
        }

    def _with_rounds(self, rounds: int, open_end: bool = False) -> NoReturn:
        raise ValueError(
            f"{self!r} has all the rounds of its circuit, so none can be added. Decode it whole, "
            "with Decoder or with run, and leave out rounds."
        )
