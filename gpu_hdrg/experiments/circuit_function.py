"""Calls a user's function of L and p, and makes a code of the circuit that it returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpu_hdrg.codes.model import NO_LABELS, ModelCode, ModelLabels
from gpu_hdrg.codes.model_reading import code_from_object
from gpu_hdrg.codes.table import checked_name
from gpu_hdrg.experiments.function.digest import source_digest
from gpu_hdrg.experiments.function.packing import name_of
from gpu_hdrg.labels import VERSION_END


class FunctionCode(ModelCode):
    """A model that a user's function made. Its `code_id` covers both the function and the model."""

    def __init__(self, model: ModelCode, version: str, labels: ModelLabels) -> None:
        shape = (model.num_checks, model.num_faults, model.num_logicals)
        digest = version + VERSION_END + model.digest.removeprefix("id")
        super().__init__(digest, model.dim, shape, labels, model.why_no_graph)
        self._bytes = model.packed

    def stored_form(self) -> None:
        """A result file keeps no model, as each checkpoint would write all of them again."""


@dataclass(frozen=True)
class CircuitFunction:
    """A user's `make(L, p)`. It runs in the user's own process, so it need not be picklable."""

    function: Callable[[int, float], Any]
    name: str
    version: str  # a digest of its code and all that it uses

    @classmethod
    def of(cls, function: Any, name: Any) -> "CircuitFunction":
        if not callable(function):
            raise ValueError(
                f"circuit {function!r:.60} is not a function. Give one that takes L and p, or "
                "surface by itself. A single circuit goes to Code.from_detector_error_model."
            )
        own_name = checked_name(name_of(function) if name is None else name)
        return cls(function, own_name, source_digest(function))

    def code_at(self, L: int, p: float, rounds: int | None) -> ModelCode:
        """Returns a point's code. `rounds` is only a label, which the function is not told."""
        where = f"circuit {self.name} at L = {L}, p = {p:.14g}"
        try:
            made = self.function(L, p)
        except Exception as error:
            if error.args == (str(error),):
                error.args = (f"{error} (in {where})",)
            error.add_note(f"It arose in {where}.")
            raise
        try:
            model = _code_of(made)
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
        own_rounds = model.labelled_rounds
        if None not in (rounds, own_rounds) and rounds != own_rounds:
            raise ValueError(f"{where} has {own_rounds} rounds, not {rounds}. Leave out rounds.")
        labels = ModelLabels.checked(L, p, rounds or own_rounds, self.name)
        return FunctionCode(model, self.version, labels)


def _code_of(made: Any) -> ModelCode:
    if type(made).__module__ == "builtins" or isinstance(made, os.PathLike):
        raise ValueError(
            f"the function returned {made!r:.40}. Return a Stim circuit, a DetectorErrorModel of "
            "Stim or of sdim, or the Code of one."
        )
    code = made if isinstance(made, ModelCode) else code_from_object(made, NO_LABELS)
    if code.num_logicals == 0:
        raise ValueError("it has no observables, so no shot could fail. Add one.")
    return code
