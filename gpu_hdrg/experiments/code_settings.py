"""Makes a sweep's codes from its settings: lattices, Code objects, or files of matrices or models.

A detector error model carries its noise, so each is a point by itself.
"""

import copy
import glob
import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpu_hdrg.arguments import check_point_count, choice, listed, numbers, required, whole_number
from gpu_hdrg.codes.built_in import BUILT_IN_CODES
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.sampling import check_code
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.formats.matrices import read_code
from gpu_hdrg.formats.models import read_labelled_model
from gpu_hdrg.labels import PHI_LAMBDA
from gpu_hdrg.noise.noise import PHI_LAMBDA_DIM

MATRIX_SETTINGS = ("check_matrix", "logicals", "rates")
_FROM_THE_FILE = ("L", "p", "rounds")
_NOT_WITH_FILES = ("code", "check_matrix", "logicals", "rates")


def has_own_codes(given: Mapping[str, Any]) -> bool:
    """Returns whether the settings give matrix files or Code objects, and not just names."""
    families = listed("code", given.get("code", "toric"))
    return bool(given.keys() & set(MATRIX_SETTINGS)) or not all(
        isinstance(f, str) for f in families
    )


def parse_rounds(given: Mapping[str, Any]) -> list[Any]:
    """Returns the values of the setting `rounds`. Each is a whole number, or `"L"`."""
    return [
        count if count == "L" else whole_number("rounds", count, 1)
        for item in listed("rounds", given.get("rounds", 1))
        for count in (["L"] if str(item).upper() == "L" else numbers("rounds", item, int))
    ]


def parse_codes(
    given: Mapping[str, Any], model: str, points_each: int, inputs: Inputs
) -> list[Code]:
    """Returns the codes that the settings ask for.

    `points_each` is the number of points for each code, by which too large a sweep is refused.
    """
    rounds = parse_rounds(given)
    families = listed("code", given.get("code", "toric"))
    if "dem" in given:
        codes = models_from_files(given, inputs)
    elif given.keys() & set(MATRIX_SETTINGS):
        codes = _from_files(given, inputs)
    elif "name" in given:
        raise ValueError(
            f"name {given['name']!r} labels the codes of check_matrix or dem, which are not "
            "given. A Code gets its name when it is made."
        )
    elif not has_own_codes(given):
        return _built_in(families, given, model, rounds, points_each)
    else:
        codes = _from_objects(families, given)
    check_point_count(len(codes) * len(rounds) * points_each)
    for code in codes:
        _check_logicals(code)
    if "rounds" not in given:
        return codes
    return [code.with_rounds(code.required_L if n == "L" else n) for code in codes for n in rounds]


def _check_logicals(code: Code) -> None:
    if code.num_logicals == 0 and isinstance(code, ModelCode):
        raise ValueError(
            f"{code!r} has no observables, so no shot could fail. Add one to its circuit."
        )
    if code.num_logicals == 0:
        raise ValueError("the code has no logicals, so no shot could fail. Give its logicals.")


def _built_in(
    families: list[str], given: Mapping[str, Any], model: str, rounds: list[Any], points_each: int
) -> list[Code]:
    dims = given.get("dim", PHI_LAMBDA_DIM) if model == PHI_LAMBDA else required(given, "dim", "3")
    axes = [
        families,
        numbers("L", required(given, "L", "10"), int),
        numbers("dim", dims, int),
        rounds,
    ]
    check_point_count(math.prod(map(len, axes)) * points_each)
    return [
        BUILT_IN_CODES[choice("code", family, BUILT_IN_CODES)](L, dim, L if count == "L" else count)
        for family, L, dim, count in itertools.product(*axes)
    ]


def _from_objects(objects: list[Any], given: Mapping[str, Any]) -> list[Code]:
    codes = [check_code(code) for code in objects]
    for name in given.keys() & {"dim", "L"}:
        if {getattr(code, name) for code in codes} != set(numbers(name, given[name], int)):
            raise ValueError(f"{name} {given[name]} differs from the code's own. Leave it out.")
    return codes


def _from_files(given: Mapping[str, Any], inputs: Inputs) -> list[Code]:
    """Reads the codes of `check_matrix`, at each dim.

    `L` and `name` label the matrices in order. One name serves for all.
    """
    if given.keys() & set(MATRIX_SETTINGS) == {"rates"}:
        raise ValueError(
            "rates belong to the codes of check_matrix, which is not given. A Code gets its rates "
            "from Code.from_check_matrix, which also takes a lattice's matrices."
        )
    if "code" in given:
        raise ValueError(f"code {given['code']} comes with a check matrix. Give one or the other.")
    matrices = listed("check_matrix", required(given, "check_matrix", "H.mtx"))
    logicals = listed("logicals", required(given, "logicals", "Z.mtx"))
    rates = listed("rates", given["rates"]) if "rates" in given else []
    if not all(isinstance(path, str | os.PathLike) for path in matrices + logicals + rates):
        raise ValueError(
            "check_matrix, logicals and rates take file names. For arrays, pass "
            "code=Code.from_check_matrix(...)."
        )
    count = len(matrices)
    sizes = numbers("L", given["L"], int) if "L" in given else [None] * count
    names = listed("name", given.get("name"))
    names *= count if len(names) == 1 else 1
    own_rates = rates or [None] * count
    for setting, values in (
        ("logicals", logicals),
        ("L", sizes),
        ("name", names),
        ("rates", own_rates),
    ):
        if len(values) != count:
            raise ValueError(
                f"{setting} has {len(values)} values for {count} matrices. Give one each."
            )
    dims = numbers("dim", required(given, "dim", "3"), int)
    if len(dims) > 1:
        for path in matrices + logicals + rates:
            if _is_pipe(path):
                raise ValueError(
                    f"{path} is a pipe, which can be read once. Give one dim, or a file."
                )
    return [
        read_code(matrix, rows, dim, inputs, L=L, name=name, rates=own)
        for dim in dims
        for matrix, rows, L, name, own in zip(
            matrices, logicals, sizes, names, own_rates, strict=True
        )
    ]


def _is_pipe(path: PathLike) -> bool:
    return path == "-" or Path(path).is_fifo()


def has_models(given: Mapping[str, Any]) -> bool:
    """Returns whether the settings give a detector error model, as a file or as a Code."""
    codes = listed("code", given.get("code", "toric"))
    return "dem" in given or any(isinstance(code, ModelCode) for code in codes)


def refuse_models(given: Mapping[str, Any], search: str) -> None:
    if has_models(given):
        raise ValueError(
            f"{search} varies the error rate, and a detector error model has just one. Give "
            "circuit a function of L and p, or make a model for each and use run."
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
    """Returns the paths that a name with * matches, as a run file has no shell to expand it."""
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
