"""The formats that we read, and the marks by which a file's content tells them apart."""

import re

HEAD_BYTES = (1 << 20) + 8  # enough to look behind an HDF5 user block
NPY_MAGIC = b"\x93NUMPY"
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MARKS = {NPY_MAGIC: "npy", b"PK\x03\x04": "npz", b"\x89HDF": "hdf5"}

TEXT, B8, DETS, DIGITS = "text", "b8", "dets", "01"
PTB64, R8, HITS = "ptb64", "r8", "hits"
UNMARKED_FORMATS = (B8, PTB64, R8, HITS)  # Stim's formats that content cannot identify
STIM_FORMATS = (DIGITS, DETS, *UNMARKED_FORMATS)


def format_of(head: bytes) -> str:
    """Returns the format of a file that begins with these bytes. With no mark, it is text."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if head.startswith(b"MATLAB 5.0"):
        return "matlab"
    return TEXT if hdf5_start(head) is None else "hdf5"


def is_raw_bytes(head: bytes) -> bool:
    """Returns whether the bytes have no format's mark, and are no table of numbers either."""
    like_text = re.search(rb"[0-9]|shot", head) and not re.search(rb"[\x01-\x06]", head)
    return format_of(head) == TEXT and not like_text


def check_bits(name: str, kind: str, dim: int) -> None:
    """Raises unless dim is 2, since the format `kind` holds only bits."""
    if dim != 2:
        raise ValueError(
            f"{name} is in the format {kind}, which holds bits, but dim is {dim}. Use .npy or CSV."
        )


def hdf5_start(head: bytes) -> int | None:
    """Returns where HDF5 data begin. A user block, as in MATLAB's files, may come before them."""
    starts = (0, *(512 << i for i in range(12)))
    return next((start for start in starts if head.startswith(_HDF5_MAGIC, start)), None)
