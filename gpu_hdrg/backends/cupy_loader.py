"""Imports CuPy, with a folder for its kernels that can be written."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any


def load_cupy() -> Any:
    """Imports and returns CuPy, and first moves its kernel cache if that cannot be written.

    CuPy makes its cache when it is imported, under a home that a cluster may mount read-only.
    """
    if "cupy" not in sys.modules and "CUPY_CACHE_DIR" not in os.environ and not _home_will_do():
        os.environ["CUPY_CACHE_DIR"] = os.fspath(private_folder() / "kernels")
    import cupy

    return cupy


def _home_will_do() -> bool:
    """Returns whether CuPy's default cache, under the home folder, can be written."""
    folder = Path(os.path.expanduser("~/.cupy/kernel_cache"))
    if not folder.is_absolute():
        return False
    try:  # only an attempt tells: root passes every check of permissions
        with tempfile.TemporaryFile(dir=next(p for p in (folder, *folder.parents) if p.exists())):
            return True
    except OSError:
        return False


def private_folder() -> Path:
    """Returns a folder on this node that a user's processes share, and nobody else can write."""
    folder = Path(tempfile.gettempdir()) / f"gpu-hdrg-{os.getuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode & 0o022 == 0:
            return folder
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="gpu-hdrg-"))
