"""Writes a row for each shot in the format that a file's name asks for, once all are known."""

import io
import math
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arguments import one_of
from gpu_hdrg.formats.additions import additions
from gpu_hdrg.formats.files import PathLike, whole_file, writable
from gpu_hdrg.formats.kinds import B8, DETS, DIGITS, HEAD_BYTES, check_bits, hdf5_start
from gpu_hdrg.problem.graph import Integers

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_STIM = tuple(f".{kind}" for kind in (DIGITS, B8, DETS))
_HDF5 = (".h5", ".hdf5")
_FOR_ANY_NUMBERS = (*_SEPARATORS, ".npy", ".npz", *_HDF5)
_MARK = "gpu-hdrg-decoded"


class _Spool:
    """A temporary file that holds all the rows, so that none is written before all are known."""

    def __init__(self, file: IO[bytes], row_shape: tuple[int, ...], dtype: Any) -> None:
        self._file, self.dtype, self.shape = file, np.dtype(dtype), (0, *row_shape)

    def add(self, batch: NDArray[Any]) -> None:
        self._file.write(batch.astype(self.dtype).tobytes())
        self.shape = (self.shape[0] + len(batch), *self.shape[1:])

    def __iter__(self) -> Iterator[NDArray[Any]]:
        self._file.seek(0)
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        while data := self._file.read(max(1, 2**20 // row_bytes) * row_bytes):
            yield np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


def type_for_fractions(target: PathLike) -> str:
    """Returns the format that a file's name asks for, which must be able to hold any number."""
    return one_of("output type", Path(target).suffix.lower() or ".csv", _FOR_ANY_NUMBERS)


def output_type(target: PathLike, stated: str | None, dim: int) -> str:
    """Returns the output's format as a suffix: the stated one, or the target's, or else .csv."""
    suffix = Path(target).suffix if stated is None else f".{str(stated).lstrip('.')}"
    suffix = one_of("output type", suffix.lower() or ".csv", (*_FOR_ANY_NUMBERS, *_STIM))
    if suffix in _STIM:
        check_bits("the output", suffix[1:], dim)
    if target == "-" and suffix in _HDF5:
        raise ValueError(f"{stated} cannot be written to standard output. Give a file.")
    return suffix


@contextmanager
def writing_shots(
    target: PathLike, suffix: str, name: str, row_shape: tuple[int, ...], dtype: Any
) -> Iterator[Callable[[NDArray[Any]], None]]:
    """Yields a function that takes batches of rows. They are written if the block ends well.

    `-` is standard output. `name` is the array's name, in formats that have one.
    """
    with ExitStack() as stack:
        if target == "-":
            stream, folder = sys.stdout.buffer, None
        else:
            _spare_foreign_hdf5(writable(target))
            stream, folder = stack.enter_context(whole_file(target)), writable(target).parent
        rows = _Spool(stack.enter_context(tempfile.TemporaryFile(dir=folder)), row_shape, dtype)
        yield rows.add
        if suffix in _SEPARATORS:
            for batch in rows:
                lines = batch.reshape(len(batch), -1).tolist()
                text = "".join(_SEPARATORS[suffix].join(map(str, line)) + "\n" for line in lines)
                stream.write(text.encode())
        elif suffix in _STIM:
            stream.writelines(_as_bits(batch, suffix[1:], name) for batch in rows)
        elif suffix in _HDF5:
            _write_hdf5(stream, name, rows)
        elif suffix == ".npz":
            with (
                zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
                archive.open(f"{name}.npy", "w", force_zip64=True) as member,
            ):
                _write_npy(member, rows)
        else:
            _write_npy(stream, rows)
        stream.flush()


def _as_bits(rows: Integers, kind: str, name: str) -> bytes:
    """Returns the rows in Stim's format b8, 01 or dets."""
    if kind == B8:
        return np.packbits(rows, axis=1, bitorder="little").tobytes()
    if kind == DIGITS:
        return np.insert(rows + ord("0"), rows.shape[1], ord("\n"), 1).astype(np.uint8).tobytes()
    letter = "M" if name == "corrections" else "L"  # as Stim writes errors, and observables
    words = ("".join(f" {letter}{i}" for i in np.flatnonzero(row).tolist()) for row in rows)
    return "".join(f"shot{text}\n" for text in words).encode()


def _write_npy(stream: IO[bytes], rows: _Spool) -> None:
    npy: Any = np.lib.format
    header = {"descr": rows.dtype.str, "fortran_order": False, "shape": rows.shape}
    npy.write_array_header_1_0(stream, header)
    stream.writelines(batch.tobytes() for batch in rows)


def _write_hdf5(stream: IO[bytes], name: str, rows: _Spool) -> None:
    with h5py.File(stream, "w") as file:
        file.attrs["format"] = _MARK
        dataset, first = file.create_dataset(name, rows.shape, rows.dtype), 0
        for batch in rows:
            dataset[first : first + len(batch)] = batch
            first += len(batch)


def _spare_foreign_hdf5(path: Path) -> None:
    """Raises if `path` is an HDF5 file that holds anything but our own decoded shots.

    Overwriting it could lose much else, such as days of results.
    """
    if not path.exists():
        return
    with path.open("rb") as stream:
        if hdf5_start(stream.read(HEAD_BYTES)) is None:
            return
        try:
            with h5py.File(stream, "r") as file, h5py.File(io.BytesIO(), "w") as bare:
                bare.attrs["format"] = _MARK
                bare.update(corrections=0, logical_values=0, confidence=0)
                ours, added = str(file.attrs.get("format")) == _MARK, additions(file, bare)
        except OSError:
            ours = False
    if not ours:
        raise ValueError(f"{path} is an HDF5 file that decode did not write. Give another name.")
    if added:
        raise ValueError(f"{path} has gained {added[0]}, which would be lost. Give another name.")
