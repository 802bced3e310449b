"""The command line's grammar. Each flag goes by the name of a Python argument."""

import argparse
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any, NoReturn

from gpu_hdrg.cli import commands
from gpu_hdrg.version import VERSION

_SHIFTS = (
    "relative chances of an error's values 1 to dim-1, as in 0.05,0.95, or a file with a row for "
    "each fault (default: all alike)"
)


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line, with a suggestion."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its start.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown:
            flags = list(self._option_string_actions)
            similar = [flag for flag in flags if unknown[0].lstrip("-")[:4] in flag]
            close = [c for some in (similar, flags) for c in get_close_matches(unknown[0], some, 1)]
            hint = f"Did you mean {close[0]}? " if close else ""
            raise ValueError(f"unknown argument {unknown[0]}. {hint}See `{self.prog} --help`.")
        return parsed, unknown


def build_parser() -> Parser:
    parser = Parser(
        prog="gpu-hdrg",
        description="Batched HDRG decoders for qudit and non-Abelian quantum error correction.",
        epilog="Try: gpu-hdrg run --dim 3 --L 10 20 --p 0.11:0.14:0.01 --max-shots 2000 --out z.h5",
    )
    parser.add_argument("--version", action="version", version=f"gpu-hdrg {VERSION}")
    group = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(function: Callable[..., Any], *flag_sets: Callable[[Parser], None]) -> None:
        name = function.__name__.replace("_", "-")
        sub = group.add_parser(name, help=function.__doc__, description=function.__doc__)
        sub.set_defaults(command=function)
        for add in flag_sets:
            add(sub)

    model = (_run_file, _lattice_and_noise, _erasure, _decoding, _sizes, _own_codes, _circuit)
    command(commands.run, *model, _max_errors, _sweep, _execution)
    command(commands.percolation, _kind, _lattice_and_noise, _sizes, _sweep, _execution)
    command(commands.show, _files, _where, _format("table", "json", "csv", "sinter"))
    command(commands.threshold, _files, _where, _fit, _along, _format("table", "json"))
    command(commands.suppression, _files, _where, _target, _min_size, _format("table", "json"))
    command(
        commands.find_threshold,
        _threshold_search,
        _along,
        *model,
        _out,
        _execution,
        _format("table", "json"),
    )
    command(
        commands.rare_events,
        _rare_search,
        *model,
        _out,
        _execution,
        _format("table", "json", "csv"),
    )
    command(commands.plot, _files, _plot, _where, _fit, _along)
    command(commands.merge, _result_files, _merge)
    command(commands.decode, _decode)
    command(commands.replay, _replay, _where)
    command(
        commands.useful_size,
        _lattice_and_noise,
        _decoding,
        _search,
        _execution,
        _format("table", "json"),
    )
    command(commands.hashing_bound, _dims)
    command(commands.figure, _figure, _execution)
    command(commands.bench, _bench, _format("table", "json"))
    command(commands.doctor, _doctor)
    return parser


def _list(parser: Parser, flag: str, text: str, **options: Any) -> None:
    """Adds a flag that takes one or more values, and may be repeated."""
    parser.add_argument(flag, nargs="+", action="extend", help=text, **options)


def _files(parser: Parser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="result files or CSV files, which are pooled"
    )


def _result_files(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="result files")


def _format(*styles: str) -> Callable[[Parser], Any]:
    return lambda parser: parser.add_argument(
        "--format", dest="style", choices=styles, default="table"
    )


def _run_file(parser: Parser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="FILE.toml", help="a run file; flags override it"
    )
    parser.add_argument("--quick", action="store_true", help="use the run file's quick settings")


def _max_errors(parser: Parser) -> None:
    parser.add_argument(
        "--max-errors",
        metavar="N",
        help="stop a point at the end of the block that reaches N failures",
    )


def _kind(parser: Parser) -> None:
    _list(parser, "--kind", "subgraph (default) or syndrome")


def _lattice_and_noise(parser: Parser) -> None:
    _list(parser, "--dim", "levels of a qudit, 2 to 32767")
    _list(parser, "--p", "error rates; a range first:last:step includes its end")
    _list(parser, "--rounds", "layers of checks: a number (default 1), or L", metavar="N|L")
    _list(parser, "--p-measure", "chance of a wrong measurement (default: p)", metavar="Q")
    _list(parser, "--code", "toric (default), planar, color or cubic")


def _erasure(parser: Parser) -> None:
    _list(parser, "--p-erase", "chance that a data fault is erased (default 0)", metavar="E")


def _along(parser: Parser) -> None:
    parser.add_argument("--along", metavar="RATE", help="the axis of the threshold: p or p_erase")


def _decoding(parser: Parser) -> None:
    _list(
        parser,
        "--decoder",
        "mwm (default), bp (default on circuits, and with --shifts), bp-lsd (default where the "
        "faults form no graph), ml, bravyi-haah, abcb, abcb-enhanced, diamonds or "
        "mwpm; options follow a colon, as in abcb:shortcuts=true",
    )
    parser.add_argument(
        "--model", help="qudit (default), depolarizing, or phi-lambda, which needs no --dim"
    )
    _list(parser, "--shifts", _SHIFTS, metavar="A,B,...|FILE")


def _sizes(parser: Parser) -> None:
    _list(parser, "--L", "linear sizes")


def _own_codes(parser: Parser) -> None:
    _list(parser, "--check-matrix", "your own codes; --L then gives their sizes", metavar="FILE")
    _list(parser, "--logicals", "one for each check matrix", metavar="FILE")
    _list(
        parser,
        "--rates",
        "one for each, with a number for each fault that --p multiplies",
        metavar="FILE",
    )
    _list(
        parser,
        "--dem",
        "detector error models of sdim or Stim, or Stim circuits, named as in L=5,p=0.003.qdem",
        metavar="FILE",
    )
    _list(parser, "--name", "their family in fits and plots: one for all, or one each")


def _circuit(parser: Parser) -> None:
    parser.add_argument("--circuit", help="surface: the rotated surface code, with circuit noise")
    _list(parser, "--basis", "of that memory: Z (default) or X")
    _list(
        parser,
        "--scale",
        "its factors on p, for gate, idle, reset and measure, as in measure=2",
        metavar="NAME=FACTOR",
    )


def _out(parser: Parser) -> None:
    parser.add_argument(
        "--out", metavar="FILE.h5", help="where to store the counts; resumed if it exists"
    )


def _threshold_search(parser: Parser) -> None:
    parser.epilog = (
        "--p is only a first guess, and --L the sizes to choose from. Neither is needed."
    )
    parser.add_argument("--precision", metavar="X", help="the 95%% interval's half width, in p")
    _list(parser, "--kind", "decoding (default), or percolation: subgraph or syndrome")
    parser.add_argument("--max-L", metavar="L", help="use no larger size")
    parser.add_argument("--max-shots", metavar="N", help="take no more at any one point")


def _rare_search(parser: Parser) -> None:
    parser.add_argument(
        "--precision",
        metavar="X",
        help="the 95%% interval's half width over the rate (default 0.2)",
    )
    parser.add_argument("--max-shots", metavar="N", help="decode no more for any one point")


def _sweep(parser: Parser) -> None:
    parser.add_argument("--max-shots", metavar="N", help="shots at each point")
    _out(parser)
    parser.add_argument(
        "--shard", metavar="I/N", help="do part I of N, counted from 0; needs --seed"
    )
    parser.add_argument(
        "--distance-matrices",
        type=int,
        metavar="N",
        help="also store the anyons and distances of the first N shots",
    )


def _execution(parser: Parser) -> None:
    parser.add_argument("--seed", type=int, help="default: the file's, or a new one")
    parser.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    parser.add_argument("--backend", help="auto (default), cpu or cuda")
    parser.add_argument("--batch-size", type=int, metavar="N", help="most shots in one batch")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _fit(parser: Parser) -> None:
    parser.add_argument(
        "--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the range of p to fit"
    )
    _min_size(parser)


def _target(parser: Parser) -> None:
    parser.add_argument(
        "--target", type=float, metavar="RATE", help="a rate per round, for which to find the size"
    )


def _min_size(parser: Parser) -> None:
    parser.add_argument("--min-L", type=int, metavar="L", help="leave smaller sizes out of the fit")


def _where(parser: Parser) -> None:
    _list(parser, "--where", "keep these points, as in dim=3 L=20 L=40", metavar="NAME=VALUE")


def _plot(parser: Parser) -> None:
    parser.add_argument("--out", required=True, metavar="PICTURE", help="a .png, .pdf or .svg file")
    parser.add_argument(
        "--kind",
        default="rate",
        help="rate (default), size, suppression, collapse, iterations, histograms, threshold, "
        "erasure, decoders, time or useful-size",
    )
    parser.add_argument("--histogram", metavar="NAME", help="with --kind histograms, just this one")


def _merge(parser: Parser) -> None:
    parser.add_argument(
        "--out", required=True, metavar="FILE.h5", help="keeps what it already holds"
    )


def _decode(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--in",
        dest="source",
        default="-",
        metavar="FILE",
        help=".npy, .npz, HDF5, MATLAB, text, or a format of Stim's; FILE:NAME picks an array "
        "(default: standard input)",
    )
    add(
        "--out",
        default="-",
        metavar="FILE",
        help="its name gives its type (default: CSV on standard output)",
    )
    add("--in-format", metavar="FORMAT", help="one of Stim's, where the name does not say so")
    add("--out-format", metavar="FORMAT", help="such as 01, b8, dets or csv (default: by the name)")
    add(
        "--dem",
        metavar="FILE",
        help="a model or a Stim circuit, in place of the code and its noise",
    )
    add("--observables", metavar="FILE", help="each shot's true ones: counts the failures")
    add(
        "--appended-observables",
        action=argparse.BooleanOptionalAction,
        help="whether the true ones follow each shot's detectors: counts the failures",
    )
    add("--shots", type=int, metavar="N", help="refuse an input with another number of shots")
    add("--dim", type=int, help="levels of a qudit")
    add("--L", type=int, help="the lattice's size")
    add("--code", help="toric (default), planar, color or cubic")
    add("--check-matrix", metavar="FILE", help="your own code, in place of --L")
    add("--logicals", metavar="FILE", help="its logicals, for --predict")
    add("--rates", metavar="FILE", help="its number for each fault, which --p multiplies")
    add("--rounds", default="1", metavar="N|L", help="layers of checks in a row (default 1)")
    add("--p", help="the error rate that sets the weights")
    add("--p-measure", metavar="Q", help="chance of a wrong measurement (default: p)")
    add("--priors", metavar="FILE", help="in place of --p: a row for each shot, or one for all")
    add("--shifts", metavar="A,B,...|FILE", help=_SHIFTS)
    add(
        "--confidence", metavar="FILE", help="also write each shot's logical gap, from bp or bp-lsd"
    )
    add("--erased", metavar="FILE", help="a row for each shot, with 1 at each erased fault")
    add("--decoder", help="as for run")
    add("--model", default="qudit", help="qudit (default), depolarizing, or phi-lambda")
    add("--backend", default="auto", help="auto (default), cpu or cuda")
    add("--workers", type=int, default=1, metavar="N", help="cores to decode on (default 1)")
    add("--predict", action="store_true", help="write the logical values alone")
    add("--raw", action="store_true", help="the rows are measurement outcomes, not their changes")
    add("--dataset", metavar="NAME", help="the array to read, in a file that has several")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of 0, 1, 2, ... is a header",
    )


def _replay(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result file")
    parser.add_argument(
        "--out", default="replay.png", metavar="PICTURE", help="default: replay.png"
    )
    parser.add_argument("--shot", type=int, metavar="N", help="default: the first that failed")


def _search(parser: Parser) -> None:
    parser.add_argument(
        "--max-L", type=int, default=64, metavar="L", help="give up past this size (default 64)"
    )
    parser.add_argument(
        "--max-shots",
        default=1_000_000,
        metavar="N",
        help="leave a size undecided after this many (default 1e6)",
    )
    _out(parser)


def _dims(parser: Parser) -> None:
    _list(parser, "--dim", "levels of a qudit", type=int, required=True)


def _figure(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE.toml", help="such as runs/paper/z3-rates.toml")
    parser.add_argument("--quick", action="store_true", help="use the settings for a laptop")
    parser.add_argument(
        "--out", default=".", metavar="FOLDER", help="gets FILE.h5, FILE.csv and FILE.png"
    )


def _bench(parser: Parser) -> None:
    _list(
        parser,
        "--only",
        "run these groups alone: pymatching, scaling, percolation, decoders, bp, bp-lsd, ml, "
        "weights, circuits, non-abelian, matrix, stream, memory, workers, sweep, staging, gpu, or "
        "the long ones: thresholds, rare",
        metavar="GROUP",
    )


def _doctor(parser: Parser) -> None:
    parser.add_argument(
        "--full", action="store_true", help="compile, compare and time every kernel on the GPU"
    )
    parser.add_argument("--out", metavar="FILE", help="also write the results to this .json file")
