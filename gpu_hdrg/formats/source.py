"""Opens an input, be it a file or a pipe, compressed or not."""

import bz2
import io
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

from xopen import xopen

from gpu_hdrg.formats.files import Inputs, PathLike, readable
from gpu_hdrg.formats.kinds import HEAD_BYTES, HITS, TEXT, UNMARKED_FORMATS, format_of, is_raw_bytes
from gpu_hdrg.text import rejoined

_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_DAMAGE = (OSError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Source:
    """An open input, whose format is known."""

    name: str  # for errors
    format: str
    head: bytes  # its first bytes, unpacked
    stream: IO[bytes]  # at its start. Unless it is text or hits, it can seek.
    path: str  # a file with the stream's bytes, unless it is text or hits
    member: str | None  # the array that the user chose
    inputs: Inputs

    def blaming(self) -> AbstractContextManager[None]:
        """Returns a context that reports damaged data under this source's name.

        Without it, another source that was opened later would be named instead.
        """
        return _blaming(self.name)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"{name} is truncated or damaged ({error}). Save it again.") from error


@contextmanager
def open_source(
    given: PathLike,
    inputs: Inputs,
    member: str | None = None,
    stated: str | None = None,
    if_raw: str | None = None,
) -> Iterator[Source]:
    """Opens an input, unpacks it if need be, and yields it with its format.

    `-` is standard input, and `FILE:NAME` or `member` chooses an array. Stim's b8, ptb64, r8 and
    hits are known only from the name, or from being `stated`. `if_raw` is the format to assume for
    bytes that are in no other.
    """
    file, member = _file_and_member(os.fspath(given), member)
    name = "standard input" if file == "-" else file
    if file == "-" and sys.stdin.isatty():
        raise ValueError("standard input is a terminal. Pipe the data in, or give a file.")
    with ExitStack() as stack:
        stream: IO[bytes] = sys.stdin.buffer if file == "-" else stack.enter_context(readable(file))
        with suppress(io.UnsupportedOperation):
            inputs.add(stream.fileno())
        on_disk = file != "-" and stream.seekable()
        stream = stream if on_disk else inputs.through(stream)
        with _blaming(name):
            unmarked, unpacked = _unmarked_format(file, stated), None
            # Raw bytes can begin like a compressed file, so there only the name can tell.
            if unmarked is None or file.lower().endswith(_PACKED_SUFFIXES):
                packed = rejoined(b"", stream)  # which has no name, so xopen goes by the content
                unpacked = stack.enter_context(xopen(packed, "rb", threads=0))
                on_disk = on_disk and unpacked is packed
                if on_disk:
                    stream.seek(0)
                else:
                    stream = rejoined(b"", unpacked)
            head = stream.read(HEAD_BYTES)
            if on_disk:
                stream.seek(0)
            else:
                stream = rejoined(head, stream)
            kind = unmarked or format_of(head)
            if unmarked is None and if_raw in UNMARKED_FORMATS and is_raw_bytes(head):
                kind = str(if_raw)
            path = os.path.expanduser(file)
            if kind not in (TEXT, HITS) and not on_disk:
                copy = stack.enter_context(tempfile.NamedTemporaryFile())
                shutil.copyfileobj(stream, copy)
                copy.seek(0)
                stream, path = copy.file, copy.name
            if member is not None and kind in (TEXT, "npy", *UNMARKED_FORMATS):
                raise ValueError(f"{name} holds one array, with no name. Leave out {member!r}.")
            yield Source(name, kind, head, stream, path, member, inputs)
            _check_unpacked_whole(unpacked, name)


def _check_unpacked_whole(unpacked: Any, name: str) -> None:
    """Raises if an xz or bzip2 file was not unpacked to its end.

    Python's readers silently stop at a later part that they cannot read.
    """
    if isinstance(unpacked, lzma.LZMAFile | bz2.BZ2File):
        reader = unpacked._buffer.raw  # type: ignore[union-attr]  # noqa: SLF001
        if reader._eof and not reader._decompressor.eof:  # noqa: SLF001
            raise ValueError(
                f"{name} has a part that is damaged or padded, after one that is whole. Unpack it "
                "with xz or bzip2, and give what comes out."
            )


def _unmarked_format(file: str, stated: str | None) -> str | None:
    """Returns the format that the user states or the name gives, if no content could show it."""
    stem, suffix = os.path.splitext(file.lower())
    if suffix in _PACKED_SUFFIXES:
        suffix = os.path.splitext(stem)[1]
    kind = stated or suffix.lstrip(".")
    return kind if kind in UNMARKED_FORMATS else None


def _file_and_member(text: str, member: str | None) -> tuple[str, str | None]:
    """Splits `FILE:NAME` into the file and the array's name.

    A colon can be part of either, so the longest name of an existing file wins.
    """
    for end in (len(text), *(i for i in reversed(range(len(text))) if text[i] == ":")):
        file, chosen = text[:end], text[end + 1 :] or None
        if file == "-" or os.path.exists(os.path.expanduser(file)):
            if None not in (member, chosen):
                raise ValueError(f"{text} chooses an array already. Leave out dataset {member}.")
            return file, chosen or member
    return text, member


def choose_array(source: Source, names: list[str], usual: str) -> str:
    """Returns the name of the array to read: the user's choice, or the only one, or `usual`."""
    wanted = source.member.lstrip("/") if source.member else names[0] if len(names) == 1 else usual
    if wanted not in names:
        file = "-" if source.name == "standard input" else source.name
        remedy = f"Choose one, as in {file}:{names[0]}" if names else "Save the array again"
        raise ValueError(
            f"{source.name} has no array {wanted!r}. It holds: {', '.join(names[:20]) or 'none'}. "
            f"{remedy}."
        )
    return wanted
