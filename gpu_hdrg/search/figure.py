"""Makes a figure from its run file: the sweeps, their counts as CSV, and the picture."""

import warnings
from concurrent.futures import Executor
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
from gpu_hdrg.results.rows import Row
from gpu_hdrg.search.find_threshold import pursue_thresholds
from gpu_hdrg.search.rare_events import pursue_rare
from gpu_hdrg.search.threshold_search import ThresholdSearch
from gpu_hdrg.search.useful_size import search_useful_sizes
from gpu_hdrg.sweep.collector import open_collector
from gpu_hdrg.sweep.request import (
    Circuits,
    CodeArguments,
    Codes,
    CollectorArguments,
    Files,
    NoiseArguments,
    Rates,
    Scales,
    ShiftSettings,
    Simulators,
    WholeNumbers,
    Words,
    given_arguments,
    read_request,
)

_FITTING_KEYS = tuple(field.name for field in fields(Fitting))
_PANEL_KEYS = ("kind", "where", "histogram", *_FITTING_KEYS)


def figure(
    file: PathLike,
    *,
    out: PathLike = ".",
    quick: bool = False,
    precision: float | None = None,
    max_L: int | None = None,
    dim: WholeNumbers | None = None,
    L: WholeNumbers | None = None,
    p: Rates | None = None,
    decoder: Words | None = None,
    rounds: WholeNumbers | None = None,
    p_measure: Rates | None = None,
    p_erase: Rates | None = None,
    code: Codes | None = None,
    model: str | None = None,
    shifts: ShiftSettings | None = None,
    check_matrix: Files | None = None,
    logicals: Files | None = None,
    rates: Files | None = None,
    dem: Files | None = None,
    circuit: Circuits | None = None,
    basis: Words | None = None,
    scale: Scales | None = None,
    experiment: Simulators | None = None,
    name: Words | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    distance_matrices: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    batch_size: int | None = None,
    shard: str | tuple[int, int] | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Row]:
    """Runs a run file and draws its `[figure]`. Returns the points' rows.

    For `NAME.toml`, the folder `out` gets `NAME.h5`, which a second call resumes, `NAME.csv` and
    `NAME.png`. The other arguments override the file's settings, as for `run` and
    `find_threshold`.

    Example:
        >>> with open("small.toml", "w") as file:
        ...     print("dim = 3", "L = [4, 6]", "p = [0.1, 0.15]", sep="\\n", file=file)
        >>> len(hdrg.figure("small.toml", out="figures", max_shots=100))
        4
    """
    stem = Path(out) / Path(file).stem
    results = f"{stem}.h5"
    given = given_arguments(
        CodeArguments(
            code, dim, rounds, L, check_matrix, logicals, rates, dem, name, circuit, basis
        ),
        NoiseArguments(p, p_measure, model, p_erase, shifts, scale),
        CollectorArguments(
            results, seed, workers, backend, batch_size, scheduler, executor, progress
        ),
        decoder=decoder,
        experiment=experiment,
        max_shots=max_shots,
        max_errors=max_errors,
        distance_matrices=distance_matrices,
        shard=shard,
        precision=precision,
        max_L=max_L,
    )
    request = read_request(file, quick, given)
    threshold_searches = list(map(ThresholdSearch, request.thresholds))
    drawings = parse_drawings(request.figure)
    for suffix in ("csv", "png"):
        request.inputs.refuse_overwrite(f"{stem}.{suffix}")
    Path(out).mkdir(parents=True, exist_ok=True)
    with open_collector(request.collector, request.tasks) as collector:
        rows = collector.collect(request.goals)
        rows += search_useful_sizes(collector, request.ladders)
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
    """Returns a `Drawing` for each panel in a run file's `[figure]` table."""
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
