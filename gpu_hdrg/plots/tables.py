"""Formats rows as text: a table for people, and JSON, CSV and sinter's CSV for programs."""

import csv
import hashlib
import io
import itertools
import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

from gpu_hdrg.fit.families import describe
from gpu_hdrg.labels import CIRCUIT, EXPERIMENT
from gpu_hdrg.results.rates import binomial_interval
from gpu_hdrg.results.rows import PER_ROUND_ENDS, Row, hits_of, is_percolation, is_rare

_PHYSICS = ("kind", "code", "name", "code_id", "model", "dim", "L", "rounds", "p", "p_measure")
_SINTER = "shots,errors,discards,seconds,decoder,strong_id,json_metadata,custom_counts"


def aligned(header: Sequence[str], lines: Sequence[Sequence[Any]]) -> str:
    """Returns a text table with left-aligned columns."""
    cells = [list(header), *([str(cell) for cell in line] for line in lines)]
    widths = [max(len(line[i]) for line in cells) for i in range(len(header))]
    return "".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in cells)


def as_json(rows: Sequence[Row]) -> str:
    return json.dumps(list(rows), indent=1, allow_nan=False) + "\n"


def format_points(rows: Sequence[Row], style: str) -> str:
    flat = [{k: v for k, v in row.items() if k != "histograms"} for row in rows]
    return {"table": _table, "json": as_json, "csv": _csv, "sinter": _sinter}[style](flat)


def _table(rows: Sequence[Row]) -> str:
    rare = [row | {"mixed": "yes" if row["mixed"] else "NO"} for row in rows if is_rare(row)]
    percolation = list(filter(is_percolation, rows))
    direct = [row for row in rows if not is_rare(row) and not is_percolation(row)]
    decoding = [row for row in direct if row["decoder"]]
    experiments = [row for row in direct if not row["decoder"]]
    tables = [
        _points(decoding, ["decoder"], "errors", "mean_iterations") if decoding else "",
        _points(rare, ["kind", "decoder"], "populations", "mixed") if rare else "",
        _points(percolation, ["kind"], "wraps", "anyon_density") if percolation else "",
        _experiments(experiments) if experiments else "",
    ]
    return "\n".join(filter(None, tables)) or "no points yet\n"


def _points(rows: Sequence[Row], firsts: list[str], hits: str, last: str) -> str:
    """Returns a table of points. An optional label shows only if some row's value is unusual.

    `firsts` are the leading columns, `hits` is the count after the shots, and `last` is the column
    after the interval.
    """
    rows = [{"name": "", "shifts": "equal"} | row for row in rows]
    usual = {"code": "toric", "name": "", "code_id": "", "model": "qudit", "shifts": "equal"}
    usual["revision"] = rows[0]["revision"]
    if all(row["model"] == CIRCUIT and row["name"] for row in rows) and not _has_two_codes(rows):
        del usual["code"], usual["code_id"]  # the name says it all
    labels = [*firsts, *(k for k, value in usual.items() if any(row[k] != value for row in rows))]
    labels += ["dim", "L", *(["rounds"] if any(row["rounds"] != 1 for row in rows) else []), "p"]
    labels += ["p_measure"] if any(row["p_measure"] != row["p"] for row in rows) else []
    labels += ["p_erase"] if any(row["p_erase"] for row in rows) else []
    header = [*labels, "shots", hits, "rate", "95% interval", last]
    lines = [
        [*(_label(row.get(k)) for k in (*labels, "shots", hits)), *_rate(row), _cell(row.get(last))]
        for row in rows
    ]
    if "rounds" in labels and "decoder" in labels:
        header += ["rate_per_round", "95% interval"]
        for row, line in zip(rows, lines, strict=True):
            low, high = (_cell(row[name]) for name in PER_ROUND_ENDS)
            line += [_cell(row["rate_per_round"]), f"[{low}, {high}]"]
    return aligned(header, lines)


def _has_two_codes(rows: Sequence[Row]) -> bool:
    """Returns whether two circuits differ in nothing but their `code_id`."""
    points = {tuple(row[k] for k in ("name", "dim", "L", "rounds", "p", "code_id")) for row in rows}
    return len({point[:-1] for point in points}) < len(points)


def _experiments(rows: Sequence[Row]) -> str:
    """Returns a table of the points of users' own experiments.

    It shows `code_id` only where that tells two versions of one experiment apart.
    """
    rows = [row | {"experiment": row.get("name", row["code"])} for row in rows]
    versions = {(row["experiment"], row["code_id"]) for row in rows}
    changed = len(versions) > len({name for name, _ in versions})
    columns = ["experiment", *(["code_id"] if changed else []), "L", "p", "shots", "errors"]
    return aligned(
        [*columns, "rate", "95% interval"],
        [[*(row[k] for k in columns), *_rate(row)] for row in rows],
    )


def _label(value: object) -> object:
    return "unknown" if value is None else value


def _cell(value: float | str | None) -> str:
    return "unknown" if value is None else value if isinstance(value, str) else f"{value:.3g}"


def _rate(row: Row) -> tuple[str, str]:
    """Returns the cells for the rate and its interval, or an upper bound if nothing was counted."""
    if row["rate"] is None:
        return "unknown", "unknown"
    if not is_rare(row) and hits_of(row) == 0:
        return f"< {binomial_interval(0, row['shots'], 0.90)[1]:.3g}", "(upper bound)"  # one-sided
    return f"{row['rate']:.4g}", f"[{row['rate_low']:.4g}, {row['rate_high']:.4g}]"


def _csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"name": _as_text(row.get("name", ""))} for row in rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    """Puts an apostrophe before a name that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _sinter(rows: Sequence[Row]) -> str:
    """Returns the rows as sinter's CSV, without any rare points.

    sinter sums rows with one `strong_id`, so that covers neither the seed nor the back end. The
    seeds are custom counts. A sum that has one of them twice has counted its shots twice.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_SINTER.split(","))
    direct = [row for row in rows if not is_rare(row)]
    if len(direct) < len(rows):
        warnings.warn(
            "sinter's format holds counts alone, so rare points were left out. Use csv or json.",
            stacklevel=2,
        )
    for row in direct:
        decoder = row["decoder"] or (EXPERIMENT if row["model"] == EXPERIMENT else row["kind"])
        keys = [*_PHYSICS, "revision", "shifts"]
        if row["p_erase"] > 0:
            keys.append("p_erase")
        metadata = json.dumps({k: row[k] for k in keys if k in row}, separators=(",", ":"))
        strong_id = hashlib.sha256(f"{decoder} {metadata}".encode()).hexdigest()
        writer.writerow(
            [
                row["shots"],
                hits_of(row),
                0,
                f"{row['seconds']:.3f}",
                decoder,
                strong_id,
                metadata,
                json.dumps({f"seed={seed}": 1 for seed in row["seeds"]}, separators=(",", ":")),
            ]
        )
    return text.getvalue()


def format_thresholds(fits: Sequence[Row]) -> str:
    return "\n".join(f"{describe(fit, fits)}\n{_threshold(fit)}" for fit in fits)


def threshold_text(fit: Row) -> str:
    return "p_c = " + _with_interval(fit["p_c"], fit["low"], fit["high"])


def _with_interval(value: float, low: float, high: float) -> str:
    digits = max(5, 1 - math.floor(math.log10(max(high - low, 1e-12))))
    return f"{value:.{digits}f}, 95% interval [{low:.{digits}f}, {high:.{digits}f}]"


def _threshold(fit: Row) -> str:
    if fit["p_c"] is None:
        lines, remarks = [f"no threshold: {fit['warnings'][0]}"], fit["warnings"][1:]
        if fit["crossing"] is not None:
            place = _with_interval(fit["crossing"], fit["crossing_low"], fit["crossing_high"])
            lines.append(f"crossing of L = {', '.join(map(str, fit['sizes']))}: {place}")
    else:
        lines, remarks = _fit_lines(fit), fit["warnings"]
    neighbours = [list(pair) for pair in itertools.pairwise(fit["sizes"])]
    for crossing in (crossing for crossing in fit["crossings"] if crossing["sizes"] in neighbours):
        p, sigma, (small, large) = crossing["p"], crossing["sigma"], crossing["sizes"]
        where = (
            "do not clearly cross here" if p is None else f"cross at {p:.5f} (sigma {sigma:.5f})"
        )
        if fit["crossing"] is None or len(neighbours) > 1:
            lines.append(f"L = {small} and {large} {where}")
    return "".join(f"  {line}\n" for line in [*lines, *(f"warning: {w}" for w in remarks)])


def _fit_lines(fit: Row) -> list[str]:
    low, high = fit["window"]
    quality = "" if fit["quality"] is None else f", quality {fit['quality']:.2g}"
    lines = [
        threshold_text(fit),
        f"nu = {fit['nu']:.2f}, chi2/dof = {fit['chi2']:.1f}/{fit['dof']}{quality}",
        f"fitted L = {', '.join(map(str, fit['sizes']))} and {fit['axis']} = {low:g} to {high:g}",
    ]
    if fit["universal"]:
        lines.append("it uses the universal wrapping values, which the curves' crossing bears out")
    plain = _with_interval(*fit["plain"].values())
    return [*lines, f"a plain crossing, which ignores drift, lies at {plain}"]


def format_suppression(fits: Sequence[Row]) -> str:
    """Returns a paragraph for each family, with a few lines for each of its rates."""
    paragraphs: dict[str, list[str]] = {}
    for fit in fits:
        lines = paragraphs.setdefault(describe(fit | {fit["axis"]: None}, fits), [])
        place = f"{fit['axis']} = {fit[fit['axis']]:g}"
        if fit["factor"] is None:
            lines.append(f"{place}: no Λ: {fit['warnings'][0]}")
            continue
        factor = with_supported_digits(fit["factor"], fit["low"], fit["high"])
        sizes = ", ".join(map(str, fit["sizes"]))
        lines.append(f"{place}: Λ = {factor}, from L = {sizes}")
        if fit["L_needed"] is not None:
            interval = f"[{fit['L_low']}, {fit['L_high'] or 'no bound'}]"
            lines.append(f"  {fit['target']:g} per round needs L = {fit['L_needed']} {interval}")
        lines += [f"  warning: {warning}" for warning in fit["warnings"]]
    return "\n".join(
        family + "\n" + "".join(f"  {line}\n" for line in lines)
        for family, lines in paragraphs.items()
    )


def with_supported_digits(value: float, low: float, high: float) -> str:
    """Returns a value and its interval, to the second digit of half the interval's width."""
    digits = max(0, 1 - math.floor(math.log10(max((high - low) / 2, 1e-12))))
    return f"{value:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def format_useful_sizes(sizes: Sequence[Row]) -> str:
    def verdict(size: Row) -> str:
        if size["at_most"] is None:
            return f"not found: at least {size['at_least']}"
        return str(size["L_star"] or f"undecided: {size['at_least']} to {size['at_most']}")

    lines = [[describe(size, sizes), size["p"], verdict(size), size["shots"]] for size in sizes]
    return aligned(["family", "p", "L*", "shots"], lines)
