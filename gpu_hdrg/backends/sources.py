"""The kernels' source text, and the constants that Python shares with it."""

import re
from functools import cache
from importlib import resources
from pathlib import Path

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def read_source(name: str) -> str:
    checkout = Path(__file__).parents[2] / "kernels"
    installed = resources.files("gpu_hdrg") / "kernels"
    # An editable install follows the checkout, as its Python does.
    editable = (checkout / "core" / "job.h").is_file()
    return ((checkout if editable else installed) / name).read_text(encoding="utf-8")


@cache
def cuda_source() -> str:
    """Returns the source of the GPU's entry point, with every header pasted in.

    CuPy's cache does not notice a header that changed, but it does notice this text changing.
    """
    seen: set[str] = set()

    def paste(name: str) -> str:
        if name in seen or name.startswith("cpu/"):
            return ""
        seen.add(name)
        text = read_source(name).replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda include: paste(include[1]), text)

    return paste("cuda/entry.cu")


@cache
def declarations() -> str:
    """Returns `cuda_source()` without its comments."""
    return re.sub(r"//.*", "", cuda_source())


@cache
def _constants() -> dict[str, int]:
    numbers = re.findall(r"constexpr \w+ (k\w+) = (\d+);", declarations())
    found = {name: int(value) for name, value in numbers}
    for members in re.findall(r"enum \w+ : i32 \{([^=}]*)\}", declarations()):
        found |= {name: value for value, name in enumerate(re.findall(r"\w+", members))}
    return found


def constant(name: str) -> int:
    """Returns a plain integer constant of the kernels, or a member of an enum that starts at 0."""
    return _constants()[name]
