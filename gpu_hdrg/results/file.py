"""Opens, saves, loads and merges result files."""

import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from gpu_hdrg.formats.additions import additions, grafted
from gpu_hdrg.formats.files import (
    Overtaken,
    PathLike,
    Stamp,
    readable,
    replacing,
    sole_writer,
    stamp_of,
    writable,
)
from gpu_hdrg.labels import Labels
from gpu_hdrg.results.layout import FORMAT, FORMAT_VERSION, Stored, read_ledger, write_ledger
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.rows import Row, rows_of
from gpu_hdrg.results.upgrade import clashing_columns, rename_clashing_columns
from gpu_hdrg.results.users_columns import Column, add_columns, users_columns

_OTHER_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".npy", ".npz", ".pkl", ".png", ".pdf")


def read_file(name: PathLike, dense: bool = True) -> Ledger:
    """Returns a result file's ledger. With `dense`, that includes its distance matrices."""
    with _seekable(name) as stream:
        return _read(stream, name, dense).ledger


@contextmanager
def _seekable(name: PathLike) -> Iterator[BinaryIO]:
    with readable(name) as opened:
        yield opened if opened.seekable() else io.BytesIO(opened.read())


def _read(stream: BinaryIO, name: PathLike, dense: bool) -> Stored:
    """Reads a result file from a stream, so that HDF5's own locks never come into it."""
    try:
        with h5py.File(stream, "r") as file:
            refusal = _refusal(file)
            if refusal is None:
                return read_ledger(file, dense)
    except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        stream.seek(0)
        head = stream.read(4)
        if b"\x89HDF".startswith(head):
            cause = error if head else "it is empty"
            refusal = f"is truncated or damaged ({cause}). Restore a copy, or use another name"
        else:
            refusal = (
                "is not an HDF5 file. Give an unpacked result file of gpu-hdrg, or a new name. "
                "For analysis, a table's name must end in .csv"
            )
    raise ValueError(f"{name} {refusal}. It was left as it is.")


def _refusal(file: Any) -> str | None:
    """Returns why this release cannot read the HDF5 file, or None if it can."""
    if str(file.attrs.get("format")) != FORMAT:
        return "is an HDF5 file, but not one of gpu-hdrg's results. Give another name"
    if not 1 <= (version := int(file.attrs["format_version"])) <= FORMAT_VERSION:
        return (
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade gpu-hdrg to a newer one"
        )
    return None


def _with_users_columns_apart(stream: BinaryIO) -> BinaryIO:
    """Returns the stream, or a copy in which users' columns that clash with ours are renamed."""
    with h5py.File(stream, "r") as file:
        if not clashing_columns(file):
            return stream
    stream.seek(0)
    image = io.BytesIO(stream.read())
    with h5py.File(image, "r+") as file:
        rename_clashing_columns(file)
    return image


class ResultFile:
    """A ledger, and the file that this process alone may write it to."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._seen: Stamp | None = None
        # The file as last read, and its points' rows. They let a save keep what a user has added.
        self._old_bytes: bytes | None = None
        self._old_rows: dict[Labels, int] = {}
        self.ledger = Ledger()
        self._catch_up()

    def save(self, columns: Sequence[Column] = ()) -> None:
        """Replaces the file with the ledger. `columns` are users' own, from merged files."""
        while self._path is not None:
            self._catch_up()
            image = self._image()
            if columns:
                with h5py.File(image, "r+", libver=("v110", "latest")) as file:
                    add_columns(file["points"], list(self.ledger.points()), columns)
            with suppress(Overtaken):
                with replacing(self._path, lambda: self._stamp() in (None, self._seen)) as draft:
                    draft.stream.write(image.getbuffer())
                self._seen = draft.stamp
                return

    def _image(self) -> io.BytesIO:
        """Returns the new file's bytes, with whatever a user has added to the old one.

        It is built in memory, as HDF5 would report a full disk late and badly.
        """
        image = io.BytesIO()
        with h5py.File(image, "w", libver=("v110", "v110")) as file:  # checksums its own records
            write_ledger(file, self.ledger)
            if self._old_bytes is not None:
                with h5py.File(io.BytesIO(self._old_bytes), "r") as old:
                    has_additions = bool(additions(old, file)) or old.userblock_size > 0
                if has_additions:
                    rows = [self._old_rows.get(point, -1) for point in self.ledger.points()]
                    return grafted(self._old_bytes, file, "points", rows)
        self._old_bytes = None
        return image

    def _stamp(self) -> Stamp | None:
        if self._path is None or not self._path.exists():
            return None
        return stamp_of(self._path.stat())

    def _catch_up(self) -> None:
        """Adds the file's shots to the ledger, if the file has changed since it was last seen.

        Another process can change it where locks do not work.
        """
        if self._path is not None and (stamp := self._stamp()) not in (None, self._seen):
            with readable(self._path) as opened:
                theirs = _read(opened, self._path, dense=True)  # first, as it may be anything
                stream = _with_users_columns_apart(opened)
                stream.seek(0)
                self._old_bytes, self._old_rows = stream.read(), theirs.rows
            self.ledger.absorb(theirs.ledger)
            self._seen = stamp


@contextmanager
def open_results(out: PathLike | None) -> Iterator[ResultFile]:
    """Locks the result file `out`, and yields it. With None, the results stay in memory."""
    if out is None:
        yield ResultFile(None)
        return
    path = writable(out)
    if Path(out).suffix.lower() in _OTHER_SUFFIXES:
        warnings.warn(
            f"{out} will be an HDF5 file, whatever its name. For a table, run "
            f"`gpu-hdrg show {out} --format csv` afterwards.",
            stacklevel=2,
        )
    with sole_writer(path):
        yield ResultFile(path)


def _names(files: Iterable[Any]) -> list[PathLike]:
    """Returns a flat list of paths, from items that are each a path or a list of paths."""
    names = [n for item in files for n in ([item] if isinstance(item, str | os.PathLike) else item)]
    if not names:
        raise ValueError("no file was given. Name one or more result files.")
    return names


def read_files(files: Iterable[Any]) -> Ledger:
    """Returns one ledger with the shots of all the files, without their distance matrices."""
    ledger = Ledger()
    for name in _names(files):
        ledger.absorb(read_file(name, dense=False))
    return ledger


def load(*files: PathLike | Iterable[PathLike]) -> list[Row]:
    """Returns a dict for each point, pooled over the files. `pandas.DataFrame` takes the list.

    Example:
        >>> rows = hdrg.run(dim=3, L=[4, 6], p=0.1, max_shots=100, seed=1, out="a.h5")
        >>> [(row["L"], row["shots"]) for row in hdrg.load("a.h5")]
        [(4, 100), (6, 100)]
    """
    return rows_of(read_files(files))


def merge(*files: PathLike | Iterable[PathLike], out: PathLike) -> list[Row]:
    """Adds the files' shots to those in `out`, and returns its rows. No shot counts twice.

    Example:
        >>> for seed in (1, 2):
        ...     rows = hdrg.run(dim=3, L=4, p=0.1, max_shots=100, seed=seed, out=f"{seed}.h5")
        >>> hdrg.merge("1.h5", "2.h5", "2.h5", out="all.h5")[0]["shots"]
        200
    """
    with open_results(out) as results:
        columns = []
        for name in _names(files):
            with _seekable(name) as stream:
                stored = _read(stream, name, dense=True)
                with h5py.File(_with_users_columns_apart(stream), "r") as file:
                    columns += users_columns(file["points"], stored.rows)
            results.ledger.absorb(stored.ledger)
        results.save(columns)
        return rows_of(results.ledger)
