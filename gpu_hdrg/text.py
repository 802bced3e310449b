"""Reads text files in any usual encoding, and with any line end."""

import io
from collections.abc import Iterator
from typing import IO, BinaryIO, TextIO

import charset_normalizer

LONGEST_LINE = 1 << 25  # characters, unless the reader knows how wide a row is
_BLOCK, _LONGEST_HELD = 1 << 20, 1 << 29
_SAMPLE_BYTES = 1 << 16
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_ANY_CODE_PAGE = "latin_1"
_MOST_CHAOS = 10.0  # at charset_normalizer's default, a table of signs and commas is not text
FORMATS_READ = (
    "Arrays can be a text table, .npy, .npz, HDF5, MATLAB, Matrix Market or alist. Shots can also "
    "be in Stim's 01 or dets, or in its b8, r8, ptb64 or hits if the file's name or --in-format "
    "says so. A model or a circuit goes to --dem."
)


class _Rejoined(io.RawIOBase):
    """A stream whose first bytes were already read. A pipe cannot seek back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        try:
            data = self._start[: len(buffer)] or self._rest.read(len(buffer))
        except Exception as error:  # each unpacker has a class of its own for damaged data
            raise OSError(str(error)) from error
        self._start = self._start[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def rejoined(start: bytes, rest: IO[bytes]) -> BinaryIO:
    """Returns a stream that gives the bytes `start`, and then those of `rest`."""
    return io.BufferedReader(_Rejoined(start, rest))


def _decoded(stream: IO[bytes], name: str) -> TextIO:
    """Returns the stream as text, in the encoding that its first bytes suggest."""
    start = stream.read(_SAMPLE_BYTES)
    match = charset_normalizer.from_bytes(
        start, cp_isolation=[*_ENCODINGS, _ANY_CODE_PAGE], threshold=_MOST_CHAOS
    ).best()
    if match is None:
        raise unknown_format(name)
    # A stray byte must not change how the rest reads. It becomes U+FFFD, which no number holds.
    encoding = "utf_8" if match.encoding == _ANY_CODE_PAGE else match.encoding
    return io.TextIOWrapper(rejoined(start, stream), encoding, errors="replace")


def text_lines(stream: IO[bytes], name: str, longest: int = LONGEST_LINE) -> Iterator[str]:
    """Yields the stream's lines, without their line ends."""
    text, number = _decoded(stream, name), 0
    while line := text.readline(longest + 1):
        number += 1
        _check_text(line, name)
        if len(line.rstrip("\n")) > longest:
            raise _too_long(f"{name}, line {number}", longest)
        yield line.removeprefix("\ufeff").rstrip("\n\x1a")


def text_blocks(stream: IO[bytes], name: str) -> Iterator[str]:
    """Yields the stream's text in blocks of whole lines, with their line ends.

    It is far faster than `text_lines`.
    """
    text = _decoded(stream, name)
    while block := text.read(_BLOCK):
        rest = text.readline(LONGEST_LINE)
        _check_text(block + rest, name)
        if len(rest) == LONGEST_LINE:
            raise _too_long(f"{name} has a line that", LONGEST_LINE)
        yield (block + rest).replace("\ufeff", "").replace("\x1a", "")


def held_lines(stream: IO[bytes], name: str) -> Iterator[str]:
    """Reads the whole stream into memory, and returns its lines without their line ends.

    So a text that is too large is refused before any of it is parsed.
    """
    blocks, size = [], 0
    for block in text_blocks(stream, name):
        blocks.append(block)
        size += len(block)
        if size > _LONGEST_HELD:
            raise ValueError(
                f"{name} is past the limit of {_LONGEST_HELD} characters. Save a matrix so large "
                "with scipy.sparse.save_npz."
            )
    return (line for block in blocks for line in block.removesuffix("\n").split("\n"))


def _check_text(text: str, name: str) -> None:
    if "\0" in text:
        raise unknown_format(name)


def unknown_format(name: str) -> ValueError:
    return ValueError(f"{name} is in no format that gpu-hdrg reads. {FORMATS_READ}")


def _too_long(line: str, longest: int) -> ValueError:
    return ValueError(
        f"{line} is longer than the limit of {longest} characters. Write each row on a line of "
        "its own, or save the array as .npy."
    )
