"""Stands for a code in the points of a user's own experiment, of which we know a name and L."""

from typing import Any, NoReturn

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.codes.code import MAX_CHECKS, Code
from gpu_hdrg.codes.table import UNNAMED, checked_name


class ExperimentCode(Code):
    """It counts as L² checks, by which a search weighs one size against another.

    Read from a result file, it lacks the pickled `function`. `source` is the digest of its code.
    """

    _family = UNNAMED

    def __init__(self, name: object, L: object, function: bytes = b"", source: str = "") -> None:
        size = whole_number("L", L, 1, MAX_CHECKS)
        super().__init__(size, 2, 1, (min(size * size, MAX_CHECKS), 0, 0), open_end=False)
        self._name, self.function, self.source = checked_name(name), function, source

    def __repr__(self) -> str:
        return f"experiment {self.name} at L = {self.L}"

    @property
    def name(self) -> str:
        return self._name

    @property
    def distance(self) -> None:
        return None

    @property
    def _digest(self) -> str:
        return self.source

    @property
    def _labelled_rounds(self) -> None:
        return None

    def _unknown(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"{self!r} keeps its code to itself.")

    _layer = _graph_types = _with_rounds = _closed_charges = _closed_part_name = _unknown
