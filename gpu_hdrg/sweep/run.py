"""The public sweeps."""

from concurrent.futures import Executor
from typing import Any

from gpu_hdrg.experiments.percolation import PercolationExperiment
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.statistics import Row
from gpu_hdrg.sweep.collector import open_collector
from gpu_hdrg.sweep.request import SWEEP, Request, read_request
from gpu_hdrg.values import choice, listed


def run(
    file: PathLike | None = None,
    *,
    dim: Any = None,
    L: Any = None,
    p: Any = None,
    decoder: Any = None,
    rounds: Any = None,
    p_measure: Any = None,
    p_erase: Any = None,
    code: Any = None,
    model: str | None = None,
    check_matrix: Any = None,
    logicals: Any = None,
    rates: Any = None,
    dem: Any = None,
    experiment: Any = None,
    name: Any = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    distance_matrices: int | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    batch_size: int | None = None,
    shard: str | tuple[int, int] | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    quick: bool = False,
) -> list[Row]:
    """Samples and decodes at every point of a sweep, and returns the points' rows.

    The arguments are the flags of `gpu-hdrg run`, and override those in the TOML `file`. `dim`,
    `L`, `p`, `decoder`, `rounds`, `p_measure`, `p_erase` and `code` take one value or a list, and
    the sweep is their product. `code` is `toric`, `planar` or a `Code`. `dem` has files of detector
    error models, which need no `p`. `name` labels those, or the codes of `check_matrix`, whose
    files of rates are `rates`. `executor` is any `concurrent.futures` executor, or a Dask client.

    An `experiment` is your own simulator: a function `failures(L, p, shots, rng)` that returns a
    bool for each shot, or a list of such functions. Its `name` is by default the function's.

    If `out` exists, the sweep resumes from it. Without `out`, nothing is stored.

    Example:
        >>> rows = hdrg.run(dim=3, L=[4, 6], p=0.1, max_shots=100, seed=1)
        >>> [(row["L"], row["decoder"], row["shots"]) for row in rows]
        [(4, 'mwm', 100), (6, 'mwm', 100)]
    """
    settings = dict(locals())
    del settings["file"], settings["quick"]
    return _perform(read_request(file, quick, settings, SWEEP))


def percolation(*, kind: Any = "subgraph", **settings: Any) -> list[Row]:
    """Counts the shots whose anyons form a component that wraps, and returns the points' rows.

    `subgraph` links two anyons that are closer than the sum of their nearest-neighbour distances,
    and `syndrome` links those at distance 1. The other arguments are as for `run`, but for those
    of decoders and `max_errors`.

    Example:
        >>> (row,) = hdrg.percolation(dim=3, L=16, p=0.5, max_shots=100, seed=1)
        >>> row["wraps"]
        100
    """
    kinds = [choice("kind", name, PercolationExperiment.kinds) for name in listed("kind", kind)]
    return _perform(read_request(None, False, settings | {"kind": kinds}, SWEEP))


def _perform(request: Request) -> list[Row]:
    with open_collector(request.collector, request.tasks) as collector:
        return collector.collect(request.goals)
