"""Reading one node's whole copy of a shard, while the copy goes on changing.

Pages come in order of id. A record that is superseded during the read may be deleted before its
page is reached, while what superseded it belongs to a page that has been read already. So after the
last page the node is asked for its stream records and its tombstones, and those are fetched.
A copy that fits in one page is read in one step, and needs none of that.
"""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from overlay import limits, wire
from overlay.errors import Unavailable, UnknownOperation
from overlay.formats import fresh_to_wire
from overlay.network import Contact
from overlay.records import record_id
from overlay.replication.reconciliation import id_pages, tombstone_limit

_ATTEMPTS = 5


class Page(NamedTuple):
    """Some of a shard's records, not yet verified."""

    records: list[bytes]
    degraded: bool
    """The copy that they come from may lack records."""
    starts_over: bool
    """Any earlier pages were of an attempt that failed."""


class CopyReader:
    """One read of one node's copy. `ask` puts an operation and its arguments to that node."""

    def __init__(self, ask: Callable[..., Awaitable[object]], peer: Contact, key: bytes) -> None:
        self._ask, self._peer, self._key, self._size = ask, peer, key, 0
        self._seen: set[bytes] = set()
        """Those fetched after the last page. All the shard's ids would take too much memory."""

    async def pages(self, fresh: bool, after: bytes) -> AsyncIterator[tuple[list[bytes], bool]]:
        """Batches of records, and whether each is in doubt."""
        while True:
            reply = await self._ask("read", self._key, after, fresh_to_wire(fresh))
            page, doubt = page_from_wire(reply, after)
            self._note(page)
            yield page, doubt
            if not after and not wire.is_full_batch(page):
                return
            if not page:
                break
            after, fresh = record_id(page[-1]), False
        with suppress(UnknownOperation):  # Format 1 has neither list, and deletes no record.
            async for page in self._streams():
                yield page, False
            async for ids in id_pages(partial(self._ask, "tombstones", self._key)):
                async for page in self._unseen(ids):
                    yield page, False

    async def _streams(self) -> AsyncIterator[list[bytes]]:
        """One of these may in turn be replaced before it is fetched."""
        for _ in range(_ATTEMPTS):
            reply = await self._ask("streams", self._key)
            ids = [wire.blob(i, "an id") for i in wire.items(reply, "ids", limits.STREAM_RECORDS)]
            async for page in self._unseen(ids):
                yield page
            if self._seen.issuperset(ids):
                return
        raise Unavailable(f"{self._peer.address} does not send the records that it names")

    async def _unseen(self, ids: list[bytes]) -> AsyncIterator[list[bytes]]:
        """Those of these records that have not been fetched yet, until the node has no more."""
        while wanted := [id_ for id_ in ids if id_ not in self._seen][: limits.BATCH_ITEMS]:
            reply = wire.items(await self._ask("fetch", self._key, wanted), "records")
            sent = {record_id(wire.blob(data, "a record")): data for data in reply}
            if not (page := [sent[id_] for id_ in wanted if id_ in sent]):
                return
            self._seen.update(map(record_id, page))
            self._note(page)
            yield page

    def _note(self, page: list[bytes]) -> None:
        self._size += sum(map(len, page))
        # Pulls that share a commit can together pass their limit.
        if self._size > tombstone_limit() + limits.WRITE_QUEUE_BYTES:
            raise Unavailable(f"{self._peer.address} sent more than a shard can hold")


def page_from_wire(reply: object, after: bytes) -> tuple[list[bytes], bool]:
    """The records in a node's answer to a `read`, and whether they are in doubt."""
    page, degraded = wire.fields(reply, "a page", 2)
    page = [wire.blob(data, "a record") for data in wire.items(page, "a page")]
    if page and record_id(page[-1]) <= after:
        raise Unavailable("a replica sent a shard's records out of order")
    return page, bool(degraded)
