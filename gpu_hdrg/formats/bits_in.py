"""Reads Stim's shot files: 01, b8 and dets. Each shot may have its observables appended."""

import itertools
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.formats.kinds import B8, NPY_MAGIC, TEXT
from gpu_hdrg.formats.shots_in import Batches, batch_size, longest_row, naming
from gpu_hdrg.formats.source import Source
from gpu_hdrg.text import text_lines

_DETS = re.compile(r"shot(\s+[DLM][0-9]+)*")
_LINE = re.compile(rb"(?:\A|[\r\n])[ \t]*([^#\s][^#\r\n]*)")
_TOKEN = re.compile(r"([DL])([0-9]{1,18})")
APPENDED_FLAG = "--appended-observables"


class Bits(NamedTuple):
    """The number of detectors and of observables in a shot.

    `appended` says whether the observables follow the detectors. None means the user has not said.
    """

    detectors: int
    observables: int
    appended: bool | None


def first_lines(source: Source) -> list[str]:
    """Returns the first two lines that are not blank or comments, or none if it is not text."""
    head = source.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    found = _LINE.finditer(head if source.format == TEXT else b"")
    return [line[1].decode("ascii", "replace").strip() for line in itertools.islice(found, 2)]


def is_dets(source: Source) -> bool:
    """Returns whether the source is in Stim's dets format, by its name or its first lines.

    One line that starts with `shot` could be a table's header, but then numbers follow it.
    """
    lines = first_lines(source)
    shots = [line.split()[:1] == ["shot"] for line in lines]
    named = source.format == TEXT and source.name.lower().endswith(".dets")
    return named or (bool(lines) and all(shots) and bool(_DETS.fullmatch(lines[0])))


class DetsReader:
    """Reads a dets file as batches of rows.

    Each row has the detectors and then the observables, which are 0 if the file never names one.
    """

    def __init__(self, source: Source, bits: Bits) -> None:
        self._source, self._bits = source, bits
        self.has_observables = bool(bits.appended)

    def __iter__(self) -> Batches:
        source, width = self._source, self._bits.detectors + self._bits.observables
        source_lines = text_lines(source.stream, source.name, longest_row(width))
        lines = (line.partition("#")[0].split() for line in source_lines)
        shots = ((number, words) for number, words in enumerate(lines, 1) if words)
        while batch := list(itertools.islice(shots, batch_size(width))):
            rows = np.zeros((len(batch), width), np.uint8)
            for row, (number, words) in zip(rows, batch, strict=True):
                try:
                    row[self._places(words)] = 1
                except ValueError as error:
                    raise ValueError(f"{source.name}, line {number} {error}") from None
            yield rows, naming(f"{source.name}, line", [number for number, _ in batch])

    def _places(self, words: list[str]) -> list[int]:
        """Returns the columns that one line's words set to 1."""
        if words[0] != "shot":
            raise ValueError(f"begins with {words[0][:20]!r}. Write each shot as in shot D1 D5.")
        detectors, observables, appended = self._bits
        places = []
        for word in words[1:]:
            if (token := _TOKEN.fullmatch(word)) is None:
                raise ValueError(
                    f"has {word[:20]!r}, which is no detector or observable. Write them as D1 and "
                    "L0. For measurements, use stim m2d first."
                )
            observable, index = token[1] == "L", int(token[2])
            count = observables if observable else detectors
            if observable and appended is False:
                count = 0
            if index >= count:
                noun = "observable(s)" if observable else "detector(s)"
                raise ValueError(f"has {word}, but a shot has {count} {noun}. Is the model right?")
            self.has_observables |= observable
            places.append(detectors + index if observable else index)
        if len(set(places)) < len(places):
            raise ValueError("names one target twice. Keep each once.")
        return places


def read_b8(source: Source, bits: Bits) -> Batches:
    """Yields the shots of a b8 file, in batches.

    Nothing marks where a shot ends, so the whole file is first checked against a shot's width.
    """
    assert source.format == B8
    plain, longer = bits.detectors, bits.detectors + bits.observables
    width, other = (longer, plain) if bits.appended else (plain, longer)
    refuse_other_formats(source)
    misfit = _misfit(source, width)
    fits_other = other != width and other > 0 and _misfit(source, other) is None
    if misfit:
        flag = f"Leave out {APPENDED_FLAG}" if bits.appended else f"Give {APPENDED_FLAG}"
        hint = f"It would fit shots of {other} bits. {flag}, if that is so."
        raise ValueError(
            f"{source.name} {misfit}. {hint if fits_other else 'Is it whole, and of this model?'}"
        )
    if fits_other and bits.appended is None and _bytes(other) != _bytes(width):
        raise ValueError(
            f"{source.name} fits shots with their observables appended, and more shots without. "
            f"Give {APPENDED_FLAG} or --no-{APPENDED_FLAG[2:]}."
        )
    first = 0
    for packed in _packed_rows(source, width):
        rows = np.unpackbits(packed, axis=1, count=width, bitorder="little")
        yield rows, naming(f"{source.name}, shot", range(first, first + len(rows)))
        first += len(rows)


def _bytes(width: int) -> int:
    return -(-width // 8)


def _packed_rows(source: Source, width: int) -> Iterator[Any]:
    source.stream.seek(0)
    while data := source.stream.read(batch_size(width) * _bytes(width)):
        yield np.frombuffer(data, np.uint8).reshape(-1, _bytes(width))


def _misfit(source: Source, width: int) -> str | None:
    """Returns why the file cannot hold shots of `width` bits, or None if it can."""
    size, first = source.stream.seek(0, os.SEEK_END), 0
    if size % _bytes(width):
        return f"has {size} bytes, which is no whole number of shots of {_bytes(width)} bytes"
    for packed in _packed_rows(source, width) if width % 8 else ():
        if (spare := np.flatnonzero(packed[:, -1] >> width % 8)).size:
            return f"has a bit set beyond the {width} of shot {first + spare[0]}"
        first += len(packed)
    return None


def refuse_other_formats(source: Source) -> None:
    """Raises if a file that should hold raw bits is plainly text, .npy or HDF5."""
    head = source.head[:4096]
    text = len(head) >= 8 and b"\n" in source.head and re.fullmatch(rb"[01\r\n]+|shot[\s\w]+", head)
    if text or head.startswith((NPY_MAGIC, b"\x89HDF\r\n")):
        raise ValueError(
            f"{source.name} is {'text' if text else 'an array file'}, and not in the format "
            f"{source.format}. "
            "Rename it, or name its own format."
        )
