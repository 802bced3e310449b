"""Takes a detector error model in any of its forms, and checks its labels."""

import os
import re
import tempfile
from collections.abc import Iterable
from typing import IO, Any

from gpu_hdrg.codes.model import ModelCode, ModelLabels
from gpu_hdrg.problem.dem.mechanisms import MAX_TARGETS, Mechanisms, Place
from gpu_hdrg.problem.dem.qdem import from_sdim, parse_qdem
from gpu_hdrg.problem.dem.stim_model import from_circuit, from_stim, parse_circuit, parse_dem
from gpu_hdrg.text import text_blocks

_QDEM = re.compile(r"(DIMENSION|DETECTORS|OBSERVABLES)\b|ERROR\(.*=")
_CIRCUIT = re.compile(
    r"(QUBIT_COORDS|TICK|R[XYZ]?|H|C[XZ]|CNOT|M[RXYZP]*|[XYZ]_ERROR|DEPOLARIZE\d|HERALDED_\w+)\b"
)
_COMMENT = re.compile("#.*")
_MOST_CHARACTERS = 1 << 30


def code_from_text(stream: IO[bytes], source: str, labels: ModelLabels) -> ModelCode:
    """Returns the code of a .qdem file, a .dem file or a Stim circuit.

    The first statement tells them apart, helped by the suffix of `source`, the stream's name.
    """
    try:
        with tempfile.TemporaryFile("w+", encoding="utf-8") as text:
            first = _copy_within_limits(text_blocks(stream, source), text)
            text.seek(0)
            named_qdem = source.lower().endswith(".qdem") and first[:1].isupper()
            if _CIRCUIT.match(first) or source.lower().endswith(".stim"):
                read = parse_circuit(text.read())
            elif _QDEM.match(first) or named_qdem or not first:
                read = parse_qdem(text)
            else:
                read = parse_dem(text.read().split("\n"))
        return ModelCode.build(*read, labels)
    except ValueError as error:
        cause = str(error)
        joint = ", " if cause.startswith("line ") else ": "
        raise ValueError(cause if cause.startswith(source) else source + joint + cause) from None


def _copy_within_limits(blocks: Iterable[str], copy: IO[str]) -> str:
    """Copies a model's text to `copy`, and returns its first statement.

    It refuses a model that is too large, without holding it in memory.
    """
    first, targets, size = "", 0, 0
    for block in blocks:
        bare = _COMMENT.sub("", block) if "#" in block else block
        first = first or bare.lstrip().partition("\n")[0].strip()
        targets += bare.count(" D") + bare.count(" L")
        size += len(block)
        if targets > MAX_TARGETS or size > _MOST_CHARACTERS:
            limit = f"{MAX_TARGETS} targets" if targets > MAX_TARGETS else "2^30 characters"
            raise ValueError(
                f"the model is past the limit of {limit}. Use a smaller circuit, or fewer rounds."
            )
        copy.write(block)
    return first


def _from_file(path: str, labels: ModelLabels) -> ModelCode:
    if "\n" in path:
        raise ValueError(f"the model {path[:30]!r}... is text. Save it, and give the file's path.")
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            return code_from_text(stream, path, labels)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check the path.") from error


def _from_object(model: Any) -> tuple[Mechanisms, Place]:
    if all(hasattr(model, name) for name in ("dimension", "mechanisms")):
        return from_sdim(model)
    if all(hasattr(model, name) for name in ("num_errors", "flattened")):
        return from_stim(model)
    if callable(getattr(model, "detector_error_model", None)):
        return from_circuit(model)
    if all(hasattr(model, name) for name in ("dimension", "instructions", "num_logicals")):
        raise ValueError(
            "the model is sdim's legacy one, from sdim.dem_legacy, which is not read. Make it with "
            "sdim.dem.DetectorErrorModel.from_circuit."
        )
    raise ValueError(
        f"the model is a {type(model).__name__}. Give a DetectorErrorModel of sdim or of Stim, a "
        "Stim circuit, or the path of a .qdem, .dem or .stim file. From a circuit of sdim's, make "
        "one with sdim.dem.DetectorErrorModel.from_circuit."
    )


def code_from_object(model: Any, labels: ModelLabels) -> ModelCode:
    return ModelCode.build(*_from_object(model), labels)


def code_from_model(model: Any, L: Any, p: Any, rounds: Any, name: Any) -> ModelCode:
    labels = ModelLabels.checked(L, p, rounds, name)
    if isinstance(model, str | bytes | os.PathLike):
        return _from_file(os.fsdecode(model), labels)
    return code_from_object(model, labels)
