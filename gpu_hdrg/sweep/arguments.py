"""The arguments that the public sweeps and searches share, as the caller wrote them.

None means that an argument was not given, so a run file's value or the default holds.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, NamedTuple

from gpu_hdrg.codes.code import Code
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.values import Given

# Each of these is one value or several. Text can be a number, or a range `first:last:step`.
WholeNumbers = int | str | Iterable[int | str]
Rates = float | str | Iterable[float | str]
Words = str | Iterable[str]
Files = PathLike | Iterable[PathLike]
Codes = str | Code | Iterable[str | Code]
Simulators = Callable[..., Any] | Iterable[Callable[..., Any]]


class CodeArguments(NamedTuple):
    """Those that choose the codes."""

    code: Codes | None
    dim: WholeNumbers | None
    rounds: WholeNumbers | None
    L: WholeNumbers | None = None
    check_matrix: Files | None = None
    logicals: Files | None = None
    rates: Files | None = None
    dem: Files | None = None
    name: Words | None = None


class NoiseArguments(NamedTuple):
    """Those that choose the noise."""

    p: Rates | None
    p_measure: Rates | None
    model: str | None = None
    p_erase: Rates | None = None


class CollectorArguments(NamedTuple):
    """Those that say where the shots run, and where their counts go."""

    out: PathLike | None
    seed: int | None
    workers: int | None
    backend: str | None
    batch_size: int | None
    scheduler: str | None
    executor: Executor | None
    progress: bool | None


def given_arguments(
    codes: CodeArguments, noise: NoiseArguments, collector: CollectorArguments, **others: object
) -> Given:
    """Returns all the arguments that were given, by name, as a run file would have them."""
    arguments = codes._asdict() | noise._asdict() | collector._asdict() | others
    return {name: value for name, value in arguments.items() if value is not None}
