"""Reads an array from an HDF5 file, also behind links, or put together from other files."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from gpu_hdrg.formats.hdf5_parts import check_parts, missing_part, open_hdf5
from gpu_hdrg.formats.kinds import HEAD_BYTES, hdf5_start
from gpu_hdrg.formats.source import Source, choose_array

_DEEPEST = 16  # levels of nested groups to search
_CSR_PARTS, _MATLAB_PARTS = ("data", "indices", "indptr"), ("data", "ir", "jc")


class _Reversed:
    """A view of a dataset with its axes reversed, since MATLAB stores them that way."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, rows: slice) -> Any:
        return self._dataset[..., rows].T


def hdf5_array(source: Source, usual: str, stack: ExitStack) -> Any:
    """Returns the array that the user chose, or the only one, or the one named `usual`.

    The file stays open until `stack` closes.
    """
    _refuse_joined_files(source)
    file = stack.enter_context(open_hdf5(source.path))
    item = _find(source, file, usual)
    source.inputs.add(item.file.filename)
    if isinstance(item, h5py.Group):
        return _sparse(item, source.name)
    check_parts(item, source)
    return _Reversed(item) if "MATLAB_class" in item.attrs else item


def _refuse_joined_files(source: Source) -> None:
    """Raises if `cat` has joined two HDF5 files. HDF5 would silently read only the first."""
    start = hdf5_start(source.head)
    block = b"" if start is None else source.head[start : start + 56]
    if len(block) < 56:
        return
    # By version of the superblock: where it has the size of an address, and the file's end.
    size_at, end_at = {0: (13, 40), 1: (13, 44)}.get(block[8], (9, 28))
    end = int.from_bytes(block[end_at : end_at + 8], "little")
    if block[size_at] == 8 and end < os.path.getsize(source.path):
        source.stream.seek(end)
        if hdf5_start(source.stream.read(HEAD_BYTES)) is not None:
            raise ValueError(f"{source.name} is several HDF5 files on end. Give one at a time.")


def _find(source: Source, file: Any, usual: str) -> Any:
    wanted = source.member.lstrip("/") if source.member else usual
    if source.member and isinstance(file.get(wanted), h5py.Dataset):
        return file[wanted]
    by_name = dict(_arrays(file, "", _DEEPEST))
    distinct = {name if item is None else item: name for name, item in by_name.items()}
    names = list(by_name) if wanted in by_name else list(distinct.values())
    chosen = choose_array(source, names, usual)
    if by_name[chosen] is None:
        link = file.get(chosen, getlink=True)
        raise missing_part(source, chosen, getattr(link, "filename", "."), link.path)
    return by_name[chosen]


def _arrays(group: Any, prefix: str, depth: int, linked: bool = False) -> Iterator[Any]:
    """Yields the name and the array of each one under the group, with None for a broken link."""
    for key in group:
        item, hard = group.get(key), isinstance(group.get(key, getlink=True), h5py.HardLink)
        if item is None or isinstance(item, h5py.Dataset) or _is_sparse(item):
            yield prefix + key, item
        elif isinstance(item, h5py.Group) and depth and key != "#refs#" and (hard or not linked):
            yield from _arrays(item, f"{prefix}{key}/", depth - 1, linked or not hard)


def _is_sparse(item: Any) -> bool:
    return isinstance(item, h5py.Group) and (
        "MATLAB_sparse" in item.attrs or ("shape" in item.attrs and set(item) == set(_CSR_PARTS))
    )


def _sparse(group: Any, name: str) -> Any:
    """Returns the sparse matrix in a group: MATLAB's, or CSR as in a result file, or CSC."""
    try:
        if "MATLAB_sparse" in group.attrs:
            parts = [group[part][()] if part in group else np.zeros(0) for part in _MATLAB_PARTS]
            shape = (int(group.attrs["MATLAB_sparse"]), len(parts[2]) - 1)
            matrix = scipy.sparse.csc_array((parts[0], *(p.astype(int) for p in parts[1:])), shape)
        else:
            by_column = "csc" in str(dict(group.attrs))
            form = scipy.sparse.csc_array if by_column else scipy.sparse.csr_array
            matrix = form(tuple(group[p][()] for p in _CSR_PARTS), tuple(group.attrs["shape"]))
        matrix.check_format()
    except (ValueError, TypeError) as error:
        raise OSError(f"{group.name} in {name}: {error}") from error
    return matrix
