"""A member of the overlay: its parts put together, and the requests it answers."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from overlay import limits, wire
from overlay.application import Application, Operation, Reading
from overlay.dispatch import Dispatcher
from overlay.errors import BadInput, Moved, Refused, TrustmeshError, UnknownOperation
from overlay.formats import FORMAT, is_earlier_reader, upgrade_needed
from overlay.gate import Gate
from overlay.identity import ID_BYTES
from overlay.network import Contact, Network
from overlay.records import Record
from overlay.replication.quorum import Acknowledgement, Quorum
from overlay.replication.reconciliation import Reconciler
from overlay.replication.repair import Repair, held_keys
from overlay.replication.roster_keeper import RosterKeeper, tell
from overlay.roster import ROSTER_KEY, Role, Roster
from overlay.routing.membership import Hooks, Membership, PeerStore
from overlay.runtime import Runtime, Timing
from overlay.storage.database import Database
from overlay.storage.store import Store
from overlay.supersession import Lineage
from overlay.transport import Caller, Transport
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

_OPERATIONS = (
    *("ping", "find", "format", "put", "roster", "streams", "tombstones", "fetch"),
    *("poll", "survey", "list", "incarnation", "offer", "confirm", "leave", "call_back", "reach"),
)
_PATIENCE_SECONDS = 0.5
"""For a silent neighbour on a short link. The hedger adds what a longer link needs."""
_INLINE_BYTES = 2_048
"""Less than this is verified on the event loop, where it costs less than a trip to a thread."""


@dataclass(frozen=True)
class PeerSetup:
    """All that a peer is made from."""

    me: Contact
    network: Network
    transport: Transport
    database: Database
    book: PeerStore
    runtime: Runtime
    check: Callable[[Record], Role]
    """Raises if a record's body is not valid; else gives the role its author needs."""
    lineage: Callable[[Record], Lineage]
    """Of a record that has passed `check`."""
    seeds: Sequence[str] = ()
    timing: Timing = Timing()  # noqa: RUF009 (frozen)


class Peer:
    """One node's part in the overlay."""

    def __init__(self, setup: PeerSetup) -> None:
        self.me, self.network, self._setup = setup.me, setup.network, setup
        self.roster = Roster(setup.network)
        self.gate = Gate(setup.me, self.roster)
        self.store = Store(setup.database, setup.runtime, self._lineage, self._verified)
        self.store.watchers.append(self)
        self._hedger = hedger = Hedger(setup.transport, setup.timing)
        hooks = Hooks(lambda: held_keys(self.store), self._wake_repair, self._compare_rosters)
        self.membership = Membership(
            setup.me,
            self.roster,
            hedger,
            setup.runtime,
            setup.timing,
            setup.book,
            setup.seeds,
            hooks,
        )
        self.view = self.membership.view
        self.reconciler = reconciler = Reconciler(self.store, hedger, self._verify_replicated)
        self.quorum = Quorum(self.store, self.membership, reconciler, hedger, setup.network)
        self.repair = Repair(
            self.store, self.membership, reconciler, hedger, setup.timing, setup.network.replicas
        )
        self._keeper = RosterKeeper(
            self.roster,
            self.store,
            self.membership,
            reconciler,
            hedger,
            setup.runtime,
            self._verified,
        )
        self._application: Application | None = None
        self._operations = {op: Operation.of(getattr(self, f"_on_{op}")) for op in _OPERATIONS}
        self._operations["read"] = Operation.of(self._on_read, _shard_to_read)
        self._dispatcher = Dispatcher(
            self._operations,
            self._admit,
            self.me.address,
            self.store,
            self.quorum,
            setup.runtime,
        )

    def provide(self, op: str, handler: Callable[..., Any]) -> None:
        """Answer `op` with another handler, as a faulty node in a test would."""
        known = self._operations.get(op)
        self._operations[op] = known._replace(handler=handler) if known else Operation.of(handler)

    async def start(self, application: Application | None = None) -> None:
        """Serve and join. The store has been opened."""
        if application:
            self._application = application
            self._operations.update(application.operations)
            self.quorum.reserved_kinds.update(application.reserved_kinds)
            self.store.watchers.append(application)
        await self._keeper.start()
        self.view.rewatch()
        self._setup.transport.serve(self._dispatcher.dispatch)
        self.membership.start()
        self.repair.start()

    async def leave(self) -> None:
        """Tell the neighbours, and see each shard onto its next replicas."""
        self.view.leave()
        with suppress(TimeoutError):
            async with asyncio.timeout(self._setup.timing.hand_over):
                await tell(self._hedger, list(self.view.watched.values()), "leave")
                await self.repair.hand_over()

    async def close(self) -> None:
        await self.membership.close()
        await self._keeper.close()
        await self.repair.close()
        await self.quorum.close()
        await self._setup.transport.close()
        await self.store.close()

    @property
    def dialling_trouble(self) -> str | None:
        return self.membership.reachability.trouble

    async def freshen(self, key: bytes) -> bool:
        return await self.quorum.freshen(key)

    def added(self, record: Record) -> None:
        self._keeper.added(record)
        if record.key != ROSTER_KEY and self.store.shards[record.key].count == 1:
            self.view.watch_shard(record.key)

    def dropped(self, key: bytes) -> None:
        self.view.needs_rewatch = True

    def _wake_repair(self) -> None:
        self.repair.wake()

    async def _compare_rosters(self, peer: Contact, digest: Any) -> None:
        await self._keeper.compare(peer, digest)

    def _admit(self, caller: Caller, op: str) -> Caller:
        if caller.contact and self.network.founders and not self.roster.records:
            # The first admissions may have gone to the caller, and we may have no seed to ask.
            self.membership.check_caller(caller.contact)
        return self.gate.admit(caller, op)

    def _on_ping(self, caller: Caller) -> bytes:
        self._note_caller(caller)
        return self.store.shard(ROSTER_KEY).digest

    def _on_find(self, caller: Caller, key: object) -> list[Any]:
        self._note_caller(caller)
        return [contact.to_wire() for contact in self.view.nearest(_key(key), self.view.width)]

    def _note_caller(self, caller: Caller) -> None:
        if self.view.leaving:
            raise Moved(f"{self.me.address} is leaving the network")
        if caller.contact:
            self.membership.called_by(caller.contact)

    def _on_format(self, caller: Caller) -> int:
        return FORMAT

    async def _on_call_back(self, caller: Caller) -> str | None:
        return await self.membership.call_back(_node(caller))

    async def _on_reach(self, caller: Caller, ids: object) -> list[object]:
        """The format of each of these nodes, or None for one that does not answer us."""
        known = {contact.id: contact for contact in self.view}

        async def format_of(id_: bytes) -> object:
            try:
                if id_ in known:
                    return await self._hedger.ask(known[id_], "format", patience=_PATIENCE_SECONDS)
            except TrustmeshError as error:
                return 1 if isinstance(error, UnknownOperation) else None
            return None

        wanted = [_key(id_) for id_ in wire.items(ids, "ids", limits.REMEMBERED_PEERS)]
        return await asyncio.gather(*map(format_of, wanted))

    async def _on_put(self, caller: Caller, data: object) -> list[Any]:
        size = len(wire.blob(data, "a record"))
        if caller.guest:
            self.gate.charge_write(caller.source, size)
        if size < _INLINE_BYTES:
            record, role = self._verify(data)
        else:
            record, role = await self._setup.runtime.off_loop(lambda: self._verify(data))
        record.require_not_ahead(self._setup.runtime.wall_time(), limits.CLOCK_AHEAD_SECONDS)
        if role is None:
            await self._keeper.take(caller, record)
            stored = Acknowledgement(self.quorum.needed, self.view.replicas(ROSTER_KEY))
        else:
            # Handing in another key's record, as a restore does, is an importer's job.
            self.roster.require(caller.id, role if record.author == caller.id else Role.IMPORTER)
            self.roster.require_authority(self._setup.lineage(record))
            if self._application:
                await self._application.vet(caller, record)
            stored = await self.quorum.write(record)
        return [stored.needed, [contact.id for contact in stored.replicas], stored.lease_holders]

    async def _on_roster(self, caller: Caller, records: object) -> None:
        await self._keeper.adopt(caller, records)

    async def _on_read(
        self, reading: Reading, key: bytes, after: object, fresh: object
    ) -> list[Any]:
        page = await self.store.page(key, wire.blob(after, "a record's id"))
        if is_earlier_reader(fresh):
            self._require_earlier_format(key, page)
        return [page, reading.degraded]

    def _require_earlier_format(self, key: bytes, page: list[bytes]) -> None:
        """A client of an earlier release would call a record of the newest format forged."""
        if key == ROSTER_KEY:
            if self.roster.is_upgraded:
                raise upgrade_needed("this network's roster")
        elif self._application:
            formats = map(self._application.format_needed, map(Record.parse, page))
            if FORMAT in formats:
                raise upgrade_needed("this community")

    def _on_streams(self, caller: Caller, key: object) -> list[bytes]:
        return self.reconciler.on_streams(_key(key))

    def _on_tombstones(self, caller: Caller, key: object, after: object) -> list[bytes]:
        return self.reconciler.on_tombstones(_key(key), after)

    async def _on_list(self, caller: Caller, key: object, after: object) -> list[bytes]:
        return await self.reconciler.on_list(_key(key), after)

    async def _on_confirm(self, caller: Caller, key: object) -> bool:
        return await self.repair.on_confirm(_node(caller), _key(key))

    def _on_poll(self, caller: Caller, key: object, digests: object) -> list[Any]:
        key = _key(key)
        self.quorum.leases.grant(key, _node(caller).id)
        return [*self.reconciler.on_poll(key, digests), self.quorum.doubts(key)]

    async def _on_survey(self, caller: Caller, key: object, prefixes: object) -> list[Any]:
        return await self.reconciler.on_survey(_key(key), prefixes)

    async def _on_fetch(self, caller: Caller, key: object, ids: object) -> list[bytes]:
        return await self.reconciler.on_fetch(_key(key), ids)

    def _on_incarnation(self, caller: Caller) -> list[int]:
        """Changes whenever this node restarts, or loses a record of any shard."""
        return [self._dispatcher.run_id, self.store.losses]

    def _on_offer(self, caller: Caller, offers: object) -> list[int]:
        return self.repair.on_offer(_node(caller), offers)

    def _on_leave(self, caller: Caller) -> None:
        self.membership.evict(_node(caller), "has left")
        self.membership.partitions.left(_node(caller))

    def _lineage(self, record: Record) -> Lineage:
        return Roster.lineage(record) if record.key == ROSTER_KEY else self._setup.lineage(record)

    def _verify(self, data: object) -> tuple[Record, Role | None]:
        """The record, and the role that its author needs: None for the roster's own.

        This looks at the record alone. Whether the roster gives it authority is asked afterwards.
        """
        record = Record.verify(data, self.network)
        if record.key == ROSTER_KEY:
            self.roster.read(record)
            return record, None
        return record, self._setup.check(record)

    def _verified(self, data: object) -> Record:
        return self._verify(data)[0]

    async def _verify_replicated(self, batch: list[bytes]) -> list[Record | TrustmeshError]:
        def verify(data: bytes) -> Record | TrustmeshError:
            try:
                return self._verified(data)
            except BadInput as error:
                return error

        if sum(map(len, batch)) < _INLINE_BYTES:
            results = [verify(data) for data in batch]
        else:
            results = await self._setup.runtime.off_loop(lambda: [verify(data) for data in batch])
        refusals = self._keeper.refusals([each for each in results if isinstance(each, Record)])
        return [
            refusals.get(each.id, each) if isinstance(each, Record) else each for each in results
        ]


def _key(value: object) -> bytes:
    return wire.blob(value, "a key", ID_BYTES)


def _shard_to_read(key: object, after: object, fresh: object) -> bytes | None:
    """Every node holds the roster, so there are no replicas to catch up with."""
    key = _key(key)
    return key if fresh and key != ROSTER_KEY else None


def _node(caller: Caller) -> Contact:
    if caller.contact is None:
        raise Refused("only a node may ask that")
    return caller.contact
