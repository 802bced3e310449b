"""Remembers what a command has read, so that it writes over none of it."""

import hashlib
import io
import os
from contextlib import suppress
from typing import IO, BinaryIO

from gpu_hdrg.formats.files import PathLike


class _Hashed(io.RawIOBase):
    """A stream that digests all that is read from it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.size, self.hash = stream, 0, hashlib.sha256()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._stream.read(len(buffer))
        self.hash.update(data)
        self.size += len(data)
        buffer[: len(data)] = data
        return len(data)


class Inputs:
    """A file is known by its inode, whatever its name. What a pipe gave is known by its bytes."""

    def __init__(self, *files: PathLike) -> None:
        self._files: list[os.stat_result] = []
        self._piped: list[_Hashed] = []
        for file in files:
            self.add(file)

    def add(self, file: PathLike | int) -> None:
        with suppress(OSError):
            self._files.append(os.stat(file if isinstance(file, int) else os.path.expanduser(file)))

    def through(self, pipe: IO[bytes]) -> BinaryIO:
        self._piped.append(_Hashed(pipe))
        return io.BufferedReader(self._piped[-1])

    def spare(self, out: PathLike) -> None:
        path = os.path.expanduser(out)
        if not os.path.isfile(path):
            return
        status = os.stat(path)
        same = any(os.path.samestat(status, file) for file in self._files)
        if piped := [p.hash.digest() for p in self._piped if 0 < p.size == status.st_size]:
            with open(path, "rb") as stream:
                same = same or hashlib.file_digest(stream, "sha256").digest() in piped
        if same:
            raise ValueError(f"{out} is an input too, and would be lost. Give another output.")
