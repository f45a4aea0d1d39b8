"""Using the overlay from outside: writing to a key's replicas and asking them."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from overlay import limits, wire
from overlay.errors import BadInput, Busy, Moved, Refused, Unavailable, Unreachable
from overlay.network import Contact, Network
from overlay.records import Record, record_id
from overlay.replication.leases import LEASE_SECONDS
from overlay.roster import ROSTER_KEY
from overlay.routing.route_cache import PATIENCE_SECONDS, Route, RouteCache
from overlay.runtime import Timing, now
from overlay.transport import Transport
from overlay.transport.hedging import Hedger, Replies

_ANSWER_SECONDS = 600.0
"""The longest that a node which still answers pings may take over a request."""


class OverlayClient:
    """Writes records to a key's replicas and puts requests to them."""

    def __init__(self, transport: Transport, seeds: Sequence[str], timing: Timing | None = None):
        self._timing = timing or Timing()
        self.hedger = Hedger(transport, self._timing)
        self.routes = RouteCache(self.hedger, seeds, self._timing)
        # Under a node's limit, with room for the calls that a hedge leaves running.
        self._slots = asyncio.Semaphore(limits.REQUESTS_IN_FLIGHT // 2)

    async def close(self) -> None:
        await self.routes.close()
        await self.hedger.transport.close()

    async def network(self) -> Network:
        return await self.routes.network()

    async def put(self, record: Record) -> int:
        """Write to every replica, and return how many have it once a majority does."""
        key, started = record.key, now()
        async with self._slots:
            for attempt in count():
                route = await self.routes.route(key, anew=attempt > 0)
                needed = min((await self.network()).majority, len(route.replicas))
                replies = await self.hedger.hedged(
                    route.replicas,
                    lambda peer: self.hedger.call(peer, "put", record.data),
                    need=needed,
                    want=len(route.replicas),
                    linger=0.9,
                    patience=PATIENCE_SECONDS,
                )
                tally = _Tally.of(replies, route, await self.network())
                needed, agreed = tally.needed, tally.agreed
                if replies.failures or not agreed:
                    self.routes.suspect(key, route)
                if len(replies.answers) >= needed:
                    while (left := tally.lease_end - now()) > 0:
                        await asyncio.sleep(left + 0.001)
                    return len(replies.answers)
                # The first admissions are what lets a closed network's nodes find each other.
                changing = not agreed or key == ROSTER_KEY
                if not await self._worth_retrying(replies, route, attempt, started, changing):
                    break
        raise Unavailable(
            f"no quorum: the write needs {needed} replicas and reached {len(replies.answers)} "
            f"({replies.causes() or 'the network has no more nodes in reach'})"
        )

    async def ask(self, key: bytes, op: str, *args: object) -> tuple[Contact, Any]:
        """The answer of the first of a key's replicas to give one, and who that was."""
        started = now()
        async with self._slots:
            for attempt in count():
                route = await self.routes.route(key, anew=attempt > 0)
                replies = await self.hedger.hedged(
                    route.replicas,
                    lambda peer: self.hedger.call(peer, op, *args, timeout=_ANSWER_SECONDS),
                    patience=PATIENCE_SECONDS,
                    decisive=True,
                )
                if replies.failures:
                    self.routes.suspect(key, route)
                if replies.answers:
                    return replies.answers[0]
                if not await self._worth_retrying(replies, route, attempt, started):
                    break
        raise Unavailable(f"no replica could answer ({replies.causes()})")

    async def ask_node(self, peer: Contact, op: str, *args: object) -> Any:
        async with self._slots:
            return await self.hedger.ask(peer, op, *args, patience=1, timeout=_ANSWER_SECONDS)

    async def read(self, key: bytes) -> tuple[list[bytes], bool]:
        """A whole shard, fresh, and whether that is in doubt. The records are not yet verified."""
        records: list[bytes] = []
        degraded, after = False, b""
        while True:
            _, reply = await self.ask(key, "read", key, after, True)
            page, doubt = _read_page(reply, after)
            degraded |= doubt
            if not page:
                return records, degraded
            records += page
            after = record_id(page[-1])

    async def read_from(
        self, peer: Contact, key: bytes, fresh: bool
    ) -> AsyncIterator[tuple[list[bytes], bool]]:
        """One node's copy of a shard in batches, the last empty, and whether each is in doubt."""
        after, size = b"", 0
        # Pulls that share a commit can together pass their limit.
        while size <= limits.SHARD_COPY_FACTOR * limits.SHARD_BYTES + limits.WRITE_QUEUE_BYTES:
            page, doubt = _read_page(await self.ask_node(peer, "read", key, after, fresh), after)
            yield page, doubt
            if not page:
                return
            after, fresh, size = record_id(page[-1]), False, size + sum(map(len, page))
        raise Unavailable(f"{peer.address} sent more than a shard can hold")

    async def _worth_retrying(
        self,
        replies: Replies[Any],
        route: Route,
        attempt: int,
        started: float,
        changing: bool = False,
    ) -> bool:
        """Raises a refusal that will stand. Else waits a little, if the network may yet heal."""
        errors = [error for _, error in replies.failures]
        for error in errors:
            if isinstance(error, BadInput | Refused):
                raise error
        passing = changing or any(isinstance(error, Moved | Busy) for error in errors)
        replaceable = route.stand_ins and any(isinstance(error, Unreachable) for error in errors)
        healing_time = self._timing.dead_after + 3 * self._timing.heartbeat
        if attempt > 0 and not ((passing or replaceable) and now() - started < healing_time):
            return False
        await asyncio.sleep(min(0.5, 0.05 * attempt))
        return True


@dataclass(frozen=True)
class _Tally:
    """What the replicas' acknowledgements of a write add up to."""

    needed: int
    agreed: bool
    """Whether they all see the replica set as we do."""
    lease_end: float
    """Until then, a replica that lacks the record may answer queries without asking for it."""

    @classmethod
    def of(cls, replies: Replies[Any], route: Route, network: Network) -> "_Tally":
        alone, agreed, lease_end = len(route.replicas) == 1 and bool(replies.answers), True, 0.0
        stored = [peer.id for peer, _ in replies.answers]
        for (_, reply), received in zip(replies.answers, replies.times, strict=True):
            well_formed = type(reply) is list and len(reply) == 3 and type(reply[2]) is list
            needed, ids, lease_holders = reply if well_formed else (None, None, [None])
            alone &= needed == 1
            agreed &= ids == [contact.id for contact in route.replicas]
            if any(holder not in stored for holder in lease_holders):
                lease_end = max(lease_end, received + LEASE_SECONDS)
        return cls(1 if alone else network.majority, agreed, lease_end)


def _read_page(reply: object, after: bytes) -> tuple[list[bytes], bool]:
    page, degraded = wire.fields(reply, "a page", 2)
    page = [wire.blob(data, "a record") for data in wire.items(page, "a page")]
    if page and record_id(page[-1]) <= after:
        raise Unavailable("a replica sent a shard's records out of order")
    return page, bool(degraded)
