"""A decoding problem as a plain check matrix, whose faults may trip any number of checks."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.dem.lines import distinct_rows, normalised
from gpu_hdrg.problem.graph import Floats, Sparse
from gpu_hdrg.problem.problem import KernelView, Layout
from gpu_hdrg.problem.short_errors import exact_distance, nearby_logical_errors

MAX_MATRIX_DIM = 16  # belief propagation weighs every value
MAX_MATRIX_CHECKS, MAX_MATRIX_ENTRIES = 2**20, 2**24


def matrix_limit(dim: int, checks: int, entries: int) -> str | None:
    """Returns the limit of `bp-lsd` that a matrix is past, in words, or None."""
    if dim > MAX_MATRIX_DIM:
        return f"takes a dim of at most {MAX_MATRIX_DIM}, but dim is {dim}"
    if checks > MAX_MATRIX_CHECKS:
        return f"takes at most 2^20 checks, but the code has {checks}"
    if entries > MAX_MATRIX_ENTRIES:
        return f"takes a matrix of at most 2^24 entries, but the code's has {entries}"
    return None


def check_matrix_limits(why_no_graph: str, dim: int, layout: Layout, layer_entries: int) -> None:
    """Refuses a problem with no graph, if the one decoder that needs none cannot take it."""
    entries = layer_entries * layout.rounds + 2 * layout.measurement_faults
    if limit := matrix_limit(dim, layout.layer_checks * layout.rounds, entries):
        raise ValueError(
            f"{why_no_graph}, so the faults form no graph. Only bp-lsd decodes those, and it "
            f"{limit}. Check the code and its dim, or use a smaller one."
        )


class MatrixView(KernelView):
    """The matrices of one round, in the user's own convention, repeated for any further rounds.

    A fault whose prior is 0 does not count in the distance.
    """

    kernel_types = ("Matrix",)

    def __init__(
        self,
        matrix: Sparse,
        logicals: Sparse,
        dim: int,
        layout: Layout,
        priors: Floats | None = None,
    ) -> None:
        super().__init__(dim, layout, logicals.shape[0])
        self._matrix, self._logicals, self._priors = matrix, logicals, priors

    def check_matrix(self) -> Sparse:
        """Returns the check matrix of all rounds."""
        layout = self._layout
        data = scipy.sparse.kron(
            scipy.sparse.identity(layout.rounds, np.int64), self._matrix, "csr"
        )
        if not layout.measurement_faults:
            return scipy.sparse.csr_array(data, dtype=np.int64)
        # A wrong measurement adds to its own round's change of syndrome, and takes from the next.
        shape = data.shape[0], layout.measurement_faults
        own, later = (scipy.sparse.eye(*shape, k, np.int64) for k in (0, -layout.layer_checks))
        measured = own + (self._dim - 1) * later
        return scipy.sparse.csr_array(scipy.sparse.hstack([data, measured]), dtype=np.int64)

    def logicals(self) -> Sparse:
        """Returns the logicals of all rounds."""
        data = scipy.sparse.kron(np.ones((1, self._layout.rounds), np.int64), self._logicals, "csr")
        data.resize((data.shape[0], data.shape[1] + self._layout.measurement_faults))
        return scipy.sparse.csr_array(data, dtype=np.int64)

    def matrices(self) -> tuple[Sparse, Sparse]:
        return self.check_matrix(), self.logicals()

    def distance(self) -> int | None:
        return exact_distance(*self._possible_columns(), self._dim)

    def distance_bound(self) -> int | None:
        return min(filter(None, self.short_errors), default=None)

    @cached_property
    def short_errors(self) -> list[int | None]:
        """For each logical, the faults of the shortest error on it that a few searches find."""
        return nearby_logical_errors(*self._possible_columns(), self._dim)

    @cached_property
    def duplicate_columns(self) -> list[list[int]]:
        """Groups of one round's faults that have one effect, up to a factor."""
        effects = scipy.sparse.csr_array(scipy.sparse.vstack([self._matrix, self._logicals]).T)
        faults = np.flatnonzero(np.diff(self._matrix.tocsc().indptr))
        if not len(faults):
            return []
        _, effect = distinct_rows(normalised(effects[faults].sorted_indices(), self._dim))
        groups: dict[int, list[int]] = {}
        for i in np.flatnonzero(np.bincount(effect)[effect] > 1).tolist():
            groups.setdefault(effect[i], []).append(int(faults[i]))
        return list(groups.values())

    def kernel_fields(self) -> dict[str, Any]:
        return super().kernel_fields() | self._tables

    @cached_property
    def _tables(self) -> dict[str, Any]:
        return matrix_tables(*self.matrices())

    def _possible_columns(self) -> tuple[Sparse, Sparse]:
        if self._priors is None:
            return self._matrix, self._logicals
        possible = np.flatnonzero(self._priors)
        return self._matrix[:, possible], self._logicals[:, possible]


class GraphAsMatrix(MatrixView):
    """A graph's own matrices, so that a kernel on matrices draws the same shots as one on it."""

    def __init__(self, graph: KernelView) -> None:
        self._graph, self._graph_fields = graph, graph.kernel_fields()
        matrix, logicals = graph.matrices()
        super().__init__(matrix, logicals, self._graph_fields["dim"], single_round(matrix))

    def distance_bound(self) -> int | None:
        return self._graph.distance_bound()

    def kernel_fields(self) -> dict[str, Any]:
        shared = self._graph_fields.keys() & {"data_faults", "partners"}
        return super().kernel_fields() | {name: self._graph_fields[name] for name in shared}


def single_round(matrix: Sparse) -> Layout:
    return Layout((matrix.shape[0],), matrix.shape[1], rounds=1)


def matrix_tables(matrix: Sparse, logicals: Sparse) -> dict[str, Any]:
    """Returns the matrices as kernels/codes/matrix.h takes them."""
    rows, columns, by_fault = matrix.tocsr(), matrix.tocsc(), logicals.tocsc()
    arrays = {
        "row_start": rows.indptr,
        "row_entries": packed_entries(rows),
        "column_start": columns.indptr,
        "column_entries": packed_entries(columns),
        "logical_start": by_fault.indptr,
        "logical_rows": packed_entries(by_fault),
    }
    return {
        "parallel_edges": 0,
        "has_boundary": 0,
        "heaviest_column": int(np.diff(columns.indptr).max()),
        **{name: np.ascontiguousarray(array, np.int32) for name, array in arrays.items()},
    }


def packed_entries(compressed: Sparse) -> Any:
    """Returns a pair of index and value for each entry of a CSR or CSC matrix."""
    in_order = compressed.sorted_indices()
    return np.stack([in_order.indices, in_order.data], axis=1)
