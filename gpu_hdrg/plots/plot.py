"""Plots result files: selects the rows, plans the panels, and draws them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from gpu_hdrg.arguments import one_of
from gpu_hdrg.fit.families import Family, families
from gpu_hdrg.fit.selection import select
from gpu_hdrg.fit.sources import gather, require_column
from gpu_hdrg.fit.suppression import with_known_rounds
from gpu_hdrg.fit.threshold import Fitting, Window
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.labels import DECODING, RARE, P
from gpu_hdrg.plots import curves
from gpu_hdrg.plots.canvas import new_panels, picture_format, save
from gpu_hdrg.plots.captions import caption
from gpu_hdrg.plots.legends import add_title_and_legend, make_room_for_legends, place_legends
from gpu_hdrg.plots.points import spans_decades, without_pilot_runs
from gpu_hdrg.results.rows import Row, is_percolation, is_rare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BY_FAMILY = {
    "rate": curves.rate_against_p,
    "size": curves.rate_against_size,
    "suppression": curves.suppression,
    "collapse": curves.collapse,
    "iterations": curves.iterations_against_size,
}
_ALL_FAMILIES = {
    "threshold": curves.threshold_against_dim,
    "erasure": curves.threshold_against_erasure,
    "decoders": curves.decoders,
    "time": curves.rate_against_time,
    "useful-size": curves.useful_size_against_p,
}
_DECODING_ONLY = ("suppression", "iterations", "decoders", "time", "useful-size")
_WITH_RARE = ("rate", "size", "suppression", "decoders")
_SCALED_BY_THEIR_RATES = ("rate", "size")
_NEEDS = {
    "iterations": "mean_iterations",
    "time": "seconds",
    "threshold": "dim",
    "histograms": "histograms",
}
PLOT_KINDS = (*_BY_FAMILY, *_ALL_FAMILIES, "histograms")


@dataclass(frozen=True, kw_only=True)
class Drawing:
    """What to draw: the arguments of `plot`, or a panel of a run file."""

    kind: str = "rate"
    where: Mapping[str, Any] = field(default_factory=dict)
    histogram: str | None = None
    fitting: Fitting = field(default_factory=Fitting)

    def __post_init__(self) -> None:
        one_of("plot kind", self.kind, PLOT_KINDS)
        if not isinstance(self.where, Mapping):
            raise ValueError(f"where {self.where!r} is not a table. Give names with their values.")
        if self.histogram is not None and self.kind != "histograms":
            raise ValueError(
                f"histogram {self.histogram} needs the kind histograms, not {self.kind}. Set that."
            )


class Panel(NamedTuple):
    """One set of axes, still to be drawn."""

    title: str
    draw: Callable[["Axes"], None]
    # Whether its logical error rates need a logarithmic axis, or None if it does not choose so.
    needs_log: bool | None = None


def plot(
    *sources: Any,
    kind: str = "rate",
    out: PathLike | None = None,
    ax: "Axes | None" = None,
    where: Mapping[str, Any] | None = None,
    histogram: str | None = None,
    window: Window | None = None,
    min_L: int | None = None,
    along: str | None = None,
) -> "Figure":
    """Draws result files, CSV files, or rows from `run` or `load`, and returns the figure.

    Sizes, fonts and any colours of your own come from Matplotlib's `rcParams`.

    Args:
        kind: `rate` (against p), `size` (rate against L), `suppression` (rate per round against
            L, with Λ), `collapse`, `iterations` (against L), `histograms`, `threshold` (against
            dim), `erasure` (the threshold in the plane of p_erase and p), `decoders` (their rates
            side by side), `time` (rate against time a shot) or `useful-size`.
        out: A PNG, PDF or SVG file to write.
        ax: Draw everything here. Otherwise a new figure has as many panels as it needs.
        where: Keep the points with these values, as in `{"dim": 3, "L": [20, 40]}`.
        histogram: With `histograms`, draw this one alone.
        window, min_L, along: As for `threshold`.

    Example:
        >>> rows = hdrg.run(dim=3, L=[4, 6], p=0.1, max_shots=100, seed=1)
        >>> figure = hdrg.plot(rows, kind="size", out="sizes.png")
    """
    if out is not None:
        picture_format(out)
    fitting = Fitting.parse(window, min_L, along)
    drawing = Drawing(kind=kind, where=where or {}, histogram=histogram, fitting=fitting)
    rows, files = gather(sources)
    if out is not None:
        Inputs(*files).refuse_overwrite(out)
    panels = plan_panels(rows, drawing, shared_axes=ax is not None)
    if ax is None:
        figure = draw_panels(panels, on_screen=out is None)
    else:
        for panel in panels:
            _draw(panel, ax, panels)
        add_title_and_legend(ax, panels[0].title if len(panels) == 1 else "")
        figure = ax.figure.figure
        place_legends([ax])
    if out is not None:
        save(figure, out)
    return figure


def draw_panels(panels: Sequence[Panel], on_screen: bool) -> "Figure":
    figure, axes = new_panels(len(panels), on_screen)
    for panel, ax in zip(panels, axes, strict=True):
        _draw(panel, ax, panels)
        add_title_and_legend(ax, panel.title)
    _share_scales(axes)
    place_legends(axes)
    make_room_for_legends(figure)
    return figure


def _draw(panel: Panel, ax: "Axes", panels: Sequence[Panel]) -> None:
    """Draws a panel. If the rates of any of the panels need a logarithmic axis, all have one."""
    if panel.needs_log is not None and any(other.needs_log for other in panels):
        ax.set_yscale("log")
    panel.draw(ax)


def _share_scales(axes: Sequence["Axes"]) -> None:
    """Gives the same vertical range to all the axes that show the same quantities."""
    alike: dict[tuple[str, ...], list[Axes]] = {}
    for ax in axes:
        alike.setdefault((ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()), []).append(ax)
    for group in alike.values():
        lows, highs = zip(*(ax.get_ylim() for ax in group), strict=True)
        for ax in group if len(group) > 1 else ():
            ax.set_ylim(min(lows), max(highs))


def plan_panels(rows: list[Row], drawing: Drawing, shared_axes: bool = False) -> list[Panel]:
    """Returns the panels that a drawing needs, without drawing them.

    `shared_axes` says that all will go on one set of axes, so labels must name their family.
    """
    kind, histogram, fitting = drawing.kind, drawing.histogram, drawing.fitting
    rows = select(rows, drawing.where)
    if kind in _DECODING_ONLY:
        kinds = [row["kind"] for row in rows if not is_percolation(row)]
        rows = select(rows, {"kind": list(dict.fromkeys([DECODING, RARE, *kinds]))})
    if kind not in _WITH_RARE and not (rows := [row for row in rows if not is_rare(row)]):
        raise ValueError(
            f"the plot {kind} has no use for rare points. Use: {', '.join(_WITH_RARE)}."
        )
    if kind == "suppression":
        rows = with_known_rounds(rows)
    if kind in _NEEDS:
        require_column(rows, _NEEDS[kind], f"the plot {kind}")
    group = families(rows, P if kind == "useful-size" else fitting.along)
    if kind in _ALL_FAMILIES:
        return [Panel("", lambda ax: _ALL_FAMILIES[kind](ax, group, fitting))]
    panels = []
    for family in group:
        title = caption(family.labels, [other.labels for other in group])
        prefix = f"{title}, " if shared_axes and len(group) > 1 else ""
        if kind == "histograms":
            for name in _histograms(family.rows[0], histogram, shared_axes):
                draw = partial(curves.histogram, family=family, prefix=prefix, name=name)
                panels.append(Panel(title, draw))
        else:
            draw = partial(_BY_FAMILY[kind], family=family, prefix=prefix, fitting=fitting)
            panels.append(Panel(title, draw, _needs_log(kind, family)))
    if not panels:
        raise ValueError(f"no point has the histogram {histogram or ''}. Plot a file that does.")
    return panels


def _needs_log(kind: str, family: Family) -> bool | None:
    if kind not in _SCALED_BY_THEIR_RATES or is_percolation(family.labels):
        return None
    return spans_decades(without_pilot_runs(family) if kind == "rate" else family)


def _histograms(row: Row, wanted: str | None, shared_axes: bool) -> list[str]:
    """Returns the names of the row's histograms that are to be drawn."""
    held = list(row.get("histograms", {}))
    if wanted is not None:
        return [wanted] if one_of("histogram", wanted, curves.HISTOGRAM_AXES) in held else []
    if shared_axes and len(held) > 1:
        raise ValueError(
            f"one axes takes one histogram. Pass histogram= one of: {', '.join(held)}."
        )
    return held
