"""Reads rows from wherever users keep them: result files, lists, DataFrames, CSV or h5py."""

import math
import numbers
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpu_hdrg.arguments import rounded_rate
from gpu_hdrg.fit.selection import Where, select
from gpu_hdrg.fit.sinter_rows import (
    cells_of,
    is_sinters,
    with_batches_summed,
    without_earlier_copies,
)
from gpu_hdrg.formats.count_tables import is_count_table, read_count_table
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.labels import CIRCUIT, DECODING, EXPERIMENT, SUBGRAPH
from gpu_hdrg.results.file import load
from gpu_hdrg.results.rows import (
    PER_ROUND_ENDS,
    Row,
    is_percolation,
    is_rare,
    rates_of,
    rates_per_round,
    statistic_of,
)

# The least value of each column that holds a count.
_WHOLE = {"shots": 1, "rounds": 1, "dim": 2, "revision": 0, "logical_count": 0}
_HITS = ("errors", "wraps", "wraps_x", "wraps_y", "wraps_both", "discards")
_REAL = ("L", "p", "p_measure", "p_erase", "seconds", "mean_iterations", *_HITS)
_LABELS = ("rounds", "p_measure", "dim", "revision")  # which may be words, such as rounds "2L"
_RATES = ("rate", "rate_low", "rate_high")
_EMPTY = ("", "nan", "NaN", "NA", "None")
_TEXT = ("kind", "code", "name", "code_id", "swept_with", "model", "decoder", "shifts")
_ALWAYS = ("code", "model", "dim", "L", "rounds", "p", "p_measure", "decoder", "revision", *_RATES)
_DISTINCT_COUNTS = 4
_UNKNOWN_AS_ZERO: dict[Any, tuple[str, ...]] = {  # by model, as a file's columns have them
    EXPERIMENT: ("dim", "rounds"),
    CIRCUIT: ("L", "rounds"),
}


def gather(sources: Iterable[Any], where: Where | None = None) -> tuple[list[Row], list[PathLike]]:
    """Returns the checked rows that have a place on a curve, and the files that some came from."""
    rows, files = read_rows(sources)
    if not rows:
        raise ValueError("there are no points to work on. Give a result file that has some.")
    return placeable(select(rows, where)), files


def read_rows(sources: Iterable[Any]) -> tuple[list[Row], list[PathLike]]:
    """Returns the checked rows of all the sources, and the files that some came from."""
    files: list[PathLike] = []
    tables: list[list[Row]] = []
    for items in map(_items, sources):
        files += [item for item in items if isinstance(item, str | os.PathLike)]
        tables.append([_checked(item) for item in items if not isinstance(item, str | os.PathLike)])
    results = [file for file in files if not is_count_table(file)]
    for file in {os.path.realpath(file): file for file in files if file not in results}.values():
        lines = read_count_table(file)
        try:
            tables.append(list(map(_checked, lines)))
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    rows = with_batches_summed(_each_table_once(without_earlier_copies(tables)))
    rows = [row for row in rows if row["shots"] > 0]  # 0 if all were discarded
    return rows + (load(results) if results else []), files


def _each_table_once(tables: list[list[Row]]) -> list[Row]:
    """Joins the tables' rows, without repeating a table that was given twice or joined to itself.

    Rows need not name their seeds, so this compares their content. A table with few distinct counts
    could equal another by chance, so it is always kept.
    """
    rows, seen = [], set()
    for table in tables:
        if len({row.get("errors", row.get("wraps")) for row in table}) < _DISTINCT_COUNTS:
            rows += table
            continue
        texts, half = list(map(repr, table)), len(table) // 2
        length = half if texts[:half] == texts[half:] else len(table)
        if tuple(texts[:length]) not in seen:
            seen.add(tuple(texts[:length]))
            rows += table[:length]
    return rows


def completed(row: Row) -> Row:
    """Returns a row with all the columns that `load` gives. Those that a table lacks are None."""
    if row.get("histograms") is not None:
        return row
    blanks: Row = {"code_id": "", "p_erase": 0.0, "seeds": [], "seconds": 0.0}
    row = row | {
        name: value for name, value in (dict.fromkeys(_ALWAYS) | blanks).items() if name not in row
    }
    row["p_measure"] = row["p"] if row["p_measure"] is None else row["p_measure"]
    row["rate"], row["rate_low"], row["rate_high"] = rates_of(row)
    per_round: list[float | None] = [None] * 3
    if all(isinstance(row.get(name), int) for name in ("rounds", "dim", "logical_count")):
        per_round = rates_per_round(row, row["logical_count"])
    return row | dict(zip(("rate_per_round", *PER_ROUND_ENDS), per_round, strict=True))


def placeable(rows: list[Row]) -> list[Row]:
    """Leaves out the rows that have no place on a curve, as their L, p or rate is unknown."""
    causes = [_why_not_placeable(row) for row in rows]
    if all(causes):
        raise ValueError(causes[0])
    for cause in dict.fromkeys(filter(None, causes)):
        warnings.warn(f"{causes.count(cause)} point(s) were left out: {cause}", stacklevel=4)
    return [row for row, cause in zip(rows, causes, strict=True) if cause is None]


def _why_not_placeable(row: Row) -> str | None:
    for label in ("p", "L"):
        if row.get(label) is None:
            return (
                f"a model has no {label}, which fits and plots need. Sweep it with {label}=, or "
                "name its file as in L=5,p=0.003.dem."
            )
    if is_rare(row) and row.get("rate") is None:
        return "a rare point has no rate, as its chains did not mix."
    return None


def _items(source: Any) -> list[Any]:
    """Returns one source as a list of file names and unchecked rows."""
    if hasattr(source, "to_dict"):
        source = source.to_dict("records") if hasattr(source, "iterrows") else source.to_dict()
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: np.atleast_1d(source[name]) for name in source.dtype.names}
    if isinstance(source, Mapping) and np.ndim(source.get("p", 0)) == 1:  # it holds columns
        for name, column in source.items():
            if not hasattr(column, "__len__") or len(column) != len(source["p"]):
                raise ValueError(
                    f"the column {name!r} is not as long as p. Give one value a point."
                )
        columns = [list(column) for column in source.values()]
        return [dict(zip(source, row, strict=True)) for row in zip(*columns, strict=True)]
    one = isinstance(source, str | bytes | os.PathLike | Mapping) or not isinstance(
        source, Iterable
    )
    return [source] if one else list(source)


def _checked(item: Any) -> Row:
    """Returns one of the user's rows as a dict of parsed values, or raises if it is no point."""
    if hasattr(item, "_asdict") or hasattr(item, "to_dict"):
        item = item._asdict() if hasattr(item, "_asdict") else item.to_dict()
    if is_sinters(item):
        item = cells_of(item)
    if not isinstance(item, Mapping):
        raise ValueError(
            f"{str(item)[:200]} is not a point. Give result files, or rows with L, p, shots and "
            "errors, as load returns them."
        )
    written = {str(name).strip(" \ufeff"): value for name, value in item.items()}
    cells = {name: _plain(name, value) for name, value in written.items()}
    for name in _UNKNOWN_AS_ZERO.get(cells.get("model"), ()):
        if cells.get(name) in (0, "0"):
            del cells[name]
    parsed = {name: _parsed(name, value) for name, value in cells.items() if value is not None}
    row = {name: value for name, value in parsed.items() if value is not None}
    if "p_erase" in row and "p" not in written:
        row["p"] = 0.0
    row.setdefault("kind", SUBGRAPH if is_percolation(row) else DECODING)
    if is_rare(row):
        return _checked_rare(row)
    hits = statistic_of(row).hits
    labels = () if row.get("model") == CIRCUIT else ("L", "p")  # a model's may be unknown
    for name in (*labels, "shots", hits):
        require_column([row], name, "a point")
    if (discards := row.pop("discards", 0)) > row["shots"]:
        raise _bad("discards", discards, f"a count of up to its {row['shots']} shots")
    row["shots"] -= discards  # sinter counts them among the shots
    if row[hits] > row["shots"]:
        raise _bad(hits, row[hits], f"a count of up to its {row['shots']} shots")
    if row.get("wraps_both", 0) > row[hits]:
        raise _bad("wraps_both", row["wraps_both"], f"a count of up to its {row[hits]} {hits}")
    return row


def _checked_rare(row: Row) -> Row:
    if str(row.get("mixed", True)).lower() not in ("true", "1", "1.0"):
        return row | {"rate": None, "mixed": False, "shots": row.get("shots", 1)}
    for name in ("L", "p", "shots", *_RATES):
        require_column([row], name, "a rare point")
    try:
        rate, low, high = (float(row[name]) for name in _RATES)
    except (TypeError, ValueError):
        rate = low = high = math.nan
    if not 0 <= low <= rate <= high <= 1:
        raise _bad("rate", row["rate"], "a probability, from its rate_low to its rate_high")
    return row | {"rate": rate, "rate_low": low, "rate_high": high, "mixed": True}


def require_column(rows: Iterable[Row], name: str, purpose: str) -> None:
    for row in rows:
        if row.get(name) is None:
            held = ", ".join(key for key, value in row.items() if value is not None)
            raise ValueError(
                f"{purpose} needs the column {name!r}, but a row has only: {held[:300]}. Add it, "
                "or give the result file."
            )


def _plain(name: str, value: Any) -> Any:
    """Returns a cell as a Python value, or None if it is empty in any of the usual ways."""
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    if isinstance(value, str):
        empty = ("",) if name == "name" else _EMPTY  # a code may well be named NA
        return None if value.strip() in empty else value.strip()
    missing = type(value).__name__ == "NAType" or (isinstance(value, float) and math.isnan(value))
    return None if missing else value


def _parsed(name: str, value: Any) -> Any:
    """Converts a cell to the type of its column, and raises if it is no valid label or count."""
    if name in _TEXT:
        return re.sub(r"^'(?=[=+@-])", "", str(value))  # as our CSV guards text
    if name == "seeds":  # as text, a list still has its digits
        text = str(value.tolist() if isinstance(value, np.ndarray) else value)
        return sorted(map(int, re.findall("[0-9]+", text)))
    if name == "histograms":
        return _histograms(value)
    if name not in _WHOLE and name not in _REAL:
        return value
    try:
        number = float(value) if isinstance(value, str | numbers.Number) else None  # type: ignore[arg-type]
    except (ValueError, TypeError, OverflowError):
        number = None
    if number is None and name in _LABELS and isinstance(value, str):
        return value
    if name == "L":
        if number is None or not 0 < number < math.inf:
            raise _bad(name, value, "a positive size")
        return int(number) if number.is_integer() else number
    if name in _HITS:
        return _hits(name, value, number)
    if name in _WHOLE:
        if number is None or not number.is_integer() or number < _WHOLE[name]:
            raise _bad(name, value, f"a whole number of at least {_WHOLE[name]}")
        return int(number)
    if name in ("p", "p_measure", "p_erase"):
        if number is None or not 0 <= number <= 1:
            raise _bad(name, value, "a probability from 0 to 1, such as 0.12 for 12%")
        return rounded_rate(number)
    return number if number is not None and math.isfinite(number) else None  # optional, so no error


def _hits(name: str, value: Any, number: float | None) -> int:
    if number is None or not 0 <= number < math.inf:
        raise _bad(name, value, "a number of shots")
    if abs(number - round(number)) > 1e-6 * number:
        raise _bad(name, value, "a whole number of shots, and not a rate")
    return round(number)


def _histograms(value: Any) -> dict[str, dict[int, int]] | None:
    """Returns histograms with integer keys, which JSON turns into text.

    Returns None if they are not dicts, as after a trip through CSV.
    """
    try:
        return {name: {int(k): int(n) for k, n in bins.items()} for name, bins in value.items()}
    except (AttributeError, TypeError, ValueError):
        return None


def _bad(name: str, value: Any, wanted: str) -> ValueError:
    return ValueError(
        f"the column {name!r} has {value!r:.60}, which is not a point's. Give {wanted}."
    )
