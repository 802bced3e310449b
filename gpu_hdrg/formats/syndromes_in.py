"""Reads the shots to decode from any format, and parts them from any observables after them."""

from collections.abc import Iterator
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.formats.bits_in import Bits, DetsReader, first_lines, is_dets, read_b8
from gpu_hdrg.formats.shots_in import Batches, joined, read_rows
from gpu_hdrg.formats.sniffing import B8, DETS, check_bits
from gpu_hdrg.formats.source import Source
from gpu_hdrg.formats.text_table import CouldBeData, TextTable


class Shots:
    def __init__(
        self,
        source: Source,
        code: Code,
        appended: bool | None,
        could_be_data: CouldBeData,
        header: bool | None,
    ) -> None:
        checks, logicals = code._checks, code._logical_count
        self._checks, self._appended, self._dets = checks, appended, None
        self._batches: Batches
        if not source.head:
            raise ValueError(f"{source.name} has no rows of numbers. Give one row for each shot.")
        if source.format == B8:
            check_bits(source.name, B8, code.dim)
            self._batches = read_b8(source, Bits(checks, logicals, appended))
        elif is_dets(source):
            check_bits(source.name, DETS, code.dim)
            self._dets = DetsReader(source, Bits(checks, logicals, appended))
            self._batches = iter(self._dets)
        else:
            if appended is None and logicals and checks > 1:  # a row of digits has no index column
                line = "".join(first_lines(source)[:1])
                self._appended = line.isdigit() and len(line) == checks + logicals
            width = checks + logicals * bool(self._appended)
            table = TextTable(
                source.name, code.dim, width, lambda row: could_be_data(row[:checks]), header
            )
            axes = None if self._appended else code
            self._batches = read_rows(source, "syndromes", width, table, axes)

    @property
    def has_observables(self) -> bool:
        """Of a dets file, that may show only at its end."""
        return bool(self._appended or (self._dets and self._dets.has_observables))

    def batches(self, reads: int) -> Iterator[tuple[Any, Any, Locate]]:
        for rows, locate in joined(self._batches, reads):
            observables = rows[:, self._checks :] if rows.shape[1] > self._checks else None
            yield rows[:, : self._checks], observables, locate
