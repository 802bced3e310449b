"""Makes and saves figures. Matplotlib loads here, and only when something is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from gpu_hdrg.arguments import one_of
from gpu_hdrg.formats.files import PathLike, whole_file, writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 60
# Okabe and Ito's colours, which colour-blind readers tell apart. Their yellow is too pale.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "os^DvPX<>h"
_curves_drawn: WeakKeyDictionary["Axes", int] = WeakKeyDictionary()


def picture_format(out: PathLike) -> str:
    """Returns png, pdf or svg from the file's name, and checks that it can be written."""
    writable(out)
    return one_of("picture type", Path(out).suffix.lower(), (".png", ".pdf", ".svg"))[1:]


def new_panels(
    count: int, on_screen: bool, size: tuple[float, float] | None = None, across: int = 3
) -> tuple["Figure", list[Any]]:
    """Returns a new figure, and its `count` axes in a grid.

    Only a figure for the screen goes through pyplot, which needs a display and keeps the figure.
    By default each panel has the size of the user's figures.
    """
    from matplotlib import rcParams, rcParamsDefault
    from matplotlib.figure import Figure

    if count > _MOST_PANELS:
        raise ValueError(
            f"the picture would have {count} panels, past {_MOST_PANELS}. Keep fewer points, "
            "with where."
        )
    columns = 2 if count == 4 else min(count, across)
    rows = -(-count // columns)
    size = size or rcParams["figure.figsize"]
    shape = (size[0] * columns, size[1] * rows)
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=shape, layout="constrained")
    else:
        figure = Figure(figsize=shape, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    if rcParams["axes.prop_cycle"] == rcParamsDefault["axes.prop_cycle"]:
        for ax in axes:
            ax.set_prop_cycle(color=_COLOURS)
    return figure, axes


def next_marker(ax: "Axes") -> dict[str, Any]:
    """Returns the marker of the axes' next curve, as a keyword, unless the user's style has one."""
    from matplotlib import rcParams

    if "marker" in rcParams["axes.prop_cycle"].keys:
        return {}
    count = _curves_drawn[ax] = _curves_drawn.get(ax, 0) + 1
    return {"marker": _MARKERS[(count - 1) % len(_MARKERS)]}


def rate_ticks(ax: "Axes") -> None:
    """Sets the x ticks, few enough that rates of four decimals do not collide."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

    low, high = ax.get_xlim()
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        ax.xaxis.set_minor_formatter(NullFormatter())


def save(figure: "Figure", out: PathLike) -> None:
    with whole_file(out) as stream:
        figure.savefig(stream, format=picture_format(out))
