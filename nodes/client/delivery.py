"""Observations on their way to the overlay, where nobody waits for them.

They are rolled up unless the program asks for one entry a call. Either way, a record that was not
acknowledged is sent again unchanged, so an attempt can be cut short and nothing counts twice.
While a replica may have a record, its observations are *in doubt*, and are never dropped.
"""

import asyncio
import logging
import secrets
import threading
from collections import OrderedDict, defaultdict, deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from nodes.client import rollups
from nodes.client.rollups import Parking, Row, Series, Stream, observations_in
from nodes.community import kinds
from nodes.session import Session
from overlay import limits, wire
from overlay.errors import BadInput, Superseded, TrustmeshError, Unavailable, Unconfirmed
from overlay.network import Network
from overlay.records import RECORD_ID_BYTES, Record
from overlay.runtime import Background, now

log = logging.getLogger(__name__)

MOST_WAITING = 10_000
"""Of entries that are not rolled up."""
FLUSH_SECONDS = 5.0
_FLUSH_ROUND_TRIPS = 40
"""A flush waits for these besides. A first send, with handshakes and a claim, takes about 30."""
_GATHER_SECONDS = 0.25
"""Between sends: short enough that news of an outage travels at once."""
_RETRY_SECONDS = 2.0
_BATCH_ENTRIES = 500
_WAITING_ROWS = 512
"""For one service. Past this its waiting rows are merged, so an outage of any length loses none."""
_PARKED_STREAMS_TRIED = 4
"""Each costs a query, and those of a network that has gone would all fail."""
_AFTER_EVERY_ID = b"\xff" * RECORD_ID_BYTES
"""A read from here returns no record, but says whether the replica's copy is in doubt."""


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What has become of a client's observations."""

    sent: int
    """These count, once."""
    waiting: int
    """These will be sent again. A replica may already have some, which then count all the same."""
    dropped: int
    """Pushed out of a full buffer by newer ones, or refused for good. These never count."""
    error: str | None
    """Why the latest attempt fell short, if it did."""


@dataclass
class _Writer:
    """One stream, as far as it has been signed."""

    stream: Stream
    head: bytes = b""
    """The id of its latest record."""
    unacknowledged: tuple[Record, Series] | None = None
    """That record while it is on its way, and the observations that are new in it."""
    in_doubt: bool = False


@dataclass
class _Feed:
    """The rolled-up observations of one community, with one list of criteria."""

    community: str
    criteria: tuple[str, ...]
    waiting: dict[str, list[Row]] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)
    writers: list[_Writer] = field(default_factory=list)
    parking: Parking | None = None

    @property
    def unsent(self) -> int:
        on_their_way = (w.unacknowledged[1] for w in self.writers if w.unacknowledged)
        return sum(map(observations_in, [self.waiting, *on_their_way]))


class ObservationSender:
    """`add` may be called from any thread. All else belongs to the client's event loop."""

    def __init__(self, session: Callable[[], Session]) -> None:
        self._session = session
        self._lock = threading.Lock()
        self._entries: OrderedDict[bytes, tuple[str, kinds.OwnEntry]] = OrderedDict()
        self._in_doubt: set[bytes] = set()
        """The tags of the entries that a replica may have."""
        self._feeds: dict[tuple[str, ...], _Feed] = {}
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

    def add(self, community: str, entry: kinds.OwnEntry, rollup: bool = True) -> None:
        self.attach()
        if self._closed:
            log.warning("an observation of %r came after the client was closed", entry.service)
        with self._lock:
            self._added += 1
            if rollup:
                self._add_row(community, entry)
            else:
                self._add_entry(community, entry)
            if self._loop and not (self._awake or self._closed):
                self._awake = True
                with suppress(RuntimeError):  # The loop has ended without closing the client.
                    self._loop.call_soon_threadsafe(self._wake)

    async def flush(self, timeout: float | None = None) -> Delivery:
        """Without a `timeout`, it waits for longer the slower the link turns out to be."""
        started, sending = now(), asyncio.ensure_future(self._send_waiting())
        try:
            while not sending.done():
                limit = self._patience() if timeout is None else timeout
                if (left := started + limit - now()) <= 0:
                    self._error = self._error or f"the overlay did not answer in {limit:.3g} s"
                    break
                await asyncio.wait([sending], timeout=left)
        finally:
            sending.cancel()
            await asyncio.wait([sending])
        if not sending.cancelled():
            sending.result()
        with self._lock:
            sent, waiting = self._sent, self._unsent()
            dropped = self._added - sent - waiting
        return Delivery(sent=sent, waiting=waiting, dropped=dropped, error=self._error)

    async def close(self) -> None:
        self._closed = True
        await self._background.close()
        if (left := await self.flush()).waiting:
            writers = (writer for feed in self._feeds.values() for writer in feed.writers)
            in_doubt = self._in_doubt or any(writer.in_doubt for writer in writers)
            caveat = ". A replica may have some of them, which then count" if in_doubt else ""
            log.warning("observations left unsent: %d%s", left.waiting, caveat)
        with self._lock:
            feeds = list(self._feeds.values())
        for feed in feeds:
            for writer in feed.writers:
                if feed.parking and writer.head and not writer.unacknowledged:
                    feed.parking.park(writer.stream, writer.head)
            feed.writers.clear()

    def _patience(self) -> float:
        try:
            return FLUSH_SECONDS + _FLUSH_ROUND_TRIPS * self._session().overlay.round_trip
        except TrustmeshError:
            return FLUSH_SECONDS

    def _add_entry(self, community: str, entry: kinds.OwnEntry) -> None:
        self._entries[entry.tag] = community, entry
        if len(self._entries) > MOST_WAITING:
            del self._entries[next(tag for tag in self._entries if tag not in self._in_doubt)]

    def _add_row(self, community: str, entry: kinds.OwnEntry) -> None:
        name = community, *entry.steps
        feed = self._feeds.get(name) or self._feeds.setdefault(name, _Feed(community, name[1:]))
        rows = feed.waiting.setdefault(entry.service, [])
        rows.append(Row(1, entry.time_ms, tuple(entry.steps.values())))
        if len(rows) > _WAITING_ROWS:
            rows[:] = rollups.merged(rows, 2 * rollups.ROWS)
        if entry.spelling:
            feed.spellings[entry.service] = entry.spelling

    def _unsent(self) -> int:
        return len(self._entries) + sum(feed.unsent for feed in self._feeds.values())

    def _wake(self) -> None:
        self._background.start(self._keep_sending())

    async def _keep_sending(self) -> None:
        while True:
            await asyncio.sleep(_RETRY_SECONDS if self._error else _GATHER_SECONDS)
            await self._send_waiting()
            with self._lock:
                if not self._unsent():
                    self._awake = False
                    return

    async def _send_waiting(self) -> None:
        async with self._sending:
            with self._lock:
                feeds = [feed for feed in self._feeds.values() if feed.unsent]
            errors = await asyncio.gather(*(_failure_of(self._send_feed, feed) for feed in feeds))
            # By criteria as well, for a record has room for only so many.
            groups: dict[tuple[str, ...], list[kinds.OwnEntry]] = defaultdict(list)
            with self._lock:
                for community, entry in self._entries.values():
                    groups[community, *entry.steps].append(entry)
            sends = (_failure_of(self._send_entries, name[0], groups[name]) for name in groups)
            errors += await asyncio.gather(*sends)
            if errors:
                self._note(next(filter(None, errors), None))

    async def _send_entries(self, community: str, entries: list[kinds.OwnEntry]) -> None:
        size, refusal = _BATCH_ENTRIES, None
        batches = deque(entries[at : at + size] for at in range(0, len(entries), size))
        while batches:
            with self._lock:
                batch = [entry for entry in batches.popleft() if entry.tag in self._entries]
                first_tried = {entry.tag for entry in batch} - self._in_doubt
                self._in_doubt |= first_tried
            if not batch:
                continue
            try:
                time_ms = max(entry.time_ms for entry in batch)
                await self._session().publish(community, kinds.Batch.of(batch), time_ms)
                self._sent += len(batch)
            except Unconfirmed:
                raise
            except TrustmeshError as error:
                with self._lock:
                    self._in_doubt -= first_tried
                if not isinstance(error, BadInput):
                    raise
                # It may be refused for only one of its services, so each is tried on its own.
                if len(services := {entry.service for entry in batch}) > 1:
                    batches += ([e for e in batch if e.service == s] for s in sorted(services))
                    continue
                refusal = error
                if not isinstance(error, Superseded):
                    batch = [entry for entry in batch if entry.tag not in self._in_doubt]
            self._forget(batch)
        if refusal:
            raise refusal

    def _forget(self, entries: list[kinds.OwnEntry]) -> None:
        with self._lock:
            for entry in entries:
                self._entries.pop(entry.tag, None)
                self._in_doubt.discard(entry.tag)

    async def _send_feed(self, feed: _Feed) -> None:
        """Send the unacknowledged records again, and then the waiting rows, a record a stream."""
        session = self._session()
        for writer in feed.writers[:]:
            await self._deliver(feed, writer)
        if await session.formats.has_first_release(kinds.community_key(feed.community)):
            self._unroll(feed)
            return
        with self._lock:
            services = set(feed.waiting)
        network, refusal = await session.overlay.network(), None
        while services:
            writer = self._writer_for(feed, services) or await self._new_writer(feed)
            known = writer.stream.services
            unplaced = services.difference(*(each.stream.services for each in feed.writers))
            chosen = {*services & known, *sorted(unplaced)[: rollups.SERVICES - len(known)]}
            # The nodes are asked beforehand, because a refused roll-up cannot be sent again in
            # parts: one replica may have taken it, and the parts would then count twice.
            for service, reason in (
                await session.unratable(feed.community, chosen - known)
            ).items():
                refusal = BadInput(reason)
                services.discard(service)
                chosen.discard(service)
                with self._lock:
                    feed.waiting.pop(service, None)
            if not chosen:
                continue
            with self._lock:
                new = {service: feed.waiting.pop(service) for service in sorted(chosen)}
                spellings = dict(feed.spellings)
            # Nothing is awaited until the record is kept, so a timeout cannot lose the rows.
            writer.stream = writer.stream.advanced(new, spellings)
            record = self._sign(network, feed, writer.stream.latest_batch(feed.criteria))
            writer.head, writer.unacknowledged = record.id, (record, new)
            if await self._deliver(feed, writer):
                services -= chosen
        if refusal:
            raise refusal

    @staticmethod
    def _writer_for(feed: _Feed, services: set[str]) -> _Writer | None:
        """The stream that has one of these services, or else one with room."""
        having = (w for w in feed.writers if not services.isdisjoint(w.stream.services))
        roomy = (w for w in feed.writers if len(w.stream.services) < rollups.SERVICES)
        return next(having, None) or next(roomy, None)

    def _sign(self, network: Network, feed: _Feed, batch: kinds.Batch) -> Record:
        time_ms = max(kinds.column("q", batch.time_ms))
        return self._session().sign_for(network, feed.community, batch, time_ms)

    async def _new_writer(self, feed: _Feed) -> _Writer:
        """A parked stream if one can be claimed, or else a new one."""
        session = self._session()
        me, network = bytes.fromhex(session.identity.id), await session.overlay.network()
        feed.parking = Parking(me, network.tag, feed.community, feed.criteria)
        writer = None
        for path, stream, head in islice(feed.parking.parked(), _PARKED_STREAMS_TRIED):
            with suppress(BadInput, Unavailable):
                # The stream may have gone on without this file. Or it may be of another network
                # with the same name, and must not be counted in this one.
                if await self._surely_holds(feed, head) and Parking.take(path):
                    writer = await self._claim(feed, stream)
            if writer:
                break
        feed.writers.append(writer or _Writer(Stream()))
        return feed.writers[-1]

    async def _claim(self, feed: _Feed, parked: Stream) -> _Writer | None:
        """The stream's only writer from now on, unless another process has claimed it too."""
        session, stream = self._session(), parked.claimed()
        key, network = kinds.community_key(feed.community), await session.overlay.network()
        claim = self._sign(network, feed, stream.latest_as_claim(feed.criteria))
        await session.write(feed.community, claim)
        if await session.formats.has_earlier_release(key):
            # Such nodes acknowledge two claims that arrive together, so we ask which they kept.
            # A replica commits in order, so this write returns after any rival that was let in.
            await session.write(feed.community, claim)
            _, standing = await session.overlay.query(key, "streams", key)
            if claim.id not in wire.items(standing, "ids", limits.STREAM_RECORDS):
                return None
        return _Writer(stream, claim.id)

    async def _surely_holds(self, feed: _Feed, record_id: bytes) -> bool:
        """Whether the shard has this record, and the network does not look partitioned.

        In a partition, each side could acknowledge a claim of its own.
        """
        overlay, key = self._session().overlay, kinds.community_key(feed.community)
        (_, found), (_, page) = await asyncio.gather(
            overlay.query(key, "fetch", key, [record_id]),
            overlay.query(key, "read", key, _AFTER_EVERY_ID, True),
        )
        _, degraded = wire.fields(page, "a page", 2)
        return bool(found) and not degraded

    async def _deliver(self, feed: _Feed, writer: _Writer) -> bool:
        """Send the record that is on its way. False if its observations must go in a new stream."""
        if writer.unacknowledged is None:
            return True
        record, new = writer.unacknowledged
        was_in_doubt, writer.in_doubt = writer.in_doubt, True
        try:
            await self._session().write(feed.community, record)
        except Unconfirmed:
            raise
        except TrustmeshError as error:
            writer.in_doubt = was_in_doubt
            if not isinstance(error, Superseded if was_in_doubt else BadInput):
                raise
            feed.writers.remove(writer)
            if not isinstance(error, Superseded) or writer.stream.sequence == 1:
                raise
            with self._lock:
                for service, rows in new.items():
                    feed.waiting[service] = [*rows, *feed.waiting.get(service, ())]
            return False
        writer.unacknowledged, writer.in_doubt = None, False
        self._sent += observations_in(new)
        return True

    def _unroll(self, feed: _Feed) -> None:
        """Nodes of the first release take no roll-ups, so each observation becomes an entry."""
        with self._lock:
            waiting, feed.waiting = feed.waiting, {}
            rows = [(row, service) for service, each in waiting.items() for row in each]
            for row, service in sorted(rows, key=lambda pair: pair[0].time_ms):
                for _ in range(min(row.observations, MOST_WAITING)):
                    tag = secrets.token_bytes(kinds.TAG_BYTES)
                    entry = rollups.entry_of(service, row, feed.criteria, tag, {})
                    self._add_entry(feed.community, entry)

    def _note(self, error: str | None) -> None:
        """One line when trouble starts and one when it ends, however long it lasts."""
        if error and not self._error:
            log.warning("observations are not reaching the overlay: %r", error)
        elif self._error and not error:
            log.info("observations are reaching the overlay again")
        self._error = error


async def _failure_of(send: Callable[..., Awaitable[None]], *args: object) -> str | None:
    try:
        await send(*args)
    except (TrustmeshError, OSError) as error:
        return str(error)
    return None
