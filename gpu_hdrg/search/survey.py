"""What a threshold search knows: the rows of its family, and their fit."""

import math
from dataclasses import replace
from functools import cached_property

from gpu_hdrg.analysis.counts import Counts
from gpu_hdrg.analysis.drift import Account
from gpu_hdrg.analysis.families import Family, families
from gpu_hdrg.analysis.threshold import Finding, Fitting, examine
from gpu_hdrg.results.point import DECODING, Point
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.aims import ThresholdAim
from gpu_hdrg.sweep.plan import plan

Shots = dict[tuple[int, float], int]  # by L and p

_SHARED = ("kind", "code", "name", "model", "dim", "decoder", "revision")


class Survey:
    def __init__(self, aim: ThresholdAim, rows: list[Row]) -> None:
        """`rows` are all those of the file."""
        self.aim, self.codes = aim, {code.L: code for code in aim.sweep.codes}
        first = plan([replace(aim.sweep, codes=aim.sweep.codes[:1])])[0].point
        dim, logicals = first.code.dim, first.code._logical_count
        self.limit = (dim - 1) / dim  # of p
        self.ceiling = 1 - float(dim) ** -logicals if first.kind == DECODING else 1.0  # of a rate
        self.most_shots = aim.max_shots or math.inf
        labels = first.labels() | {"decoder": first.decoder or None}
        self._kin = [row for row in rows if all(row.get(k) == labels.get(k) for k in _SHARED)]
        self.rows = sorted(filter(self._owns, self._kin), key=lambda row: (row["L"], row["p"]))
        self.counts = Counts.of(self.rows)
        self.held: Shots = {(row["L"], row["p"]): row["shots"] for row in self.rows}

    @cached_property
    def family(self) -> Family | None:
        """As `threshold` forms it, so with any other sizes that the file holds."""
        ours = [family for family in families(self._kin) if any(map(self._owns, family.rows))]
        return max(ours, key=lambda family: sum(map(self._owns, family.rows)), default=None)

    @cached_property
    def finding(self) -> Finding:
        return Finding({}, []) if self.family is None else examine(self.family, Fitting())

    @property
    def accounts(self) -> list[Account]:
        """Those that cover drift, if there are sizes enough for that."""
        return [a for a in self.finding.accounts if a.corrected or len(self.codes) < 3]

    def missing(self, wanted: Shots) -> dict[Point, int]:
        more = {at: min(n, self.most_shots) - self.held.get(at, 0) for at, n in wanted.items()}
        return {self._point(*at): int(shots) for at, shots in more.items() if shots > 0}

    def _point(self, L: int, p: float) -> Point:
        return plan([replace(self.aim.sweep, codes=(self.codes[L],), p=(p,))])[0].point

    def _owns(self, row: Row) -> bool:
        code, (fixed,) = self.codes.get(row["L"]), self.aim.sweep.p_measure
        if code is None or (code.rounds, code._digest) != (row["rounds"], row["code_id"]):
            return False
        return code.rounds == 1 or bool(row["p_measure"] == (row["p"] if fixed is None else fixed))
