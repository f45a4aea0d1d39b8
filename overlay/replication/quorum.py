"""A replica's part in writes and fresh reads.

A write is on a majority of the replica set, so a replica that has caught up with enough others to
make a majority holds every acknowledged write. That argument needs all to mean the same set. So
whenever a replica finds the set changed, or has itself been away, it first

- *announces* itself with a lookup, before it takes a write: displaced replicas then stop
  acknowledging, and the rest start to consult it; and
- *settles*, before it answers a read: it catches up with all the nodes near the key, among which
  are the replicas that came before. If those have all gone and left no copy, the shard is an
  *orphan*, and stays in doubt though new writes arrive.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any, TypeAlias, TypeVar

from overlay import limits
from overlay.errors import Degraded, Moved, OverLimit, Superseded, TrustmeshError, Unavailable
from overlay.network import Contact, Network
from overlay.records import Record
from overlay.replication.leases import RELIED_ON_SECONDS, Leases
from overlay.replication.reconciliation import PollReply, Reconciler, tombstone_limit
from overlay.routing.membership import Membership
from overlay.runtime import Background, any_done, ignore_result, now, remember
from overlay.storage.shard import EMPTY_DIGEST
from overlay.storage.store import Store
from overlay.supersession import Lineage
from overlay.transport.hedging import Hedger

T = TypeVar("T")
log = logging.getLogger(__name__)
_Epoch: TypeAlias = tuple[tuple[Contact, ...], int, int]

_PATIENCE_SECONDS = 0.4
"""The least that the other replicas must be silent before an answer goes out marked degraded."""
_ATTEMPTS = 3


@dataclass(frozen=True)
class Acknowledgement:
    """A replica's acknowledgement."""

    needed: int
    replicas: Sequence[Contact]
    lease_holders: Sequence[bytes] = ()


class Quorum:
    """Takes writes as one of a key's replicas, and makes its copy fresh before a read."""

    def __init__(
        self,
        store: Store,
        membership: Membership,
        reconciler: Reconciler,
        hedger: Hedger,
        network: Network,
    ) -> None:
        self._store, self._membership, self._view = store, membership, membership.view
        self._reconciler, self._hedger, self._network = reconciler, hedger, network
        self.leases = Leases()
        self.reserved_kinds: set[str] = set()
        """The kinds that may use a full shard's reserve, besides records that supersede."""
        self.refused_for_size = 0
        self._leased: dict[bytes, tuple[_Epoch, float]] = {}
        self._renewals: dict[bytes, tuple[float, asyncio.Task[bool]]] = {}
        self._announced: dict[bytes, _Epoch] = {}
        self._settled: dict[bytes, _Epoch] = {}
        self._votes: dict[tuple[bytes, bytes, bytes], tuple[int, bytes]] = {}
        """By shard and stream, the highest number that a client has written here, and its id."""
        self._orphans: dict[bytes, None] = {}
        self._announcing: dict[bytes, asyncio.Task[None]] = {}
        self._settling: dict[bytes, asyncio.Task[bool]] = {}
        self._background = Background()

    @property
    def needed(self) -> int:
        """How many copies a write needs."""
        return 1 if self._membership.always_alone else self._network.majority

    async def close(self) -> None:
        await self._background.close()

    async def write(self, record: Record) -> Acknowledgement:
        key = record.key
        if self._announced.get(key) != self._epoch(key):
            await self._shared(self._announcing, key, self._announce)
            # Now rather than at a first read, which may come only once another replica is silent.
            self._shared(self._settling, key, self._settle).add_done_callback(ignore_result)
            self._epoch(key)
        if key in self._settling and self._looks_orphaned(key):
            # Until it is marked, this record would pass for a copy of the shard.
            await self._shared(self._settling, key, self._settle)
        superseders, lineage = self._store.shard(key).superseders, self._store.lineage(record)
        if record.author in superseders.erased and superseders.is_erased(lineage):
            raise Superseded(f"a founder has purged key {record.author.hex()} from this community")
        if lineage.sequence and (
            superseders.has_rival(lineage)
            or superseders.is_erased(lineage)
            or not self._vote_for(key, lineage)
        ):
            raise Superseded("the record's stream has gone on without it, or was withdrawn")
        await self._require_room(record, lineage)
        await self._store.add([record])
        # Again, for a newcomer may have settled with us and taken our place during the commit.
        replicas, *_ = self._epoch(key)
        return Acknowledgement(self.needed, replicas, self.leases.holders(key))

    async def freshen(self, key: bytes) -> bool:
        """Get every write acknowledged before this call. False if that cannot be made sure."""
        leased = self._is_leased(key, self._epoch(key))
        return (leased or await asyncio.shield(self._renewal(key))) and self._sees_all(key)

    async def freshen_or_decline(self, key: bytes) -> None:
        """The same, for a client that would rather ask another replica than wait or be warned."""
        self._require_filled(key)
        if not (fresh := self._is_leased(key, self._epoch(key))):
            renewal = self._renewal(key)
            while not await any_done([renewal], self._hedger.hedge):
                self._require_filled(key)
            fresh = renewal.result()
        if not (fresh and self._sees_all(key)):
            raise Degraded(f"{self._view.me.address} may lack the latest writes")

    async def require(self, key: bytes, records: Sequence[Lineage]) -> None:
        """Return only with these records here, or what superseded them."""
        if not await self._store.lacking(key, records):
            return
        near = self._near(key)
        await self._consult(key, near, need=len(near), want=len(near))
        if lacking := await self._store.lacking(key, records):
            raise Unavailable(
                f"no node in reach of {self._view.me.address} has {len(lacking)} of the writes "
                "that the answer must count"
            )

    def require_clock(self, key: bytes, client_ms: int, own_ms: float) -> None:
        """Answers leave out what is dated ahead of our clock, which the client's may show wrong."""
        behind = (min(self._store.shard(key).newest_ms, client_ms) - own_ms) / 1000
        if behind > limits.CLOCK_AHEAD_SECONDS:
            raise Degraded(
                f"the clock of {self._view.me.address} is {behind:,.0f} s behind both this "
                "client's and the latest feedback: check the clock on both machines"
            )

    def doubts(self, key: bytes) -> bool:
        """What a replica that polls us must know, and may have come too late to see."""
        orphan = key in self._orphans and self._looks_orphaned(key)
        return orphan or self._membership.partitions.looks_partitioned

    def _vote_for(self, key: bytes, lineage: Lineage) -> bool:
        """A replica acknowledges only one record for each number of a stream.

        The shard alone cannot ensure that: two rivals may both arrive before either is committed.
        """
        stream = key, lineage.author, lineage.tags
        sequence, id_ = self._votes.get(stream, (0, b""))
        if lineage.sequence > sequence:
            remember(self._votes, stream, (lineage.sequence, lineage.id), limits.TRACKED_KEYS)
        return lineage.sequence != sequence or lineage.id == id_

    async def _require_room(self, record: Record, lineage: Lineage) -> None:
        reserved = lineage.sequence or record.kind in self.reserved_kinds
        most = int(limits.SHARD_BYTES * (1 + limits.SHARD_RESERVE * bool(reserved)))
        most = tombstone_limit() if lineage.erases else most
        size, adding = self._store.shard(record.key).size, len(record.data)
        if size + adding > most and await self._store.missing(record.key, [record.id]):
            self.refused_for_size += 1
            raise OverLimit(f"the shard is at its limit of {most:,} bytes")
        if size < limits.SHARD_WARNING * limits.SHARD_BYTES <= size + adding:
            log.warning(
                "shard %s is %.0f%% full: retract or purge what it no longer needs",
                record.key.hex()[:8],
                100 * (size + adding) / limits.SHARD_BYTES,
            )

    def _require_filled(self, key: bytes) -> None:
        if self._reconciler.is_filling(key):
            raise Degraded(f"{self._view.me.address} is still copying the shard")

    def _sees_all(self, key: bytes) -> bool:
        """Whether there is no sign of writes that a majority of today's replicas could lack."""
        hidden = self._membership.partitions.may_hide_writes(key, self._view.replicas(key))
        return not (hidden or self._looks_orphaned(key))

    def _renewal(self, key: bytes) -> asyncio.Task[bool]:
        """The renewal under way, if the lease that it gets will cover this moment, or a new one."""
        began, task = self._renewals.get(key, (-inf, None))
        if task is None or task.done() or now() - began > RELIED_ON_SECONDS:
            task = self._background.start(self._renew(key))
            remember(self._renewals, key, (now(), task), limits.TRACKED_KEYS)
        return task

    async def _renew(self, key: bytes) -> bool:
        """Catch up with a majority, and get a lease from it. False if that cannot be done."""
        for _ in range(_ATTEMPTS):
            epoch = self._epoch(key)
            if self._is_leased(key, epoch):
                return True
            settled = self._settled.get(key) == epoch
            settled = settled or await self._shared(self._settling, key, self._settle)
            polled_in = self._epoch(key)
            if not (await self._poll_majority(key, lease=settled) and settled):
                return False
            # Else a partition may have healed meanwhile, lifting the doubt before we caught up.
            if self._settled.get(key) == self._epoch(key) == polled_in:
                return True
        return False

    def _is_leased(self, key: bytes, epoch: _Epoch) -> bool:
        leased_in, lease_end = self._leased.get(key, (None, 0.0))
        return now() <= lease_end and leased_in == epoch

    def _near(self, key: bytes) -> list[Contact]:
        """The other nodes that may hold the shard, as replicas now or earlier."""
        return [c for c in self._view.nearest(key, self._view.width) if c != self._view.me]

    def _looks_orphaned(self, key: bytes) -> bool:
        if key in self._store.shards and key not in self._orphans:
            return False
        replicas, copied = self._view.replicas(key), self._store.shard(key).covered
        return bool(replicas) and self._membership.partitions.may_hide_shard(
            key, replicas[0], copied
        )

    async def _poll_majority(self, key: bytes, *, lease: bool) -> bool:
        epoch, started = self._epoch(key), now()
        replicas, covered = epoch[0], self._store.shard(key).covered
        # Those after us come first: a client that turns to us has given up on those before.
        place = replicas.index(self._view.me)
        others = [*replicas[place + 1 :], *replicas[:place]]
        # A newcomer may take long to compare with, and has least to tell.
        others.sort(key=lambda contact: contact.id not in covered)
        lacking = self.needed - 1
        while lacking > 0 and others:
            caught_up, asked = await self._consult(key, others, need=lacking)
            if any(news.doubtful for news in caught_up):
                return False
            lacking -= len(caught_up)
            others = [contact for contact in others if contact not in asked] if lacking else []
        if lease and lacking <= 0:
            lease_end = started + RELIED_ON_SECONDS
            remember(self._leased, key, (epoch, lease_end), limits.TRACKED_KEYS)
        return lacking <= 0

    def _epoch(self, key: bytes) -> _Epoch:
        """All that, once changed, calls for announcing and settling again."""
        self._membership.notice_stall()
        if not self._membership.is_replica(key):
            raise Moved(f"{self._view.me.address} is not a replica of this key")
        return self._view.replicas(key), self._membership.gaps, self._store.last_loss(key)

    async def _announce(self, key: bytes) -> None:
        await self._membership.joined.wait()
        await self._membership.lookup(key)
        remember(self._announced, key, self._epoch(key), limits.TRACKED_KEYS)

    async def _settle(self, key: bytes) -> bool:
        if self._announced.get(key) != self._epoch(key):
            await self._shared(self._announcing, key, self._announce)
        before = self._epoch(key)
        near = self._near(key)
        orphaned = self._looks_orphaned(key)
        # A write is on a majority, so a minority may go unheard. But only if it is silent, for
        # what a network took while it had one node is on that node alone.
        spare = self._network.replicas - self._network.majority
        caught_up, _ = await self._consult(key, near, need=len(near) - spare, want=len(near))
        doubted = key in self._orphans or any(news.doubtful for news in caught_up)
        if orphaned and (doubted or all(news.digest == EMPTY_DIGEST for news in caught_up)):
            remember(self._orphans, key, None, limits.TRACKED_KEYS)
        else:
            self._orphans.pop(key, None)
        if len(caught_up) >= sum(not self._hedger.is_silent(contact) for contact in near) - spare:
            remember(self._settled, key, before, limits.TRACKED_KEYS)
            return True
        return False

    async def _consult(
        self, key: bytes, peers: Sequence[Contact], need: int, want: int = 0
    ) -> tuple[list[PollReply], list[Contact]]:
        """Poll peers and catch up with those that answer: what they said, and who was asked."""
        loss = self._store.last_loss(key)
        poll = partial(self._reconciler.poll, key)
        replies = await self._hedger.hedged(
            peers, poll, need=need, want=want, linger=inf, patience=_PATIENCE_SECONDS
        )
        caught_up = []
        for peer, reply in replies.answers:
            try:
                news = PollReply.from_wire(reply)
                await self._reconciler.catch_up(key, peer, news, loss)
            except TrustmeshError:
                continue
            caught_up.append(news)
        return caught_up, [peer for peer, _ in (*replies.answers, *replies.failures)]

    def _shared(
        self,
        running: dict[bytes, asyncio.Task[T]],
        key: bytes,
        work: Callable[[bytes], Coroutine[Any, Any, T]],
    ) -> asyncio.Future[T]:
        """Join the run of `work` on this key, or start one."""
        if key not in running:
            running[key] = self._background.start(work(key))
            running[key].add_done_callback(lambda _: running.pop(key))
        return asyncio.shield(running[key])
