"""A ledger as HDF5 groups, and back. docs/files.md describes the layout."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import h5py
import numpy as np
import scipy.sparse

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.experiment import ExperimentCode
from gpu_hdrg.codes.lattice import LATTICES
from gpu_hdrg.codes.matrix import MatrixCode
from gpu_hdrg.codes.models.model_code import Labels, ModelCode
from gpu_hdrg.codes.noise import CIRCUIT, EXPERIMENT, Noise, carrier
from gpu_hdrg.codes.table import is_unnamed
from gpu_hdrg.results.ledger import DenseShot, Ledger, Segment, segment_length
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.rows import row_of
from gpu_hdrg.results.tally import COUNTS, Tally
from gpu_hdrg.version import VERSION

FORMAT, FORMAT_VERSION = "gpu-hdrg", 6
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
}
_SEGMENT_COLUMNS: dict[str, type] = {
    **dict.fromkeys(("point", "start", "shots", *COUNTS), int),
    "seconds": float,
    "seed": str,  # it can have 128 bits
    "made_by": str,
}
_SEGMENT_LOGICALS = "segment_errors_by_logical"
# The oldest files lack these.
_OPTIONAL_COLUMNS = ("name", "logical_count", "rate_per_round", "p_erase", *_RARE_COLUMNS)
_ABSENT = {str: "", int: 0, float: np.nan}


def write_ledger(file: Any, ledger: Ledger) -> None:
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, package_version=VERSION)
    if ledger.seed is not None:
        file.attrs["seed"] = str(ledger.seed)
    index = {point: i for i, point in enumerate(ledger.points())}
    rows = [row_of(ledger, point) for point in index]
    _write_table(file.create_group("points"), POINT_COLUMNS, rows)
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
    for code in {point.code._digest: point.code for point in index}.values():
        if isinstance(code, MatrixCode):
            _write_matrix(codes, f"{code._digest}/check_matrix", code._layer_matrix)
            _write_matrix(codes, f"{code._digest}/logicals", code._layer_logicals)
            if code._given_rates is not None:
                _write_array(codes, f"{code._digest}/rates", code._given_rates)
        elif isinstance(code, ModelCode):
            _write_array(codes, f"{code._digest}/model", np.frombuffer(code._packed, np.uint8))
            codes[code._digest].attrs["shape"] = (code._checks, code._faults, code._logical_count)
    for code_id in codes.keys() & ledger.swept_with.keys():
        codes[code_id].attrs["swept_with"] = ledger.swept_with[code_id]
    shots = file.create_group("distance_matrices", track_order=True)
    for i, ((code, noise, seed, shot), arrays) in enumerate(ledger.dense.items()):
        labels = Point("", code, noise, "", 0).labels()
        group = shots.create_group(str(i))
        group.attrs.update({k: labels[k] for k in _CODE_AND_NOISE}, seed=str(seed), shot=shot)
        for name, array in arrays._asdict().items():
            _write_array(group, name, array)


class Stored(NamedTuple):
    ledger: Ledger
    rows: dict[Point, int]  # each point's place in the file's `points`


def read_ledger(file: Any, dense: bool) -> Stored:
    """Reads the segments. `points` and `histograms` only sum them up, but for the labels."""
    version = int(file.attrs["format_version"])
    codes: dict[tuple[Any, ...], Code] = {}
    models: dict[str, bytes] = {}

    def code_and_noise(row: Mapping[str, Any]) -> tuple[Code, Noise]:
        if row["model"] == CIRCUIT:
            model = _read_model(file, row, models, version)
            return model, Noise.on(model, None, None, CIRCUIT)
        if row["model"] == EXPERIMENT:
            noise = Noise(EXPERIMENT, row["p"], row["p"])
            return ExperimentCode(row["name"] or None, row["L"], source=row["code_id"]), noise
        size = (int(row["L"]), int(row["dim"]), int(row["rounds"]))
        code = (row["code"], row.get("name", ""), row.get("code_id", ""), *size)
        if (key := (*code, row["model"])) not in codes:
            codes[key] = carrier(_read_code(file, *code), row["model"])
        p, p_measure, p_erase = (float(row.get(k, 0)) for k in ("p", "p_measure", "p_erase"))
        return codes[key], Noise(row["model"], p, p_measure, p_erase=p_erase)

    columns = {
        k: t for k, t in POINT_COLUMNS.items() if k not in _OPTIONAL_COLUMNS or k in file["points"]
    }
    if version < 3:  # then it is all zeros, or a user's own
        columns.pop("p_erase", None)
    points = [
        Point(row["kind"], *code_and_noise(row), row["decoder"], row["revision"])
        for row in _read_table(file["points"], columns)
    ]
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

    ledger = Ledger(int(file.attrs["seed"]) if "seed" in file.attrs else None)
    rows: dict[Point, int] = {}
    for i, (row, bins, failed) in enumerate(zip(records, histograms, failures, strict=True)):
        if row["shots"] < 1 or segment_length(row["start"], row["shots"]) != row["shots"]:
            raise ValueError(f"a segment of {row['shots']} shots starts at {row['start']}")
        counts = {name: row[name] for name in COUNTS}
        made_by = frozenset(row["made_by"].split())
        tally = Tally(
            row["shots"], row["seconds"], counts, bins, tuple(failed), made_by, by_logical.get(i)
        )
        point = points[row["point"]]
        if version < 6 and isinstance(point.code, ExperimentCode):
            point = replace(point, code=_version_of(point.code, made_by))
        rows[point] = row["point"]
        ledger.add(point, int(row["seed"]), Segment(row["start"], tally))
    for code_id in {point.code._digest for point in points if is_unnamed(point.code)}:
        family = file["codes"][code_id].attrs.get("swept_with", code_id)
        ledger.swept_with |= {code_id: family, family: family}
    for number in filter(str.isdigit, file["distance_matrices"]) if dense else ():
        group = file["distance_matrices"][number]
        key = (*code_and_noise(group.attrs), int(group.attrs["seed"]), int(group.attrs["shot"]))
        ledger.dense[key] = DenseShot(*(group[name][()] for name in DenseShot._fields))
    return Stored(ledger, rows)


def _version_of(code: ExperimentCode, made_by: frozenset[str]) -> Code:
    """Format 5 pooled an experiment's versions, and noted each segment's as `source/DIGEST`."""
    digests = sorted(word.removeprefix("source/") for word in made_by if word.startswith("source/"))
    return ExperimentCode(code.name, code.L, source="id" + "+".join(digests))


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
    rows: dict[str, list[tuple[int, int, int]]] = {}
    for i, histograms in enumerate(owners):
        for name, histogram in histograms.items():
            rows.setdefault(name, []).extend((i, *item) for item in histogram.items())
    for name, items in rows.items():
        _write_array(group, name, np.array(items, np.int64).reshape(-1, 3))


def _write_by_logical(file: Any, name: str, owners: Iterable[Sequence[int] | None]) -> None:
    """Zeros are written too, as an owner with no row has counts that are unknown."""
    rows = [(i, *item) for i, counts in enumerate(owners) for item in enumerate(counts or ())]
    _write_array(file, name, np.array(rows, np.int64).reshape(-1, 3))


def _write_matrix(parent: Any, name: str, matrix: Any) -> None:
    group = parent.create_group(name)
    group.attrs["shape"] = matrix.shape
    for part in ("data", "indices", "indptr"):
        _write_array(group, part, getattr(matrix, part))


def _read_model(file: Any, row: Mapping[str, Any], models: dict[str, bytes], version: int) -> Code:
    digest, group = row["code_id"], file["codes"][row["code_id"]]
    if digest not in models:
        models[digest] = group["model"][()].tobytes()
    checks, faults, logicals = group.attrs["shape"].tolist()
    p, rounds = None if math.isnan(row["p"]) else row["p"], row["rounds"] or None
    if version < 6:  # which stored an unknown p as 0, and unknown rounds as 1
        p, rounds = p or None, None if rounds == 1 else rounds
    labels = Labels.checked(row["L"] or None, p, rounds, row["name"] or None)
    return ModelCode(digest, row["dim"], (checks, faults, logicals), labels, models[digest])


def _read_code(
    file: Any, family: str, name: str, digest: str, L: int, dim: int, rounds: int
) -> Code:
    if family in LATTICES:
        return LATTICES[family](L, dim, rounds)
    checks, logicals = (
        scipy.sparse.csr_array(
            (group["data"][()], group["indices"][()], group["indptr"][()]),
            shape=tuple(group.attrs["shape"]),
        )
        for group in (file["codes"][digest][part] for part in ("check_matrix", "logicals"))
    )
    code = MatrixCode(checks, logicals, dim, rounds, L, name or family)
    if code._digest == digest:  # so it has no rates, whatever a user has stored under that name
        return code
    rates = file["codes"][digest]["rates"][()]
    return MatrixCode(checks, logicals, dim, rounds, L, code.name, rates=rates)
