"""Observations on their way to the overlay, where nobody waits for them.

An entry stays in the buffer until a write of it is acknowledged. It keeps its tag and its time
however often it is sent, and entries with one tag count once, so any attempt can be cut short.
"""

import asyncio
import logging
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from nodes import kinds
from nodes.client.session import Session
from overlay.errors import BadInput, TrustmeshError
from overlay.runtime import Background

log = logging.getLogger(__name__)

MOST_WAITING = 10_000
FLUSH_SECONDS = 5.0
_GATHER_SECONDS = 0.25
_RETRY_SECONDS = 2.0
_BATCH_ENTRIES = 1_000


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What has become of a client's observations."""

    sent: int
    waiting: int
    dropped: int
    """Pushed out of a full buffer by newer ones, or refused for good."""
    error: str | None
    """Why the latest attempt fell short, if it did."""


class Reporter:
    """`add` may be called from any thread. All else belongs to the client's event loop."""

    def __init__(self, session: Callable[[], Session]) -> None:
        self._session = session
        self._lock = threading.Lock()
        self._waiting: OrderedDict[bytes, tuple[str, kinds.OwnEntry]] = OrderedDict()
        self._added = self._sent = 0
        self._error: str | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._awake = self._closed = False
        self._sending = asyncio.Lock()
        self._background = Background()

    def attach(self) -> None:
        """Take the running loop as the one to send from. Until there is one, entries wait."""
        with suppress(RuntimeError):
            self._loop = self._loop or asyncio.get_running_loop()

    def add(self, community: str, entry: kinds.OwnEntry) -> None:
        self.attach()
        with self._lock:
            self._added += 1
            self._waiting[entry.tag] = community, entry
            if len(self._waiting) > MOST_WAITING:
                self._waiting.popitem(last=False)
            if self._loop and not (self._awake or self._closed):
                self._awake = True
                with suppress(RuntimeError):  # The loop has ended without closing the client.
                    self._loop.call_soon_threadsafe(self._wake)

    async def flush(self, timeout: float) -> Delivery:
        try:
            async with asyncio.timeout(timeout):
                await self._send_waiting()
        except TimeoutError:
            self._error = self._error or f"the overlay did not answer in {timeout:g} s"
        with self._lock:
            sent, waiting = self._sent, len(self._waiting)
            dropped = self._added - sent - waiting
        return Delivery(sent=sent, waiting=waiting, dropped=dropped, error=self._error)

    async def close(self) -> None:
        self._closed = True
        await self._background.close()
        if (left := await self.flush(FLUSH_SECONDS)).waiting:
            log.warning("observations left unsent: %d", left.waiting)

    def _wake(self) -> None:
        self._background.start(self._keep_sending())

    async def _keep_sending(self) -> None:
        while True:
            await asyncio.sleep(_RETRY_SECONDS if self._error else _GATHER_SECONDS)
            await self._send_waiting()
            with self._lock:
                if not self._waiting:
                    self._awake = False
                    return

    async def _send_waiting(self) -> None:
        async with self._sending:
            # By criteria as well, for a record has room for only so many.
            groups: dict[tuple[str, ...], list[kinds.OwnEntry]] = defaultdict(list)
            with self._lock:
                waiting = list(self._waiting.values())
            for community, entry in waiting:
                groups[community, *entry.steps].append(entry)
            if groups:
                errors = await asyncio.gather(*(self._send(k[0], g) for k, g in groups.items()))
                self._note(next(filter(None, errors), None))

    async def _send(self, community: str, entries: list[kinds.OwnEntry]) -> str | None:
        """What went wrong, if anything did."""
        for start in range(0, len(entries), _BATCH_ENTRIES):
            batch = entries[start : start + _BATCH_ENTRIES]
            try:
                session, time_ms = self._session(), max(entry.time_ms for entry in batch)
                record = await session.sign(community, kinds.Batch.of(batch), time_ms)
                await session.write(community, record)
            except (TrustmeshError, OSError) as error:
                if isinstance(error, BadInput):  # Kept, it would hold up all that come after it.
                    self._forget(batch)
                return str(error)
            self._forget(batch)
            self._sent += len(batch)
        return None

    def _forget(self, entries: list[kinds.OwnEntry]) -> None:
        with self._lock:
            for entry in entries:
                self._waiting.pop(entry.tag, None)

    def _note(self, error: str | None) -> None:
        """One line when trouble starts and one when it ends, however long it lasts."""
        if error and not self._error:
            log.warning("observations are not reaching the overlay: %r", error)
        elif self._error and not error:
            log.info("observations are reaching the overlay again")
        self._error = error
