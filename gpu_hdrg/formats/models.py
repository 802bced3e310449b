"""Reads detector error models from files, with the labels that their names give."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpu_hdrg.codes.model import NO_LABELS, ModelCode, ModelLabels
from gpu_hdrg.codes.model_reading import code_from_text
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.formats.kinds import TEXT
from gpu_hdrg.formats.source import open_source

_SUFFIXES = re.compile(r"(\.(q?dem|stim|txt|gz|bz2|xz))+$", re.IGNORECASE)
_KEYS = {"L": "L", "d": "d", "p": "p", "r": "rounds", "rounds": "rounds", "dim": "dim"}
_EXAMPLE = "L=5,p=0.003.qdem"


def read_model(path: PathLike, inputs: Inputs, labels: ModelLabels = NO_LABELS) -> ModelCode:
    with open_source(path, inputs) as source:
        if source.format != TEXT:
            raise ValueError(f"{source.name} holds arrays. Give a .qdem, .dem or .stim file.")
        return code_from_text(source.stream, source.name, labels)


def read_labelled_model(path: PathLike, inputs: Inputs, name: str | None) -> ModelCode:
    """Reads a model, and labels it from a file name such as `d=5,p=0.003,b=X.dem`, as sinter does.

    Unless `name` is given, the terms that are no size and no rate name its family, so that two
    bases are never fitted as one.
    """
    try:
        found, others = _terms(_SUFFIXES.sub("", Path(path).name))
        family = name if name is not None else ",".join(others) or None
        size = found.get("L", found.get("d"))
        labels = ModelLabels.checked(size, found.get("p"), found.get("rounds"), family)
    except ValueError as error:
        raise ValueError(f"in the name of {os.fspath(path)}, {error}") from None
    code = read_model(path, inputs, labels)
    for key, allowed in (("dim", {code.dim}), ("d", {code.dim, size})):
        if found.get(key, code.dim) not in allowed:
            raise ValueError(
                f"the name of {os.fspath(path)} has {key}={found[key]}, but its model has dim "
                f"{code.dim} and L = {code.L}. Rename it, as in {_EXAMPLE}."
            )
    return code


def _terms(stem: str) -> tuple[dict[str, Any], list[str]]:
    """Splits a file's name into the labels that we know, by key, and its other terms."""
    found: dict[str, Any] = {}
    others = []
    for term in filter(None, map(str.strip, stem.split(","))) if "=" in stem else ():
        written, _, value = term.partition("=")
        if (key := _KEYS.get(written)) is None:
            others.append(value if written == "name" else term)
            continue
        kind: Callable[[str], Any] = float if key == "p" else int
        if key in found:
            raise ValueError(f"{key} is given twice. Keep one.")
        try:
            found[key] = kind(value)
        except ValueError:
            raise ValueError(f"{term} has no number. Rename it, as in {_EXAMPLE}.") from None
    return found, others
