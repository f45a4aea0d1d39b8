"""The routes that earlier processes found, kept in a folder so that a new one can dial early.

A hint only says which calls to make early. Every route is still found from a seed, and an early
reply is used only if that search would have asked the same node. So a wrong hint wastes a few
calls, and a file that is missing, damaged or cannot be written costs only time.
"""

from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from overlay import platform, wire
from overlay.errors import BadInput
from overlay.network import Contact, contacts_from_wire
from overlay.runtime import now, remember

_MOST_ROUTES = 256
_MOST_FILES = 16
"""There is one for each list of seeds."""
_MOST_BYTES = 1 << 20
_SAVE_SECONDS = 1.0
"""A change that comes sooner than this after the last is saved with the next, or on closing."""


class Hint(NamedTuple):
    """A route as it once was."""

    seed: bytes
    """The id of the seed that was met. It is reached by the seed's address, not by its own."""
    path: Sequence[Contact]
    replicas: Sequence[Contact]
    stand_ins: Sequence[Contact]


class RouteHints:
    """Hints by key, for clients that start from these seeds. Without a folder there are none."""

    def __init__(self, folder: Path | None, seeds: Sequence[str]) -> None:
        self._file = folder and folder / sha256(wire.pack(sorted(seeds))).hexdigest()[:32]
        self._hints = self._read()
        self._unsaved: dict[bytes, Hint] = {}
        self._saved_at = -inf

    def get(self, key: bytes) -> Hint | None:
        return self._hints.get(key)

    def note(self, key: bytes, hint: Hint) -> None:
        if self._file and hint != self._hints.get(key):
            remember(self._unsaved, key, hint, _MOST_ROUTES)
            if now() - self._saved_at > _SAVE_SECONDS:
                self.save()

    def save(self) -> None:
        """Add what has changed to the file, which other processes may have added to as well."""
        if not (self._file and self._unsaved):
            return
        hints = self._read()
        for key, hint in self._unsaved.items():
            remember(hints, key, hint, _MOST_ROUTES)
        self._unsaved, self._saved_at = {}, now()
        with suppress(OSError):
            _replace(self._file, wire.pack([_to_wire(*item) for item in hints.items()]))

    def _read(self) -> dict[bytes, Hint]:
        if self._file:
            with suppress(OSError, BadInput), self._file.open("rb") as file:
                rows = wire.items(wire.unpack(file.read(_MOST_BYTES)), "hints", _MOST_ROUTES)
                return dict(map(_from_wire, rows))
        return {}


def _to_wire(key: bytes, hint: Hint) -> list[Any]:
    lists = hint.path, hint.replicas, hint.stand_ins
    return [key, hint.seed, *([contact.to_wire() for contact in each] for each in lists)]


def _from_wire(row: object) -> tuple[bytes, Hint]:
    key, seed, *lists = wire.fields(row, "a hint", 5)
    return wire.blob(key, "a key"), Hint(wire.blob(seed, "an id"), *map(contacts_from_wire, lists))


def _replace(path: Path, data: bytes) -> None:
    folder = path.parent
    for each in folder.parent, folder:
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
    with platform.draft_beside(path, private=True) as draft:
        draft.write_bytes(data)
        draft.replace(path)  # Not `platform.replace`: a hint is not worth waiting for.
    for old in sorted(folder.iterdir(), key=lambda each: each.stat().st_mtime)[:-_MOST_FILES]:
        old.unlink()
