"""Finds the data files that an experiment may read, from the strings in its code and values."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator
from types import CodeType

_DATA_FILE = re.compile(
    r".*\.(np[yz]|[ct]sv|txt|dat|bin|json|toml|ya?ml|ini|cfg|h5|hdf5|mat|mtx|alist|pkl|pickle|pt"
    r"|parquet|xlsx|stim|q?dem|gz|bz2|xz|zst)",
    re.IGNORECASE,
)
_BLANK = re.compile(r"\{[^{}]*\}|%\w")  # a field that str.format or % would fill in


def name_patterns(code: CodeType) -> Iterator[str]:
    """Yields the code's string constants as patterns for file names.

    A * stands where the code may fill a part in, as in f"table{L}.npy".
    """
    texts = [constant for constant in code.co_consts if isinstance(constant, str)]
    for before, text in zip(["", *texts], texts, strict=False):
        yield _BLANK.sub("*", text)
        if before and text[:1] in "._-":
            yield f"{before}*{text}"


def digests_of_data_files(texts: set[str]) -> list[bytes]:
    """Returns a digest of each data file that these strings may name.

    A path can be joined from parts, so each file name is tried in each folder that a string names.
    """
    paths = [os.path.expanduser(text) for text in texts if text and "\0" not in text]
    folders = {"", *filter(os.path.isdir, paths)}
    inner = (os.path.join(folder, path.strip("/")) for folder in folders for path in paths)
    folders |= set(filter(os.path.isdir, inner))
    names = [path for path in paths if _DATA_FILE.fullmatch(path)]
    for path in paths if names else ():  # it may only begin a folder's name, as in f"L{L}"
        folders.update(filter(os.path.isdir, _matches(f"{path}*")))
    patterns = {os.path.join(folder, name.lstrip("/")) for folder in folders for name in names}
    files = {
        os.path.realpath(path)
        for pattern in patterns | set(names)
        for path in _matches(pattern)
        if os.path.isfile(path)
    }
    return [_digest(path) for path in sorted(files)]


def _matches(pattern: str) -> list[str]:
    """Returns the paths that match a pattern in which only * is special."""
    return glob.glob("*".join(map(glob.escape, pattern.split("*"))))


def _digest(path: str) -> bytes:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
