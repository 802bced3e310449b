"""The code of a detector error model. Its faults are its edges, and it carries its noise."""

from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpu_hdrg.arguments import fraction, rounded_rate, whole_number
from gpu_hdrg.codes.table import TableCode, checked_name
from gpu_hdrg.labels import StoredCode
from gpu_hdrg.problem.dem.chances import Correlations, Shares
from gpu_hdrg.problem.dem.edges import Edges, edges_of
from gpu_hdrg.problem.dem.lines import Lines, lines_of, ones_at
from gpu_hdrg.problem.dem.mechanisms import Mechanisms, Place
from gpu_hdrg.problem.dem.stim_edges import lines_and_edges
from gpu_hdrg.problem.dem.unsplit import unsplit
from gpu_hdrg.problem.graph import Floats, Integers, Sparse
from gpu_hdrg.problem.matrix_view import MatrixView, check_matrix_limits
from gpu_hdrg.problem.orientation import inverses, orient
from gpu_hdrg.problem.problem import MAX_CHECKS, Layout, NoGraph
from gpu_hdrg.problem.table_graph import TableGraph

# Each tile of mechanisms has its own stream, and about this many hits. Changing it changes every
# seed's shots.
_TILE_HAZARD = 4
_SURE_HAZARD = 40  # beyond the longest skip that the kernel draws


class ModelLabels(NamedTuple):
    """The labels that a user gives a model, for results and fits. They change no shot."""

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


class OpenedModel(NamedTuple):
    """A model's mechanisms, with the lines that they hold and the edges that those split into."""

    model: Mechanisms
    lines: Lines
    edges: Edges

    @classmethod
    def of(cls, model: Mechanisms, place: Place) -> "OpenedModel":
        if not model.uniform:
            return cls(model, *lines_and_edges(model, place))
        lines = lines_of(model)
        return cls(model, lines, edges_of(model, lines, place))

    @classmethod
    def without_graph(cls, model: Mechanisms) -> "OpenedModel":
        return cls(model, *unsplit(model))


class ModelCode(TableCode):
    """The code of a detector error model.

    It is pickled and stored as its packed model, which is opened only to sample or decode.
    """

    largest_scale = 1.0  # of any of its error rates, over its label p

    def __init__(
        self,
        digest: str,
        dim: int,
        shape: tuple[int, int, int],
        labels: ModelLabels,
        why_no_graph: str | None,
    ) -> None:
        checks, faults, logicals = shape
        super().__init__(labels.L, dim, Layout((checks,), faults, rounds=1), logicals)
        self._model_digest, self.labels, self._name = digest, labels, labels.name
        self._why_no_graph = why_no_graph
        self._bytes = b""  # empty until they are first needed

    @classmethod
    def build(cls, model: Mechanisms, place: Place, labels: ModelLabels) -> "ModelCode":
        why_no_graph = None
        try:
            opened = OpenedModel.of(model, place)
        except NoGraph as reason:
            opened, why_no_graph = OpenedModel.without_graph(model), str(reason)
        shape = (model.detectors, opened.edges.vectors.shape[0], model.observables)
        code = cls(model.digest(), model.dim, shape, labels, why_no_graph)
        if why_no_graph is not None:
            check_matrix_limits(why_no_graph, model.dim, code.layout, opened.edges.vectors.nnz)
        code.opened = opened
        return code

    def __repr__(self) -> str:
        known = {"L": self.labels.L, "p": self.labels.p}
        labels = "".join(f", {name} = {value}" for name, value in known.items() if value)
        size = f"{self.num_checks} detectors, dim {self.dim}"
        return f"<Code{self._quoted_name}: model of {size}{labels}>"

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_bytes": self.packed}

    @property
    def packed(self) -> bytes:
        self._bytes = self._bytes or self.opened.model.packed()
        return self._bytes

    @property
    def digest(self) -> str:
        return self._model_digest

    @property
    def identity(self) -> tuple[Any, ...]:
        return *super().identity, self.labels.p, self.labels.rounds

    @property
    def cache_weight(self) -> int:
        return int(self.num_checks + self.num_faults)

    @property
    def labelled_rounds(self) -> int | None:
        return self.labels.rounds

    @property
    def priors(self) -> Floats:
        return self._priors.copy()

    @cached_property
    def opened(self) -> OpenedModel:
        model = Mechanisms.unpacked(self._bytes)
        if self.why_no_graph is not None:
            return OpenedModel.without_graph(model)
        return OpenedModel.of(model, lambda index: f"mechanism {index}")

    @cached_property
    def view(self) -> TableGraph | MatrixView:
        vectors, checks = self.opened.edges.vectors, self.num_checks
        matrix, logicals = vectors[:, :checks].T.tocsr(), vectors[:, checks:].T.tocsr()
        if self.why_no_graph is not None:
            return MatrixView(matrix, logicals, self.dim, self.layout, self._priors)
        orientation = orient(matrix, self.dim)
        return TableGraph(logicals, self.dim, self.layout, orientation, lambda: self._priors)

    @cached_property
    def _priors(self) -> Floats:
        return Shares(*self.opened).priors()

    @cached_property
    def correlations(self) -> Correlations:
        return Shares(*self.opened).correlations()

    def lines_as_faults(self) -> Sparse:
        """Returns lines × faults: each line as a sum of faults, in the kernels' convention."""
        flows = self.opened.edges.flows.copy()
        if isinstance(self.view, TableGraph):
            scales = inverses(self.view.fault_scale, self.dim)
            flows.data = flows.data * scales[flows.indices] % self.dim
        return flows

    def line_priors(self) -> Floats:
        """Returns the chance that each line is not zero, if none is split."""
        model, lines, _ = self.opened
        each = np.arange(lines.vectors.shape[0])
        whole = Edges(lines.vectors, ones_at(each, each, (len(each), len(each))))
        return Shares(model, lines, whole).priors()

    def drawn_mechanisms(self) -> Integers:
        """Returns the mechanisms that can have an effect, in the order that the kernels use.

        The rarest come first, so that a running sum of their chances loses none of them.
        """
        model, lines, _ = self.opened
        real = np.flatnonzero(np.diff(lines.held.indptr))
        return real[np.argsort(model.chances[real], kind="stable")]

    def sampling_tables(self) -> dict[str, Any]:
        """Returns the tables from which the kernel draws the model's mechanisms.

        A mechanism's *hazard* is -log(1 - chance).
        """
        model, lines, _ = self.opened
        order = self.drawn_mechanisms()
        with np.errstate(divide="ignore"):
            hazards = np.minimum(-np.log1p(-model.chances[order]), _SURE_HAZARD)
        hazards = np.append(0.0, np.cumsum(hazards))
        tiles = np.unique(hazards[:-1] // _TILE_HAZARD, return_index=True)[1]
        held, flows = lines.held[order].sorted_indices(), self.lines_as_faults()
        tables = {
            "tile_start": np.append(tiles, len(order)),
            "mechanism_start": held.indptr,
            "mechanism_lines": held.indices,
            "line_start": flows.indptr,
            "line_rows": np.stack([flows.indices, flows.data], axis=1),
        }
        return {"tiles": len(tiles), "uniform": int(model.uniform), "hazards": hazards} | {
            name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()
        }

    def stored_form(self) -> StoredCode | None:
        shape = (self.num_checks, self.num_faults, self.num_logicals)
        return StoredCode({"model": np.frombuffer(self.packed, np.uint8)}, {".": shape})

    def with_rounds(self, rounds: int, open_end: bool = False) -> NoReturn:
        raise ValueError(
            f"{self!r} has all the rounds of its circuit, so none can be added. Decode it whole, "
            "with Decoder or with run, and leave out rounds."
        )
