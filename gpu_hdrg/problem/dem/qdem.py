"""Reads sdim's models, from the text of a .qdem file or the object. It never imports sdim."""

import numbers
import re
from array import array
from collections.abc import Iterable, Sequence
from typing import Any

from gpu_hdrg.arguments import MAX_DIM, fraction, whole_number
from gpu_hdrg.problem.dem.mechanisms import (
    MAX_DETECTORS,
    MAX_OBSERVABLES,
    MAX_PARTS,
    MAX_TARGETS,
    Mechanisms,
    Place,
    check_size,
)

_RANGES = {
    "DIMENSION": (2, MAX_DIM),
    "DETECTORS": (0, MAX_DETECTORS),
    "OBSERVABLES": (0, MAX_OBSERVABLES),
}
_COUNTED_BY = {"D": "DETECTORS", "L": "OBSERVABLES"}
_LABELLED = {"DETECTOR": "D", "LOGICAL_OBSERVABLE": "L"}
_ERROR = re.compile(
    r"ERROR\(\s*([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)\s*\)(.*)"
)
_TERM = re.compile(r"([DL])([0-9]{1,99})=(-?[0-9]{1,99})")

Generator = Sequence[tuple[int, int]]  # (target, value). Observable k is the target -1 - k.


class MechanismLists:
    """Gathers mechanisms one by one, in flat arrays."""

    def __init__(self) -> None:
        self._chances = array("d")
        self._part_counts, self._target_counts = array("q"), array("q")
        self._targets, self._values = array("q"), array("q")

    def add(self, chance: object, generators: Sequence[Generator]) -> None:
        self._chances.append(fraction("the chance", chance))
        check_size(len(generators), MAX_PARTS, "generators in one mechanism")
        self._part_counts.append(len(generators))
        for generator in generators:
            self._target_counts.append(len(generator))
            for target, value in generator:
                self._targets.append(target)
                self._values.append(value)
        check_size(len(self._targets), MAX_TARGETS, "targets in its mechanisms")

    def finish(self, dim: int, detectors: int, observables: int) -> Mechanisms:
        targets = array("q", (t if t >= 0 else detectors - 1 - t for t in self._targets))
        lists = self._chances, self._part_counts, self._target_counts, targets, self._values
        return Mechanisms.gather((dim, detectors, observables), True, *lists)


def parse_qdem(lines: Iterable[str]) -> tuple[Mechanisms, Place]:
    header: dict[str, int] = {}
    lists, origins = MechanismLists(), array("q")
    for number, line in enumerate(lines, 1):
        text = line.partition("#")[0].strip()  # which may cut a label, but none is kept
        try:
            if text and _read_line(text, header, lists):
                origins.append(number)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    if not header:
        raise ValueError("the model has no DIMENSION line. Give a .qdem or a .dem file.")
    mechanisms = lists.finish(*(header.get(name, 0) for name in _RANGES))
    return mechanisms, lambda index: f"the mechanism on line {origins[index]}"


def _read_line(text: str, header: dict[str, int], lists: MechanismLists) -> bool:
    """Adds a line's content to `header` or `lists`. Returns whether it was a mechanism."""
    word, *rest = text.split(maxsplit=2)
    if not header and word != "DIMENSION":
        raise ValueError(f"{text[:40]!r} comes before DIMENSION. Begin with a line DIMENSION 3.")
    if error := _ERROR.fullmatch(text):
        generators = [[_term(t, header) for t in part.split()] for part in error[2].split("|")]
        lists.add(float(error[1]), [generator for generator in generators if generator])
    elif word in _RANGES:
        if word in header:
            raise ValueError(f"{word} is given twice. Keep one model in a file.")
        value = " ".join(rest)
        count = int(value) if re.fullmatch("[0-9]{1,99}", value) else value[:40]
        header[word] = whole_number(word, count, *_RANGES[word])
    elif word in _LABELLED:
        if not (rest and re.fullmatch(f"{_LABELLED[word]}[0-9]+", rest[0])):
            raise ValueError(f'{text[:40]!r} is no label. Write {word} {_LABELLED[word]}0 "text".')
    else:
        raise ValueError(
            f"{text[:40]!r} is no line of a .qdem file. A mechanism reads ERROR(0.01) D0=1 | D1=2."
        )
    return error is not None


def _term(text: str, header: dict[str, int]) -> tuple[int, int]:
    if (term := _TERM.fullmatch(text)) is None:
        raise ValueError(
            f"{text[:40]!r} is no target. Write D0=1 or L0=2, with | between two generators."
        )
    index, counter = int(term[2]), _COUNTED_BY[term[1]]
    if index >= (count := header.get(counter, 0)):
        raise ValueError(
            f"{text} is out of range, as {counter} is {count} so far. Correct one of the two."
        )
    return index if term[1] == "D" else -1 - index, int(term[3]) % header["DIMENSION"]


def from_sdim(model: Any) -> tuple[Mechanisms, Place]:
    sizes = (model.dimension, model.num_detectors, model.num_observables)
    dim, detectors, observables = (
        whole_number(name, size, *limits)
        for size, (name, limits) in zip(sizes, _RANGES.items(), strict=True)
    )

    def term(target: Any, value: Any) -> tuple[int, int]:
        target = whole_number("the target", target, 0, detectors + observables - 1)
        if not isinstance(value, numbers.Integral):
            raise ValueError(f"target {target} has the value {value!r}. Give a whole number.")
        return target if target < detectors else detectors - 1 - target, int(value) % dim

    def place(index: int) -> str:
        source = getattr(model.mechanisms[index], "source", "")
        return f"mechanism {index} ({source!s:.60})" if source else f"mechanism {index}"

    lists = MechanismLists()
    for index, mechanism in enumerate(model.mechanisms):
        try:
            generators = [[term(*item) for item in g.items()] for g in mechanism.generators if g]
            lists.add(mechanism.probability, generators)
        except ValueError as error:
            raise ValueError(f"{place(index)}: {error}") from None
    return lists.finish(dim, detectors, observables), place
