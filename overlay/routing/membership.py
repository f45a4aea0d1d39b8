"""Joining, heartbeats, failure detection and rejoining: what keeps a node's view true.

A node enters the view only after it proves its id on a connection, never because another names it.
A watched node stays while it answers *our* pings, so one that advertises an address that nobody can
reach drops out. Nodes that dropped out are tried again in turn for ever, which merges a partition.
"""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from overlay import limits
from overlay.errors import Gone, TrustmeshError, Unreachable
from overlay.identity import ID_BYTES
from overlay.network import Contact, OtherReplicaCount, closest, contacts_from_wire
from overlay.roster import Role, Roster
from overlay.routing.bootstrap import Seeds
from overlay.routing.duplicate_keys import DuplicateKeyDetector
from overlay.routing.leaf_set import RingView
from overlay.routing.partitions import KnownPeers, PartitionDetector
from overlay.routing.reachability import Reachability
from overlay.routing.table import Lookup
from overlay.runtime import Background, Runtime, Timing, now, remember
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)


class PeerStore(Protocol):
    """Where a node keeps its peers between runs."""

    def load(self) -> KnownPeers: ...

    def save(self, known: KnownPeers) -> None:
        """May raise `OSError`."""


@dataclass(frozen=True)
class Hooks:
    """What membership needs from the rest of the node."""

    held: Callable[[], Collection[bytes]]
    changed: Callable[[], None]
    compare_rosters: Callable[[Contact, object], Coroutine[Any, Any, None]]


class Membership:
    """Joins the network, and keeps the view of the ring true with heartbeats and lookups."""

    def __init__(
        self,
        me: Contact,
        roster: Roster,
        hedger: Hedger,
        runtime: Runtime,
        timing: Timing,
        book: PeerStore,
        seeds: Sequence[str],
        hooks: Hooks,
    ) -> None:
        self.view = RingView(me, roster.network.replicas, hooks.held, self._check_sparingly)
        self.joined = asyncio.Event()
        """Set once the first attempt to join is over, whatever came of it."""
        self.gaps = 0
        """Counts the times we were cut off from writes: by standing still, or by a partition."""
        self._roster, self._hedger, self._runtime, self._timing = roster, hedger, runtime, timing
        self._book, self._hooks = book, hooks
        self._saved, self._unsaved = book.load(), False
        self.seeds = Seeds(seed for seed in seeds or self._saved.seeds if seed != me.address)
        self.partitions = PartitionDetector(roster.network, timing, self._saved)
        self.reachability = Reachability(self.view, hedger, timing, self._note_gap)
        self._last_beat = self._doubted_at = now()
        self._callers_checked: dict[bytes, float] = {}
        self._answered_at: dict[bytes, float] = {}
        self._background = Background()
        self._duplicates = DuplicateKeyDetector(me, hedger, timing, self._background)

    @property
    def always_alone(self) -> bool:
        """Whether this node has never had a peer, nor been told of one."""
        return not (self.seeds or self.partitions.lost or self.view.watched)

    def start(self) -> None:
        self._last_beat = now()
        self._background.repeat(self._beat)
        self._background.repeat(self._explore)
        self._background.repeat(self.reachability.test_when_due)

    async def close(self) -> None:
        await self._background.close()

    def called_by(self, contact: Contact) -> None:
        """A node has called us."""
        if contact.id == self.view.me.id:
            self._duplicates.met_own(contact)
            return
        self.reachability.called()
        if contact.id in self.partitions.lost:
            self.check(contact)
        elif contact.id in self.view.watched or self.view.knows(contact):
            self._admit(contact)
        else:
            self.partitions.met_stranger(contact)
            self._admit(contact)
            if contact.id in self.view.watched:
                self.check(contact)

    async def call_back(self, contact: Contact) -> str | None:
        """Ping a node that wants to know whether it can be dialled. If it cannot, say why."""
        try:
            await self._hedger.ask(contact, "ping", patience=self._timing.heartbeat)
        except Unreachable as error:
            if self.partitions.is_stranger(contact):
                self.evict(contact, "cannot be dialled")
            return str(error)
        return None

    def check(self, contact: Contact) -> None:
        """Ping a node, and act on what comes of it."""
        self._hedger.ping(contact).add_done_callback(partial(self._pinged, contact))

    def _check_sparingly(self, contact: Contact) -> None:
        """The same, for at most one node in each heartbeat."""
        if now() - self._doubted_at > self._timing.heartbeat:
            self._doubted_at = now()
            self.check(contact)

    def check_caller(self, contact: Contact) -> None:
        """The same, for each node at most once in a heartbeat.

        With one turn for them all, nodes that call every second would crowd out one that does not.
        """
        checked_at = self._callers_checked.get(contact.id)
        if checked_at is None or now() - checked_at > self._timing.heartbeat:
            remember(self._callers_checked, contact.id, now(), limits.TRACKED_KEYS)
            self.check(contact)

    def is_replica(self, key: bytes) -> bool:
        """Asked when another party thinks so. If we do not, our view may hold dead nodes."""
        replicas = self.view.replicas(key)
        if self.view.me in replicas:
            return True
        for contact in replicas:
            if contact.id not in self.view.watched:
                self.check(contact)
        return False

    def evict(self, contact: Contact, why: str) -> None:
        if contact.id in self.view.watched:
            log.info("node %s %s", contact, why)
            self._hooks.changed()
        self.partitions.lose(contact)
        self.view.remove(contact)

    def evict_revoked(self) -> None:
        for contact in [c for c in self.view if not self._roster.allows(c.id, Role.NODE)]:
            self.evict(contact, "has been revoked")

    def notice_stall(self) -> None:
        if now() - self._last_beat > self._timing.dead_after - self._timing.heartbeat / 2:
            log.info("this node stood still for %.0f s", now() - self._last_beat)
            self.gaps += 1
            self._last_beat = now()
            self._answered_at.clear()
            self.partitions.wake(self.view.watched.values())
            for contact in self.view.watched.values():
                self.check(contact)

    async def lookup(self, key: bytes, patience: float = 0) -> list[Contact]:
        """The nearest live nodes to a key. On the way they learn of us, and we of them.

        A round of the crawl waits for its slowest peer, so by default a silent one is passed over.
        """
        width = self.view.width
        start = closest(key, self.view, 2 * width)
        found = await Lookup(partial(self._find, key, patience)).run(key, start, width)
        return closest(key, [*found, self.view.me], width)

    async def _find(self, key: bytes, patience: float, peer: Contact) -> list[Contact] | None:
        if not patience and self._hedger.is_silent(peer):
            self.check(peer)
            return None
        call = self._hedger.call(peer, "find", key, timeout=self._hedger.quick_timeout(peer))
        call.add_done_callback(partial(self._found, peer))
        # A peer that must first be dialled, and is further away than most, looks silent for a
        # moment. So even an impatient lookup waits a little for one that was not silent before.
        replies = await self._hedger.hedged(
            [peer], lambda _: call, patience=patience or self._hedger.hedge, hasty=not patience
        )
        try:
            contacts = contacts_from_wire(replies.answers[0][1]) if replies.answers else None
        except TrustmeshError:
            return None
        for contact in contacts or ():
            if contact.id == self.view.me.id:
                self._duplicates.check_own(contact)
        return contacts and [c for c in contacts if c.id != self.view.me.id]

    def _found(self, peer: Contact, call: asyncio.Future[Any]) -> None:
        if not call.cancelled():
            if error := call.exception():
                self._failed(peer, error)
            else:
                self._answered(peer)

    def _pinged(self, peer: Contact, call: asyncio.Future[Any]) -> None:
        self._found(peer, call)
        if self._roster.network.founders and not call.cancelled() and not call.exception():
            self._background.start(self._hooks.compare_rosters(peer, call.result()))

    def _answered(self, peer: Contact) -> None:
        if not self._roster.allows(peer.id, Role.NODE):
            self.partitions.refused(peer)
            return
        was_silent = self.partitions.is_silent(peer)
        returned = self.partitions.answered(peer)
        self._admit(peer)
        if peer.id in self.view.watched:
            self._answered_at[peer.id] = now()
        if returned and self.joined.is_set():
            # It may be a way back to a whole side of a partition.
            self._background.start(self.lookup(self.view.me.id))
            if was_silent:
                self.gaps += 1
                for other in filter(self.partitions.is_silent, self.partitions.lost.values()):
                    self.check(other)

    def _failed(self, peer: Contact, error: BaseException) -> None:
        if isinstance(error, OtherReplicaCount):
            if not self.seeds.mismatch:
                log.error("%s", error)
            self.seeds.mismatch = error
        if isinstance(error, Gone) or not isinstance(error, Unreachable):
            self.partitions.refused(peer)
        if peer.id not in self.view.watched and self.view.knows(peer):
            self.evict(peer, "has stopped answering")

    def _admit(self, contact: Contact) -> None:
        known = self.view.watched.get(contact.id, contact)
        if known == contact:
            self._add(contact)
        else:
            self._duplicates.check_move(known, contact, self._add)

    def _add(self, contact: Contact) -> None:
        if contact.id != self.view.me.id and self.view.add(contact):
            log.info("node %s is a neighbour", contact)
            self._hooks.changed()
        if self.view.watched and not self._saved.neighbours:
            self._save()

    def _note_gap(self) -> None:
        self.gaps += 1
        self._hooks.changed()

    async def _beat(self) -> None:
        # Silence is noted well before anyone on the far side of a partition could replace us.
        await asyncio.sleep(self._timing.heartbeat * 0.7)
        for contact in self.view.watched.values():
            long = self._hedger.silence(contact) > self._timing.heartbeat / 2
            if long and self._hedger.is_silent(contact):
                self.partitions.fell_silent(contact)
        await asyncio.sleep(self._timing.heartbeat * self._runtime.random.uniform(0.2, 0.3))
        self.notice_stall()
        if self.view.needs_rewatch:
            self.view.rewatch()
        self._last_beat = moment = now()
        self._answered_at = {id_: self._answered_at.get(id_, moment) for id_ in self.view.watched}
        dead = [c for c in self.view.watched.values() if self._is_overdue(c)]
        for contact in dead:
            stranger = self.partitions.is_stranger(contact)
            self.evict(contact, "cannot be dialled" if stranger else "has stopped answering")
        if dead:
            self._background.start(self.lookup(self.view.me.id))
        for contact in self.view.watched.values():
            self.check(contact)
        if lost := self.partitions.next_to_try():
            self.check(lost)
        self._save()

    def _is_overdue(self, contact: Contact) -> bool:
        alive_at = max(self._answered_at[contact.id], self._hedger.transport.progressed_at(contact))
        longest_gap = self._timing.heartbeat + self._hedger.hedge_for(contact)
        return now() - alive_at > max(self._timing.dead_after, longest_gap)

    def _save(self) -> None:
        watched = [c for c in self.view.watched.values() if not self.partitions.is_stranger(c)]
        neighbours = frozenset([*watched[: limits.REMEMBERED_PEERS], *self.partitions.awaited])
        # Far contacts too: all of a node's neighbours can end up on its own side of a partition.
        others = [*self.partitions.lost.values(), *(c for c in self.view if c not in neighbours)]
        lost = frozenset(others[: limits.REMEMBERED_PEERS]) - neighbours
        # Not while it has met nobody, so that a mistyped seed can be put right by leaving it out.
        known = KnownPeers(
            neighbours, lost, tuple(self.seeds.unreached if neighbours or lost else ())
        )
        if known != self._saved and not self.view.leaving:
            try:
                self._book.save(known)
            except OSError as error:
                if not self._unsaved:
                    log.warning("could not save the list of peers, and will keep trying: %s", error)
                self._unsaved = True
            else:
                self._saved, self._unsaved = known, False

    async def _explore(self) -> None:
        random = self._runtime.random
        if not self.view.watched or not self.joined.is_set():
            await self._join()
            self.joined.set()
        if not self.view.watched:
            await asyncio.sleep(self._timing.heartbeat / 2)
            return
        await asyncio.sleep(self._timing.explore * random.uniform(0.5, 1.5))
        if self.seeds:
            for seed in self.seeds.unreached or [random.choice(list(self.seeds))]:
                await self._greet(seed)
        await self.lookup(self.view.me.id)
        await self.lookup(self._key_in_row(random.randrange(self._rows() + 1)))

    async def _join(self) -> None:
        known = [self._background.start(self._greet(seed)) for seed in self.seeds]
        known += [
            self._background.start(self._recall(peer)) for peer in self.partitions.lost.values()
        ]
        while not self.view.watched and (known := [task for task in known if not task.done()]):
            await asyncio.wait(known, return_when=asyncio.FIRST_COMPLETED)
        if self.view.watched:
            # Patiently, or a neighbour that is further away than the seed would be left out.
            await self.lookup(self.view.me.id, patience=self._hedger.hedge)
            await asyncio.gather(*(self.lookup(self._key_in_row(r)) for r in range(self._rows())))

    async def _recall(self, peer: Contact) -> None:
        try:
            reply = await asyncio.shield(self._hedger.ping(peer))
        except TrustmeshError as error:
            self._failed(peer, error)
            raise
        await self._hooks.compare_rosters(peer, reply)
        self._answered(peer)
        self._roster.require(peer.id, Role.NODE)

    async def _greet(self, seed: str) -> None:
        try:
            peer, _ = await self._hedger.transport.meet(seed)
            if peer.id == self.view.me.id:
                if peer.address != self.view.me.address:
                    self._duplicates.check_own(peer)
                    raise Unreachable(f"the node at {seed} has this node's own key")
                self.seeds.discard(seed)
                return
            await self._recall(peer)
            self.seeds.reached(seed)
        except TrustmeshError as error:
            self.seeds.failed(seed, error, alone=not self.view.watched)

    def _rows(self) -> int:
        """How many leading bits the whole leaf set shares with us."""
        if len(self.view.leaf_set) < self.view.width:
            return 0
        apart = self.view.leaf_set[-1].position ^ self.view.me.position
        return min(8 * ID_BYTES - apart.bit_length() + 1, 32)

    def _key_in_row(self, row: int) -> bytes:
        """A random key that shares exactly `row` leading bits with us."""
        bit = 8 * ID_BYTES - 1 - row
        offset = 1 << bit | self._runtime.random.getrandbits(bit)
        return (self.view.me.position ^ offset).to_bytes(ID_BYTES)
