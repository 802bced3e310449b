"""Text files as people save them: any usual encoding, and any line end."""

import codecs
import io
from collections.abc import Iterator
from typing import IO, BinaryIO, TextIO

LONGEST_LINE = 1 << 25  # characters, unless the reader knows how wide a row is
_BLOCK, _LONGEST_HELD = 1 << 20, 1 << 29
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Rejoined(io.RawIOBase):
    """A stream whose first bytes were already read. A pipe cannot seek back."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = start, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._start[: len(buffer)] or self._rest.read(len(buffer))
        self._start = self._start[len(data) :]
        buffer[: len(data)] = data
        return len(data)


def rejoined(start: bytes, rest: IO[bytes]) -> BinaryIO:
    return io.BufferedReader(_Rejoined(start, rest))


def _decoded(stream: IO[bytes]) -> TextIO:
    """A byte of a legacy code page becomes U+FFFD, which no number holds."""
    start = stream.read(256)
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * start.count(0) > len(start):  # UTF-16 with no mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return io.TextIOWrapper(rejoined(start, stream), encoding, errors="replace", newline=None)


def text_lines(stream: IO[bytes], name: str, longest: int = LONGEST_LINE) -> Iterator[str]:
    """Without their ends."""
    text, number = _decoded(stream), 0
    while line := text.readline(longest + 1):
        number += 1
        _check_text(line, name)
        if len(line.rstrip("\n")) > longest:
            raise _too_long(f"{name}, line {number}", longest)
        yield line.removeprefix("\ufeff").rstrip("\n\x1a")


def text_blocks(stream: IO[bytes], name: str) -> Iterator[str]:
    """Many whole lines at a time, with their ends. It is far faster than `text_lines`."""
    text = _decoded(stream)
    while block := text.read(_BLOCK):
        rest = text.readline(LONGEST_LINE)
        _check_text(block + rest, name)
        if len(rest) == LONGEST_LINE:
            raise _too_long(f"{name} has a line that", LONGEST_LINE)
        yield (block + rest).replace("\ufeff", "").replace("\x1a", "")


def held_lines(stream: IO[bytes], name: str) -> Iterator[str]:
    """For text that is held whole. Its size is checked before any of it is parsed."""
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
        raise ValueError(
            f"{name} is neither text, nor of a binary format that gpu-hdrg knows. Raw or packed "
            "bytes do not say their shape. For shots in Stim's b8, r8 or ptb64, end the file's "
            "name with that format. Or else save it as .npy or text."
        )


def _too_long(line: str, longest: int) -> ValueError:
    return ValueError(
        f"{line} is longer than the limit of {longest} characters. Write each row on a line of "
        "its own, or save the array as .npy."
    )
