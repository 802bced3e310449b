"""Reads priors or erasure masks from a file of their own, in step with the syndromes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_hdrg.codes.priors import checked_mask, checked_priors
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.formats.shots_in import read_rows
from gpu_hdrg.formats.source import Source, open_source
from gpu_hdrg.formats.text_table import TextTable

Take = Callable[[int], Any]  # the rows of so many more shots


@contextmanager
def open_rows(path: PathLike | None, usual: str, faults: int, inputs: Inputs) -> Iterator[Take]:
    """`usual` is `priors` or `erased`. On leaving, it refuses a file that has rows left over."""
    if path is None:
        yield lambda _: None
        return
    with open_source(path, inputs) as source:
        feed = _Feed(source, usual, faults)
        yield feed.take
        feed.finish()


class _Feed:
    def __init__(self, source: Source, usual: str, faults: int) -> None:
        self._name, self._usual, self._faults = source.name, usual, faults
        self._batches = self._checked(source)
        self._held, self._taken = np.zeros((0, faults), np.uint8), 0
        self._fill(2)
        self._shared = usual == "priors" and len(self._held) == 1

    def take(self, shots: int) -> Any:
        if self._shared:
            return np.broadcast_to(self._held, (shots, self._faults))
        self._fill(shots)
        if len(self._held) < shots:
            raise self._misaligned(f"has no row for shot {self._taken + len(self._held)}")
        rows, self._held = self._held[:shots], self._held[shots:]
        self._taken += shots
        return rows

    def finish(self) -> None:
        self._fill(1)
        if len(self._held) and not self._shared:
            raise self._misaligned(f"has a row for shot {self._taken}, which has no syndrome")

    def _fill(self, rows: int) -> None:
        while len(self._held) < rows and (batch := next(self._batches, None)) is not None:
            self._held = np.concatenate([self._held, batch]) if len(self._held) else batch

    def _misaligned(self, cause: str) -> ValueError:
        return ValueError(f"{self._name} {cause}. Give it a row for each row of the syndromes.")

    def _checked(self, source: Source) -> Iterator[Any]:
        priors, first = self._usual == "priors", 0
        table = TextTable(
            source.name, 2, self._faults, lambda row: bool(row.max() <= 1), fractions=priors
        )
        with source.blaming():
            for rows, locate in read_rows(source, self._usual, self._faults, table):

                def within(row: int, locate: Any = locate, first: int = first) -> str:
                    place, shot = locate(row), f"shot {first + row}"
                    return str(place) if place.endswith(shot) else f"{place} ({shot})"

                yield (checked_priors if priors else checked_mask)(rows, within)
                first += len(rows)
