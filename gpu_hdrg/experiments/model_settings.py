"""The detector error models of a sweep. Each carries its noise, and so is a point by itself."""

import copy
import glob
import os
from collections.abc import Mapping
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.formats.models import read_labelled_model
from gpu_hdrg.values import check_point_count, listed, numbers

_FROM_THE_FILE = ("L", "p", "rounds")
_NOT_WITH_FILES = ("code", "check_matrix", "logicals", "rates")


def has_models(given: Mapping[str, Any]) -> bool:
    codes = listed("code", given.get("code", "toric"))
    return "dem" in given or any(isinstance(code, ModelCode) for code in codes)


def refuse_models(given: Mapping[str, Any], search: str) -> None:
    if has_models(given):
        raise ValueError(
            f"{search} varies the error rate, and a detector error model has just one. Make a "
            "model for each L and p, and use run and then threshold or plot."
        )


def models_from_files(given: Mapping[str, Any], inputs: Inputs) -> list[Code]:
    for setting, value in given.items():
        if setting in _NOT_WITH_FILES:
            raise ValueError(f"{setting} {value} comes with dem. Give one or the other.")
        if setting in _FROM_THE_FILE:
            raise ValueError(
                f"{setting} {value} cannot change a detector error model. Leave it out. To label "
                "a model, name its file as in L=5,p=0.003,rounds=5.qdem."
            )
    paths = [path for item in listed("dem", given["dem"]) for path in _expanded(item)]
    check_point_count(len(paths))
    names = listed("name", given.get("name"))
    if len(names) not in (1, len(paths)):
        raise ValueError(f"name has {len(names)} values for {len(paths)} models. Give one each.")
    dims = numbers("dim", given.get("dim"), int)
    codes: list[Code] = []
    for path, name in zip(paths, names * (len(paths) // len(names)), strict=True):
        code = read_labelled_model(path, inputs, name)
        if dims != [None] and code.dim not in dims:
            raise ValueError(
                f"dim {given['dim']} differs from {code.dim}, of {path}. Leave it out."
            )
        codes.append(copy.copy(code))  # which stays packed until a worker needs it
    return codes


def _expanded(item: Any) -> list[str]:
    """A run file has no shell to expand its patterns."""
    if not isinstance(item, str | os.PathLike):
        raise ValueError(
            "dem takes file names. For a model itself, pass "
            "code=Code.from_detector_error_model(model)."
        )
    path = os.path.expanduser(item)
    if os.path.exists(path) or "*" not in path:
        return [path]
    if not (found := sorted(glob.glob("*".join(map(glob.escape, path.split("*")))))):
        raise ValueError(f"no file matches {path}. Check the path, or make the models first.")
    return found
