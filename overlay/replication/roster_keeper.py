"""Keeping a node's copy of the roster, and keeping the node true to it.

Every node holds the whole roster. A new record is flooded, and each ping compares digests, so that
a node that was away catches up. After each change the node drops the peers that are no longer
nodes, stores the purges that have been decided, and discards any purge that has lost its authority.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from overlay import limits, wire
from overlay.errors import BadInput, Refused, TrustmeshError, Unavailable
from overlay.network import Contact
from overlay.records import Record, record_id
from overlay.replication.reconciliation import Reconciler
from overlay.roster import ROSTER_KEY, Role, Roster, acts
from overlay.roster.intake import require_acceptable
from overlay.routing.membership import Membership
from overlay.runtime import Background, Runtime
from overlay.storage.database import Database
from overlay.storage.store import Store
from overlay.transport import Caller
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 0.5
_RETRY_SECONDS = 5.0


async def tell(hedger: Hedger, peers: Sequence[Contact], op: str, *args: object) -> None:
    """Call all these peers, and wait for those that are not silent. Failures are passed over."""
    await hedger.hedged(
        peers,
        lambda peer: hedger.call(peer, op, *args),
        need=len(peers),
        patience=_PATIENCE_SECONDS,
    )


class RosterKeeper:
    """`verify` reads a record of any shard, and raises unless it is signed and well formed."""

    def __init__(
        self,
        roster: Roster,
        store: Store,
        membership: Membership,
        reconciler: Reconciler,
        hedger: Hedger,
        runtime: Runtime,
        verify: Callable[[object], Record],
    ) -> None:
        self._roster, self._store, self._membership = roster, store, membership
        self._reconciler, self._hedger = reconciler, hedger
        self._runtime, self._verify = runtime, verify
        self._intake, self._enforcing = asyncio.Lock(), asyncio.Lock()
        self._changed = asyncio.Event()
        self._purges_done: set[bytes] = set()
        self._tombstones_checked_under = acts.NO_CHARTER
        self._knows_it_is_revoked = False
        self._background = Background()

    async def start(self) -> None:
        async for page in self._store.pages(ROSTER_KEY):
            for data in page:
                self._roster.add(Record.parse(data))
        self._changed.set()
        self._background.repeat(self._enforce_when_due)

    async def close(self) -> None:
        await self._background.close()

    def added(self, record: Record) -> None:
        """A record of any shard has been stored."""
        if record.key == ROSTER_KEY:
            self._roster.add(record)
            self._reconciler.forget_refusals()
            self._changed.set()
        elif self._roster.is_upgraded and not self._roster.authorises(self._store.lineage(record)):
            # It was let in just before a charter came.
            self._tombstones_checked_under = acts.NO_CHARTER
            self._changed.set()

    def refusals(self, records: Sequence[Record]) -> dict[bytes, Refused]:
        """By id, those of these well-formed records that the roster gives no right to be stored."""
        own = [record for record in records if record.key == ROSTER_KEY]
        refusals = self._roster.refusals(own) if own else {}
        for record in records:
            if record.key != ROSTER_KEY:
                try:
                    self._roster.require_authority(self._store.lineage(record))
                except Refused as error:
                    refusals[record.id] = error
        return refusals

    async def take(self, caller: Caller, record: Record) -> None:
        """Store a roster record and flood it, so that it holds everywhere once this returns."""
        act, peers = self._roster.read(record), list(self._membership.view)  # With any it revokes.
        # One at a time, or two newcomers could both pass with one code.
        async with self._intake:
            if not caller.contact:
                now_ms = self._runtime.wall_time() * 1000
                require_acceptable(self._roster, act, caller.id, now_ms)
                if act.kind == acts.PURGE:
                    self._tombstone_in(act.value)
            self._require_no_refusal([record])
            is_new = await self._store.add([record])
        await self._enforce()
        if is_new:
            await tell(self._hedger, peers, "put", record.data)

    async def adopt(self, caller: Caller, batch: object) -> None:
        """Store many roster records at once, without the rules for new ones.

        An admitted node may send any. So may a founder who restores a backup, but only until this
        node has a charter: without one, any founder can do anything in any case.
        """
        given = wire.items(batch, "roster records", limits.KEPT_RECORDS)
        if not caller.contact and self._roster.standing.has_charter:
            raise Refused("a node that has a charter takes roster records only one at a time")
        is_known = self._roster.is_named_as_founder(caller.id)
        if caller.guest and self._roster.records and not is_known:
            # Or any stranger could make the node check thousands of signatures in one request.
            raise self._roster.not_a_founder(caller.id)
        records = await self._runtime.off_loop(lambda: [self._verify(data) for data in given])
        if any(record.key != ROSTER_KEY for record in records):
            raise BadInput("only the roster's own records can be handed in together")
        async with self._intake:
            if not caller.contact:
                joined = Roster(self._roster.network, [*self._roster.records.values(), *records])
                if self._roster.standing.has_charter or not joined.is_named_as_founder(caller.id):
                    raise self._roster.not_a_founder(caller.id)
            self._require_no_refusal(records)
            await self._store.add(records)
        await self._enforce()

    async def compare(self, peer: Contact, digest: Any) -> None:
        """Catch up with a peer whose roster had this digest."""
        roster = self._roster
        if peer.id in roster.revoked:
            await self._show_revocation(peer)  # It still answers, so it was away at the time.
        if roster.network.founders and not self._reconciler.covers(ROSTER_KEY, peer, digest):
            try:
                if self._may_learn_from(peer):
                    await self._reconciler.pull(ROSTER_KEY, peer)
            except TrustmeshError as error:
                log.debug("could not get the roster from %s: %s", peer, error)

    def _may_learn_from(self, peer: Contact) -> bool:
        """Roster records prove themselves, so they can be taken from a node we cannot yet place.

        But one that we can place, and that is not a node, would get round the rules for intake.
        Without a charter we learn even from a revoked node: it may have a charter that we missed,
        under which its revocation does not count.
        """
        roster, standing = self._roster, self._roster.standing
        if not standing.has_charter or roster.is_member(peer.id, Role.NODE):
            return True
        is_named = any(
            peer.id in act.ids for act in standing.acts if act.id not in standing.pending
        )
        return not (is_named or roster.is_named_as_founder(peer.id))

    async def _show_revocation(self, peer: Contact) -> None:
        """Send what proves it, and none of the later members' keys and names."""
        standing = self._roster.standing
        revocation = standing.revoked[peer.id]
        if not self._roster.is_upgraded:
            await tell(self._hedger, [peer], "put", revocation.record.data)
            return
        needed = {revocation.id, *(a.id for a in standing.acts if a.kind == acts.CHARTER)}
        proof = [
            act.record.data
            for act in standing.acts
            if act.id in needed or (act.kind == acts.APPROVAL and act.ids[0] in needed)
        ]
        await tell(self._hedger, [peer], "roster", proof)

    def _require_no_refusal(self, records: Sequence[Record]) -> None:
        for refusal in self.refusals(records).values():
            raise refusal

    async def _enforce_when_due(self) -> None:
        await self._changed.wait()
        self._changed.clear()
        if not await self._enforce():
            await asyncio.sleep(_RETRY_SECONDS)
            self._changed.set()

    async def _enforce(self) -> bool:
        """False if the disk let it down, so that it must be tried again."""
        self._membership.evict_revoked()
        if self._membership.view.me.id in self._roster.revoked and not self._knows_it_is_revoked:
            self._knows_it_is_revoked = True
            log.error("this node has been revoked, and now refuses every request")
        try:
            async with self._enforcing:
                await self._discard_unauthorised_purges()
                await self._store_decided_purges()
        except Unavailable as error:
            log.debug("the roster's purges wait for the disk: %s", error)
            return False
        return True

    async def _store_decided_purges(self) -> None:
        """A replica that gets the shard only later gets the tombstone with it."""
        for id_, purge in self._roster.standing.purges.items():
            if id_ not in self._purges_done and purge.key in self._store.shards:
                with suppress(BadInput):
                    await self._store.add([self._tombstone_in(purge)])
                self._purges_done.add(id_)

    async def _discard_unauthorised_purges(self) -> None:
        """One founder may have purged here before this node heard of the charter.

        The other replicas refuse that purge. So it goes, and what it erased comes back from them.
        """
        charter = self._roster.standing.charter
        if charter == self._tombstones_checked_under:
            return
        self._tombstones_checked_under = charter
        self._purges_done.clear()
        try:
            for key in [key for key in self._store.shards if key != ROSTER_KEY]:
                if ids := sorted(self.refusals(await self._tombstones(key))):
                    log.warning("discarding purges of shard %s that lack approval", key.hex()[:8])
                    await self._store.discard(key, ids)
        except Unavailable:
            self._tombstones_checked_under = acts.NO_CHARTER
            raise

    async def _tombstones(self, key: bytes) -> list[Record]:
        found: list[Record] = []
        wanted = sorted(self._store.shard(key).superseders.tombstones)
        while batch := wanted[: limits.BATCH_ITEMS]:
            page = await self._store.read(partial(Database.fetch, key=key, ids=batch))
            found += map(Record.parse, page)
            done = {record_id(data) for data in page} or set(batch)
            wanted = [id_ for id_ in wanted if id_ not in done]
        return found

    def _tombstone_in(self, purge: Record) -> Record:
        """The record in a proposed purge, once it is found to be one."""
        record = self._verify(purge.data)
        if record.key == ROSTER_KEY or not self._store.lineage(record).erases:
            raise BadInput("a proposed purge must hold a tombstone for another shard")
        return record
