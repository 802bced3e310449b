"""Reads rows of numbers from text, under whatever title, header, index or quotes a tool gave them.

What can be read in two ways is refused: a skipped or shifted row would be silently wrong.
"""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.text import FORMATS_READ

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A spreadsheet's #DIV/0!, #N/A or ### is a bad cell, and no comment.
_COMMENT = re.compile(
    r"""^[\s"]*(?:%|//)|(?:^[\s"]*|\s)#(?![A-Z¡¿/0]+[!?]|N/?[ADV]\b|#+"?[,;\t])"""
)
_NUMBERED_NAME = re.compile(r"(\D*)([0-9]{1,9})(\D*)")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "inf", "-inf", "-", "?"}
_TRUTH = {"true": 1.0, "false": 0.0}
_ZERO = np.array([ord("0")], np.float64)
_LONG_TITLE_CELLS = 16  # a line so long is a title only if a third of it is words
_INDEX_NAMES = {"", "unnamed: 0", "index", "shot", "id", "row"}
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " "})

Values = NDArray[np.float64]
CouldBeData = Callable[[Values], bool]


class NumberedRow(NamedTuple):
    """The numbers on one line of a table."""

    line: int
    values: Values


def _is_missing(cell: str) -> bool:
    """Returns whether a cell stands for a missing number, such as NA or #DIV/0!, not a heading."""
    return cell.lower() in _MISSING or bool(re.fullmatch(r"#[A-Z¡¿/0]+[!?]|#N/?[ADV]|##+", cell))


def _counts_up(cells: list[str]) -> bool:
    """Returns whether the cells count up from 0 or from 1."""
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))


class TextTable:
    """Reads one table.

    Args:
        width: The values in a row, or None to take it from the first.
        could_be_data: Says whether a row that counts 0, 1, 2, ... is possible as data.
        header: Whether such a row is a header, where the user has said so.
        fractions: The numbers are rates, and not charges.
    """

    def __init__(
        self,
        name: str,
        dim: int,
        width: int | None,
        could_be_data: CouldBeData,
        header: bool | None = None,
        fractions: bool = False,
    ) -> None:
        self._name, self._dim, self._width, self._fractions = name, dim, width, fractions
        self._could_be_data, self._header_flag = could_be_data, header
        self._header: list[str] | None = None
        self._line = self._rows_read = 0
        self._title = (0, "")  # the last line above the data, and its number
        self._of_shots = width is not None  # whether rows are shots, and not a matrix's

    def rows(self, lines: Iterable[str]) -> Iterator[NumberedRow]:
        """Yields each row of data, without titles, headers, comments or an index column."""
        indexed, counting_from = False, None
        for number, text in enumerate(lines, 1):
            self._line = number  # which errors name
            cells = self._cells(text)
            if self._is_run_of_digits(cells):
                if self._rows_read and not indexed and len(cells[0]) == self._width:
                    yield NumberedRow(
                        self._line, np.frombuffer(cells[0].encode(), np.uint8) - _ZERO
                    )
                    self._rows_read += 1
                    continue
                cells = list(cells[0])
                if self._rows_read == 0:
                    self._check_title(len(cells))
                self._width = self._width or len(cells)
                if len(cells) != self._width:
                    raise self._error(
                        f"has {len(cells)} digits, but a row needs {self._width}. Check the row, "
                        "and the code's size and rounds."
                    )
            elif not cells or (self._rows_read == 0 and self._take_as_preamble(cells)):
                continue
            if self._rows_read == 0:
                indexed, counting_from = self._find_index(cells)
            assert self._width is not None
            if len(cells) != self._width + indexed:
                raise self._error(
                    f"has {len(cells) - indexed} values, but a row needs {self._width}. Check "
                    "the row, and the code's size and rounds."
                )
            if (
                counting_from is not None
                and self._number(cells[0], 0) != counting_from + self._rows_read
            ):
                raise self._extra_column()
            yield NumberedRow(self._line, self._values(cells[indexed:], int(indexed)))
            self._rows_read += 1
        if self._rows_read == 0:
            noun = "shot" if self._of_shots else "fault" if self._fractions else "check or logical"
            raise ValueError(
                f"{self._name} has no rows of numbers. Give one row for each {noun}. {FORMATS_READ}"
            )
        if self._rows_read == 1 and counting_from is not None and self._header is None:
            raise self._extra_column()

    def odd_first_heading(self) -> str | None:
        """Returns the first heading, if the others are a numbered series that it is not in."""
        assert self._width is not None
        header = self._header or []
        names = ["", *header] if len(header) == self._width - 1 else header  # R heads no index
        stems = [re.sub("[0-9]+", "0", name) for name in names]
        series = len(names) == self._width > 2 and len(set(stems[1:])) == 1 and "0" in stems[1]
        return names[0] if series and stems[0] != stems[1] else None

    def _check_title(self, digits: int) -> None:
        """Raises if the title above rows of digits looks like such a row with a typo."""
        line, title = self._title
        if abs(len(title) - digits) <= 1 and 4 * sum(map(str.isdigit, title)) >= 3 * digits:
            self._line = line
            raise self._error(f"has {title[:40]!r}, which is not all digits. Correct it.")

    def _is_run_of_digits(self, cells: list[str]) -> bool:
        """Returns whether the line has one digit for each value, as in Stim's format 01.

        A line that could be one number does not count.
        """
        if self._fractions:
            return False
        if len(cells) != 1 or len(cells[0]) < 2 or not (cells[0].isascii() and cells[0].isdigit()):
            return False
        if self._width is not None:
            return self._width > 1
        return cells[0][0] == "0" or len(cells[0]) > len(str(self._dim - 1))

    def _error(self, cause: str) -> ValueError:
        message = f"{self._name}, line {self._line} {cause}"
        # Until a row has been read, the file may be no table at all.
        return ValueError(message if self._rows_read else f"{message} {FORMATS_READ}")

    def _extra_column(self) -> ValueError:
        return self._error(
            f"has one value more than the {self._width} of a row, and the first column does "
            "not clearly count the rows. Remove the extra column, or head an index with `shot`."
        )

    def _cells(self, text: str) -> list[str]:
        """Returns a line's cells, without any comment or empty cells at its end."""
        text = text if text.isascii() else text.translate(_LOOKALIKES)
        if "#" in text or text.lstrip(' "').startswith(("%", "//")):
            text = _COMMENT.split(text, maxsplit=1)[0]
        cells = self._split(text)
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) == 1 and cells[0] != text.strip():  # a whole row, in one cell
            return self._split(cells[0])
        return cells

    def _split(self, text: str) -> list[str]:
        """Splits a line at the separator that it seems to use, and removes quotes."""
        bare = re.sub(r'"[^"]*"', "x", text) if '"' in text else text
        marks = [mark for mark in ";|\t," if mark in bare.strip()]
        if marks[:2] == ["\t", ","] and re.search(r",\t|\t,", bare):
            marks = [","]  # the tabs only pad
        if '"' not in text:
            cells = text.split(marks[0] if marks else None)
        else:
            try:
                line = text if marks else text.strip()
                cells = next(
                    csv.reader([line], delimiter=(marks or [" "])[0], skipinitialspace=True)
                )
            except csv.Error as error:
                raise self._error(
                    f"cannot be split into cells ({error}). Check its quotes."
                ) from error
        plain = not any(mark in text for mark in " '\t")
        return cells if plain else [cell.strip().strip("'").strip() for cell in cells]

    def _take_as_preamble(self, cells: list[str]) -> bool:
        """Returns whether the line is a title or a header, and remembers it if so.

        A row of data with a typo in it must not pass for one.
        """
        numbered = self._width is None and len(cells) > 2 and _counts_up(cells[1:])
        heads_index = (numbered or len(cells) - 1 == self._width) and not _NUMBER.fullmatch(
            cells[0]
        )
        named = cells[1:] if heads_index or cells[0].lower() in _INDEX_NAMES else cells
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in named]
        words = sum(
            not number and not _is_missing(cell) and cell.lower() not in _TRUTH
            for cell, number in zip(named, numeric, strict=True)
        )
        row_sized = self._width is None or len(cells) in (self._width, self._width + 1)
        if words == 0 and all(numeric):
            is_header = self._is_numbered_header(named, certain=len(named) < len(cells))
        elif row_sized:
            is_header = words > len(named) / 2 and not numeric[0]
        else:  # it can only be a title
            is_short_title = words > 0 and not numeric[0] and len(cells) < _LONG_TITLE_CELLS
            is_header = is_short_title or words >= len(named) / 3
        if is_header:
            self._title = (self._line, "".join(cells))
            self._header = cells if row_sized else None
            self._check_order(named if row_sized else [])
        return is_header

    def _check_order(self, names: list[str]) -> None:
        """Raises if numbered headings are out of order, as in c0, c1, c10, c2.

        Columns are read by their position, and not by their names.
        """
        parts = [match.groups() for name in names if (match := _NUMBERED_NAME.fullmatch(name))]
        if len(parts) < len(names) or len({(before, after) for before, _, after in parts}) != 1:
            return
        for left, right in itertools.pairwise(range(len(parts))):
            if int(parts[left][1]) > int(parts[right][1]):
                raise self._error(
                    f"has the column {names[left]} before {names[right]}, but columns count by "
                    "their place. Put them in order, or remove the header."
                )

    def _is_numbered_header(self, cells: list[str], certain: bool) -> bool:
        """Returns whether the cells are a header 0, 1, 2, ..., such as pandas writes.

        Raises if they could as well be data. `certain` says that an index's heading came first.
        """
        if (
            not _counts_up(cells)
            or (self._fractions and len(cells) == 1 and not certain)
            or self._width not in (None, len(cells))
            or self._header_flag is False
        ):
            return False
        if certain or self._header_flag or not self._could_be_data(np.array(cells, float)):
            return True
        if self._header is not None:
            return False
        flags = ", or say which with --header or --no-header" if self._of_shots else ""
        raise self._error(
            f"counts {cells[0]} to {cells[-1]}, so it may be a header or data. Put a row of names "
            f"above the data{flags}."
        )

    def _find_index(self, cells: list[str]) -> tuple[bool, float | None]:
        """Returns whether the first column is an index, and the value that it must count from.

        That is None where the header marks the index. An unknown width is set from this row.
        """
        header = self._header
        labelled = header is not None and header[0].lower() in _INDEX_NAMES
        if self._width is None:
            self._width = len(cells)
            named_rows = not _NUMBER.fullmatch(cells[0]) and cells[0].lower() not in _TRUTH
            labelled = labelled or (named_rows and bool(self.odd_first_heading()))
            self._width -= labelled
        if labelled and header is not None and len(header) == self._width + 1:
            return True, None
        if len(cells) != self._width + 1:
            return False, None
        if not _NUMBER.fullmatch(cells[0]) or (first := self._number(cells[0], 0)) not in (0, 1):
            raise self._extra_column()
        return True, first

    def _values(self, cells: list[str], first_column: int) -> Values:
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined and (self._dim <= 1000 or "." not in joined):
            try:
                return np.array(cells, np.float64)
            except ValueError:
                pass
        return np.array([self._number(cell, first_column + i) for i, cell in enumerate(cells)])

    def _number(self, cell: str, column: int) -> float:
        if cell.lower() in _TRUTH and self._dim == 2 and not self._fractions:
            return _TRUTH[cell.lower()]
        if not _NUMBER.fullmatch(cell):
            found = repr(cell[:40]) if cell else "nothing"
            wanted = "number" if self._fractions else "whole number"
            raise self._error(f"has {found} in column {column + 1}. Write a {wanted} there.")
        if _THOUSANDS.fullmatch(cell) and abs(int(re.sub("[.,]", "", cell))) < self._dim:
            raise self._error(
                f"has {cell} in column {column + 1}, whose mark may be for decimals or for "
                "thousands. Save the numbers without it."
            )
        return float(cell.replace(",", "."))
