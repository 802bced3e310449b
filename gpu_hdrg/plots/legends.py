"""Gives each set of axes its title, and a legend that hides no point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Final

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

_KEY = "_key "  # Matplotlib leaves such labels out of a legend
_CORNERS: Final = ("upper left", "lower right", "upper right", "lower left")
_ROWS = 14  # of a legend, before it takes another column


def add_legend_key(ax: "Axes", meaning: str, **marks: Any) -> None:
    """Adds a legend entry that says what a mark means. It shows once, after the curves."""
    marks = {"color": "0.4", "linestyle": "none", "marker": "none"} | marks
    ax.plot([], [], label=_KEY + meaning, **marks)


def add_title_and_legend(ax: "Axes", title: str) -> None:
    """Without a title, what all the curves' labels have in common becomes one."""
    handles, labels = ax.get_legend_handles_labels()
    terms = [label.split(", ") for label in labels]
    if not (title or ax.get_title()) and len(terms) > 1:
        shared = [term for term in terms[0] if all(term in own for own in terms)]
        rests = [", ".join(term for term in own if term not in shared) for own in terms]
        if all(rest and not rest.startswith("_") for rest in rests):
            title, labels = ", ".join(shared), rests
    if title and not ax.get_title():
        ax.set_title(_in_lines(title))
    for label, line in {str(line.get_label()): line for line in ax.lines}.items():
        if label.startswith(_KEY):
            handles, labels = [*handles, line], [*labels, label.removeprefix(_KEY)]
    if labels:
        ax.legend(handles, labels, loc=_CORNERS[0], ncols=1 + (len(labels) - 1) // _ROWS)


def _in_lines(title: str, longest: int = 56) -> str:
    """Breaks a long title between its terms."""
    lines: list[str] = []
    for term in title.split(", "):
        if lines and len(lines[-1]) + len(term) <= longest:
            lines[-1] += f", {term}"
        else:
            lines.append(term)
    return ",\n".join(lines)


def place_legends(axes: Sequence["Axes"]) -> None:
    """Moves each legend to the first corner that is empty, or else beside its axes."""
    inside = [ax for ax in axes if ax.get_legend() is not None]
    while inside:
        inside[0].figure.figure.draw_without_rendering()
        placed = list(filter(_finds_a_corner, inside))
        # One that goes beside its axes narrows the others, so those are placed again.
        inside = placed if len(placed) < len(inside) else []


def make_room_for_legends(figure: "Figure") -> None:
    """Widens a figure by the legends that stand beside its axes, so that those keep their size."""
    widths: dict[int, float] = {}  # by column, in pixels
    for ax in figure.axes:
        legend, place = ax.get_legend(), ax.get_subplotspec()
        if legend is not None and place is not None and legend.get_window_extent().x1 > ax.bbox.x1:
            column = place.colspan.start
            widths[column] = max(widths.get(column, 0), legend.get_window_extent().width)
    figure.set_figwidth(figure.get_figwidth() + sum(widths.values()) / figure.dpi)


def _finds_a_corner(ax: "Axes") -> bool:
    legend = ax.get_legend()
    assert legend is not None
    for corner in _CORNERS:
        legend.set_loc(corner)
        if not _hides_data(legend, ax):
            return True
    legend.set_loc("upper left")
    legend.set_bbox_to_anchor((1, 1))
    return False


def _hides_data(legend: "Legend", ax: "Axes") -> bool:
    """Returns whether the legend covers any point, line, error bar or interval."""
    from matplotlib.path import Path

    box = legend.get_window_extent().padded(3)
    if any(box.overlaps(patch.get_window_extent()) for patch in ax.patches):
        return True
    data = [line for line in ax.lines if line.get_transform() == ax.transData]
    lines = [ax.transData.transform(line.get_xydata()) for line in data]
    if any(len(points) and box.count_contains(points) for points in lines):
        return True
    joined = [own for own, line in zip(lines, data, strict=True) if line.get_linestyle() != "None"]
    bars = [ax.transData.transform(path.vertices) for c in ax.collections for path in c.get_paths()]
    return any(
        len(points) > 1 and Path(np.asarray(points)).intersects_bbox(box, filled=False)
        for points in [*joined, *bars]
    )
