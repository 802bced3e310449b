"""The commands, with one function for each. A function's docstring is its command's help."""

import logging
import sys
from collections.abc import Callable
from typing import Any

import gpu_hdrg as hdrg
from gpu_hdrg.arguments import choice, int_if_whole, numbers, required
from gpu_hdrg.codes.built_in import BUILT_IN_CODES
from gpu_hdrg.fit.selection import select
from gpu_hdrg.fit.sources import completed, read_rows
from gpu_hdrg.formats.files import Inputs, refuse_overwrites
from gpu_hdrg.formats.matrices import read_code
from gpu_hdrg.formats.models import read_model
from gpu_hdrg.formats.shifts import read_shifts
from gpu_hdrg.labels import PHI_LAMBDA
from gpu_hdrg.noise.noise import PHI_LAMBDA_DIM
from gpu_hdrg.plots import tables
from gpu_hdrg.results.rows import Row

_log = logging.getLogger("gpu_hdrg")
_OF_FILES = (
    *("predict", "raw", "dataset", "header", "priors", "erased"),
    *("observables", "appended_observables", "in_format", "out_format", "shots", "confidence"),
)


def run(scale: list[str] | None, **options: Any) -> None:
    """Sample and decode at every point of a sweep."""
    sys.stdout.write(tables.format_points(hdrg.run(scale=_factors(scale), **options), "table"))


def percolation(kind: list[str] | None, **options: Any) -> None:
    """Count the shots whose anyons percolate, with nearest-neighbour statistics."""
    sys.stdout.write(
        tables.format_points(hdrg.percolation(kind=kind or "subgraph", **options), "table")
    )


def show(files: list[str], where: list[str] | None, style: str) -> None:
    """Print the points of result files."""
    rows = select(list(map(completed, read_rows(files)[0])), _conditions(where))
    sys.stdout.write(tables.format_points(rows, style))


def threshold(files: list[str], where: list[str] | None, style: str, **options: Any) -> None:
    """Fit a threshold to each family of curves."""
    _print_fits(hdrg.threshold(files, where=_conditions(where), **options), style)


def suppression(files: list[str], where: list[str] | None, style: str, **options: Any) -> None:
    """Fit the suppression factor Λ, and the size that a target rate needs."""
    fits = hdrg.suppression(files, where=_conditions(where), **options)
    _print_fits(fits, style, tables.format_suppression)


def find_threshold(style: str, scale: list[str] | None, **options: Any) -> None:
    """Find a threshold to a given precision, choosing p, L and shots."""
    _print_fits(hdrg.find_threshold(scale=_factors(scale), **options), style)


def rare_events(style: str, scale: list[str] | None, **options: Any) -> None:
    """Estimate failure rates that are too low to sample, by splitting."""
    rows = hdrg.rare_events(scale=_factors(scale), **options)
    sys.stdout.write(tables.format_points(rows, style))


def _print_fits(
    fits: list[Row], style: str, as_text: Callable[[list[Row]], str] = tables.format_thresholds
) -> None:
    sys.stdout.write(tables.as_json(fits) if style == "json" else as_text(fits))
    for warning in (w for fit in fits for w in fit["warnings"] if style == "json"):
        _log.warning("warning: %s", warning)


def plot(files: list[str], where: list[str] | None, **options: Any) -> None:
    """Draw result files."""
    hdrg.plot(files, where=_conditions(where), **options)
    _log.info("wrote %s", options["out"])


def merge(files: list[str], out: str) -> None:
    """Pool result files, counting no shot twice."""
    rows = hdrg.merge(files, out=out)
    _log.info("%s has %d points and %d shots", out, len(rows), sum(row["shots"] for row in rows))


def decode(
    source: str, out: str, decoder: str | None, model: str, backend: str, **options: Any
) -> None:
    """Decode your own syndromes."""
    p, p_measure = _one_rate("p", options["p"]), _one_rate("p_measure", options["p_measure"])
    if options["priors"] is not None and p is None and options["dem"] is None:
        p = 0.0  # it is never used
    inputs = Inputs()
    if options["dem"] == source == "-":
        raise ValueError("standard input can be only one of the inputs. Give --dem as a file.")
    code = _code(model, options, inputs) if options["dem"] is None else _model(options, inputs)
    shifts = None if options["shifts"] is None else read_shifts(options["shifts"], inputs).chances
    refuse_overwrites(inputs, out, options["confidence"])
    built = hdrg.Decoder(
        code,
        decoder,
        p=p,
        p_measure=p_measure,
        shifts=shifts,
        model=model,
        backend=backend,
        workers=options["workers"],
    )
    shots = hdrg.decode_file(built, source, out, **{name: options[name] for name in _OF_FILES})
    failed = "" if shots.failures is None else f", of which {shots.failures} failed"
    _log.info("decoded %d shot(s)%s", shots, failed)


def replay(where: list[str] | None, **options: Any) -> None:
    """Draw a failed shot, iteration by iteration."""
    hdrg.replay(where=_conditions(where), **options)
    _log.info("wrote %s", options["out"])


def useful_size(style: str, **options: Any) -> None:
    """Find L*(p), the smallest code that fails less often than one qudit."""
    sizes = hdrg.useful_size(**options)
    sys.stdout.write(
        tables.as_json(sizes) if style == "json" else tables.format_useful_sizes(sizes)
    )


def hashing_bound(dim: list[int]) -> None:
    """Print the hashing bound on the threshold."""
    lines = [[d, f"{hdrg.hashing_bound(d):.6f}"] for d in dim]
    sys.stdout.write(tables.aligned(["dim", "hashing bound"], lines))


def figure(**options: Any) -> None:
    """Run a run file, and write its counts and its picture."""
    sys.stdout.write(tables.format_points(hdrg.figure(**options), "table"))


def bench(only: list[str] | None, style: str) -> None:
    """Measure speed and memory, as ratios to a peer in the same run."""
    from gpu_hdrg.bench.report import format_ratios, measure

    ratios = measure(only)
    as_json = tables.as_json([ratio.as_row() for ratio in ratios])
    sys.stdout.write(as_json if style == "json" else format_ratios(ratios))


def doctor(full: bool, out: str | None) -> int:
    """Check the installation, and compare each GPU with the CPU."""
    from gpu_hdrg.bench.doctor import run_doctor

    return 0 if run_doctor(full, lambda line: print(line, flush=True), out) else 1


def _conditions(items: list[str] | None) -> dict[str, list[str]]:
    """Parses the NAME=VALUE items of --where into a list of values for each name."""
    where: dict[str, list[str]] = {}
    for item in items or ():
        name, equals, value = item.partition("=")
        if not equals:
            raise ValueError(f"--where {item} has no value. Write NAME=VALUE, as in dim=3.")
        where.setdefault(name, []).append(value)
    return where


def _factors(items: list[str] | None) -> dict[str, float] | None:
    """Parses the NAME=FACTOR items of --scale."""
    factors: dict[str, float] = {}
    for item in items or ():
        name, _, value = item.partition("=")
        if name in factors:
            raise ValueError(f"--scale has {name} twice. Keep one.")
        try:
            factors[name] = float(value)
        except ValueError:
            raise ValueError(
                f"--scale {item} is not NAME=FACTOR. Write one like measure=2, with spaces between."
            ) from None
    return factors or None


def _one_rate(name: str, text: str | None) -> float | None:
    rates = [None] if text is None else numbers(name, text, float)
    if len(rates) != 1:
        raise ValueError(f"{name} {text} is a range, but decode weighs by one rate. Give one.")
    return rates[0]


def _model(options: dict[str, Any], inputs: Inputs) -> hdrg.Code:
    """Returns the code of `decode --dem`, and refuses the flags that conflict with it."""
    given = options | {"rounds": None if options["rounds"] == "1" else options["rounds"]}
    for name in ("code", "L", "rounds", "check_matrix", "logicals", "rates"):
        if given[name] is not None:
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} {given[name]} comes with --dem. Give one.")
    code = read_model(options["dem"], inputs)
    if options["dim"] not in (None, code.dim):
        raise ValueError(f"--dim {options['dim']} differs from the model's {code.dim}. Drop it.")
    return code


def _code(model: str, options: dict[str, Any], inputs: Inputs) -> hdrg.Code:
    """Returns the lattice or the matrix code that the flags of `decode` ask for."""
    implied = model == PHI_LAMBDA and options["dim"] is None
    dim = PHI_LAMBDA_DIM if implied else required(options, "dim", "3")
    rounds = (
        required(options, "L", "10")
        if options["rounds"] == "L"
        else int_if_whole("rounds", options["rounds"])
    )
    if options["check_matrix"] is not None:
        if options["code"] is not None:
            raise ValueError(f"--code {options['code']} comes with --check-matrix. Give one.")
        return read_code(
            options["check_matrix"],
            options["logicals"],
            dim,
            inputs,
            rounds=rounds,
            L=options["L"],
            rates=options["rates"],
        )
    for name in ("logicals", "rates"):
        if options[name]:
            raise ValueError(f"--{name} {options[name]} needs its code. Give --check-matrix.")
    build = BUILT_IN_CODES[choice("code", options["code"] or "toric", BUILT_IN_CODES)]
    return build(required(options, "L", "10"), dim, rounds)
