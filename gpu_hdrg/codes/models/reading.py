"""Takes a detector error model in any of its forms, and checks its labels."""

import itertools
import os
import re
from collections.abc import Iterable
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.models.mechanisms import Mechanisms, Place
from gpu_hdrg.codes.models.model_code import Labels, ModelCode
from gpu_hdrg.codes.models.qdem import from_sdim, parse_qdem
from gpu_hdrg.codes.models.stim_model import from_stim, parse_dem
from gpu_hdrg.text import text_lines

_QDEM = re.compile(r"(DIMENSION|DETECTORS|OBSERVABLES)\b|ERROR\(.*=")
_CIRCUIT = re.compile(r"(QUBIT_COORDS|TICK|R[XYZ]?|H|C[XZ]|CNOT|M[RXZ]?|X_ERROR|DEPOLARIZE\d)\b")


def code_from_text(lines: Iterable[str], source: str, labels: Labels) -> ModelCode:
    """The first line that says anything tells a .qdem file from a .dem file."""
    lines, start, first = iter(lines), [], ""
    for line in lines:
        start.append(line)
        if first := line.partition("#")[0].strip():
            break
    if _CIRCUIT.match(first):
        raise ValueError(
            f"{source} is a Stim circuit. Make its model with stim analyze_errors "
            "--decompose_errors, and give that."
        )
    whole = itertools.chain(start, lines)
    try:
        qdem = _QDEM.match(first) or (source.lower().endswith(".qdem") and first[:1].isupper())
        read = parse_qdem(whole) if qdem or not first else parse_dem(list(whole))
        return ModelCode.build(*read, labels)
    except ValueError as error:
        text = str(error)
        joint = ", " if text.startswith("line ") else ": "
        raise ValueError(text if text.startswith(source) else source + joint + text) from None


def _from_file(path: str, labels: Labels) -> ModelCode:
    if "\n" in path:
        raise ValueError(f"the model {path[:30]!r}... is text. Save it, and give the file's path.")
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            return code_from_text(text_lines(stream, path), path, labels)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def _from_object(model: Any) -> tuple[Mechanisms, Place]:
    if all(hasattr(model, name) for name in ("dimension", "mechanisms")):
        return from_sdim(model)
    if all(hasattr(model, name) for name in ("num_errors", "flattened")):
        return from_stim(model)
    raise ValueError(
        f"the model is a {type(model).__name__}. Give a DetectorErrorModel of sdim or of Stim, or "
        "the path of a .qdem or a .dem file. From a circuit, sdim makes one with "
        "DetectorErrorModel.from_circuit, and Stim with detector_error_model."
    )


def code_from_model(model: Any, L: Any, p: Any, rounds: Any, name: Any) -> ModelCode:
    labels = Labels.checked(L, p, rounds, name)
    if isinstance(model, str | bytes | os.PathLike):
        return _from_file(os.fsdecode(model), labels)
    return ModelCode.build(*_from_object(model), labels)


Code._build_from_model = code_from_model
