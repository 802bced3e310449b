"""The entry point. It turns every failure into one line and an exit code."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence

BAD_INPUT, FAILURE, INTERRUPTED, PIPE_CLOSED = 2, 1, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    log, handler = logging.getLogger("gpu_hdrg"), logging.StreamHandler(sys.stderr)
    seen: set[str] = set()

    def first_time(text: str) -> bool:
        new = text not in seen
        seen.add(text)
        return new

    handler.addFilter(lambda record: first_time(record.getMessage()))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
            return _run(arguments)
    except KeyboardInterrupt:
        if not any(line.startswith("interrupted.") for line in seen):  # as a sweep says itself
            log.error("interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        if os.environ.get("GPU_HDRG_TRACEBACK"):
            raise
        log.error("error: %s", _explain(error))
        return BAD_INPUT if isinstance(error, ValueError) else FAILURE
    finally:
        log.removeHandler(handler)


def _run(arguments: Sequence[str] | None) -> int:
    from gpu_hdrg.cli.parser import build_parser  # late, so that Ctrl-C while loading is quiet

    options = vars(build_parser().parse_args(arguments))
    status = options.pop("command")(**options)
    sys.stdout.flush()
    return int(status or 0)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ValueError | RuntimeError | MemoryError) and str(error):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is too little free memory. Use a smaller code or model, or fewer workers."
    return f"{error!r}. Please report it, with what GPU_HDRG_TRACEBACK=1 shows."
