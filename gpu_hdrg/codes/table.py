"""The base class of codes from a user's check matrix or detector error model."""

import re
from abc import abstractmethod
from functools import cached_property

from gpu_hdrg.codes.code import Code
from gpu_hdrg.labels import UNNAMED
from gpu_hdrg.problem.graph import Sparse
from gpu_hdrg.problem.matrix_view import MatrixView
from gpu_hdrg.problem.table_graph import TableGraph

_LONGEST_NAME = 200


class TableCode(Code):
    """A code that is decoded from tables, and answers in the user's own convention."""

    family = UNNAMED
    _name: str
    _why_no_graph: str | None

    @property
    @abstractmethod
    def view(self) -> TableGraph | MatrixView: ...

    @property
    def why_no_graph(self) -> str | None:
        return self._why_no_graph

    @property
    def name(self) -> str:
        return self._name

    @cached_property
    def distance(self) -> int | None:
        return self.view.distance()

    @cached_property
    def check_matrix(self) -> Sparse:
        return self.view.check_matrix()

    @cached_property
    def logicals(self) -> Sparse:
        return self.view.logicals()

    @property
    def _quoted_name(self) -> str:
        return "" if self.name == UNNAMED else f" {self.name!r}"


def checked_name(name: object) -> str:
    if name is None:
        return UNNAMED
    fine = isinstance(name, str) and name.strip() and len(name) <= _LONGEST_NAME
    if not fine or re.search("[\x00-\x1f\x7f\ud800-\udfff]", str(name)):
        raise ValueError(
            f"name {name!r:.80} cannot label a code. Give one line of text, of up to "
            f"{_LONGEST_NAME} characters."
        )
    return str(name)
