"""The base of every call of the client: signing as one key, and writing to a community."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any

from nodes.community import kinds
from overlay import limits, wire
from overlay.client import OverlayClient
from overlay.errors import BadInput, Refused, TrustmeshError, Unavailable
from overlay.identity import Identity
from overlay.network import Contact
from overlay.records import Record
from overlay.roster import ROSTER_KEY, Roster
from overlay.runtime import Background, remember


class Session:
    """One key's connection to a network: it signs records, writes them and asks."""

    def __init__(self, overlay: OverlayClient, identity: Identity) -> None:
        self.overlay, self.identity = overlay, identity
        self.background = Background()
        self._listed: dict[str, asyncio.Task[None]] = {}
        self._last_ms = 0

    async def close(self) -> None:
        await self.background.close()
        await self.overlay.close()

    def next_time_ms(self) -> int:
        """Now, and later than the last, for records of which the latest wins."""
        self._last_ms = max(self._last_ms + 1, time.time_ns() // 1_000_000)
        return self._last_ms

    async def sign(self, community: str, body: kinds.Body, time_ms: int) -> Record:
        key, fields = kinds.key_of(community, body), kinds.to_wire(community, body)
        network = await self.overlay.network()
        return Record.sign(self.identity, network, key, body.KIND, time_ms, fields)

    async def write(self, community: str, record: Record) -> int:
        """How many copies were made."""
        listing = self._listed.get(community)
        if listing is None or (listing.done() and listing.exception()):
            listing = self.background.start(self._list_community(community))
            remember(self._listed, community, listing, limits.TRACKED_KEYS)
        if not listing.done():
            await asyncio.shield(listing)
        return await self.overlay.put(record)

    async def ask(self, community: str, op: str, *args: object) -> object:
        _, reply = await self.overlay.ask(kinds.community_key(community), op, community, *args)
        return reply

    async def tag_status(self, community: str, tag: bytes) -> tuple[bool, bool, int]:
        """Of our entry or import: whether it is there, is retracted, and how many it adds."""
        found, retracted, adds = wire.fields(await self.ask(community, "tag", tag), "a status", 3)
        return bool(found), bool(retracted), wire.whole(adds, "a count")

    async def roster(self) -> Roster:
        """All that the roster's replicas hold, but for copies that the founders did not sign."""
        roster = Roster(await self.overlay.network())
        if not roster.network.founders:
            return roster
        found: dict[bytes, Record] = {}
        errors: list[TrustmeshError] = []
        replicas = (await self.overlay.routes.route(ROSTER_KEY)).replicas
        for replica in replicas:
            try:
                found |= await self._roster_copy(replica, roster, found)
            except TrustmeshError as error:
                errors.append(error)
        if len(errors) == len(replicas):
            raise errors[0]
        return Roster(roster.network, found.values())

    async def _roster_copy(
        self, replica: Contact, roster: Roster, known: dict[bytes, Record]
    ) -> dict[bytes, Record]:
        """The records that one replica adds to those known, by their bytes."""
        new = {}
        async for page, _ in self.overlay.read_from(replica, ROSTER_KEY, fresh=False):
            try:
                for data in set(page) - known.keys():
                    new[data] = Record.verify(data, roster.network)
                    roster.check(new[data])
            except (BadInput, Refused) as error:
                raise Unavailable(f"{replica.address} sent a forged roster: {error}") from None
        return new

    async def _list_community(self, community: str) -> None:
        """The directory comes first, so that no community with records is ever missing from it."""
        # A community that has records is therefore listed, whether or not the directory is up.
        if await self.ask(community, "exists") is not True:
            await self.overlay.put(await self.sign(community, kinds.DirectoryEntry(), 0))


async def in_parallel(worker: Callable[[], Coroutine[Any, Any, None]], count: int) -> None:
    """Run several of `worker`. The first error ends the rest, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(count):
                group.create_task(worker())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
