"""The base of every call of the client: signing as one key, and writing to a community."""

import asyncio
import time
from collections.abc import Callable, Collection, Coroutine, Sequence, Set
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import Any

from nodes.community import kinds
from nodes.formats import NodeFormats, upgrade_first
from nodes.results import Receipt, typed
from overlay import limits, wire
from overlay.client import OverlayClient
from overlay.client.roster import read_roster, read_roster_on
from overlay.errors import (
    BadInput,
    NotFound,
    OverLimit,
    Refused,
    Unavailable,
    Unconfirmed,
    UnknownOperation,
)
from overlay.identity import PUBLIC_KEY_BYTES, Identity, id_of
from overlay.network import Contact, Network
from overlay.records import Record
from overlay.roster import Roster
from overlay.runtime import Background, in_thread, remember
from overlay.tokens import Token


class Session:
    """One key's connection to a network: it signs records, writes them and asks."""

    def __init__(self, overlay: OverlayClient, identity: Identity) -> None:
        self.overlay, self.identity = overlay, identity
        self.formats, self.background = NodeFormats(overlay), Background()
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
        return self.sign_for(await self.overlay.network(), community, body, time_ms)

    def sign_for(self, network: Network, community: str, body: kinds.Body, time_ms: int) -> Record:
        key, fields = kinds.key_of(community, body), kinds.to_wire(community, body)
        return Record.sign(self.identity, network, key, kinds.kind_of(body), time_ms, fields)

    async def publish(self, community: str, body: kinds.Body, time_ms: int) -> tuple[Record, int]:
        """Sign and write. Returns the record, and how many copies were made."""
        self._listing(community)  # It goes on while the nodes' formats are found out.
        record = await self.sign(community, await self.formats.supported(community, body), time_ms)
        return record, await self.write(community, record)

    async def post(self, community: str, body: kinds.Body) -> Receipt:
        """Publish a record that is dated now, or else just after the one that it must replace.

        That one may be dated ahead, if this machine's clock has been set back since.
        """
        body = await self.formats.supported(community, body)
        record = await self.sign(community, body, self.next_time_ms())
        kinds.check(record)
        replaces = not kinds.lineage(record).erases and not isinstance(body, kinds.ReplyRecord)
        if replaces and (latest := await self._latest_ms(community, record)) >= record.time_ms:
            record = await self.sign(community, body, latest + 1)
        copies = await self.write(community, record)
        return Receipt(id=record.id.hex(), copies=copies, token=token_of([record]))

    async def retract(self, community: str, tag: bytes) -> Receipt:
        """Anything but an import, whose rows other imports may borrow."""
        if receipt := await self.retract_rating(community, tag):
            return receipt
        if not any((await self.tag_status(community, tag))[:2]):
            raise NotFound(
                f"this key has no entry or import {tag.hex()} in community {community!r}; "
                "only its author can retract one. An imported row goes only with its whole "
                "import, whose id `trustmesh imports` gives"
            )
        return replace(await self.post(community, kinds.Retraction(tag)), id=tag.hex())

    async def retract_rating(self, community: str, tag: bytes) -> Receipt | None:
        """None if the nodes know of no rating in this key's own name with this tag."""
        entry, _ = await self.tag_details(community, tag)
        if entry is None:
            return None
        # Once its last entry is erased, the service can still be asked about by name. This
        # listing is dated 0, so that it replaces no other and puts nothing in a ranking.
        with suppress(OverLimit):  # A full shard has room only for the retraction.
            await self.publish(community, kinds.Listing(entry.service, "", "", False), 0)
        return replace(await self.post(community, kinds.Retraction(tag)), id=tag.hex())

    async def write(self, community: str, record: Record) -> int:
        """How many copies were made."""
        if not (listing := self._listing(community)).done():
            await asyncio.shield(listing)
        return await self.overlay.put(record, kinds.lineage(record))

    async def ask(
        self, community: str, op: str, *args: object, after: Sequence[Token] = ()
    ) -> object:
        """Of a replica that holds this session's writes, and those that `after` names."""
        key = kinds.community_key(community)
        try:
            return (await self.overlay.query(key, op, community, *args, after=after))[1]
        except UnknownOperation:
            raise upgrade_first(2) from None

    async def tag_status(self, community: str, tag: bytes) -> tuple[bool, bool, int]:
        """Of our entry or import: whether it is there, is retracted, and how many it adds."""
        found, retracted, adds = wire.fields(await self.ask(community, "tag", tag), "a status", 3)
        return bool(found), bool(retracted), wire.whole(adds, "a count")

    async def tag_details(self, community: str, tag: bytes) -> tuple[kinds.OwnEntry | None, int]:
        """Our entry with this tag, less its time, and how many rows contradict our import of it.

        Nodes of the first release can say neither.
        """
        if await self.formats.has_first_release(kinds.community_key(community)):
            return None, 0
        said, conflicts = wire.fields(await self.ask(community, "entry", tag), "an entry", 2)
        if said is None:
            return None, wire.whole(conflicts, "a count")
        service, spelling, steps, *remark = wire.fields(said, "an entry", 5)
        return kinds.OwnEntry(service, 0, steps, tag, spelling, *remark), 0

    async def unratable(self, community: str, services: Collection[str]) -> dict[str, str]:
        """Those of these services whose ratings the nodes would refuse, each with the reason."""
        if not services or not (await self.overlay.network()).founders:
            return {}
        if await self.formats.has_first_release(kinds.community_key(community)):
            return {}
        names, reasons = sorted(services), dict[str, str]()
        for at in range(0, len(names), limits.BATCH_ITEMS):
            reply = await self.ask(community, "unratable", names[at : at + limits.BATCH_ITEMS])
            reasons |= typed(dict[str, str], reply)
        return reasons

    async def directory(self) -> tuple[list[str], bool]:
        """The names of the communities, and whether the list is in doubt."""
        _, reply = await self.overlay.query(kinds.DIRECTORY_KEY, "directory")
        names, degraded = wire.fields(reply, "the directory", 2)
        return typed(list[str], names), bool(degraded)

    async def written_by(
        self, community: str, authors: Set[bytes], wanted: Callable[[kinds.Body], bool]
    ) -> tuple[list[Record], bool]:
        """Some of these keys' records, verified, and whether any may be missing."""
        network, found, degraded = await self.overlay.network(), dict[bytes, Record](), False

        def select(page: list[bytes]) -> None:
            for data in page:
                if id_of(data[:PUBLIC_KEY_BYTES]) in authors:
                    name, body = kinds.read(record := Record.parse(data))
                    if name == community and wanted(body):
                        found[record.id] = Record.verify(data, network)

        async with aclosing(self.overlay.scan(kinds.community_key(community))) as pages:
            async for page in pages:
                degraded = page.degraded
                try:
                    await in_thread(select, page.records)
                except BadInput as error:
                    raise Unavailable(
                        f"a replica sent a record that fails its checks: {error}"
                    ) from None
        return [*found.values()], degraded

    async def roster(self) -> Roster:
        return await read_roster(self.overlay)

    async def roster_on(self, node: Contact) -> Roster:
        """One node's own copy, by which that node answers."""
        return await read_roster_on(self.overlay, node)

    async def _latest_ms(self, community: str, record: Record) -> int:
        """The time of this key's record that says something else of the same subject, or 0."""
        with suppress(Refused):
            return wire.whole(await self.ask(community, "latest", record.data), "a time")
        # Nodes of earlier releases cannot say, so the records are read.
        from nodes.community.ledger import Ledger

        body = kinds.reread(record)[1]
        own, _ = await self.written_by(community, {record.author}, lambda b: type(b) is type(body))
        return Ledger(own).latest_ms(record.author, body)

    def _listing(self, community: str) -> asyncio.Task[None]:
        """Each community is listed once, unless that fails."""
        listing = self._listed.get(community)
        if listing is None or (listing.done() and listing.exception()):
            listing = self.background.start(self._list_community(community))
            remember(self._listed, community, listing, limits.TRACKED_KEYS)
        return listing

    async def _list_community(self, community: str) -> None:
        """Put a community in the directory before its first record is written."""
        # So one that has records is listed already, and takes writes while the directory is down.
        _, exists = await self.overlay.ask(kinds.community_key(community), "exists", community)
        if exists is not True:
            try:
                await self.overlay.put(await self.sign(community, kinds.DirectoryEntry(), 0))
            except Unconfirmed as error:
                # Only the listing may spread. The record that waited for it has not been sent.
                raise error.refusal or Unavailable(
                    f"no quorum: too few replicas of the list of communities took {community!r}, "
                    f"so nothing was written to it ({error.__cause__})"
                ) from error


def token_of(records: Sequence[Record]) -> str:
    """For records of one community."""
    return str(Token(records[0].key, tuple(map(kinds.lineage, records)))) if records else ""


async def in_parallel(worker: Callable[[], Coroutine[Any, Any, None]], count: int) -> None:
    """Run several of `worker`. The first error ends the rest, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(count):
                group.create_task(worker())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
