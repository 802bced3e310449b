"""Tells a format by its content, so that names and pipes need no special case."""

import re

HEAD_BYTES = (1 << 20) + 8  # enough to look behind an HDF5 user block
_HDF5_MAGIC, NPY_MAGIC = b"\x89HDF\r\n\x1a\n", b"\x93NUMPY"
TEXT, B8, DETS, DIGITS = "text", "b8", "dets", "01"
PTB64, R8, HITS = "ptb64", "r8", "hits"
UNMARKED_FORMATS = (B8, PTB64, R8, HITS)  # Stim's that nothing in the file tells apart
STIM_FORMATS = (DIGITS, DETS, *UNMARKED_FORMATS)
PACKED_SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}

_READ = {
    NPY_MAGIC: "npy",
    b"PK\x03\x04": "npz",
    b"\x89HDF": "hdf5",
    b"MATLAB 5.0": "matlab",
}
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bzip2", rb"\xfd7zXZ\0": "xz"}
_SAVE = "Save the array as .npy or CSV"
_UNREAD_BYTES = {
    rb"PAR1[\x00-\x1f]": ("a Parquet file", _SAVE),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _SAVE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _SAVE),
    rb"\xd0\xcf\x11\xe0": ("an Excel workbook", "Save the sheet as CSV"),
    rb"CDF[\x01\x02\x05]": ("a classic NetCDF file", _SAVE),
    rb"SQLite format 3\0": ("an SQLite database", _SAVE),
    rb"RD[XA][23]\n|X\n\0\0\0": ("an R data file", _SAVE),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", "Unpack it, or pipe it through zstdcat"),
    rb"\x04\x22\x4d\x18": ("compressed with lz4", "Unpack it, or pipe it through lz4cat"),
    rb"7z\xbc\xaf|Rar!\x1a": ("a 7z or RAR archive", "Unpack it"),
    rb"(?s:.{257})ustar[\0 ]": ("a tar archive", "Unpack it"),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a picture or a PDF", _SAVE),
}
_UNREAD_TEXT = {
    r"(?m:^[ \t]*error(\[.*\])?\([0-9.e+-]+\)(\s+[DL]\d+|\s*$))": (
        "a Stim detector error model",
        "Give it as --dem",
    ),
    r"(?m:^DIMENSION [0-9]+\s+DETECTORS)": ("an sdim detector error model", "Give it as --dem"),
    r"(?m:^[ \t]*((QUBIT_COORDS|DETECTOR|OBSERVABLE_INCLUDE|DEPOLARIZE\d|X_ERROR)\(|TICK\s*$))": (
        "a Stim circuit",
        "Give its detector error model as --dem, and its sampled detectors as --in",
    ),
    r"(?m:^shot( [DLM]\d+)*\r?\nshot\b)": ("in Stim's format dets", "Give it as --in"),
    r"\A\s*(array\(|\[\s*[\[\d-]|\{\s*\")": ("JSON, or a printed array", _SAVE),
    r"\A\s*<[?!a-zA-Z]": ("XML or HTML", _SAVE),
    r"\A(?!\ufffd\ufffd).{0,64}[\x01-\x08\x0e-\x19]": (
        "raw or packed bytes",
        "For shots in Stim's b8, r8 or ptb64, end the file's name with that format, or give it as "
        "--in-format. Or else save the array as .npy or CSV",
    ),
    r"\Aversion https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull"),
}


def format_of(head: bytes, name: str) -> str:
    """One that we read. Text is whatever has no other mark."""
    if packer := compression_of(head):
        return packer
    for magic, kind in _READ.items():
        if head.startswith(magic):
            return kind
    if hdf5_start(head) is not None:
        return "hdf5"
    for pattern, description in _UNREAD_BYTES.items():
        if re.match(pattern, head):
            raise unread(name, *description)
    return TEXT


def is_raw_bytes(head: bytes) -> bool:
    """Whether it is no table of numbers, in any encoding, and has no format's mark."""
    marked = head.startswith(tuple(_READ)) or hdf5_start(head) is not None or compression_of(head)
    like_text = re.search(rb"[0-9]|shot", head) and not re.search(rb"[\x01-\x06]", head)
    return not marked and not like_text


def check_bits(name: str, kind: str, dim: int) -> None:
    if dim != 2:
        raise ValueError(
            f"{name} is in the format {kind}, which holds bits, but dim is {dim}. Use .npy or CSV."
        )


def compression_of(head: bytes) -> str | None:
    return next((packer for mark, packer in _COMPRESSED.items() if re.match(mark, head)), None)


def hdf5_start(head: bytes) -> int | None:
    """A user block, as in MATLAB's v7.3 files, has a power of two of bytes."""
    starts = (0, *(512 << i for i in range(12)))
    return next((start for start in starts if head.startswith(_HDF5_MAGIC, start)), None)


def name_unread_text(head: bytes, name: str) -> None:
    """For text that failed to parse. Raises a better error, if it is of a known format."""
    text = head[: 1 << 16].decode("utf-8-sig", "replace")
    for pattern, description in _UNREAD_TEXT.items():
        if re.search(pattern, text):
            raise unread(name, *description) from None


def unread(name: str, what: str, remedy: str) -> ValueError:
    return ValueError(f"{name} is {what}, which gpu-hdrg does not read here. {remedy}.")
