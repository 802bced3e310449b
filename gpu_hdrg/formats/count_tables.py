"""Reads a CSV file of counts: sinter's, or one that `show` wrote."""

import csv
import os
import re

import h5py

from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.formats.kinds import TEXT
from gpu_hdrg.formats.source import open_source
from gpu_hdrg.text import held_lines

_NAME = re.compile(r"\.(csv|tsv)(\.(gz|bz2|xz|zst))?$", re.IGNORECASE)


def is_count_table(path: PathLike) -> bool:
    """Returns whether a file is named as a table, and is no result file under that name."""
    return bool(_NAME.search(os.fspath(path))) and not h5py.is_hdf5(os.path.expanduser(path))


def read_count_table(path: PathLike) -> list[dict[str, str]]:
    """Returns each line's cells, by the names in the header."""
    with open_source(path, Inputs()) as source:
        if source.format != TEXT:
            raise ValueError(f"{source.name} is not text. Give a CSV file, or a result file.")
        lines = list(held_lines(source.stream, source.name))
    first = next((line for line in lines if "shots" in line), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=first.count), skipinitialspace=True)
    header: list[str] = []
    rows = []
    try:
        for line in reader:
            cells = [cell.strip() for cell in line]
            if not any(cells) or cells == header:  # files that were joined repeat their header
                continue
            if not header:
                header = cells if "shots" in cells else []  # a title may come first
            elif len(cells) == len(header):
                rows.append(dict(zip(header, cells, strict=True)))
            else:
                raise csv.Error(f"it has {len(cells)} cells, and the header {len(header)}")
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: {error}. Mend that line, or delete it."
        ) from None
    if not header:
        raise ValueError(f"{path} has no column shots. Give a CSV file of sinter's, or of show's.")
    return rows
