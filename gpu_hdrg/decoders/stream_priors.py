"""The priors and erasures of the rounds that a stream has not yet committed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.noise.priors import Priors, checked_chances, checked_mask, checked_priors
from gpu_hdrg.noise.shifts import Shifts
from gpu_hdrg.problem.graph import Floats


@dataclass(frozen=True)
class RoundPriors:
    """The priors and erasures of a stream's pending rounds.

    Each array of `held` is shots × rounds × a round's data faults and then its measurements. Once a
    round has brought a chance for each value, the priors have those as a further axis.
    """

    dim: int
    data_faults: int  # of a round
    usual: Floats  # a round's priors, where none are given
    shifts: Floats | None  # a row for each of a round's faults
    held: Priors

    @classmethod
    def of(cls, window: Code, rates: Floats, shifts: Shifts | None) -> "RoundPriors":
        """Returns one that holds no rounds, from a window's noise, which repeats each round."""
        layout = window.layout
        first_round = np.append(
            np.arange(layout.layer_faults), layout.data_faults + np.arange(layout.layer_checks)
        )
        rows = None if shifts is None else shifts.of_faults(window, first_round)
        return cls(window.dim, layout.layer_faults, rates[first_round], rows, Priors())

    @property
    def without_shots(self) -> Priors:
        """Priors with no shots, of the kind that a window will get."""
        return Priors(*(None if rows is None else rows[0, :0] for rows in self.held))

    def extended(
        self, given: Priors, axes: tuple[int, ...], pending: tuple[int, ...], locate: Locate
    ) -> "RoundPriors":
        """Returns a copy that also covers the rounds just pushed, whose priors are `given`.

        `axes` is the shape of the user's rounds without their checks. `pending` is (shots, rounds),
        the new rounds included.
        """
        held_p, usual = self.held.p, self.usual
        new_p = self._checked("p", given.p, axes, pending[0], locate)
        if any(rows is not None and rows.ndim == 4 for rows in (held_p, new_p)):
            held_p, new_p = self._by_value(held_p), self._by_value(new_p)
            usual = self._by_value(usual[None, None])[0, 0]
        new_erased = self._checked("erased", given.erased, axes, pending[0], locate)
        none_erased = np.zeros(len(self.usual), np.uint8)
        p = _joined(held_p, new_p, usual, pending)
        erased = _joined(self.held.erased, new_erased, none_erased, pending)
        return replace(self, held=Priors(p, erased))

    def without(self, rounds: int) -> "RoundPriors":
        """Returns a copy without that many of the oldest rounds."""
        rest = (None if rows is None else rows[:, rounds:] for rows in self.held)
        return replace(self, held=Priors(*rest))

    def for_window(self, window: Code) -> Priors:
        """Returns the priors of the oldest rounds, in the order of the window's faults."""

        def ordered(rows: Any) -> Any:
            parts = np.split(rows[:, : window.rounds], [self.data_faults], axis=2)
            flat = [part.reshape(len(rows), -1, *rows.shape[3:]) for part in parts]
            return np.hstack(flat)[:, : window.num_faults]

        return Priors(*(None if rows is None else ordered(rows) for rows in self.held))

    def _by_value(self, p: Any) -> Any:
        """Gives priors an axis with the chance of each value, unless they have one."""
        if p is None or p.ndim == 4:
            return p
        shifts = np.full(self.dim - 1, 1 / (self.dim - 1))
        if self.shifts is not None:
            shifts = self.shifts[: p.shape[2]]
        return np.concatenate([1 - p[..., None], p[..., None] * shifts], axis=3)

    def _checked(
        self, name: str, value: Any, axes: tuple[int, ...], shots: int, locate: Locate
    ) -> Any:
        """Checks what a user gave for some rounds, and returns it by shot and round."""
        if value is None:
            return None
        array, widths = to_host(unmasked(name, value)), (self.data_faults, len(self.usual))
        has_values = name == "p" and array.shape[len(axes) + 1 :] == (self.dim,)
        shape = array.shape[:-1] if has_values else array.shape
        kinds = "iuf" if name == "p" else "biuf"
        if shape not in [(*axes, width) for width in widths] or array.dtype.kind not in kinds:
            further = (
                f" A last axis of {self.dim} gives each value's chance." if name == "p" else ""
            )
            raise ValueError(
                f"{name} has shape {array.shape} and type {array.dtype}. For these rounds give "
                f"the shape {(*axes, widths[0])}, with a value for each data fault, or "
                f"{(*axes, widths[1])}, with one for each measurement after those.{further}"
            )
        one_round = array.shape[len(axes) :]
        rows = array.reshape(-1, *one_round)
        if has_values:
            rows = checked_chances(rows, locate)
        else:
            rows = checked_priors(rows, locate) if name == "p" else checked_mask(rows, locate)
        return rows.reshape(shots, -1, *one_round)


def _joined(held: Any, new: Any, usual: Any, pending: tuple[int, ...]) -> Any:
    """Returns the held rounds and then the new ones, with `usual` wherever they have nothing."""
    if held is None and new is None:
        return None
    whole = np.full((*pending, *usual.shape), usual)
    if held is not None:
        whole[:, : held.shape[1]] = held
    if new is not None:
        whole[:, pending[1] - new.shape[1] :, : new.shape[2]] = new
    return whole


def shifts_of_window(shifts: Shifts, window: Code) -> Floats:
    """Repeats the shifts of one round for each of a window's."""
    chances, layout = shifts.chances, window.layout
    if chances.ndim == 1:
        return chances
    data, measurements = np.split(chances, [layout.layer_faults])
    if len(chances) == layout.layer_faults:
        measurements = np.ones((layout.layer_checks, chances.shape[1]))
    elif len(measurements) != layout.layer_checks:
        raise ValueError(
            f"shifts has {len(chances)} rows, but a stream takes those of one round. Give a row "
            f"for each of its {layout.layer_faults} data faults, and if you like for each of its "
            f"{layout.layer_checks} measurements after those."
        )
    repeated = [np.tile(rows, (layout.rounds, 1)) for rows in (data, measurements)]
    return np.vstack(repeated)[: window.num_faults]
