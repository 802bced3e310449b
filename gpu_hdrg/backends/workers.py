"""A pool of worker processes, which recovers when one dies. They exit if their parent dies."""

import multiprocessing
import os
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

MOST_WORKERS = 4096
ATTEMPTS = 6  # before work that keeps killing its worker is given up
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Else loky takes the scratch of a large code for a leak, and restarts its worker with a warning.
_NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
# Else a new Python imports from the working folder, where a queue.py would kill it.
_SAFE_PATH = "PYTHONSAFEPATH"
_starting = threading.Lock()


def _matcher_environment() -> dict[str, str]:
    """Returns the environment variables that tune malloc for PyMatching.

    PyMatching makes and frees some 25,000 small blocks for each graph. If glibc keeps them at hand,
    it takes a fifth less time. The user's own settings come last, and so prevail.
    """
    tunables = ["glibc.malloc.tcache_count=32768", *filter(None, [os.getenv("GLIBC_TUNABLES")])]
    return {"GLIBC_TUNABLES": ":".join(tunables)}


def usable_cores() -> int:
    """Returns the number of cores that this process may use, under the scheduler's CPU mask."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers_keep_dying(where: str = "") -> RuntimeError:
    return RuntimeError(
        f"workers died {ATTEMPTS} times on the same shots{where}. If they printed an error, that "
        "is the cause. If not, the system most likely ended them for lack of memory: use fewer "
        "workers, or a smaller L."
    )


class WorkerPool(Executor):
    """A pool of worker processes, which start on first use.

    It is built on loky, whose workers do not run the user's script again.
    """

    def __init__(self, workers: int, for_matching: bool = True) -> None:
        """Sets the pool up, and starts no process yet.

        `for_matching` tunes malloc for PyMatching, which can make other work take far more memory.
        """
        self.workers = workers
        self._environment = _ONE_THREAD | _NO_LEAK_CHECK | {_SAFE_PATH: "1"}
        if for_matching:
            self._environment |= _matcher_environment()
        self._pool: Any = None
        self._closed = False
        self._process = os.getpid()
        self._lock = threading.Lock()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        with self._lock:
            if self._closed:
                raise CancelledError
            try:
                return self._submit(fn, args, kwargs)
            except BrokenExecutor:
                self._stop()
                return self._submit(fn, args, kwargs)

    def apply(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Returns `function` of each item, as a list. If a worker dies, it does them all again."""
        items = list(items)
        for _ in range(ATTEMPTS):
            try:
                return list(self.map(function, items))
            except BrokenExecutor:
                continue
        raise workers_keep_dying()

    def spread(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """Like `apply`, but this process does a lone item itself.

        Such an item is small, and a new worker would take seconds to import PyMatching for it.
        """
        if len(items) == 1:
            return map(function, items)
        return self.apply(function, items)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kills the workers, and abandons what is still running."""
        with self._lock:
            self._closed = True
            self._stop()

    def shutdown_with(self, owner: object) -> None:
        """Has the pool shut down when `owner` is collected, or when the process exits."""
        weakref.finalize(owner, self._shutdown_if_own)

    def _shutdown_if_own(self) -> None:
        """Shuts down, except in a forked child, which must leave its parent's workers alone."""
        if self._process == os.getpid():
            self.shutdown()

    def _stop(self) -> None:
        if self._pool is not None:
            feeder = getattr(getattr(self._pool, "_call_queue", None), "_thread", None)
            self._pool.shutdown(kill_workers=True)
            self._pool = None
            if feeder is not None:  # it frees a semaphore, and loky warns if we exit meanwhile
                feeder.join(0.5)

    def _submit(self, function: Callable[..., T], args: Any, kwargs: Any) -> Future[T]:
        import loky

        if self._pool is not None:
            return self._masked_submit(function, args, kwargs)
        with _ready_to_spawn():
            self._pool = loky.ProcessPoolExecutor(
                self.workers,
                initializer=_exit_with_parent,
                initargs=(os.getpid(),),
                env=self._environment,
            )
            return self._masked_submit(function, args, kwargs)

    def _masked_submit(self, function: Callable[..., T], args: Any, kwargs: Any) -> Future[T]:
        # Workers start here and inherit the mask, so Ctrl-C reaches the parent alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            future: Future[T] = self._pool.submit(function, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return future


@contextmanager
def _ready_to_spawn() -> Iterator[None]:
    """Prepares this process to start workers, and the helpers that inherit its environment."""
    # A daemon process, as in a multiprocessing.Pool, may have no children, as they could outlive
    # it. Ours exit when it does.
    if multiprocessing.current_process().daemon:
        multiprocessing.current_process().daemon = False
    with _starting, ExitStack() as stack:
        if _SAFE_PATH not in os.environ:
            os.environ[_SAFE_PATH] = "1"
            stack.callback(os.environ.pop, _SAFE_PATH)
        if not _has_working_folder():
            folder = os.open(".", getattr(os, "O_PATH", os.O_RDONLY))
            stack.callback(os.close, folder)
            stack.callback(os.fchdir, folder)
            os.chdir("/")
        yield


def _has_working_folder() -> bool:
    try:
        return os.access(os.getcwd(), os.X_OK)
    except OSError:  # it was deleted
        return False


def _exit_with_parent(parent: int) -> None:
    """Sets up a worker: it ignores Ctrl-C, and exits when its parent has gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
