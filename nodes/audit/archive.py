"""The file that holds signed records, written and read a line at a time.

An archive is JSON Lines in sections. Each is a header that names the format, the network and a
community and counts the records, then each record in base64. A closed network's roster is a
section whose community is null. Every header but the last says `more`, so a cut-off file shows.
A section's version is the first format that can read it. Version 1 has only one section.
A header says `incomplete` if the replica that gave the section may have lacked records.
"""

import base64
import gzip
import io
import json
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from nodes.audit.spool import temporary_space
from nodes.files.source import ARCHIVE_FORMAT, is_archive, unpacked
from overlay import limits, wire
from overlay.errors import BadInput, Refused
from overlay.formats import FORMAT
from overlay.network import Network

ALL_COMMUNITIES = "(all)"
"""In a result, stands for the community where there are several."""
FIRST_VERSION = 1
_GZIP = b"\x1f\x8b"
_LONGEST_LINE = 2 * limits.RECORD_BYTES
_MAGIC_BYTES = 16
"""Enough to tell a file's packing and its encoding."""


@dataclass(frozen=True)
class Header:
    version: int
    network: str
    community: str | None
    records: int
    more: bool = False
    incomplete: bool = False


def write_section(out: TextIO, header: Header, records: Iterable[bytes]) -> None:
    fields = {name: value for name, value in vars(header).items() if value is not False}
    out.write(json.dumps({"format": ARCHIVE_FORMAT, **fields}) + "\n")
    out.writelines(f'"{base64.b64encode(data).decode()}"\n' for data in records)


class Archive:
    """An open file, gzipped or not, that can be read through more than once."""

    def __init__(self, path: Path, network: Network) -> None:
        self.path, self._network = path, network
        self._line = 0
        with ExitStack() as files:
            try:
                self._text = self._as_text(files, files.enter_context(path.open("rb")))
            except (OSError, EOFError, zlib.error) as error:
                raise self._unreadable(error) from None
            self._files = files.pop_all()

    def close(self) -> None:
        self._files.close()

    def damaged(self, cause: object) -> BadInput:
        return BadInput(f"{self.path} is cut off or damaged: {cause}")

    def damaged_line(self, cause: object) -> BadInput:
        """The error for the record that was read last."""
        return self.damaged(f"line {self._line}: {cause}")

    def sections(self) -> Iterator[tuple[Header, Iterator[bytes]]]:
        """Each header, checked, and its records, which are not. Read those before the next."""
        lines = self._lines()
        for number in count():
            header = self._header(next(lines, ""), is_first=number == 0)
            records = self._records(header, lines)
            yield header, records
            for _ in records:
                pass
            if not header.more:
                return

    def _as_text(self, files: ExitStack, file: BinaryIO) -> TextIO:
        if not file.seekable():
            with temporary_space():
                pipe, file = file, files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(pipe, file)
        file.seek(0)
        if file.read(len(_GZIP)) == _GZIP:
            file.seek(0)
            file = cast("BinaryIO", gzip.GzipFile(fileobj=file))
        file.seek(0)
        start = file.read(_MAGIC_BYTES)
        file.seek(0)
        try:
            unpacked(start)
        except BadInput as error:
            raise BadInput(f"{self.path}: {error}") from None
        # Bytes that are not text are replaced, so that the error can name the line that has them.
        return io.TextIOWrapper(file, json.detect_encoding(start), "replace")

    def _unreadable(self, error: Exception) -> BadInput:
        if isinstance(error, OSError) and error.strerror:
            return BadInput(f"cannot read {self.path}: {error.strerror}")
        return BadInput(f"{self.path}: the gzip data is damaged or cut short: {error}")

    def _lines(self) -> Iterator[str]:
        try:
            self._text.seek(0)
            self._line = 0
            while line := self._text.readline(_LONGEST_LINE):
                self._line += 1
                if line.strip():
                    yield line
        except (OSError, EOFError, zlib.error) as error:
            raise self._unreadable(error) from None
        except UnicodeError:
            raise self.damaged("it is not text") from None

    def _records(self, header: Header, lines: Iterator[str]) -> Iterator[bytes]:
        found = 0
        while found < header.records and (line := next(lines, None)):
            found += 1
            if found < header.records and not line.endswith("\n") and len(line) < _LONGEST_LINE:
                break  # The file ends in the middle of this record.
            try:
                data = base64.b64decode(line.strip().strip('"'), validate=True)
            except ValueError:
                raise self.damaged_line("it is not a whole record") from None
            yield data
        found += 0 if header.more else sum(1 for _ in lines)
        if found != header.records:
            raise self.damaged(f"it should hold {header.records} records but has {found}")

    def _header(self, line: str, is_first: bool) -> Header:
        header, path = _parsed(line), self.path
        if header is None and (not is_first or is_archive(line)):
            raise self.damaged(f"{'its' if is_first else 'a later'} header cannot be read")
        if header is None:
            raise BadInput(
                f"{path} was not written by `export --signed`; other files go to `import`"
            )
        if header.version not in range(FIRST_VERSION, FORMAT + 1):
            raise BadInput(
                f"{path} has format version {header.version}; this trustmesh reads up to {FORMAT}"
            )
        if header.network != str(self._network):
            raise Refused(
                f"{path} holds records signed for network {header.network}, not {self._network}"
            )
        return header


def _parsed(line: str) -> Header | None:
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        fields = json.loads(line)
        if fields["format"] == ARCHIVE_FORMAT and isinstance(fields["community"], str | None):
            records = wire.whole(fields["records"], "the count")
            flags = bool(fields.get("more")), bool(fields.get("incomplete"))
            return Header(
                fields["version"], fields["network"], fields["community"], records, *flags
            )
    return None
