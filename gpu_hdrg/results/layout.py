"""Writes a ledger as HDF5 groups, and reads it back. docs/files.md describes the layout."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import h5py
import numpy as np

from gpu_hdrg.labels import CIRCUIT, EXPERIMENT, Details, Labels, StoredCode
from gpu_hdrg.results.ledger import DenseShot, Ledger, Segment, segment_length
from gpu_hdrg.results.rows import PER_ROUND_ENDS, row_of
from gpu_hdrg.results.tally import COUNTS, Tally
from gpu_hdrg.results.upgrade import (
    LAST_UPGRADED_FORMAT,
    clashing_columns,
    upgrade_point,
    upgrade_segment,
)
from gpu_hdrg.version import VERSION

FORMAT, FORMAT_VERSION = "gpu-hdrg", 9
_CODE_AND_NOISE = ("code", "model", "dim", "L", "rounds", "p", "p_measure")
_RARE_COLUMNS = ("populations", "mixed", "lightest_failure")
POINT_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("kind", "code", "name", "code_id", "model", "decoder"), str),
    **dict.fromkeys(("dim", "L", "rounds", "revision", "shots", "logical_count"), int),
    **dict.fromkeys(("errors", "wraps", "wraps_x", "wraps_y", "wraps_both"), int),
    **dict.fromkeys(("p", "p_measure", "seconds", "rate", "rate_low", "rate_high"), float),
    **dict.fromkeys(("mean_iterations", "worker_share", "anyon_density", "rate_per_round"), float),
    **dict.fromkeys(_RARE_COLUMNS, int),
    "p_erase": float,
    "shifts": str,
    **dict.fromkeys(PER_ROUND_ENDS, float),
}
_SEGMENT_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("point", "start", "shots", *COUNTS), int),
    "seconds": float,
    "seed": str,  # it can have 128 bits
    "made_by": str,
}
_DETAIL_COLUMNS: dict[str, type] = {"checks": int, "log_floor": float, "has_unequal_rates": int}
_LABEL_COLUMNS = {field.name: POINT_COLUMNS[field.name] for field in fields(Labels)}
_CODE_ARRAYS = (
    *("model", "rates"),
    *("check_matrix/data", "check_matrix/indices", "check_matrix/indptr"),
    *("logicals/data", "logicals/indices", "logicals/indptr"),
)
_SEGMENT_LOGICALS = "segment_errors_by_logical"
_ABSENT = {str: "", int: 0, float: np.nan}


def write_ledger(file: Any, ledger: Ledger) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, package_version=VERSION)
    if ledger.seed is not None:
        file.attrs["seed"] = str(ledger.seed)
    index = {point: i for i, point in enumerate(ledger.points())}
    rows = [row_of(ledger, point) for point in index]
    _write_table(file.create_group("points"), POINT_COLUMNS, rows)
    details = [ledger.details[point]._asdict() for point in index]
    _write_table(file.create_group("point_details"), _DETAIL_COLUMNS, details)
    _write_histograms(file.create_group("histograms"), [row["histograms"] for row in rows])
    _write_by_logical(file, "errors_by_logical", [row.get("errors_by_logical") for row in rows])

    entries = list(ledger.entries())
    tallies = [segment.tally for _, _, segment in entries]
    records = [
        {"point": index[point], "seed": str(seed), "start": start, "shots": tally.shots}
        | {"seconds": tally.seconds, "made_by": " ".join(sorted(tally.made_by)), **tally.counts}
        for point, seed, (start, tally) in entries
    ]
    _write_table(file.create_group("segments"), _SEGMENT_COLUMNS, records)
    _write_histograms(file.create_group("segment_histograms"), [t.histograms for t in tallies])
    _write_by_logical(file, _SEGMENT_LOGICALS, [tally.errors_by_logical for tally in tallies])
    failures = [(i, shot) for i, tally in enumerate(tallies) for shot in tally.failures]
    _write_array(file, "failures", np.array(failures, np.int64).reshape(-1, 2))

    codes = file.create_group("codes")
    for code_id in ledger.codes.keys() & {point.code_id for point in index}:
        for path, array in ledger.codes[code_id].arrays.items():
            _write_array(codes, f"{code_id}/{path}", array)
        for path, shape in ledger.codes[code_id].shapes.items():
            codes[code_id][path].attrs["shape"] = shape
        if code_id in ledger.swept_with:
            codes[code_id].attrs["swept_with"] = ledger.swept_with[code_id]
    for label in ledger.shift_tables.keys() & {point.shifts for point in index}:
        _write_array(file, f"shift_tables/{label}", ledger.shift_tables[label])
    shots = file.create_group("distance_matrices", track_order=True)
    for i, ((point, seed, shot), arrays) in enumerate(ledger.dense.items()):
        labels = point.as_row()
        group = shots.create_group(str(i))
        group.attrs.update({k: labels[k] for k in _CODE_AND_NOISE}, seed=str(seed), shot=shot)
        for name, array in arrays._asdict().items():
            _write_array(group, name, array)


class Stored(NamedTuple):
    """The contents of a result file, as they were read."""

    ledger: Ledger
    rows: dict[Labels, int]  # each point's place in the file's `points`


def read_ledger(file: Any, dense: bool) -> Stored:
    """Reads a result file's ledger. With `dense`, that includes its distance matrices.

    The counts come from the segments. Those in `points` and `histograms` are only their sums.
    """
    version = int(file.attrs["format_version"])
    ledger = Ledger(int(file.attrs["seed"]) if "seed" in file.attrs else None)
    columns = {name: kind for name, kind in _LABEL_COLUMNS.items() if name in file["points"]}
    for name in clashing_columns(file):
        columns.pop(name, None)
    if version < 3:  # then it is all zeros, or a user's own
        columns.pop("p_erase", None)
    labels = list(map(_labels_of, _read_table(file["points"], columns)))
    for code_id, model in {(point.code_id, point.model) for point in labels if point.code_id}:
        if model == EXPERIMENT or (model == CIRCUIT and code_id not in file["codes"]):
            continue  # a user's function, or the built-in circuit, of which no model is kept
        ledger.codes[code_id] = _read_code(file["codes"][code_id])
    for label in {point.shifts for point in labels} - {""}:
        if f"shift_tables/{label}" in file:
            ledger.shift_tables[label] = file["shift_tables"][label][()]
    if version <= LAST_UPGRADED_FORMAT:
        points = [upgrade_point(old, ledger.codes.get(old.code_id), version) for old in labels]
    else:
        points = list(zip(labels, _read_details(file), strict=True))
    records = _read_table(file["segments"], _SEGMENT_COLUMNS)
    histograms: list[dict[str, dict[int, int]]] = [{} for _ in records]
    for name in file["segment_histograms"].keys() & file["histograms"].keys():  # not users' own
        for i, value, count in file["segment_histograms"][name][()].tolist():
            histograms[i].setdefault(name, {})[value] = count
    failures: list[list[int]] = [[] for _ in records]
    for i, shot in file["failures"][()].tolist():
        failures[i].append(shot)
    by_logical: dict[int, tuple[int, ...]] = {}
    if _SEGMENT_LOGICALS in file:
        for i, own in itertools.groupby(file[_SEGMENT_LOGICALS][()].tolist(), lambda row: row[0]):
            by_logical[i] = tuple(count for _, _, count in own)

    rows: dict[Labels, int] = {}
    for i, (row, bins, failed) in enumerate(zip(records, histograms, failures, strict=True)):
        if row["shots"] < 1 or segment_length(row["start"], row["shots"]) != row["shots"]:
            raise ValueError(f"a segment of {row['shots']} shots starts at {row['start']}")
        counts = {name: row[name] for name in COUNTS}
        made_by = frozenset(row["made_by"].split())
        tally = Tally(
            row["shots"], row["seconds"], counts, bins, tuple(failed), made_by, by_logical.get(i)
        )
        point, details = points[row["point"]]
        point = upgrade_segment(point, made_by, version)
        rows[point], ledger.details[point] = row["point"], details
        ledger.add(point, int(row["seed"]), Segment(row["start"], tally))
    for code_id in {point.code_id for point in labels if point.is_unnamed_code}:
        family = file["codes"][code_id].attrs.get("swept_with", code_id)
        ledger.swept_with |= {code_id: family, family: family}
    for number in filter(str.isdigit, file["distance_matrices"]) if dense else ():
        group = file["distance_matrices"][number]
        point = _labels_of({k: _LABEL_COLUMNS[k](group.attrs[k]) for k in _CODE_AND_NOISE})
        key = (point.of_the_noise(), int(group.attrs["seed"]), int(group.attrs["shot"]))
        ledger.dense[key] = DenseShot(*(group[name][()] for name in DenseShot._fields))
    return Stored(ledger, rows)


def _labels_of(row: dict[str, Any]) -> Labels:
    """Returns a stored row's labels. An unknown number, stored as 0 or NaN, becomes None."""
    sizes = {name: row[name] or None for name in ("dim", "L", "rounds")}
    rates = {name: None if math.isnan(row[name]) else row[name] for name in ("p", "p_measure")}
    known: dict[str, Any] = row | sizes | rates
    return Labels(**known)


def _read_details(file: Any) -> list[Details]:
    rows = _read_table(file["point_details"], _DETAIL_COLUMNS)
    logicals = file["points/logical_count"][()].tolist()
    return [Details(**row, logical_count=n) for row, n in zip(rows, logicals, strict=True)]


def _read_code(group: Any) -> StoredCode:
    """Reads a stored code from its group, without anything that a user has added there."""
    arrays = {path: group.get(path) for path in _CODE_ARRAYS}
    shapes = ["."] if "check_matrix" not in group else ["check_matrix", "logicals"]
    return StoredCode(
        {path: array[()] for path, array in arrays.items() if _is_list_of_numbers(array)},
        {path: tuple(group[path].attrs["shape"].tolist()) for path in shapes},
    )


def _is_list_of_numbers(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.kind in "iuf"


def _write_array(group: Any, name: str, array: Any) -> None:
    group.create_dataset(name, data=array, fletcher32=array.size > 0)  # a checksum


def _write_table(
    group: Any, columns: Mapping[str, type], rows: Sequence[Mapping[str, Any]]
) -> None:
    for name, kind in columns.items():
        values = [_ABSENT[kind] if row.get(name) is None else row[name] for row in rows]
        if kind is str:
            text = np.array([str(value).encode() for value in values], "S")
            _write_array(group, name, text.astype(h5py.string_dtype("utf-8", text.itemsize)))
        else:
            _write_array(group, name, np.array(values, kind))


def _read_table(group: Any, columns: Mapping[str, type]) -> list[dict[str, Any]]:
    values = [(group[k].asstr() if t is str else group[k])[()].tolist() for k, t in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _write_histograms(group: Any, owners: Iterable[Mapping[str, Mapping[int, int]]]) -> None:
    """Writes an array of (owner, value, count) rows for each name of a histogram."""
    rows: dict[str, list[tuple[int, int, int]]] = {}
    for i, histograms in enumerate(owners):
        for name, histogram in histograms.items():
            rows.setdefault(name, []).extend((i, *item) for item in histogram.items())
    for name, items in rows.items():
        _write_array(group, name, np.array(items, np.int64).reshape(-1, 3))


def _write_by_logical(file: Any, name: str, owners: Iterable[Sequence[int] | None]) -> None:
    """Writes the failures on each logical, as (owner, logical, count) rows.

    An owner is a point or a segment. Zeros are written too, as no row means an unknown count.
    """
    rows = [(i, *item) for i, counts in enumerate(owners) for item in enumerate(counts or ())]
    _write_array(file, name, np.array(rows, np.int64).reshape(-1, 3))
