"""Reads priors, erasure masks or true observables from a file, in step with the syndromes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.formats.bits_in import Bits, DetsReader, is_dets
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.formats.kinds import DETS, UNMARKED_FORMATS, check_bits
from gpu_hdrg.formats.shots_in import Batches, read_rows
from gpu_hdrg.formats.source import Source, open_source
from gpu_hdrg.formats.stim_in import read_unmarked
from gpu_hdrg.formats.text_table import TextTable
from gpu_hdrg.noise.priors import checked_chances, checked_mask, checked_priors

Take = Callable[[int], Any]  # given a number of shots, returns their rows


@contextmanager
def open_rows(
    path: PathLike | None, role: str, code: Code, inputs: Inputs, if_raw: str | None = None
) -> Iterator[Take]:
    """Yields a function that returns the next shots' rows, or None if there is no `path`.

    `role` is `priors`, `erased` or `observables`. `if_raw` is the syndromes' format, which a file
    of raw bytes is taken to share. Rows that are left over when the block ends are an error.
    """
    if path is None:
        yield lambda _: None
        return
    with open_source(path, inputs, if_raw=if_raw) as source:
        feed = _Feed(source, role, code)
        yield feed.take
        feed.finish()


def checked_observables(rows: Any, dim: int, locate: Locate) -> Any:
    """Checks that the rows hold logical values, and returns them modulo dim."""
    values = rows.astype(np.float64)
    if (bad := np.argwhere(~(np.abs(values) < dim) | (values != np.rint(values)))).size:
        row, observable = bad[0]
        raise ValueError(
            f"{locate(int(row))} has {values[row, observable]:g} for observable {observable}. Give "
            f"a whole number from 0 to {dim - 1}."
        )
    if dim == 2 and values.all() and (values < 0).any():
        raise ValueError(
            f"{locate(int(np.argwhere(values < 0)[0, 0]))} has -1, and no observable is 0. Convert "
            "outcomes of +1 and -1 with (1 - outcomes) // 2."
        )
    return values.astype(np.int32) % dim


class _Feed:
    """The checked rows of one file, handed out as their syndromes come."""

    def __init__(self, source: Source, role: str, code: Code) -> None:
        self._name, self._role, self._dim = source.name, role, code.dim
        self._width = code.num_logicals if role == "observables" else code.halves.single.num_faults
        self._batches = self._checked(source)
        self._held, self._taken = np.zeros((0, self._width), np.uint8), 0
        self._fill(2)
        self._shared = role == "priors" and len(self._held) == 1

    def take(self, shots: int) -> Any:
        if self._shared:
            return np.broadcast_to(self._held, (shots, *self._held.shape[1:]))
        self._fill(shots)
        if len(self._held) < shots:
            raise self._misaligned(f"has no row for shot {self._taken + len(self._held)}")
        rows, self._held = self._held[:shots], self._held[shots:]
        self._taken += shots
        return rows

    def finish(self) -> None:
        """Raises if the file has more rows than were taken, unless all shots share its row."""
        self._fill(1)
        if len(self._held) and not self._shared:
            raise self._misaligned(f"has a row for shot {self._taken}, which has no syndrome")

    def _fill(self, rows: int) -> None:
        """Reads until that many rows are held, or the file ends."""
        while len(self._held) < rows and (batch := next(self._batches, None)) is not None:
            self._held = np.concatenate([self._held, batch]) if len(self._held) else batch

    def _misaligned(self, cause: str) -> ValueError:
        return ValueError(f"{self._name} {cause}. Give it a row for each row of the syndromes.")

    def _read(self, source: Source) -> Batches:
        width, observables = self._width, self._role == "observables"
        if source.format in UNMARKED_FORMATS and self._role != "priors":
            check_bits(source.name, source.format, self._dim if observables else 2)
            return read_unmarked(source, Bits(0, width, True))
        if observables and is_dets(source):
            check_bits(source.name, DETS, self._dim)
            return iter(DetsReader(source, Bits(0, width, True)))
        dim, fractions = self._dim if observables else 2, self._role == "priors"
        # Observables often begin 0, or 0, 1. If that was a header, the file has a row too many.
        header = False if observables and width <= dim else None
        table = TextTable(
            source.name, dim, width, lambda row: bool(row.max() < dim), header, fractions
        )
        return read_rows(source, self._role, width, table, values=self._dim if fractions else None)

    def _checked(self, source: Source) -> Iterator[Any]:
        first = 0
        with source.blaming():
            for rows, locate in self._read(source):

                def within(row: int, locate: Any = locate, first: int = first) -> str:
                    place, shot = locate(row), f"shot {first + row}"
                    return str(place) if place.endswith(shot) else f"{place} ({shot})"

                if self._role == "observables":
                    yield checked_observables(rows, self._dim, within)
                elif self._role == "erased":
                    yield checked_mask(rows, within)
                else:
                    yield (checked_chances if rows.ndim == 3 else checked_priors)(rows, within)
                first += len(rows)
