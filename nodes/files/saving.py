"""Putting an export on disk. An earlier file stays whole until the new one is."""

import secrets
from contextlib import suppress
from pathlib import Path

from overlay.errors import BadInput, Unavailable


def require_text_name(path: Path) -> None:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".gz"):
        raise BadInput(f"export writes plain text, which {path.name} would misname; use .csv")


def save_text(path: Path, text: str) -> None:
    # Without the mark, Excel reads UTF-8 as the local code page.
    data = text.encode("ascii" if text.isascii() else "utf-8-sig")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise Unavailable(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
