"""Shifts: the chances of a fault's values 1 to dim-1, given that it errs."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import unmasked
from gpu_hdrg.problem.graph import Floats, Integers
from gpu_hdrg.problem.orientation import inverses

_DECIMALS = 12  # to which a chance is rounded, so that 1,19 is the same point as 0.05,0.95
_LONGEST_WRITTEN_ROW = 15  # a label has a digest in place of more numbers
_DIGEST = "id"


@dataclass(frozen=True)
class Shifts:
    """A user's shifts, in the convention of the check matrix's columns.

    `chances` is one row for all data faults, or has a row for each fault. Each row sums to 1.
    `label` stands for them in results.
    """

    label: str
    chances: Floats = field(compare=False)

    @classmethod
    def parse(cls, given: Any) -> "Shifts":
        """Checks and normalises a row, a table of rows, or text such as `0.05,0.95`."""
        if isinstance(given, Shifts):
            return given
        table = _as_table(given)
        _check_chances(table)
        table = table / table.max(axis=-1, keepdims=True) if table.max() > 1 else table
        # A sum in order of size does not depend on the order of the values.
        totals = np.sort(table).sum(axis=-1, keepdims=True)
        # Rows that were normalised before stay as they are, so that a label gives its own point.
        totals[np.abs(totals - 1) <= table.shape[-1] * 10.0**-_DECIMALS] = 1
        return cls._labelled(np.round(table / totals, _DECIMALS) + 0.0)

    @classmethod
    def restored(cls, label: str, stored: Floats | None) -> "Shifts":
        """Returns the shifts of a point in a result file, from its label and any stored table."""
        return cls.parse(label) if stored is None else cls(label, stored)

    @classmethod
    def _labelled(cls, chances: Floats) -> "Shifts":
        if chances.ndim == 1 and len(chances) <= _LONGEST_WRITTEN_ROW:
            return cls(",".join(f"{chance:.{_DECIMALS}g}" for chance in chances), chances)
        content = repr(chances.shape).encode() + chances.astype("<f8").tobytes()
        return cls(_DIGEST + hashlib.sha256(content).hexdigest()[:16], chances)

    @property
    def stored_form(self) -> Floats | None:
        """What a result file keeps beside the label, or None if that has all the chances."""
        return self.chances if self.label.startswith(_DIGEST) else None

    def on(self, code: Code) -> "Shifts | None":
        """Checks that they fit a code. Returns their simplest form, or None if all are equal."""
        chances, data_faults = self.chances, code.layout.data_faults
        _check_shape(chances, code)
        if _are_equal(chances):
            return None
        if chances.ndim == 1:
            return self
        data, measurements = chances[:data_faults], chances[data_faults:]
        if (data == data[0]).all() and _are_equal(measurements):
            return self._labelled(data[0])
        return self

    def of_faults(self, code: Code, faults: Integers) -> Floats:
        """Returns a row of chances for each of these faults."""
        rows, row_of_fault = self._rows(code)
        return rows[row_of_fault[faults]]

    def biases(self, code: Code) -> Floats:
        """Returns faults × (dim-1): each value's chance over their mean, for the kernels."""
        by_fault = self.of_faults(code, np.arange(code.num_faults)) * (code.dim - 1)
        biases: Floats = by_fault.ravel()[places_for_kernels(code)].reshape(by_fault.shape)
        return biases

    def sampling_fields(self, code: Code) -> dict[str, Any]:
        """Returns the tables of kernels/sampling/shifts.h."""
        rows, row_of_fault = self._rows(code)
        sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
        to_user = _factors_to_user(code)
        columns = [row_of_fault, inverses(to_user, code.dim), to_user]
        return {
            "shift_sums": sums / sums[:, -1:],
            "shift_rows": np.stack(columns, axis=1).astype(np.int32),
        }

    def _rows(self, code: Code) -> tuple[Floats, Integers]:
        """Returns some rows of chances, and the number of each fault's row."""
        faults = np.arange(code.num_faults)
        if self.chances.ndim == 2:
            return self.chances, faults
        uniform = np.full(code.dim - 1, 1 / (code.dim - 1))
        is_measurement = faults >= code.layout.data_faults
        return np.stack([self.chances, uniform]), is_measurement.astype(np.int64)


def places_for_kernels(code: Code) -> Integers:
    """Returns where each of the kernels' non-zero values lies in a user's faults × (dim-1), flat.

    The kernels may see a rescaled check matrix, whose faults have other values than the user's.
    """
    users_values = _factors_to_user(code)[:, None] * np.arange(1, code.dim) % code.dim
    starts = (code.dim - 1) * np.arange(code.num_faults)[:, None]
    places: Integers = (starts + users_values - 1).ravel()
    return places


def is_row_of_numbers(text: str) -> bool:
    """Returns whether text such as `0.05,0.95` has nothing but numbers between its commas."""
    try:
        _split(text)
    except ValueError:
        return False
    return True


def _split(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def _factors_to_user(code: Code) -> Integers:
    return code.view.restore_faults(np.ones(code.num_faults, np.int32)).astype(np.int64)


def _are_equal(chances: Floats) -> bool:
    return bool((chances == chances[..., :1]).all())


def _as_table(given: Any) -> Floats:
    remedy = "Give the chances of the values 1 to dim-1, as in 0.05,0.95, or a row for each fault."
    if isinstance(given, str) and is_row_of_numbers(given):
        given = _split(given)
    given = unmasked("shifts", given)
    try:
        table = to_host(given)
    except ValueError as error:
        lengths = [np.size(row) for row in given]
        usual = max(set(lengths), key=lengths.count)
        fault = next((i for i, length in enumerate(lengths) if length != usual), 0)
        raise ValueError(
            f"shifts has {lengths[fault]} chance(s) for fault {fault}, and {usual} for most "
            f"others. {remedy}"
        ) from error
    if table.dtype.kind not in "iuf" or table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"shifts {given!r:.60} is no row or table of numbers. {remedy}")
    return table.astype(np.float64)


def _check_chances(table: Floats) -> None:
    rows = np.atleast_2d(table)

    def whose(fault: int) -> str:
        return f"fault {fault}" if table.ndim == 2 else "the data faults"

    if (bad := np.argwhere(~(np.isfinite(rows) & (rows >= 0)))).size:
        fault, place = bad[0]
        raise ValueError(
            f"shifts has {rows[fault, place]} for the value {place + 1} of {whose(fault)}. Give "
            "finite numbers of 0 or more."
        )
    if (empty := np.flatnonzero(~rows.any(axis=1))).size:
        raise ValueError(
            f"shifts has only zeros for {whose(empty[0])}. Give some value a chance. For a fault "
            "that never errs, give a rate of 0."
        )


def _check_shape(chances: Floats, code: Code) -> None:
    if (count := chances.shape[-1]) != code.dim - 1:
        whose = "fault 0" if chances.ndim == 2 else "the data faults"
        remedy = "Give one for each, with commas between them on the command line"
        if count == code.dim:
            remedy = "Leave out that of the value 0, which p sets"
        raise ValueError(
            f"shifts has {count} chance(s) for {whose}, but dim {code.dim} has {code.dim - 1} "
            f"non-zero value(s). {remedy}."
        )
    if chances.ndim == 2 and len(chances) != code.num_faults:
        cause = f"no row for fault {len(chances)}"
        if len(chances) > code.num_faults:
            cause = f"a row for fault {code.num_faults}"
        raise ValueError(
            f"shifts has {cause}, but the code has {code.num_faults} faults, any measurements "
            "included. Give a row for each, or one flat row for all data faults. To sweep over "
            'several, write each as text, as in "0.05,0.95".'
        )
