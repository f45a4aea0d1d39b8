"""A file's bytes: reading them, unpacking them, and decoding them to text."""

import codecs
import gzip
import io
import os
import re
import stat
import sys
import zlib
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

from nodes.files.remedies import Blank, FileError, Remedy
from nodes.files.sheet import SKIP_BAD_ROWS, Notes, quoted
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
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp850", "mac-roman"),
    *("cp932", "gbk", "cp949"),
)
_OTHER_ENCODING = Remedy("if it is text in another encoding", encoding=Blank("NAME"))
_LONE_SURROGATE = r"\udced[\udca0-\udcbf][\udc80-\udcbf]"
_CUT_CHARACTER = re.compile(
    rf"(?:{_LONE_SURROGATE}|[\udcc2-\udcf4][\udc80-\udcbf]{{0,2}})(?![^\W\d]|[\udc80-\udcff])"
)
"""The start of a UTF-8 character at the end of a word, as a limit on bytes leaves it."""
_CUT_EMOJI = re.compile(rf"\udcf0\udc9f|{_LONE_SURROGATE}|\udce2[\udc80\udc98-\udc9e]")
_UNDECODED = re.compile(r"[\udc80-\udcff]")
_DECODED = re.compile(r"[^\0-\x7f\udc80-\udcff]")
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")
_NOT_ASCII_WORD = re.compile(r"[A-Za-z]{0,20}[^\0-\x7f](?:[A-Za-z]|[^\0-\x7f]){0,20}")
_WORDS_SHOWN = 3
# Western words hold an accent or two. Other code pages, read as Western, give runs of accents, or
# symbols and capitals in the middle of words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\0-\x7f]{5}|[a-z][À-ÞŠŽŸŒ]|[‚ƒ„†‡ˆ‰‹˜›¡-¬¯±-³¶¸¹¼-¿][a-z]")
_ONLY_ACCENTS = re.compile(r"(?<!\S)[À-ÿ]{3}(?!\S)")
"""Few Western words are like this, but short words of other alphabets are."""


@dataclass(frozen=True)
class Content:
    """What a file holds, unpacked."""

    data: bytes
    modified: float | None
    """When it was saved, in Unix seconds. A pipe has no such time."""
    was_text: bool
    """It came from a file that was opened as text, so `data` is UTF-8 whatever the options say."""


def load(file: str | Path | IO[Any], notes: Notes) -> Content:
    """An open file is read from where it stands, and is left open. "-" is standard input."""
    try:
        with _opened(file) as stream:
            data, was_text = _read_all(stream)
            modified = _modified(stream)
    except UnicodeDecodeError as error:
        raise BadInput(
            f"it is not {error.encoding}, as which it was opened; open it with the mode 'rb'"
        ) from None
    except (OSError, EOFError, zlib.error, ValueError) as error:
        if isinstance(error, BadInput):
            raise
        raise BadInput(f"it cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(_GZIP):
        notes.found("compression", "gzip")
    return Content(unpacked(data), modified, was_text)


def _opened(file: str | Path | IO[Any]) -> AbstractContextManager[IO[Any]]:
    if file == "-":
        return nullcontext(sys.stdin.buffer)
    return Path(file).open("rb") if isinstance(file, str | Path) else nullcontext(file)


def _read_all(stream: IO[Any]) -> tuple[bytes, bool]:
    """A socket or a raw pipe may give less than was asked for, so this reads to the end."""
    chunks, size, was_text = [], 0, False
    while chunk := stream.read(limits.FILE_BYTES + 1 - size):
        was_text = isinstance(chunk, str)
        chunks.append(_encoded(chunk) if was_text else chunk)
        size += len(chunks[-1])
        check_size(size)
    return b"".join(chunks), was_text


def _encoded(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")


def _modified(stream: IO[Any]) -> float | None:
    with suppress(OSError, AttributeError):
        status = os.fstat(stream.fileno())
        return status.st_mtime if stat.S_ISREG(status.st_mode) else None
    return None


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


def decode(data: bytes, encoding: str | None, skip_bad_rows: bool, notes: Notes) -> str:
    encoding = _marked(data) or encoding or _unmarked(data, notes)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        good = data[: getattr(error, "start", 0)].decode(encoding, "ignore")
        line = _plain_endings(good).count("\n") + 1
        text = _despite_faults(data, encoding, line, skip_bad_rows, notes)
    notes.found("encoding", encoding)
    # Files joined end to end keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    text = _plain_endings(text).lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a\0")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise FileError(f"line {line} has a zero byte, so it is not text", _OTHER_ENCODING)
    if text.count("\n") > limits.FILE_LINES:
        raise OverLimit(f"it has more than the limit of {limits.FILE_LINES:,} lines; split it")
    return text


def _despite_faults(
    data: bytes, encoding: str, line: int, skip_bad_rows: bool, notes: Notes
) -> str:
    """The text, with a surrogate for each byte that is no character.

    Comments drop those, and a name or a score that has one is a bad row.
    """
    name = codecs.lookup(encoding).name
    if name.startswith("utf-16"):
        with suppress(UnicodeError):
            text = data.decode(encoding, "surrogatepass")
            notes.warn(f"line {line} has half of a character, which was left out")
            return text
    if not name.startswith("utf-8"):
        raise FileError(f"line {line} is not {encoding}", *_readings(data) or [_OTHER_ENCODING])
    text = data.decode(encoding, "surrogateescape")
    if _has_only_cut_characters(text):
        notes.warn(f"line {line} has a character that was cut short, which was left out")
    elif skip_bad_rows:
        notes.warn(f"line {line} has bytes that are not UTF-8, which were left out")
    elif _DECODED.search(text.lstrip("\ufeff")):
        cause = f"line {line} is not UTF-8, though other parts are; mend it"
        raise FileError(cause, SKIP_BAD_ROWS, *([] if _marked(data) else _readings(data)))
    else:
        remedies = [SKIP_BAD_ROWS] if _marked(data) else _readings(data)
        raise FileError(f"line {line} is not UTF-8", *remedies)
    return text


def _has_only_cut_characters(text: str) -> bool:
    """Whether text that was read as UTF-8 shows that it is, and has no other fault."""
    shows_utf8 = _DECODED.search(text) or _CUT_EMOJI.search(text)
    return bool(shows_utf8) and not _UNDECODED.search(_CUT_CHARACTER.sub("", text))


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
            raise FileError("it has zero bytes, so it is not text", _OTHER_ENCODING) from None
        return _code_page(data, error.start, notes)
    return "utf-8"


def _code_page(data: bytes, first_bad: int, notes: Notes) -> str:
    """No byte says which code page it is in. Take the commonest if it reads well, else ask."""
    line = len(data[: first_bad + 1].splitlines())
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data, max(first_bad - 20, 0))))
    if any(_is_utf8(word) for word in words) or _UTF8_CHARACTER.search(data, 0, first_bad):
        return "utf-8"
    western = _shown(b" ".join(words), _WESTERN)
    reads_well = "\ufffd" not in western and not _NOT_WESTERN.search(western)
    text = data.decode(errors="surrogateescape")
    if (_CUT_EMOJI.search(text) or not reads_well) and _has_only_cut_characters(text):
        return "utf-8"
    if not reads_well:
        raise FileError(f"line {line} is not UTF-8", *_readings(data) or [_OTHER_ENCODING])
    likely = _readings(data) if _ONLY_ACCENTS.search(western) else []
    notes.warn(
        f"line {line} is not UTF-8, so the file was read as {_WESTERN} (Western European), "
        f"giving {quoted(_shown(b' '.join(words[:3]), _WESTERN))}",
        *[each for each in likely if each.options["encoding"] != _WESTERN]
        or [Remedy("if that is wrong", encoding=Blank("NAME"))],
    )
    return _WESTERN


def _readings(data: bytes) -> list[Remedy]:
    """Each code page in which the whole file can be read, with some words as it gives them."""
    remedies = []
    for name in _CODE_PAGES:
        with suppress(UnicodeError):
            words = islice(_NOT_ASCII_WORD.finditer(data.decode(name)), _WORDS_SHOWN)
            sample = " ".join(dict.fromkeys(word[0] for word in words))
            remedies.append(Remedy(f"if it says {quoted(sample)}", encoding=name))
    return remedies


def _shown(data: bytes, encoding: str) -> str:
    return data.decode(encoding, "replace")


def _is_utf8(word: bytes) -> bool:
    """Short runs of another alphabet pass for UTF-8 by chance, so only Latin words count."""
    return word[:1].isalpha() and "\ufffd" not in _shown(word, "utf-8")
