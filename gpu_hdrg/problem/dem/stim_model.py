"""Reads Stim's models and circuits. A repeat block's size is checked before it is unrolled."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_hdrg.problem.dem.mechanisms import (
    MAX_DETECTORS,
    MAX_OBSERVABLES,
    MAX_PARTS,
    MAX_TARGETS,
    Mechanisms,
    Place,
    check_size,
)

_DEEPEST = 32  # Stim's parser recurses, and so do we
_BRACES = re.compile(r"\[[^\]]*\]?|#.*|([{}])")  # but not in a tag or a comment
_REPEAT = re.compile(r"(?i:(repeat(?:\[[^\]]*\])?\s+[0-9]+\s*\{))")


def import_stim(purpose: str) -> Any:
    try:
        import stim
    except ImportError as error:
        raise ValueError(f"{purpose} needs Stim. Run pip install 'gpu-hdrg[stim]'.") from error
    return stim


def parse_dem(lines: Sequence[str]) -> tuple[Mechanisms, Place]:
    stim = import_stim("a .dem file")
    _check_blocks(lines)
    try:
        model = stim.DetectorErrorModel("\n".join(lines) + "\n")
    except (ValueError, IndexError) as error:
        raise ValueError(_syntax_error(stim, lines, error)) from None
    return from_stim(model)


def parse_circuit(text: str) -> tuple[Mechanisms, Place]:
    stim = import_stim("a .stim file")
    _check_blocks(text.split("\n"))
    try:
        circuit = stim.Circuit(text + "\n")
    except (ValueError, IndexError) as error:
        raise ValueError(f"Stim cannot read the circuit: {error!s:.200} Mend it.") from None
    return from_circuit(circuit)


def from_circuit(circuit: Any) -> tuple[Mechanisms, Place]:
    """Reads a Stim circuit, through the model that sinter would give a decoder."""
    check_size(circuit.num_detectors, MAX_DETECTORS, "detectors")
    check_size(circuit.num_observables, MAX_OBSERVABLES, "observables")
    try:
        model = circuit.detector_error_model(
            decompose_errors=True,
            ignore_decomposition_failures=True,
            approximate_disjoint_errors=True,
        )
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"Stim cannot make the circuit's model: {error!s:.400} Mend the circuit."
        ) from None
    return from_stim(model)


def _check_blocks(lines: Sequence[str]) -> None:
    """Checks that the braces of repeat blocks match, and do not nest too deep."""
    opened: list[int] = []
    for number, line in enumerate(lines, 1):
        if "{" not in line and "}" not in line:
            continue
        for brace in _BRACES.findall(line):
            if brace == "}" and not opened:
                raise ValueError(f"line {number}: this }} closes no repeat block. Remove it.")
            if brace == "{":
                opened.append(number)
            elif brace == "}":
                opened.pop()
            if len(opened) > _DEEPEST:
                raise ValueError(f"line {number}: blocks nest over {_DEEPEST} deep. Flatten some.")
    if opened:
        raise ValueError(f"line {opened[-1]}: this block has no closing }}. Is the file whole?")


def _syntax_error(stim: Any, lines: Sequence[str], whole: Exception) -> str:
    """Returns a message that names the line which Stim cannot read.

    Stim does not count lines, so it is given one at a time.
    """
    for number, line in enumerate(lines, 1):
        try:
            stim.DetectorErrorModel(_REPEAT.sub(r"\1\n}\n", line.lstrip("} \t")) + "\n")
        except (ValueError, IndexError) as error:
            cause = "it has a stray character" if isinstance(error, UnicodeError) else error
            return f"line {number}: Stim cannot read {line.strip()[:60]!r}: {cause!s:.200} Mend it."
    return f"Stim cannot read the model: {whole!s:.200} Mend it."


class _Errors(NamedTuple):
    """A run of errors, as `Mechanisms.gather` takes them. Observable k is the target -1 - k."""

    chances: Any
    part_counts: Any
    target_counts: Any
    targets: Any


class _Block:
    """A Stim model or the body of a repeat block, with its sizes, but not yet unrolled.

    The sizes are Python's integers, which no repeat can overflow.
    """

    def __init__(self, model: Any, depth: int = 0) -> None:
        check_size(depth, _DEEPEST, "repeat blocks inside one another")
        self.shift = self.detectors = self.observables = self.size = 0
        self._pieces: list[_Errors | tuple[_Block, int, int]] = []  # with a count, and a shift
        for item in model:
            if item.type == "repeat":
                self._add_block(_Block(item.body_copy(), depth + 1), item.repeat_count)
            elif item.type == "shift_detectors":
                self.shift += item.targets_copy()[0]
            elif item.type == "error":
                self._add_error(item)
            else:
                self._targets(item.targets_copy())

    def _targets(self, written: Sequence[Any]) -> list[int]:
        """Returns the numbers of Stim's targets, and raises the block's counts to cover them."""
        targets = []
        for target in written:
            if target.is_relative_detector_id():
                targets.append(self.shift + target.val)
                self.detectors = max(self.detectors, targets[-1] + 1)
            else:
                targets.append(-1 - target.val)
                self.observables = max(self.observables, -targets[-1])
        return targets

    def _add_error(self, item: Any) -> None:
        if not self._pieces or not isinstance(self._pieces[-1], _Errors):
            self._pieces.append(_Errors([], [], [], []))
        run, parts = self._pieces[-1], [part for part in item.target_groups() if part]
        assert isinstance(run, _Errors)
        check_size(len(parts), MAX_PARTS, "parts in one error")
        run.chances.append(item.args_copy()[0])
        run.part_counts.append(len(parts))
        run.target_counts.extend(map(len, parts))
        for part in parts:
            run.targets.extend(self._targets(part))
        self.size += max(1, sum(map(len, parts)))

    def _add_block(self, body: "_Block", count: int) -> None:
        if count > 0 and body.detectors > 0:
            last = self.shift + (count - 1) * body.shift + body.detectors
            self.detectors = max(self.detectors, last)
        self.observables = max(self.observables, body.observables)
        if count * body.size > 0:
            self._pieces.append((body, count, self.shift))
        self.size += count * body.size
        self.shift += count * body.shift

    def unrolled(self) -> _Errors:
        empty = _Errors(np.zeros(0), *[np.zeros(0, np.int64)] * 3)
        return _Errors(*map(np.concatenate, zip(empty, *self._runs(), strict=True)))

    def _runs(self) -> Iterator[_Errors]:
        for piece in self._pieces:
            if isinstance(piece, _Errors):
                yield _Errors(piece.chances, *(np.array(items, np.int64) for items in piece[1:]))
                continue
            body, count, first = piece
            *once, targets = body.unrolled()
            # A shift past the limit moves no detector, or the model was refused.
            shifts = min(first, MAX_DETECTORS) + min(body.shift, MAX_DETECTORS) * np.arange(count)
            shifted = targets + shifts[:, None] * (targets >= 0)
            yield _Errors._make([*(np.tile(items, count) for items in once), shifted.ravel()])


def from_stim(model: Any) -> tuple[Mechanisms, Place]:
    block = _Block(model)
    check_size(block.detectors, MAX_DETECTORS, "detectors")
    check_size(block.observables, MAX_OBSERVABLES, "observables")
    check_size(block.size, MAX_TARGETS, "targets in its errors")
    chances, part_counts, target_counts, targets = block.unrolled()
    targets = np.where(targets < 0, block.detectors - 1 - targets, targets)
    lists = chances, part_counts, target_counts, targets, np.ones(len(targets), np.int64)
    mechanisms = Mechanisms.gather((2, block.detectors, block.observables), False, *lists)
    return mechanisms, lambda index: f"error number {index}"
