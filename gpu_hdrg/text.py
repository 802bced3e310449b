"""Text files as people save them: any usual encoding, and any line end."""

import codecs
import io
from collections.abc import Iterator
from typing import IO, BinaryIO

LONGEST_LINE = 1 << 30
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


def text_lines(stream: IO[bytes], name: str) -> Iterator[str]:
    """Without their ends. A byte of a legacy code page becomes U+FFFD, which no number holds."""
    start = stream.read(256)
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * start.count(0) > len(start):  # UTF-16 with no mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = io.TextIOWrapper(rejoined(start, stream), encoding, errors="replace", newline=None)
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE or "\0" in line:
            raise ValueError(
                f"{name} is neither text, nor of a binary format that gpu-hdrg knows. Raw or "
                "packed bytes, such as Stim's b8, do not say their shape. Name that format, as "
                "in --in-format b8, or save it as .npy or text."
            )
        yield line.removeprefix("\ufeff").rstrip("\n\x1a")
