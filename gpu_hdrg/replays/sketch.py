"""Draws a lattice with its anyons and paths, following the clusters from panel to panel."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.decoders.anyons.journal import Fusion
from gpu_hdrg.problem.graph import Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PENS: dict[str, dict[str, Any]] = {
    "error": {"color": "0.35", "linewidth": 1.6},
    "earlier path": {"color": "0.75", "linewidth": 1.2},
    "fusion": {"color": "tab:blue", "linewidth": 2.0},
    "shortcut": {"color": "tab:green", "linewidth": 1.6, "linestyle": ":"},
    "failing loop": {"color": "tab:red", "linewidth": 2.4},
}
_DOTS = {"active anyon": "tab:orange", "neutral anyon": "0.75"}


class Sketch:
    """Draws the panels of one replay."""

    def __init__(self, code: LatticeCode, charges: Integers, modulus: int, shortcuts: bool) -> None:
        self._code, self._graph = code, code.graph.edges
        self._modulus, self._shortcuts = modulus, shortcuts
        self._anyons = np.flatnonzero(charges)
        self._members = {check: [check] for check in self._anyons.tolist()}  # of active clusters
        self._charges = {check: int(charges[check]) for check in self._members}
        self._earlier: list[int] = []
        self._stride = code.width + 3  # from one half to the other, which stands beside it

    def errors(self, ax: "Axes", error: Integers) -> None:
        self._frame(ax, f"{np.count_nonzero(error)} errors, {len(self._anyons)} anyons")
        self._faults(ax, np.flatnonzero(error), "error")
        self._dots(ax)

    def fusions(self, ax: "Axes", fusions: Sequence[Fusion], title: str) -> None:
        """Draws one panel's fusions, and then merges their clusters for the next panel."""
        clusters = {*self._members, *(fusion.absorbed for fusion in fusions)}
        self._frame(ax, f"{title}: {len(fusions)} of {len(clusters)} clusters move")
        faults = [edge // 2 for fusion in fusions for edge in fusion.edges]
        self._faults(ax, self._earlier, "earlier path")
        self._faults(ax, faults, "fusion")
        hops = [
            (self._graph.end_of(a), self._graph.end_of(b ^ 1))
            for f in fusions
            for a, b in itertools.pairwise(f.edges)
        ]
        self._lines(
            ax, np.array([hop for hop in hops if hop[0] != hop[1]], int).reshape(-1, 2), "shortcut"
        )
        self._dots(ax)
        self._earlier += faults
        for fusion in fusions:
            # The ends of an erased fault fuse whether they hold an anyon or not.
            members, charge = (
                self._members.pop(fusion.absorbed, []),
                self._charges.get(fusion.absorbed, 0),
            )
            if fusion.survivor != self._code.num_checks:
                self._members.setdefault(fusion.survivor, []).extend(members)
                self._charges[fusion.survivor] = self._charges.get(fusion.survivor, 0) + charge
        self._members = {j: m for j, m in self._members.items() if self._charges[j] % self._modulus}

    def outcome(self, ax: "Axes", left: Integers, loop: Integers) -> None:
        self._frame(ax, "error minus correction: " + ("failure" if len(loop) else "success"))
        self._faults(ax, np.flatnonzero(left), "error")
        self._faults(ax, loop, "failing loop")

    def legend(self, figure: "Figure") -> None:
        from matplotlib.lines import Line2D

        pens = {name: pen for name, pen in _PENS.items() if self._shortcuts or name != "shortcut"}
        handles = [Line2D([], [], label=name, **pen) for name, pen in pens.items()]
        handles += [Line2D([], [], marker="o", ls="", color=c, label=n) for n, c in _DOTS.items()]
        figure.legend(
            handles=handles, loc="outside lower center", ncols=7, fontsize=8, frameon=False
        )

    def _frame(self, ax: "Axes", title: str) -> None:
        margin = 0.5 if self._code.periodic else 1.0
        ax.set(
            xlim=(
                -margin,
                self._stride * (self._code.halves.count - 1) + self._code.width - 1 + margin,
            ),
            ylim=(self._code.L - 0.5, -0.5),
        )
        ax.set(xticks=[], yticks=[], aspect="equal")
        ax.set_title(title, fontsize=9)

    def _places(self, checks: Integers) -> Any:
        x, y, layer = np.moveaxis(self._code.positions(checks), -1, 0)
        return np.stack([x + self._stride * (layer % self._code.halves.count), y], axis=-1).astype(
            float
        )

    def _dots(self, ax: "Axes") -> None:
        active = np.isin(self._anyons, [m for members in self._members.values() for m in members])
        for shown, colour in zip((active, ~active), _DOTS.values(), strict=True):
            x, y = self._places(self._anyons[shown]).T
            ax.scatter(
                x, y, s=min(40, 7000 / self._code.L**2 + 2), color=colour, zorder=3, linewidths=0
            )

    def _faults(self, ax: "Axes", faults: Any, pen: str) -> None:
        faults = np.asarray(faults, int)
        faults = faults[faults < self._code.layout.data_faults]  # from above, the others are points
        self._lines(
            ax, np.stack([self._graph.tails[faults], self._graph.heads[faults]], axis=1), pen
        )

    def _lines(self, ax: "Axes", ends: Integers, pen: str) -> None:
        """Draws each line from both of its ends, so that it shows on both sides of a seam."""
        from matplotlib.collections import LineCollection

        code = self._code
        outside = ends == code.num_checks
        places = self._places(np.where(outside, ends[:, ::-1], ends))
        places[..., 0] += outside * np.array([-1, 1])
        offset = places[:, 1] - places[:, 0]
        wrapped = (offset + code.L // 2) % code.L - code.L // 2 if code.periodic else offset
        seam = (wrapped != offset).any(axis=1)
        forward = np.stack([places[:, 0], places[:, 0] + wrapped], axis=1)
        back = np.stack([places[:, 1], places[:, 1] - wrapped], axis=1)[seam]
        ax.add_collection(LineCollection([*forward, *back], **_PENS[pen]), autolim=False)
