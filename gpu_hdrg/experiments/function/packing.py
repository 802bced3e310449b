"""Checks a user's function, names it, and packs it for the workers."""

import functools
import inspect
import io
from collections.abc import Callable
from typing import Any

import cloudpickle

from gpu_hdrg.experiments.function.digest import CACHED_FUNCTION, is_scalar

_FORM = "failures(L, p, shots, rng), which returns a bool for each shot"


def checked_function(function: Any) -> Callable[..., Any]:
    if not callable(function):
        raise ValueError(f"experiment {function!r:.60} is not a function. Give {_FORM}.")
    try:
        inspect.signature(function, follow_wrapped=False).bind("L", "p", "shots", "rng")
    except TypeError as error:
        raise ValueError(
            f"experiment {name_of(function)} cannot take its four arguments: {error}. Give "
            f"{_FORM}. Set any others with functools.partial."
        ) from None
    except ValueError:  # compiled functions need not have a signature
        pass
    checked: Callable[..., Any] = function
    return checked


def name_of(function: Callable[..., Any]) -> str:
    if not isinstance(function, functools.partial):
        return str(getattr(function, "__name__", type(function).__name__))

    def shown(value: object) -> str:
        return f"{value!s:.40}" if is_scalar(value) else "..."

    words = [*map(shown, function.args), *(f"{k}={shown(v)}" for k, v in function.keywords.items())]
    return f"{name_of(function.func)}({', '.join(words)})"


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that sends a `functools.cache` function by value, if workers cannot import it.

    cloudpickle would send only its name, which is of no use for a notebook's or a script's.
    """

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CACHED_FUNCTION) and not _importable(item):
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _importable(function: Any) -> bool:
    module = inspect.getmodule(function)
    return (
        module is not None
        and module.__name__ != "__main__"
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        and "<locals>" not in function.__qualname__
    )


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def packed_function(name: object, function: Callable[..., Any]) -> bytes:
    stream = io.BytesIO()
    try:
        _Packer(stream).dump(function)
    except Exception as error:  # pickle raises all sorts, and so may a user's __reduce__
        raise ValueError(
            f"experiment {name} cannot be sent to the workers: {error}. Make such an object "
            "inside the function, and not in a global that it uses."
        ) from error
    return stream.getvalue()
