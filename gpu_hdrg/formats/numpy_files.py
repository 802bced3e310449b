"""Reads arrays from .npy and .npz files, a slice at a time."""

import io
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
import scipy.sparse

from gpu_hdrg.formats.kinds import NPY_MAGIC
from gpu_hdrg.formats.source import Source, choose_array
from gpu_hdrg.text import unknown_format


class _NpyRows:
    """An array in a .npy stream, which is read one slice of rows at a time.

    A memory map would keep all that it has read resident.
    """

    def __init__(self, stream: IO[bytes], name: str) -> None:
        npy: Any = np.lib.format
        try:
            old = npy.read_magic(stream) == (1, 0)
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        except ValueError as error:
            raise OSError(str(error)) from error
        self.shape, self._by_column, self.dtype = header
        if self.dtype.kind not in "biuf":
            remedy = "Save integers"
            if self.dtype.hasobject:
                remedy += ", or a sparse matrix with scipy.sparse.save_npz"
            raise ValueError(f"{name} holds values of type {self.dtype}. {remedy}.")
        self._stream, self._start = stream, stream.tell()
        self.end = self._start + math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, rows: slice) -> Any:
        first, stop, _ = rows.indices(self.shape[0])
        width, count = int(np.prod(self.shape[1:])), stop - first
        if self._by_column:
            columns = [self._read(i * self.shape[0] + first, count) for i in range(width)]
            return np.array(columns).reshape(*self.shape[:0:-1], count).T
        return self._read(first * width, count * width).reshape(count, *self.shape[1:])

    def _read(self, offset: int, count: int) -> Any:
        self._stream.seek(self._start + offset * self.dtype.itemsize)
        data = self._stream.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise EOFError("it ends too early")
        return np.frombuffer(data, self.dtype)


def npy_arrays(stream: IO[bytes], name: str) -> Iterator[Any]:
    """Yields each array in a .npy stream. Repeated `numpy.save` to one stream writes several."""
    size, start = stream.seek(0, io.SEEK_END), 0
    while start < size or start == 0:
        stream.seek(start)
        if stream.read(len(NPY_MAGIC)) != NPY_MAGIC:
            raise OSError(f"from byte {start} on, it is no array")
        stream.seek(start)
        array = _NpyRows(stream, name)
        if array.end > size or min(array.shape, default=0) < 0:
            raise EOFError("it ends too early")
        yield array
        start = array.end


def npz_arrays(source: Source, usual: str, stack: ExitStack) -> Iterator[Any]:
    """Returns an iterator over the chosen array of a .npz file, or over its sparse matrix."""
    archive = stack.enter_context(zipfile.ZipFile(source.stream))
    if min((member.header_offset for member in archive.infolist()), default=0) > 0:
        raise ValueError(f"{source.name} is several .npz files on end. Give one at a time.")
    names = [n.removesuffix(".npy") for n in archive.namelist() if n.endswith(".npy")]
    if not names:
        raise unknown_format(source.name)
    if {"format", "shape", "data"} <= set(names) and source.member is None:
        try:
            matrix = scipy.sparse.load_npz(source.path)
            getattr(matrix, "check_format", lambda: None)()
        except (ValueError, KeyError, NotImplementedError) as error:
            raise OSError(f"as a SciPy sparse matrix: {error}") from error
        return iter([matrix])
    # A member of a zip file cannot seek cheaply, so it is copied out.
    stream = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with archive.open(choose_array(source, names, usual) + ".npy") as member:
        shutil.copyfileobj(member, stream)
    return npy_arrays(stream, source.name)
