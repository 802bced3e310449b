"""A worker's task at a point of an experiment. It calls the user's function, block by block."""

import hashlib
import itertools
import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from gpu_hdrg.arrays import to_host, unless_bools
from gpu_hdrg.backends.selection import open_for_worker, standing_for_auto
from gpu_hdrg.cache import BuildCache
from gpu_hdrg.codes.experiment import ExperimentCode
from gpu_hdrg.results.ledger import Segment
from gpu_hdrg.results.point import Point
from gpu_hdrg.results.tally import KEPT_FAILURES, Tally
from gpu_hdrg.sweep.task import BLOCK, Done, Mishap, Task
from gpu_hdrg.version import VERSION

_kept = threading.local()  # the functions, so that their caches last from task to task


def perform_experiment(backend: str, task: Task) -> Done:
    code, device = task.point.code, open_for_worker(backend)
    assert isinstance(code, ExperimentCode)
    made_by = frozenset([f"{VERSION}/{device.backend}"])
    segments, failed, mishap = [], [np.zeros(0, np.int64)], None
    for block, group in itertools.groupby(_pieces(task), lambda piece: piece.start // BLOCK):
        pieces, began = list(group), time.perf_counter()
        try:
            with standing_for_auto(device):
                answer = _function(code)(code.L, task.point.noise.p, BLOCK, _rng(task, block))
            failures = block * BLOCK + np.flatnonzero(_checked(answer))
        except BaseException as error:  # it may even call sys.exit
            mishap = Mishap(pieces[0].start, _packed(error, task.point))
            break
        pace = (time.perf_counter() - began) / BLOCK
        for piece in pieces:
            own = failures[(piece.start <= failures) & (failures < piece.stop)]
            first = tuple(own[:KEPT_FAILURES].tolist())
            tally = Tally(len(piece), pace * len(piece), {"errors": len(own)}, {}, first, made_by)
            segments.append(Segment(piece.start, tally))
            failed.append(own)
    return Done(segments, np.concatenate(failed), least_task=BLOCK, mishap=mishap)


def _pieces(task: Task) -> Iterator[range]:
    """A segment lies within a block, or is made of whole ones."""
    return (shots[i : i + BLOCK] for shots in task.segments for i in range(0, len(shots), BLOCK))


def _rng(task: Task, block: int) -> np.random.Generator:
    """Stored results rely on this. With no name in it, experiments can share their shots."""
    text = f"{task.seed} {task.point.code.L} {task.point.noise.p.hex()} {block}"
    entropy = int.from_bytes(hashlib.sha256(text.encode()).digest(), "little")
    return np.random.Generator(np.random.PCG64(entropy))


def _function(code: ExperimentCode) -> Callable[..., Any]:
    def unpacked() -> Any:
        try:
            return pickle.loads(code.function)
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"a worker cannot load the function: {error}. Install its module on every node, "
                "or define it in your script"
            ) from error

    if not hasattr(_kept, "functions"):
        _kept.functions = BuildCache[Callable[..., Any]]()
    function: Callable[..., Any] = _kept.functions.get(code.function, 1 << 16, unpacked)
    return function


def _checked(answer: Any) -> NDArray[np.bool_]:
    if got := unless_bools(answer, BLOCK):
        raise ValueError(
            f"the function returned {got}. Return a bool for each of its {BLOCK} shots, which is "
            "True where the shot failed"
        )
    return to_host(answer)


def _packed(error: BaseException, point: Point) -> bytes:
    """The error itself where it can travel, with the point's name and the worker's traceback."""
    where = f"in {point.code!r}, p = {point.noise.p:.14g}"
    note = f"It arose {where}, on a worker:\n{''.join(traceback.format_exception(error)).rstrip()}"
    try:
        twin = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        twin = None
    if not isinstance(error, Exception) or type(twin) is not type(error) or str(twin) != str(error):
        twin = RuntimeError(f"{type(error).__name__}: {error}")
    if twin.args == (str(twin),):
        twin.args = (f"{twin} ({where})",)
    twin.add_note(note)
    packed: bytes = cloudpickle.dumps(twin)
    return packed
