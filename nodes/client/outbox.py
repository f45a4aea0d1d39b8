"""Ratings on their way out. Those that wait together share one signature and one commit."""

import asyncio
from collections import deque

from nodes import kinds
from nodes.client.session import Session
from overlay import limits
from overlay.errors import TrustmeshError, Unavailable

_MOST_ENTRIES = 1_000
"""Few enough that the longest names still fit in a record."""


class Outbox:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._queues: dict[str, deque[tuple[kinds.OwnEntry, asyncio.Future[int]]]] = {}

    def send(self, community: str, entry: kinds.OwnEntry) -> asyncio.Future[int]:
        """How many copies were made."""
        if community not in self._queues:
            self._queues[community] = deque()
            self._session.background.start(self._drain(community))
        done: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._queues[community].append((entry, done))
        return done

    async def _drain(self, community: str) -> None:
        """One record at a time for each community, so the busier it is, the more each carries."""
        queue = self._queues[community]
        sending: list[tuple[kinds.OwnEntry, asyncio.Future[int]]] = []
        failure: Exception = Unavailable("the client was closed")
        try:
            while queue:
                sending = [queue.popleft() for _ in range(_fitting(queue))]
                entries = [entry for entry, _ in sending]
                time_ms = max(entry.time_ms for entry in entries)
                record = await self._session.sign(community, kinds.Batch.of(entries), time_ms)
                copies = await self._session.write(community, record)
                for _, done in sending:
                    if not done.done():
                        done.set_result(copies)
        except TrustmeshError as error:
            # Those behind it would each wait as long, to learn the same.
            failure = error
        finally:
            del self._queues[community]
            for _, done in [*sending, *queue]:
                if not done.done():
                    done.set_exception(failure)


def _fitting(queue: deque[tuple[kinds.OwnEntry, asyncio.Future[int]]]) -> int:
    """How many from the front can share a record."""
    criteria: set[str] = set()
    for count, (entry, _) in enumerate(queue):
        criteria.update(entry.steps)
        if count == _MOST_ENTRIES or len(criteria) > limits.CRITERIA:
            return count
    return len(queue)
