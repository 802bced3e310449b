"""Makes a figure from its run file: the sweeps, their counts as CSV, and the picture."""

import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

from gpu_hdrg.arguments import one_of
from gpu_hdrg.fit.families import describe
from gpu_hdrg.fit.sources import placeable
from gpu_hdrg.fit.threshold import Fitting
from gpu_hdrg.formats.files import PathLike, whole_file
from gpu_hdrg.plots.canvas import save
from gpu_hdrg.plots.plot import Drawing, draw_panels, plan_panels
from gpu_hdrg.plots.tables import format_points
from gpu_hdrg.results.statistics import Row
from gpu_hdrg.search.find_threshold import pursue_thresholds
from gpu_hdrg.search.rare_events import pursue_rare
from gpu_hdrg.search.threshold_search import ThresholdSearch
from gpu_hdrg.search.useful_size import search
from gpu_hdrg.sweep.collector import open_collector
from gpu_hdrg.sweep.request import read_request

_FITTING_KEYS = tuple(field.name for field in fields(Fitting))
_PANEL_KEYS = ("kind", "where", "histogram", *_FITTING_KEYS)


def figure(
    file: PathLike, *, out: PathLike = ".", quick: bool = False, **settings: Any
) -> list[Row]:
    """Runs a run file and draws its `[figure]`. Returns the points' rows.

    For `NAME.toml`, the folder `out` gets `NAME.h5`, which a second call resumes, `NAME.csv` and
    `NAME.png`. The other arguments are as for `run`.

    Example:
        >>> with open("small.toml", "w") as file:
        ...     print("dim = 3", "L = [4, 6]", "p = [0.1, 0.15]", sep="\\n", file=file)
        >>> len(hdrg.figure("small.toml", out="figures", max_shots=100))
        4
    """
    stem = Path(out) / Path(file).stem
    request = read_request(file, quick, settings | {"out": f"{stem}.h5"})
    threshold_searches = list(map(ThresholdSearch, request.thresholds))
    drawings = parse_drawings(request.figure)
    for suffix in ("csv", "png"):
        request.inputs.spare(f"{stem}.{suffix}")
    Path(out).mkdir(parents=True, exist_ok=True)
    with open_collector(request.collector, request.tasks) as collector:
        rows = collector.collect(request.goals)
        rows += search(collector, request.ladders)
        rows += pursue_rare(collector, request.rare)
        pursue_thresholds(collector, threshold_searches)
    for own in threshold_searches:
        family, fit = own.state.family, own.result()
        rows += [row for row in (family.rows if family else []) if row not in rows]
        for warning in fit["warnings"]:
            warnings.warn(f"{describe(fit)}: {warning}", stacklevel=2)
    with whole_file(f"{stem}.csv") as stream:
        stream.write(format_points(rows, "csv").encode())
    drawn = placeable(rows)
    panels = [panel for drawing in drawings for panel in plan_panels(drawn, drawing)]
    save(draw_panels(panels, on_screen=False), f"{stem}.png")
    return rows


def parse_drawings(table: dict[str, Any]) -> list[Drawing]:
    for key in table:
        one_of("figure key", key, ["panels"])
    panels = table.get("panels", [{}])
    if not isinstance(panels, list) or not all(isinstance(panel, dict) for panel in panels):
        raise ValueError(f'panels = {panels!r} is not a list of tables. Write [{{kind = "rate"}}].')
    drawings = []
    for panel in panels:
        given = {one_of("panel key", key, _PANEL_KEYS): value for key, value in panel.items()}
        fitting = Fitting.parse(*(given.pop(key, None) for key in _FITTING_KEYS))
        drawings.append(Drawing(**given, fitting=fitting))
    return drawings
