"""Opens the arrays in a source that is not a text table."""

import io
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import scipy.io

from gpu_hdrg.formats.hdf5 import hdf5_array
from gpu_hdrg.formats.kinds import TEXT, UNMARKED_FORMATS
from gpu_hdrg.formats.numpy_files import npy_arrays, npz_arrays
from gpu_hdrg.formats.source import Source, choose_array
from gpu_hdrg.text import held_lines, text_lines


def is_table(source: Source) -> bool:
    """Returns whether the source is text, other than Matrix Market."""
    if source.format != TEXT:
        return False
    start = itertools.islice(text_lines(io.BytesIO(source.head[:4096]), source.name), 5)
    return not "".join(start).lstrip().lower().startswith("%%matrixmarket")


@contextmanager
def open_arrays(source: Source, usual: str) -> Iterator[Iterator[Any]]:
    """Yields an iterator over the source's arrays.

    Each is sparse, or has `shape` and `dtype` and can be sliced by rows. There are several if they
    were saved one after another. Where arrays have names, `usual` is the default name.
    """
    with ExitStack() as stack:
        if source.format in UNMARKED_FORMATS:
            raise ValueError(
                f"{source.name} is named as {source.format}, which is for shots. Use .npy or text."
            )
        if source.format == "npy":
            yield npy_arrays(source.stream, source.name)
        elif source.format == "npz":
            yield npz_arrays(source, usual, stack)
        elif source.format == "hdf5":
            yield iter([hdf5_array(source, usual, stack)])
        else:
            yield iter(
                [_matrix_market(source) if source.format == TEXT else _matlab(source, usual)]
            )


def _matrix_market(source: Source) -> Any:
    lines = (" ".join(line.split()) for line in held_lines(source.stream, source.name))
    clean = "".join(f"{line}\n" for line in lines if line)
    try:
        if clean.lower().count("%%matrixmarket") > 1:
            raise ValueError("it has several matrices")
        return scipy.io.mmread(io.BytesIO(clean.encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(
            f"{source.name} is not valid Matrix Market ({error}). Save it again."
        ) from error


def _matlab(source: Source, usual: str) -> Any:
    try:
        variables = scipy.io.loadmat(source.stream)
    except (ValueError, TypeError, IndexError, scipy.io.matlab.MatReadError) as error:
        raise OSError(f"as a MATLAB file: {error}") from error
    names = [name for name in variables if not name.startswith("__")]
    return variables[choose_array(source, names, usual)]
