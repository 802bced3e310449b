"""The priors and erasures of the rounds that a stream has not yet committed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.noise.priors import Priors, checked_mask, checked_priors
from gpu_hdrg.problem.graph import Floats


@dataclass(frozen=True)
class RoundPriors:
    """The priors and erasures of a stream's pending rounds.

    Each array of `held` is shots × rounds × a round's data faults and then its measurements.
    """

    data_faults: int  # of a round
    usual: Floats  # a round's priors, where none are given
    held: Priors

    @classmethod
    def of(cls, window: Code, rates: Floats) -> "RoundPriors":
        """Returns one that holds no rounds, from a window's rates, which repeat each round."""
        data, measurements = np.split(rates, [window.layout.data_faults])
        usual = np.append(
            data[: window.layout.layer_faults], measurements[: window.layout.layer_checks]
        )
        return cls(window.layout.layer_faults, usual, Priors())

    def extended(
        self, given: Priors, axes: tuple[int, ...], pending: tuple[int, ...], locate: Locate
    ) -> "RoundPriors":
        """Returns a copy that also covers the rounds just pushed, whose priors are `given`.

        `axes` is the shape of the user's rounds without their checks. `pending` is (shots, rounds),
        the new rounds included.
        """
        parts: list[Any] = []
        for name, held, new, usual in zip(
            Priors._fields, self.held, given, (self.usual, np.uint8(0)), strict=True
        ):
            if held is None and new is None:
                parts.append(None)
                continue
            whole = np.full((*pending, len(self.usual)), usual)
            if held is not None:
                whole[:, : held.shape[1]] = held
            if new is not None:
                rows = self._checked(name, new, axes, locate)
                rows = rows.reshape(pending[0], -1, rows.shape[1])
                whole[:, pending[1] - rows.shape[1] :, : rows.shape[2]] = rows
            parts.append(whole)
        return RoundPriors(self.data_faults, self.usual, Priors(*parts))

    def without(self, rounds: int) -> "RoundPriors":
        """Returns a copy without that many of the oldest rounds."""
        rest = (None if rows is None else rows[:, rounds:] for rows in self.held)
        return RoundPriors(self.data_faults, self.usual, Priors(*rest))

    def for_window(self, window: Code) -> Priors:
        """Returns the priors of the oldest rounds, in the order of the window's faults."""

        def ordered(rows: Any) -> Any:
            parts = np.split(rows[:, : window.rounds], [self.data_faults], axis=2)
            return np.hstack([part.reshape(len(rows), -1) for part in parts])[
                :, : window.num_faults
            ]

        return Priors(*(None if rows is None else ordered(rows) for rows in self.held))

    def _checked(self, name: str, value: Any, axes: tuple[int, ...], locate: Locate) -> Any:
        array, widths = to_host(unmasked(name, value)), (self.data_faults, len(self.usual))
        kinds = "iuf" if name == "p" else "biuf"
        if array.shape not in [(*axes, width) for width in widths] or array.dtype.kind not in kinds:
            raise ValueError(
                f"{name} has shape {array.shape} and type {array.dtype}. For these rounds give "
                f"the shape {(*axes, widths[0])}, with a value for each data fault, or "
                f"{(*axes, widths[1])}, with one for each measurement after those."
            )
        check = checked_priors if name == "p" else checked_mask
        return check(array.reshape(-1, array.shape[-1]), locate)
