"""The public functions `run` and `percolation`."""

from concurrent.futures import Executor

from gpu_hdrg.arguments import choice, listed
from gpu_hdrg.experiments.percolation import PercolationExperiment
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.results.rows import Row
from gpu_hdrg.sweep.collector import open_collector
from gpu_hdrg.sweep.request import (
    SWEEP,
    Circuits,
    CodeArguments,
    Codes,
    CollectorArguments,
    Files,
    NoiseArguments,
    Rates,
    Request,
    Scales,
    ShiftSettings,
    Simulators,
    WholeNumbers,
    Words,
    given_arguments,
    read_request,
)


def run(
    file: PathLike | None = None,
    *,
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

    The arguments are the flags of `gpu-hdrg run`. Those from `dim` to `code` take one value or a
    list, and the sweep is their product. Numbers may also be a range, as in `"0.1:0.14:0.01"`.

    Args:
        file: A TOML run file. The other arguments override its settings.
        dim: The number of levels of a qudit.
        L: The codes' linear sizes.
        p: The chance that a data fault errs.
        decoder: Names as for `Decoder`, with any options, as in `"mwm:lam=0.5"`.
        rounds: The layers of checks: a number, by default 1, or `"L"`.
        p_measure: The chance of a wrong measurement, by default `p`.
        p_erase: The chance that a data fault is erased, by default 0.
        code: `toric`, which is the default, `planar`, `color`, `cubic` or a `Code`.
        model: `qudit`, which is the default, `depolarizing` or `phi-lambda`.
        shifts: As for `Decoder`, or a file of them. To sweep over several, give a list of texts,
            as in `["0.05,0.95", "0.2,0.8"]`, or of files.
        check_matrix: Files of your own codes. `L` then gives the size of each.
        logicals: A file for each check matrix.
        rates: A file for each check matrix, with a number for each fault that `p` multiplies.
        dem: Files of detector error models, or of Stim circuits. They need no `p`.
        circuit: `surface` for `SurfaceCircuit`, or your function `make(L, p)`, or a list of such.
            It returns a Stim circuit, a model of Stim or of sdim, or the `Code` of one. `rounds`
            then only labels its circuits.
        basis: That of the circuit `surface`: `Z`, which is the default, or `X`.
        scale: Its factors on `p`, as in `{"measure": 2}`.
        experiment: Your own simulator, in place of a code and a decoder: a function
            `failures(L, p, shots, rng)` that returns a bool for each shot, or a list of such.
        name: The family, in fits and plots, of those files' codes or of your function.
        max_shots: The shots at each point.
        max_errors: Stop a point once it has this many failures, at the end of a block of 256
            shots.
        distance_matrices: Also store the anyons and distances of so many first shots.
        out: The result file. If it exists, the sweep resumes from it. Without it, nothing is
            stored.
        seed: By default that of `out`, or else a new one.
        workers: The number of processes, by default one for each core.
        backend: `auto`, which is the default, `cpu` or `cuda`.
        batch_size: The most shots in one batch.
        shard: `"I/N"` runs part I of N, counted from 0. It needs a seed.
        scheduler: The address of a Dask cluster to run on.
        executor: Any `concurrent.futures` executor to run on, or a Dask client.
        progress: Whether to show a bar. By default it shows on a terminal.
        quick: Use the run file's `[quick]` settings.

    Example:
        >>> rows = hdrg.run(dim=3, L=[4, 6], p=0.1, max_shots=100, seed=1)
        >>> [(row["L"], row["decoder"], row["shots"]) for row in rows]
        [(4, 'mwm', 100), (6, 'mwm', 100)]
    """
    given = given_arguments(
        CodeArguments(
            code, dim, rounds, L, check_matrix, logicals, rates, dem, name, circuit, basis
        ),
        NoiseArguments(p, p_measure, model, p_erase, shifts, scale),
        CollectorArguments(out, seed, workers, backend, batch_size, scheduler, executor, progress),
        decoder=decoder,
        experiment=experiment,
        max_shots=max_shots,
        max_errors=max_errors,
        distance_matrices=distance_matrices,
        shard=shard,
    )
    return _perform(read_request(file, quick, given, SWEEP))


def percolation(
    *,
    kind: Words = "subgraph",
    dim: WholeNumbers | None = None,
    L: WholeNumbers | None = None,
    p: Rates | None = None,
    rounds: WholeNumbers | None = None,
    p_measure: Rates | None = None,
    code: Codes | None = None,
    max_shots: int | None = None,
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
) -> list[Row]:
    """Counts the shots whose anyons form a component that wraps, and returns the points' rows.

    `subgraph` links two anyons that are closer than the sum of their nearest-neighbour distances,
    and `syndrome` links those at distance 1. The other arguments are as for `run`.

    Example:
        >>> (row,) = hdrg.percolation(dim=3, L=16, p=0.5, max_shots=100, seed=1)
        >>> row["wraps"]
        100
    """
    kinds = [choice("kind", name, PercolationExperiment.kinds) for name in listed("kind", kind)]
    given = given_arguments(
        CodeArguments(code, dim, rounds, L),
        NoiseArguments(p, p_measure),
        CollectorArguments(out, seed, workers, backend, batch_size, scheduler, executor, progress),
        kind=kinds,
        max_shots=max_shots,
        distance_matrices=distance_matrices,
        shard=shard,
    )
    return _perform(read_request(None, False, given, SWEEP))


def _perform(request: Request) -> list[Row]:
    with open_collector(request.collector, request.tasks) as collector:
        return collector.collect(request.goals)
