"""Turns sinter's statistics into our rows."""

import json
import math
from collections.abc import Mapping
from typing import Any

from gpu_hdrg.labels import CIRCUIT, DECODING, EXPERIMENT, UNNAMED
from gpu_hdrg.results.rows import Row, statistic_of

_COUNTS = ("shots", "errors", "discards", "seconds")
_FIELDS = (*_COUNTS, "decoder", "strong_id", "json_metadata", "custom_counts")
# The names that a label may have in the metadata. Of several, the later ones name the family.
_NAMES = {"L": ("L", "distance", "d"), "p": ("p",), "rounds": ("rounds", "r"), "dim": ("dim",)}
# Sinter samples qubits, and its own plots take a failure for that of one logical.
_DEFAULTS: Row = {"dim": 2, "logical_count": 1}


def is_sinters(item: Any) -> bool:
    """Returns whether an item is a line of sinter's CSV, or a `sinter.TaskStats`."""
    if isinstance(item, Mapping):
        return "json_metadata" in {str(name).strip() for name in item}
    return hasattr(item, "json_metadata")


def cells_of(item: Any) -> Row:
    """Returns the cells of a point's row, still unchecked."""
    if isinstance(item, Mapping):
        line = {str(name).strip(" \ufeff"): value for name, value in item.items()}
    else:
        line = {name: getattr(item, name, None) for name in _FIELDS}
    metadata = _table(line, "json_metadata")
    if {"L", "p"} <= line.keys():  # the user has added labels as columns, and those hold
        rounds = metadata.get("rounds", metadata.get("r"))
        return line if rounds is None else _DEFAULTS | {"rounds": rounds} | line
    cells = {name: line.get(name) for name in (*_COUNTS, "decoder")}
    if {"kind", "code", "model", "revision"} <= metadata.keys():
        return _of_our_export(cells | metadata, _table(line, "custom_counts"))
    # It tells apart two circuits that have the same metadata.
    code_id = "sinter" + str(line.get("strong_id")).strip()[:16].replace("-", "")
    labels = {"kind": DECODING, "code": UNNAMED, "model": CIRCUIT, "code_id": code_id}
    return cells | labels | _DEFAULTS | _labels_in(metadata)


def _table(line: Row, name: str) -> dict[str, Any]:
    """Returns a cell that holds a table, which in a file is JSON."""
    cell = line.get(name)
    if isinstance(cell, str) and cell.strip():
        try:
            cell = json.loads(cell)
        except ValueError:
            raise ValueError(
                f"the column {name!r} has {cell!r:.60}, which is not JSON. Give sinter's own file."
            ) from None
    return dict(cell) if isinstance(cell, Mapping) else {}


def _of_our_export(cells: Row, custom_counts: Row) -> Row:
    """Returns the cells that `show --format sinter` was given."""
    seeds = {key: count for key, count in custom_counts.items() if key.startswith("seed=")}
    if any(count != 1 for count in seeds.values()):
        raise ValueError(
            f"the row of L = {cells.get('L')} and p = {cells.get('p')} sums two that share a seed, "
            "so it counts shots twice. Give the result files, or export them together."
        )
    if cells["decoder"] in (EXPERIMENT, cells["kind"]):
        cells["decoder"] = None
    if cells["model"] == CIRCUIT:
        cells["logical_count"] = 1
    errors = cells.pop("errors")
    return cells | {statistic_of(cells).hits: errors, "seeds": " ".join(seeds)}


def _labels_in(metadata: Row) -> Row:
    """Returns the labels that we know, and the rest of the metadata as the family's name."""
    labels, others = {}, dict(metadata)
    for label, names in _NAMES.items():
        if (name := next((name for name in names if name in others), None)) is not None:
            labels[label] = others.pop(name)
    if not {"L", "p"} <= labels.keys():
        raise ValueError(
            f"sinter's metadata {json.dumps(metadata):.80} lacks the size or the error rate. Give "
            'it the keys "d" and "p", and for a rate per round "r".'
        )
    name = ",".join(f"{key}={value}" for key, value in sorted(others.items()))
    return labels | {"name": name or "sinter"}


def without_earlier_copies(tables: list[list[Row]]) -> list[list[Row]]:
    """Leaves out each of sinter's tables that another holds already.

    That is a copy from before a run was resumed, or what `sinter combine` made of it.
    """
    kept: list[list[Row]] = []
    for table in sorted(tables, key=len, reverse=True):
        is_copy = all(map(_is_batch, table)) and any(
            other[: len(table)] == table or _have_equal_totals(table, other) for other in kept
        )
        if not is_copy:
            kept.append(table)
    return [table for table in tables if any(table is other for other in kept)]


def _have_equal_totals(table: list[Row], other: list[Row]) -> bool:
    """Two runs can have equal counts by chance, but not equal times as well."""
    ours, theirs = (
        {row.get("code_id"): row for row in with_batches_summed(rows)} for rows in (table, other)
    )
    return ours.keys() == theirs.keys() and all(
        (row["shots"], row["errors"]) == (theirs[task]["shots"], theirs[task]["errors"])
        and math.isclose(row.get("seconds", 0), theirs[task].get("seconds", 0), rel_tol=0.01)
        for task, row in ours.items()
    )


def _is_batch(row: Row) -> bool:
    return str(row.get("code_id")).startswith("sinter")


def with_batches_summed(rows: list[Row]) -> list[Row]:
    """Sums the rows of each of sinter's tasks, as it appends a line for each batch of shots."""
    summed: dict[Any, Row] = {}
    for place, row in enumerate(rows):
        key = repr({k: v for k, v in row.items() if k not in _COUNTS}) if _is_batch(row) else place
        if key in summed:
            row = row | {k: row.get(k, 0) + summed[key].get(k, 0) for k in _COUNTS if k in row}
        summed[key] = row
    return list(summed.values())
