"""A file's bytes, unpacked, and the time at which it was written."""

import gzip
import io
import os
import stat
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from nodes.files.notes import Notes
from overlay import limits
from overlay.errors import BadInput, OverLimit

ARCHIVE_FORMAT = "trustmesh-records"

_GZIP = b"\x1f\x8b"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    b"\xfd7zXZ\0": "packed with xz; unpack it first",
    b"BZh91AY": "packed with bzip2; unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    b"%PDF-": "a PDF document; save the table as xlsx or CSV",
}


@dataclass(frozen=True)
class Source:
    data: bytes
    modified: float | None
    """Unix seconds. A pipe has none."""


def load(path: str | Path, notes: Notes) -> Source:
    try:
        if path == "-":
            source = _read(sys.stdin.buffer)
        else:
            with Path(path).open("rb") as stream:
                source = _read(stream)
    except OSError as error:
        raise BadInput(f"it cannot be read: {error.strerror or error}") from None
    if source.data.startswith(_GZIP):
        notes.found("compression", "gzip")
    return Source(unpacked(source.data), source.modified)


def unpacked(data: bytes) -> bytes:
    """Without any gzip around it. Other packings are refused by name."""
    if data.startswith(_GZIP):
        data = _gunzip(data)
    for magic, kind in _UNREADABLE.items():
        if data.startswith(magic):
            raise BadInput(f"it is {kind}")
    return data


def is_archive(text: str) -> bool:
    """Whether it begins as a signed export does, whatever has become of the rest."""
    return text[:1000].lstrip().startswith(f'{{"format": "{ARCHIVE_FORMAT}"')


def check_size(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise OverLimit(
            f"it holds more than the limit of {limits.FILE_BYTES >> 20} MiB, unpacked; split it"
        )


def _read(stream: BinaryIO) -> Source:
    data = stream.read(limits.FILE_BYTES + 1)
    check_size(len(data))
    try:
        status = os.fstat(stream.fileno())
    except io.UnsupportedOperation:
        return Source(data, None)
    return Source(data, status.st_mtime if stat.S_ISREG(status.st_mode) else None)


def _gunzip(packed: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInput(f"the gzip data is damaged or cut short: {error}") from None
    check_size(len(data))
    return data
