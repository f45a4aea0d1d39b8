"""A file's bytes: reading them, unpacking them, and decoding them to text."""

import codecs
import gzip
import io
import os
import re
import stat
import sys
import zlib
from contextlib import nullcontext, suppress
from pathlib import Path

from nodes.files.sheet import Notes, quoted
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
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_OTHER_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp850", "mac-roman", "cp932", "gbk", "cp949")
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")
# Western words hold an accent or two. Other code pages, read as Western, give runs of accents, or
# symbols and capitals in the middle of words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\0-\x7f]{5}|[a-z][À-ÞŠŽŸŒ]|[‚ƒ„†‡ˆ‰‹˜›¡-¬¯±-³¶¸¹¼-¿][a-z]")


def load(path: str | Path, notes: Notes) -> tuple[bytes, float | None]:
    """A file's bytes, unpacked, and when it was saved, in Unix seconds. A pipe has no such time."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as stream:
            data, modified = stream.read(limits.FILE_BYTES + 1), None
            with suppress(io.UnsupportedOperation):
                status = os.fstat(stream.fileno())
                modified = status.st_mtime if stat.S_ISREG(status.st_mode) else None
    except OSError as error:
        raise BadInput(f"it cannot be read: {error.strerror or error}") from None
    check_size(len(data))
    if data.startswith(_GZIP):
        notes.found("compression", "gzip")
    return unpacked(data), modified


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


def _gunzip(packed: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInput(f"the gzip data is damaged or cut short: {error}") from None
    check_size(len(data))
    return data


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    encoding = _marked(data) or encoding or _unmarked(data, notes)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        good = data[: getattr(error, "start", 0)].decode(encoding, "ignore")
        line = _plain_endings(good).count("\n") + 1
        raise BadInput(f"line {line} is not {encoding}; name the right --encoding") from None
    notes.found("encoding", encoding)
    # Files joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    text = _plain_endings(text).lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a\0")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise BadInput(f"line {line} has a zero byte: this is not text, or it needs --encoding")
    if text.count("\n") > limits.FILE_LINES:
        raise OverLimit(f"it has more than the limit of {limits.FILE_LINES:,} lines; split it")
    return text


def _plain_endings(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked(data: bytes, notes: Notes) -> str:
    # Delimiters and digits are ASCII, so UTF-16 has many zero bytes, nearly all on one side.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > len(data[:4096]) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise BadInput("it has zero bytes: this is not text, or it needs --encoding") from None
        return _code_page(data, error.start, notes)
    return "utf-8"


def _code_page(data: bytes, first_bad: int, notes: Notes) -> str:
    """No byte says which code page it is in. Take the commonest if it reads well, else ask."""
    line = len(data[: first_bad + 1].splitlines())
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data, max(first_bad - 20, 0))))
    sample = b" ".join(words[:3])
    if any(_is_utf8(word) for word in words) or _UTF8_CHARACTER.search(data, 0, first_bad):
        raise BadInput(
            f"line {line} is not UTF-8, though other parts are: {quoted(_shown(sample, 'utf-8'))}. "
            "Mend it, or name the --encoding"
        )
    western = _shown(b" ".join(words), _WESTERN)
    if "\ufffd" in western or _NOT_WESTERN.search(western):
        readings = ", ".join(
            f"{name} gives {quoted(shown)}"
            for name in (_WESTERN, *_OTHER_CODE_PAGES)
            if "\ufffd" not in (shown := _shown(sample, name))
        )
        raise BadInput(f"line {line} is not UTF-8; name its code page with --encoding: {readings}")
    notes.warn(
        f"line {line} is not UTF-8, so the file was read as {_WESTERN} (Western European), "
        f"giving {quoted(_shown(sample, _WESTERN))}; if that is wrong, name the --encoding"
    )
    return _WESTERN


def _shown(data: bytes, encoding: str) -> str:
    return data.decode(encoding, "replace")


def _is_utf8(word: bytes) -> bool:
    """Short runs of another alphabet pass for UTF-8 by chance, so only Latin words count."""
    return word[:1].isalpha() and "\ufffd" not in _shown(word, "utf-8")
