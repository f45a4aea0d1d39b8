"""Where the user's key and peers come from, and how files of settings are read."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from platformdirs import user_data_path

from overlay import limits, platform
from overlay.errors import BadInput, OverLimit, Unavailable
from overlay.identity import Identity

_JOINED_FILE = "peers.toml"
_LONG_DOTTED_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.TOML_DEPTH}}}"""
)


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


def saved_peers() -> list[str]:
    """Those of the network that the user has joined, if any."""
    path = home() / _JOINED_FILE
    if not path.exists():
        return []
    peers = read_toml(path).get("peers")
    if type(peers) is not list or not all(type(peer) is str for peer in peers):
        raise BadInput(f'{path} must have a line such as peers = ["a.example.org:7400"]')
    return peers


def save_peers(peers: Sequence[str]) -> Path:
    """Make these the peers of later commands, and return the file that holds them."""
    path = home() / _JOINED_FILE
    text = f"peers = {json.dumps(list(peers), ensure_ascii=False)}\n"
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with platform.draft_beside(path) as draft:
            draft.write_text(text, encoding="utf-8")
            platform.replace(draft, path)
    except OSError as error:
        raise Unavailable(f"cannot save the peers in {path}: {error.strerror}") from None
    return path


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
    text = read_text(file).replace("\r\n", "\n").replace("\r", "\n")
    try:
        if not _LONG_DOTTED_KEY.search(text) and _is_shallow(settings := tomllib.loads(text)):
            return settings
    except ValueError as error:  # Python also refuses a number of thousands of digits.
        raise BadInput(f"{file} is not valid TOML: {error}") from None
    except RecursionError:
        pass
    raise OverLimit(f"{file} is nested more deeply than the limit of {limits.TOML_DEPTH} levels")


def _is_shallow(value: object, levels: int = limits.TOML_DEPTH) -> bool:
    if not isinstance(value, dict | list):
        return True
    members = value.values() if isinstance(value, dict) else value
    return levels > 0 and all(_is_shallow(member, levels - 1) for member in members)
