"""Reads and writes users' files safely.

Each is written whole or not at all, by one writer, and never over an input.
"""

import errno
import glob
import hashlib
import io
import logging
import os
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, BinaryIO

PathLike = str | os.PathLike[str]
Stamp = tuple[int, int, int]  # changes whenever a file does
_PATIENCE_SECONDS = 5.0  # the longest wait for another writer's rename
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_log = logging.getLogger("gpu_hdrg")


class Overtaken(Exception):
    """Raised when another writer has replaced the file since it was read."""


def writable(name: PathLike) -> Path:
    """Returns the real path behind `name`, and raises if no file can be written there."""
    path = Path(os.path.realpath(os.path.expanduser(name)))
    if not path.parent.is_dir():
        raise ValueError(
            f"cannot write {name}: the folder {path.parent} does not exist. Create it."
        )
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {name}: it is a folder or a device. Give a file's name.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"cannot write {name}: permission denied. Choose another place.")
    return path


def _beside(path: Path, purpose: str) -> Path:
    """Returns the path of a hidden file of ours, in the same folder as `path`."""
    return path.with_name(f".{path.name}.gpu-hdrg-{purpose}")


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Holds the lock for writing `path`, and raises if another process has it.

    The lock is on a separate file, so readers are no obstacle. It ends with the process.
    """
    import filelock  # late, as it is slow to load and readers never need it

    name = _beside(path, "lock")
    lock = filelock.FileLock(name, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"another process is writing {path}. Wait for it, or write to another file and merge "
            "the two."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise ValueError(
                f"cannot write {path}: {error.strerror}. Choose another place."
            ) from error
        _log.warning("%s has no file locks, so a second writer would not be refused", path.parent)
    try:
        yield
    finally:
        name.unlink(missing_ok=True)
        lock.release()


def _new_draft(path: Path) -> Path:
    """Returns a unique name for a draft of `path`.

    It also removes the drafts that killed processes on this machine have left.
    """
    start = _beside(path, f"draft-{zlib.crc32(socket.gethostname().encode()):08x}-")
    for draft in path.parent.glob(glob.escape(start.name) + "*"):
        try:
            os.kill(int(draft.name.removeprefix(start.name).partition("-")[0]), 0)
        except ProcessLookupError:
            with suppress(OSError):
                draft.unlink()
        except (OSError, ValueError, OverflowError):
            continue
    return start.with_name(f"{start.name}{os.getpid()}-{secrets.token_hex(3)}")


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Lets one writer at a time rename its draft. Making a folder is atomic even without locks.

    filelock's lease would wait for ever on the empty marker that a killed writer can leave.
    """
    turn, deadline = _beside(path, "turn"), time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:  # after that, its holder was killed, and the turn is ours
        with suppress(FileExistsError):
            turn.mkdir()
            break
        time.sleep(0.01)
    try:
        yield
    finally:
        with suppress(OSError):
            turn.rmdir()


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass
class Draft:
    """A file that is being written beside the one that it will replace."""

    stream: BinaryIO
    stamp: Stamp | None = None  # once it is written


@contextmanager
def replacing(path: Path, unchanged: Callable[[], bool] = lambda: True) -> Iterator[Draft]:
    """Yields a draft beside `path`, then syncs it and renames it over `path`.

    Raises `Overtaken` instead of renaming if `unchanged()` is false.
    """
    draft = _new_draft(path)
    try:
        with draft.open("x+b") as stream:
            yield (written := Draft(stream))
            stream.flush()
            os.fsync(stream.fileno())  # over NFS, this also settles its time
            written.stamp = stamp_of(os.fstat(stream.fileno()))
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        with _turn(path):
            if not unchanged():
                raise Overtaken
            draft.replace(path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"could not write {path}: {error.strerror or error}. What it held before is intact. "
            "Make room, and run the same command again.",
        ) from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def whole_file(name: PathLike) -> Iterator[BinaryIO]:
    """Yields a stream whose content replaces the file, only if the block ends without an error."""
    path = writable(name)
    with sole_writer(path), replacing(path) as draft:
        yield draft.stream


def readable(name: PathLike) -> BinaryIO:
    """Opens a file to read its bytes, or raises a `ValueError` that says why it cannot."""
    try:
        return open(os.path.expanduser(name), "rb")
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}. Check the path.") from error


class _Hashed(io.RawIOBase):
    """A stream that hashes and counts all the bytes that are read from it."""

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
    """A record of the inputs that were read, so that no output overwrites one.

    A file is recognised by its inode, whatever its name, and piped data by their hash.
    """

    def __init__(self, *files: PathLike) -> None:
        self._files: list[os.stat_result] = []
        self._piped: list[_Hashed] = []
        for file in files:
            self.add(file)

    def add(self, file: PathLike | int) -> None:
        with suppress(OSError):
            self._files.append(os.stat(file if isinstance(file, int) else os.path.expanduser(file)))

    def through(self, pipe: IO[bytes]) -> BinaryIO:
        """Returns a stream that reads the pipe, and records what it gives as an input."""
        self._piped.append(_Hashed(pipe))
        return io.BufferedReader(self._piped[-1])

    def refuse_overwrite(self, out: PathLike) -> None:
        """Raises if writing `out` would overwrite an input."""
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


def refuse_overwrites(inputs: Inputs, *outputs: PathLike | None) -> None:
    """Raises if an output would overwrite an input. None is no output, and `-` the standard one."""
    for output in outputs:
        if output is not None and output != "-":
            inputs.refuse_overwrite(output)
