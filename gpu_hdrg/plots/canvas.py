"""Makes and saves figures. Matplotlib loads here, and only when something is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gpu_hdrg.arguments import one_of
from gpu_hdrg.formats.files import PathLike, whole_file, writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 60
_KEY = "_key "  # Matplotlib leaves such labels out of a legend
Corner = Literal["best", "upper left"]  # of a legend


def picture_format(out: PathLike) -> str:
    """Returns png, pdf or svg from the file's name, and checks that it can be written."""
    writable(out)
    return one_of("picture type", Path(out).suffix.lower(), (".png", ".pdf", ".svg"))[1:]


def new_panels(
    count: int, on_screen: bool, size: tuple[float, float] = (5.4, 4.0), across: int = 3
) -> tuple["Figure", list[Any]]:
    """Returns a new figure, and its `count` axes in a grid.

    Only a figure for the screen goes through pyplot, which needs a display and keeps the figure.
    """
    from matplotlib.figure import Figure

    if count > _MOST_PANELS:
        raise ValueError(
            f"the picture would have {count} panels, past {_MOST_PANELS}. Keep fewer points, "
            "with where."
        )
    columns = 2 if count == 4 else min(count, across)
    rows = -(-count // columns)
    shape = (size[0] * columns, size[1] * rows)
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=shape, layout="constrained")
    else:
        figure = Figure(figsize=shape, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def add_legend_key(ax: "Axes", meaning: str, **marks: Any) -> None:
    """Adds a legend entry that says what a marker means. It shows once, after the curves."""
    ax.plot([], [], color="0.4", linestyle="none", label=_KEY + meaning, **marks)


def finish(ax: "Axes", title: str, corner: Corner) -> None:
    """Adds the title, the grid and the legend.

    Without a title, what all the curves' labels have in common becomes one.
    """
    handles, labels = ax.get_legend_handles_labels()
    terms = [label.split(", ") for label in labels]
    if not (title or ax.get_title()) and len(terms) > 1:
        shared = [term for term in terms[0] if all(term in own for own in terms)]
        rests = [", ".join(term for term in own if term not in shared) for own in terms]
        if all(rest and not rest.startswith("_") for rest in rests):
            title, labels = ", ".join(shared), rests
    if title and not ax.get_title():
        ax.set_title(title, fontsize=10)
    for label, line in {str(line.get_label()): line for line in ax.lines}.items():
        if label.startswith(_KEY):
            handles, labels = [*handles, line], [*labels, label.removeprefix(_KEY)]
    ax.grid(alpha=0.25, linewidth=0.5)
    if labels:
        ax.legend(handles, labels, loc=corner, fontsize=8, ncols=1 + len(labels) // 11)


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
        figure.savefig(stream, format=picture_format(out), dpi=130)
