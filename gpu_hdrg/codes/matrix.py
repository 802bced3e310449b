"""A code from a user's check matrix."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from gpu_hdrg.arguments import MAX_DIM, whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import field_order
from gpu_hdrg.codes.entries import canonical
from gpu_hdrg.codes.fault_rates import relative_rates
from gpu_hdrg.codes.logicals import check_logicals
from gpu_hdrg.codes.table import TableCode, checked_name
from gpu_hdrg.labels import UNNAMED, StoredCode
from gpu_hdrg.problem.graph import Floats, Sparse
from gpu_hdrg.problem.matrix_view import MatrixView, check_matrix_limits
from gpu_hdrg.problem.orientation import orient
from gpu_hdrg.problem.problem import MAX_CHECKS, Layout, NoGraph
from gpu_hdrg.problem.table_graph import TableGraph

STORED_MATRICES = ("check_matrix", "logicals")
STORED_PARTS = ("data", "indices", "indptr")  # of each, as CSR


class MatrixCode(TableCode):
    """A user's check matrix and logicals for one round, repeated for any further rounds."""

    def __init__(
        self,
        matrix: Sparse,
        logicals: Sparse,
        dim: int,
        rounds: int,
        L: int | None,
        name: str = UNNAMED,
        open_end: bool = False,
        rates: Floats | None = None,
    ) -> None:
        checks, faults = matrix.shape
        super().__init__(L, dim, Layout((checks,), faults, rounds, open_end), logicals.shape[0])
        self.layer_matrix, self.layer_logicals = matrix, logicals
        self._name = name
        self.given_rates = rates
        self._why_no_graph = None
        try:
            self.view  # noqa: B018 (it is kept, and building it shows whether there is a graph)
        except NoGraph as reason:
            self._why_no_graph = str(reason)
            check_matrix_limits(str(reason), dim, self.layout, matrix.nnz)
        if rates is not None and len(rates) not in (self.layout.layer_faults, self.num_faults):
            every = ""
            if rounds > 1:
                every = f", or for all {self.num_faults} faults of its {rounds} rounds"
            raise ValueError(
                f"rates has {len(rates)} values. Give one for each of the check matrix's "
                f"{self.layout.layer_faults} columns{every}."
            )

    @classmethod
    def build(
        cls,
        matrix: Any,
        dim: int | None,
        logicals: Any,
        rounds: int,
        L: int | None,
        name: Any,
        rates: Any,
        L_is_label: bool,
    ) -> Code:
        """Checks the arguments of `Code.from_check_matrix`, and returns their code."""
        if dim is None:
            dim = field_order("the check matrix", matrix)
        if dim is None:
            raise ValueError("a plain check matrix does not say its dim. Pass dim=3, for example.")
        dim = whole_number("dim", dim, 2, MAX_DIM)
        matrix = canonical("the check matrix", matrix, dim)
        checks, faults = matrix.shape
        if checks == 0 or faults == 0:
            raise ValueError(f"the check matrix is {checks} × {faults}. Give it rows and columns.")
        if logicals is None:
            logicals = np.zeros((0, faults), np.int64)
        logicals = canonical("the logicals' matrix", logicals, dim)
        if logicals.shape == (faults, 1):  # as numpy.savetxt and MATLAB keep a vector
            logicals = logicals.T.tocsr()
        if logicals.shape[1] == checks != faults:
            raise ValueError(
                f"the logicals have {checks} columns, and the check matrix has that many rows. If "
                "its rows are the faults, transpose it."
            )
        if logicals.shape[1] != faults:
            raise ValueError(
                f"the logicals have {logicals.shape[1]} columns, but the check matrix has "
                f"{faults}. Give a row for each logical, with a column for each fault."
            )
        size = None if L is None else whole_number("L", L, 1, MAX_CHECKS)
        name = checked_name(name)
        rates = None if rates is None else relative_rates(rates)
        code = cls(matrix, logicals, dim, rounds, size, name, rates=rates)
        if logicals.shape[0] > 0:
            check_logicals(matrix, logicals, code.view, dim, None if L_is_label else size)
        return code

    def __repr__(self) -> str:
        name = self._quoted_name
        return f"<Code{name}: {self.num_checks} checks, {self.num_faults} faults, dim {self.dim}>"

    @cached_property
    def relative_rates(self) -> Floats | None:
        rates = self.given_rates
        if rates is None or len(rates) == self.num_faults:
            return rates
        return np.append(np.tile(rates, self.rounds), np.ones(self.layout.measurement_faults))

    @cached_property
    def view(self) -> TableGraph | MatrixView:
        if self.why_no_graph is not None:
            return MatrixView(self.layer_matrix, self.layer_logicals, self.dim, self.layout)
        orientation = orient(self.layer_matrix, self.dim)
        return TableGraph(self.layer_logicals, self.dim, self.layout, orientation)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for matrix in (self.layer_matrix, self.layer_logicals):
            for part in (matrix.shape, matrix.indptr, matrix.indices, matrix.data):
                digest.update(np.asarray(part, "<i8").tobytes())
        if self.given_rates is not None:
            digest.update(self.given_rates.astype("<f8").tobytes())
        return "id" + digest.hexdigest()[:16]  # a spreadsheet would take 12e4 for a number

    def stored_form(self) -> StoredCode | None:
        stored = StoredCode({}, {})
        matrices = self.layer_matrix, self.layer_logicals
        for name, matrix in zip(STORED_MATRICES, matrices, strict=True):
            stored.shapes[name] = matrix.shape
            for part in STORED_PARTS:
                stored.arrays[f"{name}/{part}"] = getattr(matrix, part)
        if self.given_rates is not None:
            stored.arrays["rates"] = self.given_rates
        return stored

    def with_rounds(self, rounds: int, open_end: bool = False) -> Code:
        return MatrixCode(
            self.layer_matrix,
            self.layer_logicals,
            self.dim,
            rounds,
            self.given_L,
            self.name,
            open_end,
            self.given_rates,
        )
