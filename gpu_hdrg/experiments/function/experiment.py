"""The experiment that calls a user's function, one block of shots at a time."""

import hashlib
import itertools
import pickle
import threading
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arguments import (
    Given,
    check_point_count,
    listed,
    numbers,
    parse_rates,
    required,
    rounded_rate,
    whole_number,
)
from gpu_hdrg.arrays import describe_if_not_bools, to_host
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.selection import standing_for_auto
from gpu_hdrg.cache import BuildCache
from gpu_hdrg.codes.table import checked_name
from gpu_hdrg.experiments.function.digest import source_digest
from gpu_hdrg.experiments.function.packing import checked_function, name_of, packed_function
from gpu_hdrg.experiments.protocol import BLOCK, Counted, Experiment, Grid, Sampler, Task, TaskError
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import DECODING, UNNAMED, Labels, P
from gpu_hdrg.problem.problem import MAX_CHECKS
from gpu_hdrg.results.tally import Tally

_thread = threading.local()  # holds the functions, so that their caches last from task to task
_FUNCTION_WEIGHT = 1 << 16  # in checks, so that a cache holds a few


@dataclass(frozen=True)
class FunctionExperiment(Experiment):
    """An experiment on a user's `failures(L, p, shots, rng)`, which returns a bool per shot."""

    chosen_by = "experiment"
    settings = ("experiment", "name", "L", "p")

    name: str
    function: bytes  # pickled
    digest: str  # of its code and all that it uses
    given_sizes: tuple[int, ...]

    @classmethod
    def parse(cls, given: Given, inputs: Inputs, axis: str) -> Grid:
        rates = parse_rates(given, P)
        allowed = (*cls.settings, "max_shots", "max_errors")
        for setting, value in given.items():
            if setting not in allowed and (setting, value) != ("kind", DECODING):
                raise ValueError(
                    f"{setting} {value!r:.60} does not apply to an experiment, which is told L and "
                    "p alone. Leave it out, and set it in your function."
                )
        one = callable(given["experiment"])
        functions = [given["experiment"]] if one else listed("experiment", given["experiment"])
        functions = list(map(checked_function, functions))
        names = listed("name", given["name"]) if "name" in given else list(map(name_of, functions))
        if len(names) != len(functions):
            raise ValueError(
                f"name has {len(names)} value(s) for {len(functions)} experiment(s). Give one each."
            )
        given_sizes = numbers("L", required(given, "L", "10"), int)
        sizes = tuple(dict.fromkeys(whole_number("L", L, 1, MAX_CHECKS) for L in given_sizes))
        check_point_count(len(functions) * len(sizes) * len(rates))
        experiments = [
            cls(checked_name(name), packed_function(name, function), source_digest(function), sizes)
            for name, function in zip(names, functions, strict=True)
        ]
        name, count = Counter(names).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two experiments are named {name}. Tell them apart, with name=[...].")
        return Grid(experiments, rates)

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.given_sizes

    def at(self, L: int, rate: float) -> Task:
        return FunctionTask(self.name, self.function, self.digest, L, rounded_rate(rate))


def refuse_experiments(given: Given, search: str) -> None:
    if FunctionExperiment.chosen_by in given:
        raise ValueError(f"{search} does not take an experiment. Use run or find_threshold.")


@dataclass(frozen=True)
class FunctionTask(Task):
    """A user's function at one size and one rate."""

    block = BLOCK
    runs_users_code = True

    name: str
    function: bytes = field(repr=False)
    digest: str
    L: int
    p: float

    @cached_property
    def labels(self) -> Labels:
        name = "" if self.name == UNNAMED else self.name
        return Labels(name=name, code_id=self.digest, L=self.L, p=self.p, p_measure=self.p)

    @property
    def cache_weight(self) -> int:
        return _FUNCTION_WEIGHT  # as each task brings its own copy of the function

    def compile(self, device: Device, seed: int) -> Sampler:
        return _FunctionSampler(self, device, seed)


class _FunctionSampler(Sampler):
    """Calls the user's function for each block of shots."""

    least_shots = BLOCK

    def __init__(self, task: FunctionTask, device: Device, seed: int) -> None:
        self._task, self._device, self._seed = task, device, seed

    def sample(self, segments: Sequence[range], batch_size: int | None) -> Iterator[Counted]:
        # A segment lies within a block, or is made of whole ones.
        pieces = (shots[i : i + BLOCK] for shots in segments for i in range(0, len(shots), BLOCK))
        for block, group in itertools.groupby(pieces, lambda piece: piece.start // BLOCK):
            in_block = list(group)
            try:
                failures = block * BLOCK + np.flatnonzero(self._call(block))
            except BaseException as error:  # it may even call sys.exit
                raise TaskError(in_block[0].start, _pickled(error, self._task)) from None
            for piece in in_block:
                own = failures[(piece.start <= failures) & (failures < piece.stop)]
                yield Counted(piece.start, Tally(len(piece), counts={"errors": len(own)}), own)

    def _call(self, block: int) -> NDArray[np.bool_]:
        task = self._task
        # Stored results rely on this stream. With no name in it, experiments can share their shots.
        text = f"{self._seed} {task.L} {task.p.hex()} {block}"
        entropy = int.from_bytes(hashlib.sha256(text.encode()).digest(), "little")
        rng = np.random.Generator(np.random.PCG64(entropy))
        with standing_for_auto(self._device):
            answer = _unpickled(task.function)(task.L, task.p, BLOCK, rng)
        return _checked(answer)


def _unpickled(pickled: bytes) -> Any:
    def load() -> Any:
        try:
            return pickle.loads(pickled)
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"a worker cannot load the function: {error}. Install its module on every node, "
                "or define it in your script"
            ) from error

    return vars(_thread).setdefault("functions", BuildCache()).get(pickled, _FUNCTION_WEIGHT, load)


def _checked(answer: Any) -> NDArray[np.bool_]:
    if got := describe_if_not_bools(answer, BLOCK):
        raise ValueError(
            f"the function returned {got}. Return a bool for each of its {BLOCK} shots, which is "
            "True where the shot failed"
        )
    return to_host(answer)


def _pickled(error: BaseException, task: FunctionTask) -> bytes:
    """Returns the error pickled, with the point and the worker's traceback added.

    An error that does not survive pickling, or is no `Exception`, becomes a RuntimeError.
    """
    where = f"in experiment {task.name} at L = {task.L}, p = {task.p:.14g}"
    note = f"It arose {where}, on a worker:\n{''.join(traceback.format_exception(error)).rstrip()}"
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = None
    if not isinstance(error, Exception) or type(copy) is not type(error) or str(copy) != str(error):
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if copy.args == (str(copy),):
        copy.args = (f"{copy} ({where})",)
    copy.add_note(note)
    packed: bytes = cloudpickle.dumps(copy)
    return packed
