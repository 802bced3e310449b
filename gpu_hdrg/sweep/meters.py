"""For each kind of point: how its shots are run, and what is counted."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.decoders.anyon_graphs import Percolator
from gpu_hdrg.decoders.engine import DELEGATED, ITERATIONS, VERDICT, VERTICES, Engine
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.decoders.splitting import Splitting
from gpu_hdrg.results.point import DECODING, RARE, Point
from gpu_hdrg.results.rare import (
    DECODED,
    ESTIMATES,
    LIGHTEST,
    LOG_UNIT,
    TEMPERED,
    TEMPERED_ESTIMATES,
)
from gpu_hdrg.results.tally import Histogram, Tally, sparse_histogram


class Meter(NamedTuple):
    """`measure` runs some shots together. It takes their numbers, and the rows of each group that
    is to be counted apart, and returns those groups' tallies and the rows that failed.
    """

    kernel: Kernel
    measure: Callable[[Integers, list[slice]], tuple[list[Tally], Integers]]
    least_shots: int = 1


def meter_of(device: Device, point: Point, seed: int) -> Meter:
    build = {DECODING: _decoding, RARE: _splitting}.get(point.kind, _percolation)
    return build(device, point, seed)


def _tally(by_shot: Mapping[str, Any], rows: slice, histograms: Mapping[str, Histogram]) -> Tally:
    counts = {name: int(values[rows].sum(dtype=np.int64)) for name, values in by_shot.items()}
    return Tally(rows.stop - rows.start, counts=counts, histograms=histograms)


def _engine(device: Device, point: Point) -> Engine:
    spec = DecoderSpec.parse(point.decoder)
    if (revision := spec.revision(point.code, point.noise)) != point.revision:
        raise RuntimeError(
            f"a worker has revision {revision} of {spec.name}, but the sweep needs "
            f"{point.revision}. Install the same gpu-hdrg on every node."
        )
    return spec.engine(point.code, point.noise, device)


def _decoding(device: Device, point: Point, seed: int) -> Meter:
    engine = _engine(device, point)
    trials = engine.trials(seed)

    def measure(numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        by_row, wrong = trials(numbers)
        outcomes = by_row.T
        columns = {"errors": VERDICT, "vertices": VERTICES, "delegated": DELEGATED}
        by_shot, tallies = {name: outcomes[i] for name, i in columns.items()}, []
        for rows in groups:
            iterations = sparse_histogram(np.bincount(outcomes[ITERATIONS, rows]))
            by_logical = wrong[rows][outcomes[VERDICT, rows] != 0].sum(axis=0)
            tally = _tally(by_shot, rows, {"iterations": iterations})
            tallies.append(replace(tally, errors_by_logical=tuple(by_logical.tolist())))
        return tallies, np.flatnonzero(outcomes[VERDICT])

    return Meter(trials.kernel, measure, engine.least_shots)


def _splitting(device: Device, point: Point, seed: int) -> Meter:
    """Here a numbered shot is a whole population."""
    splitting = Splitting(_engine(device, point), seed)

    def measure(numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        found, tallies = splitting(numbers), []
        for rows in groups:
            alive = np.isfinite(found.logs[rows])
            histograms = {
                ESTIMATES: Counter(round(x / LOG_UNIT) for x in found.logs[rows][alive].tolist()),
                LIGHTEST: Counter(found.lightest[rows][alive].tolist()),
                DECODED: {splitting.shots: len(alive)},
            }
            if splitting.walk.has_unequal_rates:
                histograms[TEMPERED_ESTIMATES] = histograms.pop(ESTIMATES)
                histograms[TEMPERED] = histograms[DECODED]
            tallies.append(_tally({}, rows, histograms))
        return tallies, np.zeros(0, np.int64)

    return Meter(splitting.walk.kernel, measure)


def _percolation(device: Device, point: Point, seed: int) -> Meter:
    percolator = Percolator(point.code, point.kind, device, point.noise, seed)

    def measure(numbers: Integers, groups: list[slice]) -> tuple[list[Tally], Integers]:
        labels = np.repeat(np.arange(len(groups)), [rows.stop - rows.start for rows in groups])
        x, y, anyons, histograms = percolator.measure(labels, numbers=numbers)
        by_shot = {
            "wraps": x | y,
            "wraps_x": x,
            "wraps_y": y,
            "wraps_both": x & y,
            "anyons": anyons,
        }
        tallies = [_tally(by_shot, *group) for group in zip(groups, histograms, strict=True)]
        return tallies, np.zeros(0, np.int64)

    return Meter(percolator.kernel, measure)
