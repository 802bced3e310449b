"""Reads the shot formats ptb64, r8 and hits. Stim parses them, some whole shots at a time."""

import os
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gpu_hdrg.formats.bits_in import APPENDED_FLAG, Bits, read_b8, refuse_other_formats
from gpu_hdrg.formats.kinds import B8, HITS, PTB64
from gpu_hdrg.formats.shots_in import Batches, batch_size, longest_row, naming
from gpu_hdrg.formats.source import Source
from gpu_hdrg.problem.dem.stim_model import import_stim
from gpu_hdrg.text import text_lines

_LONGEST_RUN = 255  # in r8, this byte is so many zeros with no 1 after them


def read_unmarked(source: Source, bits: Bits) -> Batches:
    """Reads b8, ptb64, r8 or hits. Observables are appended only if the user has said so."""
    if source.format == B8:
        yield from read_b8(source, bits)
        return
    stim = import_stim(f"the format {source.format}")
    width = bits.detectors + (bits.observables if bits.appended else 0)
    if source.format != HITS:
        refuse_other_formats(source)
    if source.format == PTB64:
        _check_ptb64_size(source, bits, width)
    first = 0
    for piece in _pieces(source, width):
        try:
            rows = _parsed(stim, piece, source.format, width)
        except (ValueError, IndexError, RuntimeError) as error:
            raise ValueError(
                f"{source.name} has no shots of {width} bits in the format {source.format}: "
                f"{error!s:.200} {_advice(bits)}"
            ) from None
        yield rows, naming(f"{source.name}, shot", range(first, first + len(rows)))
        first += len(rows)


def _parsed(stim: Any, piece: bytes, kind: str, width: int) -> Any:
    with tempfile.NamedTemporaryFile() as file:  # Stim reads from a path alone
        file.write(piece)
        file.flush()
        return stim.read_shot_data_file(path=file.name, format=kind, num_measurements=width)


def _advice(bits: Bits) -> str:
    if bits.appended is None and bits.observables:
        return f"If observables follow the detectors, give {APPENDED_FLAG}."
    return "Is it whole, and of this model?"


def _check_ptb64_size(source: Source, bits: Bits, width: int) -> None:
    size = source.stream.seek(0, os.SEEK_END)
    source.stream.seek(0)
    if size % (8 * width):
        raise ValueError(
            f"{source.name} has {size} bytes, but ptb64 has {8 * width} for each 64 shots of "
            f"{width} bits. {_advice(bits)}"
        )
    if bits.appended is None and bits.observables and size % (8 * (width + bits.observables)) == 0:
        raise ValueError(
            f"{source.name} fits shots in ptb64 with their observables appended, and more shots "
            f"without. Give {APPENDED_FLAG} or --no-{APPENDED_FLAG[2:]}."
        )


def _pieces(source: Source, width: int) -> Iterator[bytes]:
    """Yields the file's bytes, in pieces that each end where a shot does."""
    shots = batch_size(width)
    if source.format == PTB64:
        size = 8 * width * -(-shots // 64)
        yield from iter(lambda: source.stream.read(size), b"")
    elif source.format == HITS:
        lines = []
        for line in text_lines(source.stream, source.name, longest_row(width)):
            lines.append(line.replace(" ", "") + "\n")
            if len(lines) == shots:
                yield "".join(lines).encode()
                lines = []
        if lines:
            yield "".join(lines).encode()
    else:
        yield from _r8_pieces(source.stream, width, shots)


def _r8_pieces(stream: IO[bytes], width: int, shots: int) -> Iterator[bytes]:
    """Yields an r8 stream in pieces that each end where a shot does.

    A byte stands for a run of zeros and then a 1. Each shot ends with an extra 1.
    """
    held = b""
    while more := stream.read(max(shots, len(held))):
        held += more
        runs = np.frombuffer(held, np.uint8).astype(np.int64)
        bits_so_far = np.cumsum(runs + (runs != _LONGEST_RUN))
        ends = np.flatnonzero(bits_so_far % (width + 1) == 0)
        if len(ends):
            yield held[: ends[-1] + 1]
            held = held[ends[-1] + 1 :]
        elif bits_so_far[-1] > width:
            break  # no shot ends where it should, which Stim will say
    if held:
        yield held
