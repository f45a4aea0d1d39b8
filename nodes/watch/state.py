"""What one destination has been told about one community, and the notices that it is still owed.

A notice is saved before it is sent, and removed once it has been taken. So none is lost, and one is
sent twice only if its receiver took it and the watcher never learned of that.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from pathlib import Path

from nodes.files.writer import save_bytes
from nodes.results import typed
from nodes.watch.events import Told
from nodes.watch.notices import Notice
from overlay import platform
from overlay.errors import Unavailable

_LOCK_RETRY_SECONDS = 0.1


@dataclass(kw_only=True)
class State:
    told: dict[str, dict[str, Told]] = field(default_factory=dict)
    """By service and criterion. A notice counts as told from when it is in the outbox."""
    outbox: list[Notice] = field(default_factory=list)
    """Oldest first, which is the order in which they are sent."""


class StateFile:
    """Where a `State` is kept. Its name is a hash, so that it gives away no URL."""

    def __init__(self, folder: Path, community: str, destination_key: str) -> None:
        name = sha256(f"{destination_key} {community}".encode()).hexdigest()[:32]
        self.path = folder / f"{name}.json"

    @asynccontextmanager
    async def locked(self) -> AsyncIterator[State]:
        """Wait until no other watcher has this state, and read it."""
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = self.path.with_suffix(".lock").open("ab")
        except OSError as error:
            raise Unavailable(f"cannot write in {self.path.parent}: {error.strerror}") from None
        with lock:
            while not platform.try_lock(lock.fileno()):
                await asyncio.sleep(_LOCK_RETRY_SECONDS)
            yield self._read()

    def save(self, state: State) -> None:
        save_bytes(self.path, json.dumps(asdict(state)).encode())

    def _read(self) -> State:
        try:
            return typed(State, json.loads(self.path.read_bytes()))
        except FileNotFoundError:
            return State()
        except OSError as error:
            raise Unavailable(f"cannot read {self.path}: {error.strerror}") from None
        except (ValueError, Unavailable):
            raise Unavailable(
                f"{self.path} is damaged. Delete it to go on; the falls that are still news will "
                "then be told once more"
            ) from None
