"""An experiment's identity: a digest of its code and its inputs.

It follows the function to the code and the values that it uses, and covers the files of the user's
own modules, and the data files that it names. Of an installed library it takes only the names.
In doubt it covers more, as taking an unchanged experiment for a new one costs only time.
"""

import copyreg
import dis
import functools
import hashlib
import numbers
import os
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gpu_hdrg.codes.code import Code
from gpu_hdrg.experiments.function.data_files import digests_of_data_files, name_patterns
from gpu_hdrg.experiments.function.own_modules import imported_names, is_library, sources_of
from gpu_hdrg.version import VERSION

CACHED_FUNCTION = type(functools.cache(len))
_GLOBAL_GENERATOR = np.random.mtrand._rand  # noqa: SLF001


def is_scalar(value: object) -> bool:
    return value is None or isinstance(value, numbers.Number | str | bytes | np.bool_)


def source_digest(function: Any) -> str:
    """Returns a function's identity, which becomes its points' label `code_id`."""
    digests = _Digests()
    own = digests.of(function)
    return "id" + _hash(own + b"".join(digests_of_data_files(digests.texts))).hex()[:16]


class _Digests:
    """Digests values, and all that they refer to."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, bytes]] = {}  # holds each item, so its id is not reused
        self.texts: set[str] = set()  # which may name data files, or their folders

    def of(self, item: Any) -> bytes:
        if is_scalar(item):
            value = item.item() if isinstance(item, np.generic) else item
            if isinstance(value, str):
                self.texts.add(value)
            return _hash(repr(value).encode(errors="backslashreplace"))
        if isinstance(item, FunctionType) and not is_library(_module_of(item)):
            self.texts.add(os.path.dirname(item.__code__.co_filename))
        if isinstance(item, CodeType):
            self.texts.update(name_patterns(item))
        if id(item) not in self._known:
            self._known[id(item)] = item, b""  # for an item that holds itself
            parts = list(map(self.of, _parts(item)))
            if isinstance(item, set | frozenset):  # whose order differs from process to process
                parts.sort()
            self._known[id(item)] = item, _hash(b"".join([type(item).__name__.encode(), *parts]))
        return self._known[id(item)][1]


def _hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _parts(item: Any) -> list[Any]:
    """Returns the values from which an item's digest is made."""
    if type(item) is np.ndarray and not item.dtype.hasobject:
        return [str(item.dtype), item.shape, _hash(item.tobytes())]
    if type(item) in (list, tuple) or isinstance(item, set | frozenset):
        return list(item)
    if type(item) is dict:
        return [*item, *item.values()]
    if isinstance(item, os.PathLike):
        return [os.fspath(item)]
    if item is _GLOBAL_GENERATOR:  # SciPy's distributions hold it, and no two processes agree
        return []
    if isinstance(item, Code):
        return list(item.identity)
    if isinstance(item, ModuleType):
        return _of_module(item.__name__)
    if isinstance(item, CodeType):
        arguments = item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
        return [item.co_code, item.co_exceptiontable, item.co_names, item.co_consts, arguments]
    if isinstance(item, FunctionType):
        return list(_of_function(item))
    if isinstance(item, type):
        return _of_class(item)
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, functools.cached_property):
        return [item.func]
    if isinstance(item, staticmethod | classmethod | CACHED_FUNCTION):
        return [item.__wrapped__]
    return _state(item)


def _state(item: Any) -> list[Any]:
    """Returns what pickle would keep of an object, for a type that `_parts` does not know."""
    try:
        reducer = copyreg.dispatch_table.get(type(item))
        reduced = reducer(item) if reducer else item.__reduce_ex__(4)
    except Exception:  # a lock or an open file, which no worker can be sent either
        return [type(item), getattr(item, "__dict__", None)]
    if isinstance(reduced, str):  # a compiled function, or one that a decorator has wrapped
        own = _of_module(getattr(item, "__module__", None) or "builtins")
        return [reduced, own, getattr(item, "__wrapped__", None)]
    return [type(item), *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _of_module(name: str) -> list[Any]:
    if name.partition(".")[0] == "gpu_hdrg":
        return [name, VERSION]  # a release may revise the decoders that it uses
    return [name, sources_of(name)]


def _of_class(kind: type) -> list[Any]:
    if is_library(kind.__module__):
        return [kind.__qualname__, _of_module(kind.__module__)]
    members = {k: v for k, v in vars(kind).items() if callable(v) or not k.startswith("__")}
    return [kind.__bases__, members, sources_of(kind.__module__)]


def _of_function(function: FunctionType) -> Iterator[Any]:
    module = _module_of(function)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # it is not set yet
            continue
    if is_library(module):
        yield function.__qualname__, _of_module(module)
        return
    yield function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
    yield sources_of(module)
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    yield list(_values_named(names, function.__globals__, set()))
    yield [_of_module(name) for code in codes for name in _imports(code, function)]


def _module_of(function: FunctionType) -> str:
    return str(function.__globals__.get("__name__", "__main__"))


def _values_named(names: list[str], space: dict[str, Any], seen: set[str]) -> Iterator[Any]:
    """Yields the globals with these names, and such attributes of the user's own modules."""
    for value in (space[name] for name in names if name in space and name != "__file__"):
        yield value
        is_own_module = isinstance(value, ModuleType) and not is_library(value.__name__)
        if is_own_module and value.__name__ not in seen:
            yield from _values_named(names, vars(value), seen | {value.__name__})


def _imports(code: CodeType, function: FunctionType) -> Iterator[str]:
    """Yields the names of the modules that the code may import as it runs."""
    if {"import_module", "__import__"} & set(code.co_names):
        texts = (constant for constant in code.co_consts if isinstance(constant, str))
        yield from (text for text in texts if text.replace(".", "").isidentifier())
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            package = function.__globals__.get("__package__")
            yield from imported_names(step.argval, members.argval or (), level.argval, package)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
