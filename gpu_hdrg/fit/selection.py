"""Keeps the rows that have the values which a user asks for."""

from collections.abc import Mapping
from typing import Any

from gpu_hdrg.arguments import one_of, rounded_rate
from gpu_hdrg.results.rows import Row

Where = Mapping[str, Any]


def select(rows: list[Row], where: Where | None) -> list[Row]:
    """Returns the rows that match `where`. A value may be text, or a list of those to keep."""
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"where {where!r} is not a table. Give names with their values.")
    for name, wanted in (where or {}).items():
        one_of("column", name, dict.fromkeys(key for row in rows for key in row))
        values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        kept = [row for row in rows if any(_matches(row, name, value) for value in values)]
        if not kept:
            held = ", ".join(dict.fromkeys(str(row.get(name)) for row in rows))
            raise ValueError(f"no point has {name} = {wanted}. Choose from: {held}.")
        rows = kept
    return rows


def _matches(row: Row, name: str, wanted: Any) -> bool:
    if (held := row.get(name)) is None:  # which tables show as a word
        return str(wanted) in ("None", "equal" if name == "shifts" else "unknown")
    if (name, wanted) == ("rounds", "L"):
        return bool(held in ("L", row.get("L")))
    try:
        if isinstance(held, int | float):
            return rounded_rate(held) == rounded_rate(float(wanted))
        return bool(held == wanted)
    except (TypeError, ValueError):
        return False
