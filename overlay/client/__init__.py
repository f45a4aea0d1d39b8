"""Using the overlay from outside: writing to a key's replicas and asking them.

`asking` finds a replica that answers, `reading` reads one node's whole copy, and `writing` adds up
the replies to a write. `retries` decides whether to try again, and `witness` asks one node about
others. `formats` knows which release each node runs, and `format1` asks one of the first release.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from overlay import limits
from overlay.client import reading
from overlay.client.asking import Asker
from overlay.client.formats import Formats
from overlay.client.retries import Retries
from overlay.client.writing import Tally, may_have_stored, unconfirmed
from overlay.errors import Restarted, TrustmeshError, Unavailable
from overlay.formats import fresh_to_wire
from overlay.network import Contact, Network
from overlay.records import RECORD_ID_BYTES, Record, record_id
from overlay.roster import ROSTER_KEY
from overlay.routing.route_cache import PATIENCE_SECONDS, RouteCache
from overlay.runtime import Background, Runtime, Timing, now
from overlay.supersession import Lineage
from overlay.tokens import OwnWrites, Token
from overlay.transport import Transport
from overlay.transport.hedging import ANSWER_SECONDS, Hedger, Replies

_ATTEMPTS = 5
_LAST_ID = b"\xff" * RECORD_ID_BYTES
"""A read from here returns no record."""


class OverlayClient:
    """Writes records to a key's replicas and puts requests to them.

    With a folder for `hints`, a later process finds the same routes sooner.
    """

    def __init__(
        self,
        transport: Transport,
        seeds: Sequence[str],
        timing: Timing | None = None,
        runtime: Runtime | None = None,
        hints: Path | None = None,
    ):
        self._timing = timing or Timing()
        self.hedger = Hedger(transport, self._timing)
        self.routes = RouteCache(self.hedger, seeds, self._timing, hints)
        # Under a node's limit, with room for the calls that a hedge leaves running.
        self._slots = asyncio.Semaphore(limits.REQUESTS_IN_FLIGHT // 2)
        self._background = Background()
        self._formats = Formats(self.hedger, self.routes, self._background)
        self._asker = Asker(
            self.hedger,
            self.routes,
            self._formats,
            self._background,
            self._timing,
            runtime or Runtime(),
        )

    async def close(self) -> None:
        await self._background.close()
        await self.routes.close()
        await self.hedger.transport.close()

    async def network(self) -> Network:
        return await self.routes.network()

    @property
    def round_trip(self) -> float:
        """The typical round trip to a node, in seconds. It is 0 until one has been measured."""
        return self.hedger.round_trip

    def own_writes(self, key: bytes) -> OwnWrites:
        return self._asker.own_writes(key)

    async def format_of(self, key: bytes) -> int:
        """The newest format that the key's replicas, and the nodes next in line, all take."""
        return await self._formats.of_key(key)

    async def format_of_node(self, peer: Contact) -> int:
        return await self._formats.of_node(peer)

    async def unreachable(self, nodes: Sequence[Contact]) -> list[Contact]:
        """Those of these nodes that do not answer this client's ping."""
        replies = await self.hedger.hedged(
            nodes, self.hedger.ping, need=len(nodes), patience=PATIENCE_SECONDS
        )
        return replies.unreachable()

    async def put(self, record: Record, lineage: Lineage | None = None) -> int:
        """Write to every replica, and return how many have it once a majority does.

        With its `lineage`, this client's later queries are answered only from copies that have it.
        It raises `Unconfirmed` if it fails and a replica may have the record. After any other
        error, no replica has taken the record from this call.
        """
        attempts: list[Replies[Any]] = []
        try:
            async with self._slots:
                copies = await self._put(record, attempts)
        except TrustmeshError as error:
            if any(map(may_have_stored, attempts)):
                raise unconfirmed(error, attempts) from error
            raise
        if lineage:
            self._asker.note_write(record.key, lineage)
        return copies

    async def _put(self, record: Record, attempts: list[Replies[Any]]) -> int:
        key, retries = record.key, Retries(self.hedger, self._timing)
        while True:
            route = await self.routes.route(key, anew=bool(attempts))
            network = await self.network()
            replies = await self.hedger.hedged(
                route.replicas,
                lambda peer: self.hedger.call(peer, "put", record.data),
                need=min(network.majority, len(route.replicas)),
                want=len(route.replicas),
                linger=0.9,
                patience=PATIENCE_SECONDS,
            )
            attempts.append(replies)
            tally = Tally.of(replies, route, network)
            if replies.failures or not tally.agreed:
                self.routes.suspect(key, route)
            if len(replies.answers) >= tally.needed:
                while (left := tally.lease_end - now()) > 0:
                    await asyncio.sleep(left + 0.001)
                return len(replies.answers)
            # The first admissions are what lets a closed network's nodes find each other.
            changing = not tally.agreed or key == ROSTER_KEY
            if not await retries.are_worthwhile(replies, route, changing):
                raise Unavailable(
                    f"no quorum: the write needs {tally.needed} replicas and reached "
                    f"{len(replies.answers)} "
                    f"({replies.causes() or 'the network has no more nodes in reach'})"
                    + retries.advice
                )

    async def ask(self, key: bytes, op: str, *args: object) -> tuple[Contact, Any]:
        """The answer of the first of a key's replicas to give one, and who that was."""
        async with self._slots:
            return await self._asker.ask(key, op, args)

    async def query(
        self, key: bytes, op: str, *args: object, after: Sequence[Token] = ()
    ) -> tuple[Contact, Any]:
        """The same, from a copy that holds this client's writes and those that `after` names.

        A replica that is degraded or still filling is used only if no other answers. So is one of
        the first release beside newer ones.
        """
        async with self._slots:
            peer, _, result = await self._asker.query(key, op, args, after)
        return peer, result

    async def ask_node(self, peer: Contact, op: str, *args: object) -> Any:
        async with self._slots:
            return await self.hedger.ask(peer, op, *args, patience=1, timeout=ANSWER_SECONDS)

    async def read(self, key: bytes, after: Sequence[Token] = ()) -> tuple[list[bytes], bool]:
        """A whole shard, fresh, and whether that is in doubt.

        The records are not yet verified, and some may be superseded.
        """
        records, degraded = dict[bytes, bytes](), False
        async for page in self.scan(key, after):
            if page.starts_over:
                records.clear()
            records.update((record_id(data), data) for data in page.records)
            degraded = page.degraded
        return list(records.values()), degraded

    async def scan(
        self, key: bytes, after: Sequence[Token] = ()
    ) -> AsyncGenerator[reading.Page, None]:
        """The same, a page at a time. If a replica fails halfway, the pages start over.

        Within one attempt, only a tombstone or a stream's record can come twice.
        """
        for attempt in count(1):
            peer, began, first, degraded = await self._first_page(key, b"", after)
            yield reading.Page(first, degraded, starts_over=True)
            try:
                if first:
                    async for page, _ in self.read_from(peer, key, False, record_id(first[-1])):
                        yield reading.Page(page, degraded, starts_over=False)
                    await self._require_no_loss(peer, key, after, began)
                return
            except Unavailable:
                if attempt == _ATTEMPTS:
                    raise

    async def superseding(self, key: bytes) -> AsyncIterator[list[bytes]]:
        """A shard's tombstones and stream records, fresh and not yet verified."""
        peer, *_ = await self._first_page(key, _LAST_ID, ())
        async for page, _ in self.read_from(peer, key, False, _LAST_ID):
            yield page

    def read_from(
        self, peer: Contact, key: bytes, fresh: bool, after: bytes = b""
    ) -> AsyncIterator[tuple[list[bytes], bool]]:
        """One node's copy of a shard in batches, and whether each is in doubt.

        It starts `after` this id. A record may come twice.
        """
        return reading.CopyReader(partial(self.ask_node, peer), peer, key).pages(fresh, after)

    async def _first_page(
        self, key: bytes, start: bytes, after: Sequence[Token]
    ) -> tuple[Contact, object, list[bytes], bool]:
        """The replica that answered, its incarnation, a page, and whether that is in doubt."""
        async with self._slots:
            request = key, start, fresh_to_wire(True)
            peer, began, reply = await self._asker.query(key, "read", request, after)
        page, degraded = reading.page_from_wire(reply, start)
        if self._formats.is_earlier_release(peer) and await self._formats.newer_replicas(key, peer):
            degraded = True
        return peer, began, page, degraded

    async def _require_no_loss(
        self, peer: Contact, key: bytes, after: Sequence[Token], incarnation: object
    ) -> None:
        """A restart, a hand-over or damage between two pages would leave a gap in a read."""
        async with self._slots:
            if await self._asker.incarnation_of(peer, key, after) != incarnation:
                raise Restarted(f"{peer.address} restarted or lost records while it was being read")
