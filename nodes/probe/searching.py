"""Looking for a text in a body as it arrives, whatever its compression and character set."""

import codecs
import re
import zlib
from contextlib import suppress

MOST_BODY_BYTES = 1 << 20
READABLE_ENCODINGS = ("", "identity", "gzip", "x-gzip", "deflate")

_ZLIB_OR_GZIP, _RAW_DEFLATE = 32 + zlib.MAX_WBITS, -zlib.MAX_WBITS
_HEAD_BYTES = 4_096
_DECLARED_CHARSET = re.compile(
    rb"""<(?:meta[^>]*?charset|\?xml[^>]*?encoding)\s*=\s*["']?([\w.:-]+)""", re.IGNORECASE
)
_READ_AS = {"iso8859-1": ["cp1252"], "utf-16": ["utf-16-le", "utf-16-be"], "gb2312": ["gbk"]}
"""Character sets that browsers read as others."""


class Search:
    """One body's search. It keeps at most `MOST_BODY_BYTES`, however well they were compressed."""

    def __init__(self, text: str, encoding: str, charset: str | None) -> None:
        self._text, self._compressed = text, encoding not in ("", "identity")
        self._forms = {text.encode()}
        self._add_form(charset or "utf-8")
        self._body, self._start, self._received = bytearray(), b"", 0
        self._inflater = zlib.decompressobj(_ZLIB_OR_GZIP)

    @property
    def is_over(self) -> bool:
        return max(len(self._body), self._received) >= MOST_BODY_BYTES

    def finds_in(self, part: bytes) -> bool:
        """Take the next part, and say whether the text has now been seen."""
        searched = len(self._body)
        self._received += len(part)
        self._body += self._inflated(part) if self._compressed else part
        if searched < _HEAD_BYTES:
            searched = 0
            if self._body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                self._add_form("utf-16")
            if declared := _DECLARED_CHARSET.search(self._body, 0, _HEAD_BYTES):
                self._add_form(declared[1].decode())
        return any(self._body.find(each, max(searched - len(each), 0)) >= 0 for each in self._forms)

    def _inflated(self, part: bytes) -> bytes:
        """Some servers send deflate without its header, which the first two bytes show."""
        if len(self._start) < 2:
            self._start = part = self._start + part
            if len(part) < 2:
                return b""
            try:
                zlib.decompressobj(_ZLIB_OR_GZIP).decompress(part[:2])
            except zlib.error:
                self._inflater = zlib.decompressobj(_RAW_DEFLATE)
        return self._inflater.decompress(part, MOST_BODY_BYTES - len(self._body))

    def _add_form(self, charset: str) -> None:
        with suppress(LookupError, ValueError):
            for name in charset, *_READ_AS.get(codecs.lookup(charset).name, ()):
                with suppress(UnicodeError):
                    self._forms.add(self._text.encode(name))
