"""What a threshold search knows: the rows of its family, and their fit."""

import math
from dataclasses import replace
from functools import cached_property

from gpu_hdrg.analysis.counts import Counts
from gpu_hdrg.analysis.drift import Account
from gpu_hdrg.analysis.families import Family, families
from gpu_hdrg.analysis.threshold import Finding, Fitting, examine
from gpu_hdrg.arguments import rounded_rate
from gpu_hdrg.codes.noise import EXPERIMENT, rate_limits
from gpu_hdrg.results.point import P_ERASE, P, Point
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.aims import ThresholdAim
from gpu_hdrg.sweep.task import BLOCK

Shots = dict[tuple[int, float], int]  # by L and the rate along the axis

_SHARED = ("kind", "code", "name", "model", "dim", "decoder")


class Survey:
    def __init__(self, aim: ThresholdAim, guesses: list[Point], rows: list[Row]) -> None:
        """`guesses` are the points of the aim's sweep, and `rows` all those of the file."""
        self.aim, self.codes = aim, {code._size: code for code in aim.sweep.codes}
        self.axis, self.guess = aim.axis, getattr(aim.sweep, aim.axis)[0]
        self._points, first = {point.code.L: point for point in guesses}, guesses[0]
        limits = [rate_limits(point.code)[: 1 + (point.code._measures > 0)] for point in guesses]
        self.limit = min(1.0, *map(min, limits)) if self.axis == P else 1.0
        dim, logicals = first.code.dim, first.code._logical_count
        self.ceiling = 1 - float(dim) ** -logicals if first.decoder else 1.0  # of a rate
        self.most_shots = aim.max_shots or math.inf
        labels = first.labels() | {"decoder": first.decoder or None}
        shared = (*_SHARED, P_ERASE if self.axis == P else P)
        self._kin = [row for row in rows if all(row.get(k) == labels.get(k) for k in shared)]
        self.rows = sorted(
            filter(self._owns, self._kin), key=lambda row: (row["L"], row[self.axis])
        )
        self.counts = Counts.of(self.rows, self.axis)
        self.held: Shots = {(row["L"], row[self.axis]): row["shots"] for row in self.rows}

    @cached_property
    def family(self) -> Family | None:
        """As `threshold` forms it, so with any other sizes that the file holds."""
        group = families(self._kin, self.axis)
        ours = [family for family in group if any(map(self._owns, family.rows))]
        return max(ours, key=lambda family: sum(map(self._owns, family.rows)), default=None)

    @cached_property
    def finding(self) -> Finding:
        return Finding({}, []) if self.family is None else examine(self.family, Fitting())

    @property
    def accounts(self) -> list[Account]:
        """Those that cover drift, if there are sizes enough for that."""
        return [a for a in self.finding.accounts if a.corrected or len(self.codes) < 3]

    def missing(self, wanted: Shots) -> dict[Point, int]:
        unit = BLOCK if self.aim.sweep.model == EXPERIMENT else 1  # a part costs as much as that
        whole = {at: min(-(-n // unit) * unit, self.most_shots) for at, n in wanted.items()}
        more = {at: n - self.held.get(at, 0) for at, n in whole.items()}
        return {self._point(*at): int(shots) for at, shots in more.items() if shots > 0}

    def _point(self, L: int, rate: float) -> Point:
        """The first guess's, moved along the axis."""
        point, (spec,) = self._points[L], self.aim.sweep.decoders
        noise = replace(point.noise, **{self.axis: rounded_rate(rate)})  # type: ignore[arg-type]
        if self.aim.sweep.p_measure == (None,) or not point.code._measures:
            noise = replace(noise, p_measure=noise.p)
        revision = spec.revision(point.code, noise) if point.decoder else point.revision
        return replace(point, noise=noise, revision=revision)

    def _owns(self, row: Row) -> bool:
        if row["L"] not in self._points:
            return False
        labels = self._point(row["L"], row[self.axis]).labels()
        measured = ["p_measure"] * ((labels["rounds"] or 1) > 1)
        return all(row[k] == labels[k] for k in ("rounds", "code_id", "revision", *measured))
