"""How a code's checks and faults are numbered, when its measurements are repeated."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """Checks go round by round. So do the data faults, and then the measurement faults."""

    layer_axes: tuple[int, ...]  # of one round's checks
    layer_faults: int
    rounds: int
    open_end: bool = False  # whether the last measurement can be wrong too, as in a stream's window

    @property
    def layer_checks(self) -> int:
        return math.prod(self.layer_axes)

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape that a shot's checks may keep."""
        return self.rounds, *self.layer_axes

    @property
    def data_faults(self) -> int:
        return self.layer_faults * self.rounds

    @property
    def measurement_faults(self) -> int:
        return self.layer_checks * (self.rounds if self.open_end else self.rounds - 1)
