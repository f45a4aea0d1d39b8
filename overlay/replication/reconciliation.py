"""Catching up with another copy of a shard, at a cost that follows the difference.

A `poll` settles the usual case in one exchange: the peer names what it has added since a digest
that we are known to cover. When it cannot, a `survey` compares fingerprints of ranges of ids,
splitting each range that differs in sixteen, as negentropy does, until it is short enough to list.
Records are only ever pulled, in bounded batches, and each is verified before it is stored.
"""

import asyncio
import re
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from itertools import pairwise
from typing import Any
from weakref import WeakValueDictionary

from overlay import limits, wire
from overlay.errors import BadInput, Malformed, Refused, Unavailable
from overlay.network import Contact
from overlay.records import RECORD_ID_BYTES, Record
from overlay.runtime import now
from overlay.storage.database import Database
from overlay.storage.store import DIGEST_BYTES, Store
from overlay.transport.hedging import Hedger

_DIGITS = "0123456789abcdef"
_PREFIX = re.compile(r"[0-9a-f]{0,63}")
_SHORT_RANGE = 32
_FEW = 4
_PATIENCE_SECONDS = 2.0
_FRUITLESS_SECONDS = 60.0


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
        self, store: Store, hedger: Hedger, verify: Callable[[list[Any]], Awaitable[list[Record]]]
    ) -> None:
        self._store, self._hedger, self._verify = store, hedger, verify
        self._locks: WeakValueDictionary[bytes, asyncio.Lock] = WeakValueDictionary()

    def covers(self, key: bytes, peer: Contact, digest: bytes) -> bool:
        """Whether we hold all that the peer held when its digest was this."""
        shard = self._store.shard(key)
        return digest in (shard.digest, shard.covered.get(peer.id))

    def poll(self, key: bytes, peer: Contact) -> asyncio.Future[Any]:
        shard = self._store.shard(key)
        digests = [shard.digest, shard.covered.get(peer.id, shard.digest)]
        return self._hedger.call(peer, "poll", key, digests)

    async def pull(self, key: bytes, peer: Contact) -> None:
        """On return we hold all that the peer held at the call."""
        loss = self._store.last_loss(key)
        await self.catch_up(key, peer, await self._polled(key, peer), loss)

    async def catch_up(self, key: bytes, peer: Contact, news: PollReply, loss: int) -> None:
        """`loss` is the shard's `last_loss` from before the poll."""
        missing = await self._missing(key, news)
        if missing is None or len(missing) > _FEW:
            # One at a time: the first usually leaves the next nothing to do.
            turn = self._locks.setdefault(key, asyncio.Lock())
            waited = turn.locked()
            async with turn:
                if waited:
                    news = await self._polled(key, peer)
                    missing = await self._missing(key, news)
                if missing is None:
                    await self._survey(key, peer)
                else:
                    await self._fetch(key, peer, missing)
        else:
            await self._fetch(key, peer, missing)
        if loss != self._store.last_loss(key):
            raise Unavailable("the shard was dropped while it was catching up")
        self._store.shard(key).note_covered(peer.id, news.digest)

    def on_poll(self, key: bytes, digests: object) -> list[Any]:
        shard = self._store.shard(key)
        return [shard.digest, shard.added_since(wire.items(digests, "digests", 2))]

    async def on_survey(self, key: bytes, prefixes: object) -> list[list[Any]]:
        ranges = wire.items(prefixes, "a survey", limits.SURVEY_RANGES)
        if not all(_PREFIX.fullmatch(wire.text(prefix, "a prefix")) for prefix in ranges):
            raise Malformed("a range is named by up to 63 lower-case hex digits")
        if any(b.startswith(a) for a, b in pairwise(sorted(ranges))):
            raise Malformed("the ranges of a survey must not overlap")
        return await self._store.read(lambda db: [_describe(db, key, prefix) for prefix in ranges])

    async def on_fetch(self, key: bytes, ids: object) -> list[bytes]:
        return await self._store.read(partial(Database.fetch, key=key, ids=_ids(ids)))

    async def _polled(self, key: bytes, peer: Contact) -> PollReply:
        poll = self.poll(key, peer)
        replies = await self._hedger.hedged([peer], lambda _: poll, patience=_PATIENCE_SECONDS)
        return PollReply.from_wire(replies.sole())

    async def _missing(self, key: bytes, news: PollReply) -> list[bytes] | None:
        return None if news.ids is None else await self._store.missing(key, news.ids)

    async def _survey(self, key: bytes, peer: Contact) -> None:
        differing, fruitful_at = [""], now()
        while differing:
            if now() - fruitful_at > _FRUITLESS_SECONDS:
                raise Unavailable(f"{peer.address} claims records that it never names")
            prefixes = differing[-limits.SURVEY_RANGES :]
            del differing[-limits.SURVEY_RANGES :]
            reply = await self._hedger.ask(
                peer, "survey", key, prefixes, patience=_PATIENCE_SECONDS
            )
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
            if missing := await self._store.missing(key, listed):
                await self._fetch(key, peer, missing)
                fruitful_at = now()

    async def _fetch(self, key: bytes, peer: Contact, missing: Sequence[bytes]) -> None:
        wanted = dict.fromkeys(missing)
        while wanted:
            reply = await self._hedger.ask(
                peer, "fetch", key, [*wanted], patience=_PATIENCE_SECONDS
            )
            try:
                records = await self._verify(wire.items(reply, "a batch of records"))
            except (BadInput, Refused) as error:
                raise Unavailable(
                    f"{peer.address} sent a record that was refused: {error}"
                ) from None
            if not records or any(r.id not in wanted or r.key != key for r in records):
                raise Unavailable(f"{peer.address} did not send the records it had named")
            most = limits.SHARD_COPY_FACTOR * limits.SHARD_BYTES
            if self._store.shard(key).size + sum(len(r.data) for r in records) > most:
                raise Unavailable(f"the shard is at its limit of {most:,} bytes for copied records")
            await self._store.add(records)
            for record in records:
                wanted.pop(record.id, None)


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
