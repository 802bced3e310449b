"""Checks that all parts of a virtual HDF5 dataset can be read.

Where HDF5 cannot read a part it gives zeros, which would pass for a valid syndrome.
"""

import math
import os
from contextlib import ExitStack, suppress
from typing import Any

import h5py

from gpu_hdrg.formats.source import Source

_DEEPEST = 16  # levels of virtual datasets made from others
_VALUES_PER_READ = 1 << 20


def open_hdf5(path: str) -> Any:
    """Opens an HDF5 file to read. It takes a path, since links are relative to that."""
    try:
        return h5py.File(path, "r")
    except OSError:  # a writer may hold its lock, or the file system may have none
        return h5py.File(path, "r", locking=False)


def check_parts(dataset: Any, source: Source, depth: int = _DEEPEST) -> None:
    """Raises if a virtual dataset has a gap, or a part that is missing or unreadable.

    It also records the files that hold the dataset's values as inputs.
    """
    for path, *_ in dataset.external or ():
        source.inputs.add(path)
    if not dataset.is_virtual:
        return
    covered = 0
    for space, file, name, part_space in dataset.virtual_sources():
        size = _size(space)
        covered += dataset.size if size is None else size
        if "%b" in file + name:  # a pattern for any number of numbered files
            continue
        # Read it before we open the part, so that HDF5 opens that in its own way.
        try:
            blank = _is_blank(dataset, space, dataset.fillvalue)
        except OSError as error:
            raise _unreadable(source, dataset, file) from error
        with ExitStack() as stack:
            part = None
            with suppress(StopIteration, OSError):
                part = stack.enter_context(open_hdf5(_find(file, dataset.file.filename))).get(name)
            whole = isinstance(part, h5py.Dataset) and part.size >= (size or 0) and depth > 0
            if part is None or not whole:
                raise missing_part(source, dataset.name, file, name)
            source.inputs.add(part.file.filename)
            check_parts(part, source, depth - 1)
            if blank and not _is_blank(part, part_space, dataset.fillvalue):
                raise _unreadable(source, dataset, file)
    if covered < dataset.size:
        raise ValueError(
            f"{source.name}: the parts of {dataset.name} cover {covered} of its {dataset.size} "
            "values. Make the virtual dataset again, with no gaps."
        )


def _find(file: str, whole: str) -> str:
    """Returns the path of a part's file, looking where HDF5 does.

    `whole` is the file of the virtual dataset. Raises `StopIteration` if there is no such part.
    """
    folder = os.path.dirname(whole)
    places = [os.path.join(folder, file), file, os.path.join(folder, os.path.basename(file))]
    return whole if file == "." else next(filter(os.path.isfile, places))


def _size(space: Any) -> int | None:
    """Returns the number of values in a selection.

    That is None for a selection with no limit, which ends where its part does.
    """
    try:
        size = int(space.get_select_npoints())
    except (RuntimeError, ValueError, OverflowError):
        return None
    return size if 0 <= size < 1 << 62 else None


def _is_blank(dataset: Any, space: Any, fill: Any) -> bool:
    """Returns whether the bounding box of a selection holds only the value `fill`."""
    box = [(0, length) for length in dataset.shape]
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and _size(space):
        box = [(low, high + 1) for low, high in zip(*space.get_select_bounds(), strict=True)]
    (first, stop), *rest = box or [(0, 0)]
    step = max(1, _VALUES_PER_READ // max(1, math.prod(high - low for low, high in rest)))
    within = [slice(*ends) for ends in rest]
    return not any(
        (dataset[slice(row, min(row + step, stop)), *within] != fill).any()
        for row in range(first, stop, step)
    )


def _unreadable(source: Source, dataset: Any, file: str) -> ValueError:
    return ValueError(
        f"{source.name}: HDF5 cannot read {file}, a part of {dataset.name}. Close it wherever it "
        "is open. If it is not open, it is damaged: save it again."
    )


def missing_part(source: Source, array: str, file: str, name: str) -> ValueError:
    place = name if file == "." else f"{name} in {file}"
    return ValueError(
        f"{source.name}: {array} needs {place}, which is missing or too short. Restore it, and "
        "give the file by its path, with its parts where they were."
    )
