"""Tells the user's own modules from installed libraries, and reads them as workers will."""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_MAIN_GUARD = "__name__ == '__main__'"


def is_library(module: str) -> bool:
    """Returns whether a module is gpu_hdrg's, comes with Python, or is from a package index.

    A script or a notebook is not a library.
    """
    top = module.partition(".")[0]
    if top == "gpu_hdrg":
        return True
    if (spec := _find(top)) is None:
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
    if _INSTALL_FOLDERS & set(place.parts):
        return top not in _installed_from_source()
    return place.is_relative_to(sysconfig.get_path("stdlib"))


def sources_of(module: str) -> dict[str, str]:
    """Returns the digests of a user's module and of the user's modules that it imports, by name."""
    digests: dict[str, str] = {}
    seen, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name in seen or is_library(name):
            continue
        seen.add(name)
        if "." in name:  # its package is imported first
            waiting.append(name.rpartition(".")[0])
        if (spec := _find(name)) is not None and spec.has_location and spec.origin:
            path = Path(spec.origin)
            digests[name], imports = _read(path.read_bytes(), path.suffix, spec.parent)
            waiting += imports
    return dict(sorted(digests.items()))


def imported_names(
    module: str | None, members: Iterable[str], level: int, package: str | None
) -> Iterator[str]:
    """Yields the modules that an import statement may load. Each member could be one."""
    if level and not package:
        return
    name = importlib.util.resolve_name("." * level + (module or ""), package)
    yield name
    yield from (f"{name}.{member}" for member in members)


def _find(name: str) -> ModuleSpec | None:
    """Returns a module's spec, or None, without importing it.

    The running script counts as no module: workers get it by value.
    """
    if name == "__main__":
        return None
    if name in sys.modules:
        spec: ModuleSpec | None = getattr(sys.modules[name], "__spec__", None)
        return spec
    package, dot, _ = name.rpartition(".")
    if not dot:
        return importlib.util.find_spec(name)
    parent = _find(package)
    if parent is None or not parent.submodule_search_locations:
        return None
    return PathFinder.find_spec(name, parent.submodule_search_locations)


@functools.lru_cache(256)
def _read(content: bytes, suffix: str, package: str | None) -> tuple[str, list[str]]:
    """Returns a file's digest, and the modules that it imports.

    Comments, and the code under `if __name__ == "__main__"`, do not count.
    """
    if suffix != ".py":
        return hashlib.sha256(content).hexdigest(), []
    try:
        tree = ast.parse(content)
    except SyntaxError:  # a worker will report it, if it is ever imported
        return hashlib.sha256(content).hexdigest(), []
    tree.body = [
        node
        for node in tree.body
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == _MAIN_GUARD)
    ]
    imports: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            members = [alias.name for alias in node.names]
            imports += imported_names(node.module, members, node.level, package)
    return hashlib.sha256(ast.unparse(tree).encode()).hexdigest(), imports


@functools.cache
def _installed_from_source() -> set[str]:
    """Returns the packages that pip took from a folder or a repository (PEP 610 records it)."""
    packages: set[str] = set()
    for distribution in importlib.metadata.distributions():
        origin = distribution.read_text("direct_url.json") or ""
        by_conda = "conda" in (distribution.read_text("INSTALLER") or "")  # it builds from folders
        if ("dir_info" in origin or "vcs_info" in origin) and not by_conda:
            packages |= {file.parts[0].partition(".")[0] for file in distribution.files or ()}
    return packages
