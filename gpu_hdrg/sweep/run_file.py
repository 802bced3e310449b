"""Reads TOML run files. Their keys are the flags of `run`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gpu_hdrg.arguments import one_of
from gpu_hdrg.experiments.code_settings import MATRIX_SETTINGS
from gpu_hdrg.formats.files import PathLike, readable
from gpu_hdrg.formats.shifts import names_a_file
from gpu_hdrg.sweep.settings import COLLECTOR_SETTINGS, sweep_settings
from gpu_hdrg.text import held_lines

_SHARED_KEYS = tuple(name for name in COLLECTOR_SETTINGS if name not in ("executor", "progress"))


class RunFile(NamedTuple):
    """The tables of a run file."""

    shared: dict[str, Any]  # the collector's settings
    sweeps: list[dict[str, Any]]
    figure: dict[str, Any]


def read_run_file(name: PathLike, quick: bool) -> RunFile:
    """Reads a run file, and checks its keys.

    Top-level keys hold for each `[[sweep]]`. With `quick`, the `quick` tables override them.
    """
    if not isinstance(name, str | os.PathLike):
        raise ValueError(f"{name!r} is not a run file's name. Give a code as code=.")
    with readable(name) as stream:
        text = "\n".join(held_lines(stream, str(name)))
    try:
        top = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{name} is not valid TOML: {error}. Write lines like L = [10, 20]."
        ) from error
    try:
        return _interpret(top, Path(name).parent, quick)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _interpret(top: dict[str, Any], folder: Path, quick: bool) -> RunFile:
    tables, figure = top.pop("sweep", [{}]), top.pop("figure", {})
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not tables or not isinstance(figure, dict):
        raise ValueError("sweep and figure must be tables. Write [[sweep]] and [figure].")
    keys = (*(k for k in sweep_settings() if k != "experiment"), "max_L", "precision", "along")
    base, base_quick = _settings(top, (*keys, *_SHARED_KEYS), folder)
    parts = [_settings(table, keys, folder) for table in tables]
    if quick and not base_quick and not any(own_quick for _, own_quick in parts):
        raise ValueError("it has no quick setting. Add a [quick] table, or run it in full.")
    sweeps = [base | own | (base_quick | own_quick if quick else {}) for own, own_quick in parts]
    shared = {key: value for key, value in sweeps[0].items() if key in _SHARED_KEYS}
    return RunFile(
        shared, [{k: v for k, v in s.items() if k not in shared} for s in sweeps], figure
    )


def _settings(
    table: Any, keys: tuple[str, ...], folder: Path
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns a table's settings, and those of its `quick` table. Checks the keys of both."""

    def checked(part: Any) -> dict[str, Any]:
        if not isinstance(part, Mapping):
            raise ValueError(f"{part!r} is not a table. Write keys under [[sweep]] or [quick].")
        found = {}
        for written, value in part.items():
            key = written.replace("-", "_")
            if key in _SHARED_KEYS and key not in keys:
                raise ValueError(f"{written} holds for the whole file. Put it at the top.")
            if one_of("key", key, (*keys, "quick")) in found:
                raise ValueError(f"{written} is given twice. Keep one.")
            if key in (*MATRIX_SETTINGS, "dem"):  # paths are relative to the run file
                value = [folder / str(v) for v in (value if isinstance(value, list) else [value])]
            if key == "shifts":
                items = value if isinstance(value, list) else [value]
                value = [folder / item if names_a_file(item) else item for item in items]
            if key in ("out", "scheduler") and not isinstance(value, str):
                raise ValueError(f"{written} = {value!r} is not text. Put it in quotes.")
            found[key] = value
        return found

    settings = checked(table)
    return settings, checked(settings.pop("quick", {}))
