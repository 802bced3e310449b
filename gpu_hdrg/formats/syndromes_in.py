"""Reads the shots to decode from any format, and splits off any observables after them."""

from collections.abc import Iterator
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.syndromes import Locate
from gpu_hdrg.formats.bits_in import APPENDED_FLAG, Bits, DetsReader, first_lines, is_dets
from gpu_hdrg.formats.kinds import DETS, HITS, UNMARKED_FORMATS, check_bits
from gpu_hdrg.formats.shots_in import Batches, joined, read_rows
from gpu_hdrg.formats.source import Source
from gpu_hdrg.formats.stim_in import read_unmarked
from gpu_hdrg.formats.text_table import CouldBeData, TextTable


class Shots:
    """The syndromes in one file, and any observables that follow them."""

    def __init__(
        self,
        source: Source,
        code: Code,
        appended: bool | None,
        could_be_data: CouldBeData,
        header: bool | None,
    ) -> None:
        checks, logicals = code.num_checks, code.num_logicals
        self._checks, self._appended, self._dets = checks, appended, None
        self._batches: Batches
        # Such a file looks the same without observables as with ones that never flip.
        self.lists_only_ones = source.format == HITS or is_dets(source)
        if not source.head:
            raise ValueError(f"{source.name} has no rows of numbers. Give one row for each shot.")
        if source.format in UNMARKED_FORMATS:
            check_bits(source.name, source.format, code.dim)
            self._batches = read_unmarked(source, Bits(checks, logicals, appended))
        elif is_dets(source):
            check_bits(source.name, DETS, code.dim)
            self._dets = DetsReader(source, Bits(checks, logicals, appended))
            self._batches = iter(self._dets)
        else:
            line = "".join(first_lines(source)[:1])
            wider = logicals and checks > 1 and line.isdigit() and len(line) == checks + logicals
            if wider and appended is None:  # they could be prepended, or be raw measurements
                raise ValueError(
                    f"{source.name} has rows of {len(line)} digits, but a shot has {checks} "
                    f"detectors. If its {logicals} observable(s) come after those, give "
                    f"{APPENDED_FLAG}. If not, save the detectors alone."
                )
            width = checks + logicals * bool(self._appended)
            table = TextTable(
                source.name, code.dim, width, lambda row: could_be_data(row[:checks]), header
            )
            axes = None if self._appended else code
            self._batches = read_rows(source, "syndromes", width, table, axes)

    @property
    def has_observables(self) -> bool:
        """Whether the shots come with observables. A dets file may show that only at its end."""
        return bool(self._appended or (self._dets and self._dets.has_observables))

    def batches(self, reads: int) -> Iterator[tuple[Any, Any, Locate]]:
        """Yields syndromes, their observables or None, and a function that names a row.

        Each batch joins `reads` of the reader's own.
        """
        for rows, locate in joined(self._batches, reads):
            observables = rows[:, self._checks :] if rows.shape[1] > self._checks else None
            yield rows[:, : self._checks], observables, locate
