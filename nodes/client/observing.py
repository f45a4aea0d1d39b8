"""Automatic feedback: turning calls to a service into ratings, and sending those in the background.

An entry stays in the buffer until a write of it is acknowledged. It keeps its tag and its time
however often it is sent, and entries with one tag count once, so any attempt can be cut short.
"""

import asyncio
import logging
import secrets
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from nodes.client.session import Session
from nodes.community import kinds
from nodes.community.values import entry_steps, normal_name, number_in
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


class ObservationSender:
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


SUCCESS, LATENCY = "success", "latency"
SLOW_SECONDS = 1.0
SHORTEST_SECONDS, LONGEST_SECONDS = 0.001, 86_400


def latency_score(seconds: float, slow: float) -> float:
    """1 at once, 0.5 at `slow`, and never level, so that the faster of two always scores more."""
    return slow / (slow + seconds)


class Observation:
    """A context manager for one call. It never waits, and lets every exception through."""

    def __init__(
        self, sender: ObservationSender, community: str, service: str, slow: float, criterion: str
    ) -> None:
        self._sender = sender
        self._community = normal_name(community, "community")
        self._service = normal_name(service, "service")
        self._slow = number_in(slow, SHORTEST_SECONDS, LONGEST_SECONDS, "slow, in seconds,")
        self._criterion = normal_name(criterion, "criterion")
        if self._criterion == LATENCY:
            raise BadInput(f"{LATENCY!r} is rated already; name another criterion for success")
        self._failed = self._discarded = False
        self.seconds = 0.0
        """How long the call took, once it has ended."""

    def fail(self) -> None:
        """Count the call as a failure though nothing was raised, as for an HTTP 500."""
        self._failed = True

    def discard(self) -> None:
        """Rate nothing, as when the fault was the caller's own."""
        self._discarded = True

    def __enter__(self) -> Self:
        self._failed = self._discarded = False
        self._started = time.perf_counter()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.seconds = time.perf_counter() - self._started
        if self._discarded:
            return
        if self._failed or isinstance(error, Exception):
            # However fast it failed, the caller never got its answer.
            self._rate(0, 0)
        elif error is None:  # Cancellation, Ctrl-C and exit say nothing about the service.
            self._rate(1, latency_score(self.seconds, self._slow))

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.__exit__(kind, error, trace)

    def _rate(self, success: float, latency: float) -> None:
        steps = entry_steps({self._criterion: success, LATENCY: latency})
        now_ms, tag = time.time_ns() // 1_000_000, secrets.token_bytes(kinds.TAG_BYTES)
        self._sender.add(self._community, kinds.OwnEntry(self._service, now_ms, steps, tag))
