"""A run's settings, as frozen records. Each is parsed and checked once, here."""

import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

from gpu_hdrg.arguments import (
    Given,
    check_point_count,
    check_seed,
    choice,
    int_if_whole,
    one_of,
    whole_number,
)
from gpu_hdrg.backends.memory import require_memory
from gpu_hdrg.backends.selection import BACKENDS
from gpu_hdrg.backends.workers import MOST_WORKERS
from gpu_hdrg.decoders.sampling import MAX_SHOTS
from gpu_hdrg.experiments.protocol import Grid, Task
from gpu_hdrg.experiments.registry import experiment_settings, parse_grids
from gpu_hdrg.formats.files import Inputs, PathLike

_MOST_SHARDS = 10_000
NARROWEST = 8  # shots in a stripe
_MOST_DENSE_SHOTS = 10_000
_MOST_DENSE_BYTES = 2 << 30  # each checkpoint writes them again


class Shard(NamedTuple):
    """One job's share of every point's shots: part `number` of `of`, counted from 0.

    Ranges of shots, called stripes, are dealt to the shards in turn, and widen as the shot numbers
    grow. So a higher limit only adds to each share, and a share stays a short list of segments.
    """

    number: int = 0
    of: int = 1

    @classmethod
    def parse(cls, value: object) -> "Shard":
        if isinstance(value, str) and (match := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", value)):
            value = (int(match[1]), int(match[2]))
        if not isinstance(value, tuple | list) or len(value) != 2:
            raise ValueError(f"shard {value!r} is not I/N. For the first of four, write 0/4.")
        of = whole_number("the number of shards", value[1], 1, _MOST_SHARDS)
        number = whole_number("shard", value[0], 0)
        if number >= of:
            raise ValueError(
                f"shard {number}/{of} does not exist. Shards count from 0, so the last is "
                f"{of - 1}/{of}."
            )
        return cls(number, of)

    def stripes(self, limit: int, width: int = NARROWEST) -> Iterator[tuple[int, int]]:
        """Yields this shard's ranges of shots below `limit`, as (start, stop).

        `width` is that of the first stripes, and a power of two.
        """
        if self.of == 1:
            yield 0, limit
            return
        stripes_per_doubling = 8 << (self.of - 1).bit_length()
        # Each stretch but the first is as long as all before it.
        begin, end, stripes_dealt = 0, 2 * width * stripes_per_doubling, 0
        while begin < limit:
            first = begin + (self.number - stripes_dealt) % self.of * width
            for start in range(first, min(end, limit), width * self.of):
                yield start, min(start + width, limit)
            stripes_dealt += (end - begin) // width
            width = end // stripes_per_doubling
            begin, end = end, 2 * end


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The limits on one point's shots."""

    max_shots: int
    max_errors: int | None = None
    dense_shots: int = 0  # the first shots, whose distance matrices are stored

    @classmethod
    def parse(cls, given: Given, has_noiseless_point: bool) -> "Limits":
        """Returns the checked limits. A sweep with a noiseless point must have `max_shots`."""
        limits = {
            name: whole_number(name, int_if_whole(name, given[name]), 1, MAX_SHOTS)
            for name in ("max_shots", "max_errors")
            if name in given
        }
        if not limits:
            raise ValueError("max_shots is missing, so the sweep would never end. Give 10000, say.")
        if has_noiseless_point and "max_shots" not in limits:
            raise ValueError("p 0 may never reach max_errors. Give max_shots too.")
        shots, name = limits.get("max_shots", MAX_SHOTS), "distance_matrices"
        dense = whole_number(name, int_if_whole(name, given.get(name, 0)), 0, _MOST_DENSE_SHOTS)
        return cls(
            max_shots=shots, max_errors=limits.get("max_errors"), dense_shots=min(dense, shots)
        )


@dataclass(frozen=True)
class Goal:
    """A point, with the limits up to which it is to be run."""

    task: Task
    limits: Limits


def parse_sweep(given: Given, inputs: Inputs) -> list[Goal]:
    """Returns a goal for each point of one table of settings."""
    check_setting_names(given)
    return goals_of(parse_grids(given, inputs), given)


def check_setting_names(given: Given) -> None:
    for name in given:
        one_of("setting", name, sweep_settings())


def goals_of(grids: Iterable[Grid], given: Given) -> list[Goal]:
    """Checks each point of the grids, and returns its goal under the limits in `given`."""
    tasks = list(dict.fromkeys(task for grid in grids for task in grid.tasks()))
    for task in tasks:
        task.check()
    has_noiseless_point = any(task.labels.p == 0 and task.labels.p_erase == 0 for task in tasks)
    limits = Limits.parse(given, has_noiseless_point)
    return [Goal(task, limits) for task in tasks]


def check_total_size(goals: Sequence[Goal]) -> None:
    """Refuses more points, or larger distance matrices, than one call may have."""
    check_point_count(len(goals))
    stored = {
        (goal.task.labels.of_the_noise(), goal.limits.dense_shots): goal.task
        for goal in goals
        if goal.limits.dense_shots
    }
    if not stored:
        return
    size = sum(shots * task.dense_bytes() for (_, shots), task in stored.items())
    remedy = "Ask for fewer with distance_matrices, or use a smaller L."
    if size > _MOST_DENSE_BYTES:
        raise ValueError(
            f"the distance matrices would take about {size / 2**30:,.1f} GiB, past a result "
            f"file's limit of {_MOST_DENSE_BYTES >> 30} GiB. {remedy}"
        )
    require_memory(3 * size, "writing the distance matrices", remedy)


@dataclass(frozen=True, kw_only=True)
class ExecutorSettings:
    """The settings that say where the shots run."""

    workers: int | None = None
    backend: str = "auto"
    scheduler: str | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ValueError(
                f"executor {self.executor!r} has no submit method. Give a concurrent.futures "
                "executor, or a Dask client."
            )
        if self.scheduler is not None and self.executor is not None:
            raise ValueError(f"scheduler {self.scheduler} comes with an executor. Give one.")

    @property
    def remote(self) -> bool:
        return self.scheduler is not None or self.executor is not None


@dataclass(frozen=True, kw_only=True)
class CollectorSettings:
    """The settings that hold for all sweeps of a run."""

    out: PathLike | None = None
    seed: int | None = None
    shard: Shard = field(default_factory=Shard)
    batch_size: int | None = None
    progress: bool | None = None
    execution: ExecutorSettings = field(default_factory=ExecutorSettings)

    @classmethod
    def parse(cls, given: Given) -> "CollectorSettings":
        seed, size, workers = (
            int_if_whole(k, given.get(k)) for k in ("seed", "batch_size", "workers")
        )
        shard = Shard.parse(given["shard"]) if "shard" in given else Shard()
        if "shard" in given and seed is None:
            raise ValueError(
                f"shard {given['shard']} needs a seed, so that all shards share out the same "
                "shots. Give each of them the same one, such as --seed 1."
            )
        return cls(
            out=given.get("out"),
            seed=None if seed is None else check_seed(seed),
            shard=shard,
            batch_size=None if size is None else whole_number("batch_size", size, 1),
            progress=given.get("progress"),
            execution=ExecutorSettings(
                workers=None
                if workers is None
                else whole_number("workers", workers, 1, MOST_WORKERS),
                backend=choice("backend", given.get("backend", "auto"), BACKENDS),
                scheduler=given.get("scheduler"),
                executor=given.get("executor"),
            ),
        )


def sweep_settings() -> list[str]:
    """Returns the name of every setting that one table can have."""
    return [*experiment_settings(), "max_shots", "max_errors", "distance_matrices"]


_EXECUTOR_SETTINGS = ("workers", "backend", "scheduler", "executor")
COLLECTOR_SETTINGS = ("out", "seed", "shard", "batch_size", "progress", *_EXECUTOR_SETTINGS)
