"""Where the user's key and peers come from, and how files of settings are read."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from platformdirs import user_data_path

from overlay.errors import BadInput
from overlay.identity import Identity


def home() -> Path:
    """The folder of the user's key and of the local cluster."""
    chosen = os.environ.get("TRUSTMESH_HOME")
    return Path(chosen).expanduser().absolute() if chosen else user_data_path("trustmesh")


def own_identity() -> Identity:
    return Identity.open(home() / "identity.key")


def peers_from_environment() -> list[str]:
    return [
        peer.strip() for peer in os.environ.get("TRUSTMESH_PEERS", "").split(",") if peer.strip()
    ]


def read_bytes(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise BadInput(f"cannot read {file}: {error.strerror}") from None


def read_text(file: Path) -> str:
    """As editors save it: UTF-8, with or without a byte-order mark, or UTF-16 with one."""
    data = read_bytes(file)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise BadInput(
            f"{file} is not UTF-8 text (at byte {error.start}); save it as UTF-8"
        ) from None


def read_toml(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(file).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{file} is not valid TOML: {error}") from None
