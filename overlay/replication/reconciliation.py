"""Catching up with another copy of a shard, at a cost that follows the difference.

A `poll` settles the usual case in one exchange: the peer names what it has added since a digest
that we are known to cover. When it cannot, a `survey` compares fingerprints of ranges of ids,
splitting each range that differs in sixteen, as negentropy does, until it is short enough to list.
Where most of the shard differs, the peer lists all its ids instead.

Records are only ever pulled, in bounded batches. Each is verified and stored by itself, so one that
is refused holds up no other. No rule here reads a clock: a record with a wrong date is copied like
any other, and is left out of answers until its time comes.
"""

import asyncio
import logging
import re
from bisect import bisect_left
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from heapq import nsmallest
from itertools import islice, pairwise
from typing import Any
from weakref import WeakValueDictionary

from overlay import limits, wire
from overlay.errors import Malformed, TrustmeshError, Unavailable, UnknownOperation
from overlay.network import Contact
from overlay.records import RECORD_ID_BYTES, Record, record_id
from overlay.runtime import Background, now, remember
from overlay.storage.database import Database
from overlay.storage.shard import DIGEST_BYTES
from overlay.storage.store import Store
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

_DIGITS = "0123456789abcdef"
_PREFIX = re.compile(r"[0-9a-f]{0,63}")
_SHORT_RANGE = 32
_FEW = 4
"""Up to this many missing records are fetched without waiting for another catch-up."""
_IDS_A_RANGE = 16
"""Listing this many ids costs about as much as comparing one range."""
_PARALLEL_FETCHES = 3
"""So that two cores can check signatures while another batch is on the wire or going to disk."""
_ATTEMPTS = 5
_PATIENCE_SECONDS = 2.0
_FRUITLESS_SECONDS = 60.0
_SMALLEST_RECORD_BYTES = 128
"""A record's author, shard and signature alone take this much."""


class _ShardFull(Unavailable):
    """This node's copy has no room for a record that it has fetched."""


@dataclass(frozen=True, slots=True)
class PollReply:
    """A peer's answer to a poll."""

    digest: bytes
    ids: list[bytes] | None
    """What it holds beyond what we cover, or None if it cannot tell."""
    doubtful: bool
    """Whether it suspects writes out of reach, which a node that came since cannot see."""

    @classmethod
    def from_wire(cls, reply: object) -> "PollReply":
        digest, ids, doubtful = wire.fields(reply, "a poll's answer", 3)
        digest = wire.blob(digest, "a digest", DIGEST_BYTES)
        return cls(digest, None if ids is None else _ids(ids), bool(doubtful))


class Reconciler:
    """Finds and fetches the records that a peer has and this node lacks."""

    def __init__(
        self,
        store: Store,
        hedger: Hedger,
        verify: Callable[[list[bytes]], Awaitable[list[Record | TrustmeshError]]],
    ) -> None:
        self._store, self._hedger, self._verify = store, hedger, verify
        self._locks: WeakValueDictionary[bytes, asyncio.Lock] = WeakValueDictionary()
        self._filling_since: dict[bytes, float] = {}
        self.refused: dict[bytes, bytes] = {}
        """The ids of records that peers hold and that fail our checks, each with its shard."""
        self._times_forgotten = 0

    def forget_refusals(self) -> None:
        """The roster has changed, so a record that lacked authority may have it now."""
        for key in set(self.refused.values()):
            self._store.shard(key).covered.clear()
        self._times_forgotten += bool(self.refused)
        self.refused.clear()

    def is_filling(self, key: bytes) -> bool:
        """Whether a catch-up has been running for longer than a client should wait."""
        return key in self._filling_since and now() - self._filling_since[key] > self._hedger.hedge

    def covers(self, key: bytes, peer: Contact, digest: bytes) -> bool:
        """Whether we hold all that the peer held when its digest was this."""
        shard = self._store.shard(key)
        return digest in (shard.digest, shard.covered.get(peer.id))

    def poll(self, key: bytes, peer: Contact) -> asyncio.Future[Any]:
        shard = self._store.shard(key)
        digests = [shard.digest, shard.covered.get(peer.id, shard.digest)]
        return self._hedger.call(peer, "poll", key, digests)

    async def pull(self, key: bytes, peer: Contact) -> bool:
        """Get all that the peer holds at the call. False if it did not send some of that."""
        loss = self._store.last_loss(key)
        return await self.catch_up(key, peer, await self._polled(key, peer), loss)

    async def catch_up(self, key: bytes, peer: Contact, news: PollReply, loss: int) -> bool:
        """The rest of a pull. `loss` is the shard's `last_loss` from before the poll."""
        try:
            return await self._catch_up(key, peer, news, loss)
        except _ShardFull:
            # Only a tombstone can make room, and it may come after much that does not fit.
            await self._fetch_tombstones(key, peer)
            raise

    async def _catch_up(self, key: bytes, peer: Contact, news: PollReply, loss: int) -> bool:
        forgotten = self._times_forgotten
        missing = await self._missing(key, news)
        if missing is not None and len(missing) <= _FEW:
            whole = await self._fetch(key, peer, missing)
        else:
            async with self._bulk(key) as waited:
                if waited:
                    news = await self._polled(key, peer)
                    missing = await self._missing(key, news)
                if missing is None:
                    whole = await self._survey(key, peer)
                else:
                    whole = await self._fetch(key, peer, missing)
        if missing is None or not whole:
            await self._fetch_streams(key, peer)
        self._require_no_loss(key, loss)
        if whole and forgotten == self._times_forgotten:
            self._store.shard(key).note_covered(peer.id, news.digest)
        return whole

    async def confirm(self, key: bytes, peer: Contact) -> bool:
        """Whether we hold all that the peer does, by comparing the ids and not the digests."""
        loss = self._store.last_loss(key)
        async with self._bulk(key):
            whole = await self._survey(key, peer, exactly=True)
        self._require_no_loss(key, loss)
        return whole

    def on_poll(self, key: bytes, digests: object) -> list[Any]:
        shard = self._store.shard(key)
        return [shard.digest, shard.added_since(wire.items(digests, "digests", 2))]

    async def on_survey(self, key: bytes, prefixes: object) -> list[list[Any]]:
        ranges = wire.items(prefixes, "a survey", limits.SURVEY_RANGES)
        if not all(_PREFIX.fullmatch(wire.text(prefix, "a prefix")) for prefix in ranges):
            raise Malformed("a range is named by up to 63 lower-case hex digits")
        if any(b.startswith(a) for a, b in pairwise(sorted(ranges))):
            raise Malformed("the ranges of a survey must not overlap")
        if "" in ranges:
            # A row whose key is damaged is in no range, so the caller would believe that it has
            # all of our copy. The page after the last has the store count the rows and mend them.
            await self._store.page(key, _bound("", "f"))
        return await self._store.read(lambda db: [_describe(db, key, prefix) for prefix in ranges])

    async def on_fetch(self, key: bytes, ids: object) -> list[bytes]:
        return await self._store.read(partial(Database.fetch, key=key, ids=_ids(ids)))

    async def on_list(self, key: bytes, after: object) -> list[bytes]:
        return await self._store.read(
            partial(Database.ids_after, key=key, after=wire.blob(after, "an id"))
        )

    def on_streams(self, key: bytes) -> list[bytes]:
        return self._store.shard(key).superseders.stream_records()[: limits.STREAM_RECORDS]

    def on_tombstones(self, key: bytes, after: object) -> list[bytes]:
        start, ids = wire.blob(after, "an id"), self._store.shard(key).superseders.tombstones
        return nsmallest(limits.BATCH_ITEMS, (id_ for id_ in ids if id_ > start))

    @asynccontextmanager
    async def _bulk(self, key: bytes) -> AsyncIterator[bool]:
        """One large catch-up at a time, as the first usually leaves the next nothing to do.

        Yields whether it had to wait.
        """
        lock = self._locks.setdefault(key, asyncio.Lock())
        waited = lock.locked()
        async with lock:
            self._filling_since[key] = now()
            try:
                yield waited
            finally:
                del self._filling_since[key]

    def _require_no_loss(self, key: bytes, loss: int) -> None:
        if loss != self._store.last_loss(key):
            raise Unavailable("the shard lost records while it was catching up")

    async def _ask(self, peer: Contact, op: str, *args: object) -> Any:
        return await self._hedger.ask(peer, op, *args, patience=_PATIENCE_SECONDS)

    async def _polled(self, key: bytes, peer: Contact) -> PollReply:
        poll = self.poll(key, peer)
        replies = await self._hedger.hedged([peer], lambda _: poll, patience=_PATIENCE_SECONDS)
        return PollReply.from_wire(replies.sole())

    async def _missing(self, key: bytes, news: PollReply) -> list[bytes] | None:
        return None if news.ids is None else await self._store.missing(key, news.ids)

    async def _survey(self, key: bytes, peer: Contact, exactly: bool = False) -> bool:
        """Fetch all that differs. False if some is gone or, with `exactly`, is refused."""
        whole, fruitful_at = True, now()

        async def fetch(missing: list[bytes]) -> None:
            nonlocal whole, fruitful_at
            sent = await self._fetch(key, peer, missing)
            whole &= sent and (not exactly or self.refused.keys().isdisjoint(missing))
            if sent and any(id_ not in self.refused for id_ in missing):
                fruitful_at = now()

        tasks, fetching = Background(), deque[asyncio.Task[None]]()
        try:
            async for listed in self._differing_ids(key, peer):
                if now() - fruitful_at > _FRUITLESS_SECONDS:
                    raise Unavailable(f"{peer.address} claims records that it never names")
                if missing := await self._store.missing(key, listed):
                    fetching.append(tasks.start(fetch(missing)))
                if len(fetching) == _PARALLEL_FETCHES:
                    await fetching.popleft()
            for task in fetching:
                await task
        finally:
            await tasks.close()
        return whole

    async def _differing_ids(self, key: bytes, peer: Contact) -> AsyncIterator[list[bytes]]:
        """Batches of the peer's ids, among which are all that we lack."""
        differing = [""]
        budget = limits.SURVEY_RANGES + self._store.shard(key).count // _IDS_A_RANGE
        while differing:
            prefixes = differing[-limits.SURVEY_RANGES :]
            del differing[-limits.SURVEY_RANGES :]
            if 0 <= budget < len(prefixes) + len(differing):
                try:
                    async for page in id_pages(partial(self._ask, peer, "list", key)):
                        yield page
                    return
                except UnknownOperation:
                    budget = -1
            budget -= len(prefixes)
            reply = await self._ask(peer, "survey", key, prefixes)
            listed: list[bytes] = []
            split: dict[str, list[Any]] = {}
            for prefix, theirs in zip(
                prefixes, wire.fields(reply, "a survey", len(prefixes)), strict=True
            ):
                ids, fingerprints = wire.fields(theirs, "a range", 2)
                if ids is None:
                    split[prefix] = wire.fields(fingerprints, "a range's fingerprints", 16)
                else:
                    listed += _ids(ids, _SHORT_RANGE)
            if split:
                differing += await self._store.read(partial(_differences, key=key, theirs=split))
            yield listed

    async def _fetch_tombstones(self, key: bytes, peer: Contact) -> None:
        with suppress(UnknownOperation):
            async for page in id_pages(partial(self._ask, peer, "tombstones", key)):
                await self._fetch(key, peer, await self._store.missing(key, page))

    async def _fetch_streams(self, key: bytes, peer: Contact) -> None:
        """A record that was replaced while we compared may have left us with neither version."""
        for _ in range(_ATTEMPTS):
            try:
                ids = _ids(await self._ask(peer, "streams", key), limits.STREAM_RECORDS)
            except UnknownOperation:
                return
            if await self._fetch(key, peer, await self._store.missing(key, ids)):
                return
        raise Unavailable(f"{peer.address} does not send the records that it names")

    async def _fetch(self, key: bytes, peer: Contact, missing: Sequence[bytes]) -> bool:
        """False if the peer no longer has some of them."""
        wanted = dict.fromkeys(id_ for id_ in missing if id_ not in self.refused)
        whole = True
        while wanted:
            reply = await self._ask(peer, "fetch", key, [*islice(wanted, limits.BATCH_ITEMS)])
            sent = [wire.blob(data, "a record") for data in wire.items(reply, "a batch of records")]
            if not sent:
                whole = False
                for id_ in [*islice(wanted, limits.BATCH_ITEMS)]:
                    del wanted[id_]
            named = {id_: data for data in sent if (id_ := record_id(data)) in wanted}
            records = []
            for id_, result in zip(named, await self._verify([*named.values()]), strict=True):
                del wanted[id_]
                if isinstance(result, TrustmeshError):
                    self._refuse(key, id_, peer, result)
                elif result.key == key:
                    records.append(result)
            await self._store_what_fits(key, records)
            if len(named) < len(sent):
                raise Unavailable(f"{peer.address} sent records other than those it had named")
        return whole

    async def _store_what_fits(self, key: bytes, records: list[Record]) -> None:
        most, size = limits.SHARD_COPY_FACTOR * limits.SHARD_BYTES, self._store.shard(key).size
        fitting = []
        for record in records:
            after = size + len(record.data)
            if after <= most or (self._store.lineage(record).erases and after <= tombstone_limit()):
                fitting.append(record)
                size = after
        if fitting:
            await self._store.add(fitting)
        if len(fitting) < len(records):
            raise _ShardFull(f"the shard is at its limit of {most:,} bytes for copied records")

    def _refuse(self, key: bytes, id_: bytes, peer: Contact, cause: TrustmeshError) -> None:
        """The id is the hash of the bytes that failed, so no peer can send a better copy."""
        if key not in self.refused.values():
            log.warning(
                "%s holds a record of shard %s that is refused: %s", peer, key.hex()[:8], cause
            )
        remember(self.refused, id_, key, limits.TRACKED_KEYS)


def tombstone_limit() -> int:
    """Above any size that other records can reach, for erasing is how a full shard gets room."""
    return int(limits.SHARD_BYTES * (limits.SHARD_COPY_FACTOR + limits.SHARD_RESERVE))


async def id_pages(ask: Callable[[bytes], Awaitable[object]]) -> AsyncIterator[list[bytes]]:
    """The pages of a peer's list of ids. `ask` gets the page that follows an id."""
    after, left = b"", tombstone_limit() // _SMALLEST_RECORD_BYTES
    while page := _ids(await ask(after)):
        if page[-1] <= after or left < 0:
            raise Unavailable("a replica lists ids out of order, or more than a shard can hold")
        yield page
        after, left = page[-1], left - len(page)


def _ids(value: object, limit: int = limits.BATCH_ITEMS) -> list[bytes]:
    return [
        wire.blob(id_, "a record's id", RECORD_ID_BYTES) for id_ in wire.items(value, "ids", limit)
    ]


def _bound(prefix: str, fill: str) -> bytes:
    return bytes.fromhex(prefix.ljust(2 * RECORD_ID_BYTES, fill))


def _range(database: Database, key: bytes, prefix: str) -> list[bytes]:
    return database.ids_between(key, _bound(prefix, "0"), _bound(prefix, "f"))


def _fingerprints(prefix: str, ids: list[bytes]) -> list[bytes]:
    """One for each sixteenth of a range; empty where that is."""
    cuts = [bisect_left(ids, _bound(prefix + digit, "0")) for digit in _DIGITS] + [len(ids)]
    return [
        sha256(b"".join(ids[start:end])).digest()[:DIGEST_BYTES] if end > start else b""
        for start, end in pairwise(cuts)
    ]


def _describe(database: Database, key: bytes, prefix: str) -> list[Any]:
    ids = _range(database, key, prefix)
    return [ids, None] if len(ids) <= _SHORT_RANGE else [None, _fingerprints(prefix, ids)]


def _differences(database: Database, key: bytes, theirs: dict[str, list[Any]]) -> list[str]:
    """The sub-ranges in which the peer holds something, and not just what we do."""
    if any(len(prefix) >= 2 * RECORD_ID_BYTES - 1 for prefix in theirs):
        raise Malformed("a range too narrow to hold many ids was split")
    return [
        prefix + digit
        for prefix, fingerprints in theirs.items()
        for digit, other, own in zip(
            _DIGITS, fingerprints, _fingerprints(prefix, _range(database, key, prefix)), strict=True
        )
        if other and other != own
    ]
