"""The interfaces through which a sweep uses an experiment.

An `Experiment` is a family, such as the torus at dim 3 under `mwm`. At one size and one rate it
gives a `Task`, which travels to the workers. There it is compiled into a `Sampler`, which runs the
shots.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from gpu_hdrg.arguments import Given
from gpu_hdrg.backends.device import Device
from gpu_hdrg.formats.files import Inputs
from gpu_hdrg.labels import Details, Labels, StoredCode
from gpu_hdrg.results.ledger import DenseShot
from gpu_hdrg.results.tally import Tally

# A user's function is called for a block of shots, and a limit on errors stops at the end of one.
BLOCK = 256
_FIRST_CHUNK_CHECKS = 1 << 14


class Counted(NamedTuple):
    """The result of a range of shots: its tally, and the shots that failed."""

    first_shot: int
    tally: Tally
    failures: Any = ()  # the numbers of all the shots that failed, in order


class TaskError(Exception):
    """An error that a user's code raised at a shot. The shots before it still count."""

    def __init__(self, shot: int, pickled: bytes) -> None:
        super().__init__(shot, pickled)
        self.shot, self.pickled = shot, pickled


class Sampler(ABC):
    """Runs the shots of one task on one device. A worker keeps it from chunk to chunk."""

    least_shots = 1  # with fewer in a call, the device would idle

    @abstractmethod
    def sample(self, segments: Sequence[range], batch_size: int | None) -> Iterable[Counted]:
        """Runs the shots with these numbers, and counts each range apart, in order.

        A shot must depend on the seed, the task and its own number alone.
        """


class Task(ABC):
    """One point of a sweep. A subclass is a frozen dataclass, so it can be hashed and pickled."""

    unit: ClassVar[str] = "shots"  # what the progress bar counts
    # Shots are computed in groups of this power of two, so asking for fewer saves nothing.
    block: ClassVar[int] = 1
    runs_users_code: ClassVar[bool] = False  # which needs a process for each core

    @property
    @abstractmethod
    def labels(self) -> Labels:
        """Its identity in the result file."""

    @abstractmethod
    def compile(self, device: Device, seed: int) -> Sampler:
        """Returns the sampler that runs its shots, with all that they share prepared."""

    def check(self) -> None:  # noqa: B027
        """Refuses settings that cannot go together, before any work is done."""

    @property
    def checks(self) -> int:
        """The size of a shot, by which its cost is judged before it has been timed."""
        return (self.labels.L or 1) ** 2

    @property
    def details(self) -> Details:
        return Details(self.checks)

    @property
    def stored_code(self) -> StoredCode | None:
        """What the result file keeps under the label `code_id`."""
        return None

    @property
    def stored_shifts(self) -> Any:
        """The table that the file keeps for its label `shifts`, or None."""
        return None

    @property
    def cache_weight(self) -> int:
        """The memory that its sampler holds, in checks."""
        return self.checks

    @property
    def first_chunk(self) -> int:
        """The shots to run at first, when no timing is known yet."""
        return max(self.block, _FIRST_CHUNK_CHECKS // self.checks)

    @property
    def work(self) -> float:
        """The cost of a shot, by which a search weighs one size against another.

        A check costs a little more in a larger code. Seconds would make a search's shots depend on
        the machine.
        """
        return math.pow(self.checks, 1.1)

    @property
    def highest_p(self) -> float:
        """The rate that a search must stay below."""
        return 1.0

    @property
    def decoder_without_workers(self) -> str:
        """The decoder to advise where a GPU mostly waits for the CPU's matchings."""
        return self.labels.decoder

    def dense_bytes(self) -> float:
        """Returns the expected size of one shot's distance matrix."""
        raise ValueError(f"{self.labels.kind} has no distance matrices. Leave that setting out.")

    def dense_shots(self, device: Device, seed: int, shots: int) -> Iterator[DenseShot]:
        """Yields the anyons of the first shots, with their distance matrices."""
        raise ValueError(f"{self.labels.kind} has no distance matrices. Leave that setting out.")


class Grid(NamedTuple):
    """The experiments and the rates that one table of settings asks for. Each runs at each."""

    experiments: Sequence["Experiment"]
    rates: tuple[float, ...]

    def tasks(self) -> Iterator[Task]:
        for experiment in self.experiments:
            yield from experiment.tasks(self.rates)


class Experiment(ABC):
    """A family of tasks that differ only in their size and in one error rate."""

    kinds: ClassVar[tuple[str, ...]] = ()  # the values of the setting `kind` that choose it
    chosen_by: ClassVar[str | None] = None  # or a setting that chooses it by being given
    settings: ClassVar[tuple[str, ...]] = ("L", "p")  # the settings that it reads

    @classmethod
    @abstractmethod
    def parse(cls, given: Given, inputs: Inputs, axis: str) -> Grid:
        """Checks a table of settings, and returns its grid. Its rates are those of `axis`."""

    @property
    @abstractmethod
    def sizes(self) -> Sequence[int]:
        """The values of L that it has."""

    @abstractmethod
    def at(self, L: int, rate: float) -> Task:
        """Returns the task at this size and rate."""

    def tasks(self, rates: Sequence[float]) -> Iterator[Task]:
        """Yields the tasks at every size and at these rates."""
        for L, rate in itertools.product(self.sizes, rates):
            yield self.at(L, rate)
