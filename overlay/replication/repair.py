"""Repair and hand-over: getting every shard onto the nodes that should hold it.

Invariants:

1. A record leaves a shard only when another supersedes it, or when the shard is dropped whole. So
   copies merge by union and pruning, in any order.
2. Every holder offers its digest to the shard's replicas, now and then, until they all cover it. A
   replica that does not cover the offer pulls from the holder. The offers begin again when the
   digest or the replica set changes, or a replica restarts or loses a record. So an idle node asks
   each peer one question a round, however many shards they share.
3. A holder drops a shard only when a full replica set, each nearer to the key than itself, has
   just compared ids with it and holds every record or what supersedes it, and its copy has not
   changed since. Records move only toward the key, so no two nodes can each drop a shard because
   the other holds it.
"""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, TypeAlias

from overlay import limits, wire
from overlay.errors import TrustmeshError, Unavailable
from overlay.identity import ID_BYTES
from overlay.network import Contact
from overlay.replication.reconciliation import Reconciler
from overlay.roster import ROSTER_KEY
from overlay.routing.membership import Membership
from overlay.runtime import Background, Timing, now, remember
from overlay.storage.shard import DIGEST_BYTES
from overlay.storage.store import Store
from overlay.transport.hedging import Hedger

log = logging.getLogger(__name__)

COVERED, PULLING, NOT_MINE = range(3)
_PARALLEL_PULLS = 4
_STALLED_SECONDS = 30.0
"""Pulls that have kept failing for this long are reported."""
_CONFIRM_SECONDS = 120.0
_PATIENCE_SECONDS = 1.0
_REQUEST_SECONDS = 5.0
"""A round waits this long for a peer that answers pings, beyond what its link explains."""
_PAUSE_SECONDS = 0.1
"""Lets a burst of changes in the view pass before acting on it."""
_Replicas: TypeAlias = tuple[Contact, ...]


@dataclass(frozen=True)
class _Offer:
    digest: bytes
    replicas: _Replicas
    covered_by: set[Contact] = field(default_factory=set)
    """The other nodes that said they hold all of the copy with that digest."""
    answered_by: set[Contact] = field(default_factory=set)


@dataclass
class _Setback:
    """Failed pulls of one shard from one peer."""

    first_at: float
    last_at: float = 0.0
    reported: bool = False


def held_keys(store: Store) -> list[bytes]:
    """The shards that have a place on the ring. The roster has none: every node holds it."""
    return [key for key in store.shards if key != ROSTER_KEY]


class Repair:
    """The anti-entropy loop: offers each shard to its replicas, and pulls what they offer."""

    def __init__(
        self,
        store: Store,
        membership: Membership,
        reconciler: Reconciler,
        hedger: Hedger,
        timing: Timing,
        replicas: int,
    ) -> None:
        self._store, self._membership, self._view = store, membership, membership.view
        self._reconciler, self._hedger, self._timing = reconciler, hedger, timing
        self._replicas = replicas
        self._woken = asyncio.Event()
        self._pulling: set[bytes] = set()
        self._pull_slots = asyncio.Semaphore(_PARALLEL_PULLS)
        self._looking_up: set[_Replicas] = set()
        self._lookup_slots = asyncio.Semaphore(_PARALLEL_PULLS)
        self._lookup_due: dict[_Replicas, float] = {}
        self._placed: dict[bytes, _Replicas] = {}
        self._groups: dict[_Replicas, deque[bytes]] = {}
        """The shards here, by replica set. There are few sets, however many shards there are."""
        self._grouped_for: tuple[set[Contact], set[bytes]] = set(), set()
        self._covered: dict[bytes, bytes] = {}
        """By key, a digest that all the other replicas are known to cover."""
        self._incarnations: dict[Contact, object] = {}
        self._offers: dict[bytes, _Offer] = {}
        self._setbacks: dict[tuple[bytes, bytes], _Setback] = {}
        self._dropping: set[bytes] = set()
        self._drop_slots = asyncio.Semaphore(_PARALLEL_PULLS)
        self.under_replicated: set[bytes] = set()
        """The shards here that have too few replicas, or one that is silent or stays behind."""
        self._background = Background()

    @property
    def stalled(self) -> set[bytes]:
        """The shards that a peer has more of, and that we keep failing to fetch."""
        return {key for (key, _), setback in self._setbacks.items() if setback.reported}

    def start(self) -> None:
        self._background.repeat(self._round)

    async def close(self) -> None:
        await self._background.close()

    def wake(self) -> None:
        self._woken.set()

    async def hand_over(self) -> None:
        """For a leaving node: wait until its successors hold all it does. It keeps its copy."""
        for attempt in count(1):
            offers = await self._offer(held_keys(self._store))
            done = all(
                key in offers and offers[key].covered_by.issuperset(self._view.replicas(key))
                for key in held_keys(self._store)
            )
            if done or all(self._hedger.is_given_up(c, _PATIENCE_SECONDS) for c in self._view):
                return
            await asyncio.sleep(min(1, _PAUSE_SECONDS * attempt))

    def on_offer(self, peer: Contact, offers: object) -> list[int]:
        verdicts = []
        for offer in wire.items(offers, "offers"):
            key, digest = wire.fields(offer, "an offer", 2)
            key, digest = (
                wire.blob(key, "a key", ID_BYTES),
                wire.blob(digest, "a digest", DIGEST_BYTES),
            )
            verdicts.append(self._consider(peer, key, digest))
        return verdicts

    async def on_confirm(self, peer: Contact, key: bytes) -> bool:
        return self._membership.is_replica(key) and await self._reconciler.confirm(key, peer)

    def _consider(self, peer: Contact, key: bytes, digest: bytes) -> int:
        if not self._membership.is_replica(key):
            return NOT_MINE
        if self._reconciler.covers(key, peer, digest):
            self._store.shard(key).note_covered(peer.id, digest)
            return COVERED
        # By key and peer, so that one peer's endless pull does not keep another's from starting.
        if key + peer.id not in self._pulling and len(self._pulling) < limits.TRACKED_KEYS:
            self._pulling.add(key + peer.id)
            self._background.start(self._pull(key, peer))
        return PULLING

    async def _pull(self, key: bytes, peer: Contact) -> None:
        try:
            async with self._pull_slots:
                was_held, before = key in self._store.shards, self._store.shard(key).digest
                whole = await self._reconciler.pull(key, peer)
                if not whole and self._store.shard(key).digest == before:
                    raise Unavailable("it does not send the records that it names")
                if not was_held and key in self._store.shards:
                    log.info("took over shard %s from %s", key.hex()[:8], peer)
            self._setbacks.pop((key, peer.id), None)
        except TrustmeshError as error:
            self._note_setback(key, peer, error)
        finally:
            self._pulling.discard(key + peer.id)

    def _note_setback(self, key: bytes, peer: Contact, error: TrustmeshError) -> None:
        setback = self._setbacks.get((key, peer.id)) or _Setback(now())
        setback.last_at = now()
        remember(self._setbacks, (key, peer.id), setback, limits.TRACKED_KEYS)
        stalled = not setback.reported and now() - setback.first_at > _STALLED_SECONDS
        setback.reported |= stalled
        level = logging.WARNING if stalled else logging.DEBUG
        log.log(level, "repair of shard %s from %s is stalled: %s", key.hex()[:8], peer, error)

    async def _round(self) -> None:
        await self._membership.joined.wait()
        self._woken.clear()
        self._regroup()
        self._look_up_groups()
        await self._notice_losses()
        # Cheap enough for every round, and no change to a shard can go unnoticed.
        shards, covered = self._store.shards, self._covered
        changed = [key for key, shard in shards.items() if covered.get(key) != shard.digest]
        offers = await self._offer(key for key in changed if key != ROSTER_KEY)
        self.under_replicated = {key for key in offers if self._is_behind(key, offers[key])}
        for replicas, keys in self._groups.items():
            if len(replicas) < self._replicas and not self._membership.always_alone:
                self.under_replicated.update(keys)
        self._offers = offers
        # A peer that has stopped offering the shard is no longer waited for.
        self._setbacks = {
            (key, peer): setback
            for (key, peer), setback in self._setbacks.items()
            if key + peer in self._pulling or now() - setback.last_at < _STALLED_SECONDS
        }
        for key, offer in offers.items():
            lacking = set(offer.replicas) - offer.covered_by
            if lacking == {self._view.me} and self._placed.get(key) == offer.replicas:
                self._covered[key] = offer.digest
            elif self._is_handed_over(key, offer) and key not in self._dropping:
                self._dropping.add(key)
                self._background.start(self._drop(key, offer))
        strays = any(self._view.me not in replicas for replicas in self._groups)
        with suppress(TimeoutError):
            async with asyncio.timeout(self._timing.compare / (5 if strays else 1)):
                await self._woken.wait()
        await asyncio.sleep(_PAUSE_SECONDS)

    def _regroup(self) -> None:
        contacts, keys = set(self._view), set(self._store.shards)
        if (contacts, keys) == self._grouped_for:
            return
        placed = {key: self._view.replicas(key) for key in held_keys(self._store)}
        self._covered = {k: d for k, d in self._covered.items() if placed.get(k) == self._placed[k]}
        self._placed, self._grouped_for = placed, (contacts, keys)
        self._groups = {}
        for key, replicas in placed.items():
            self._groups.setdefault(replicas, deque()).append(key)

    async def _notice_losses(self) -> None:
        """Forget what a peer covered, unless it shows that it has lost nothing since last round.

        A node of the first release cannot, so it is offered every shard in every round.
        """

        async def incarnation(peer: Contact) -> object:
            with suppress(TrustmeshError):
                return await self._ask(peer, "incarnation")
            return None

        peers = dict.fromkeys(c for group in self._groups for c in group if c != self._view.me)
        latest = dict(zip(peers, await asyncio.gather(*map(incarnation, peers)), strict=True))
        unsure = {c for c in peers if latest[c] is None or latest[c] != self._incarnations.get(c)}
        self._incarnations = latest
        for replicas, keys in self._groups.items():
            if not unsure.isdisjoint(replicas):
                for key in keys:
                    self._covered.pop(key, None)

    async def _ask(self, peer: Contact, op: str, *args: object) -> Any:
        timeout = _REQUEST_SECONDS + self._hedger.hedge_for(peer)
        return await self._hedger.ask(peer, op, *args, patience=_PATIENCE_SECONDS, timeout=timeout)

    def _is_behind(self, key: bytes, offer: _Offer) -> bool:
        """Whether another replica is silent, or still lacks what it was offered last round."""
        earlier = self._offers.get(key)
        # A busy shard's digest changes too fast to be covered, so there an answer is enough.
        unchanged = earlier is not None and earlier.digest == offer.digest
        sound = offer.covered_by if unchanged else offer.answered_by
        return not sound.issuperset(set(offer.replicas) - {self._view.me})

    def _is_handed_over(self, key: bytes, offer: _Offer) -> bool:
        replicas = self._view.replicas(key)
        whole = len(replicas) == self._replicas and offer.covered_by.issuperset(replicas)
        return whole and not self._view.stands_aside

    async def _drop(self, key: bytes, offer: _Offer) -> None:
        """A node of the first release cannot confirm, so the copy stays until it is upgraded."""
        try:
            async with self._drop_slots:
                confirmed = _Offer(offer.digest, self._view.replicas(key))
                changed = self._store.shard(key).digest != offer.digest
                if changed or self._view.me in confirmed.replicas:
                    return
                # All at once, for on a long link each comparison takes seconds.
                await asyncio.gather(
                    *(self._confirm(key, c, confirmed) for c in confirmed.replicas)
                )
                # The view may have changed meanwhile, so it is checked again.
                if self._is_handed_over(key, confirmed):
                    log.info("handed over shard %s", key.hex()[:8])
                    await self._store.drop(key, offer.digest)
        except TrustmeshError as error:
            log.debug("shard %s is kept for now: %s", key.hex()[:8], error)
        finally:
            self._dropping.discard(key)

    async def _confirm(self, key: bytes, peer: Contact, offer: _Offer) -> None:
        """Note in the offer whether the peer has compared ids with us, and lacks nothing."""
        try:
            if (
                await self._hedger.ask(
                    peer, "confirm", key, patience=_PATIENCE_SECONDS, timeout=_CONFIRM_SECONDS
                )
                is True
            ):
                offer.covered_by.add(peer)
        except TrustmeshError as error:
            log.debug("%s did not confirm shard %s: %s", peer, key.hex()[:8], error)

    def _look_up_groups(self) -> None:
        """Check each new replica set, and all in time: a newcomer may not know of us.

        A lookup finds more nodes than a set has, so one key serves for all that share the set.
        """
        self._lookup_due = {each: self._lookup_due.get(each, 0.0) for each in self._groups}
        for replicas, keys in self._groups.items():
            if now() >= self._lookup_due[replicas]:
                keys.rotate()
                self._look_up(keys[0], replicas)

    def _look_up(self, key: bytes, replicas: _Replicas) -> None:
        async def look_up() -> None:
            try:
                async with self._lookup_slots:
                    await self._membership.lookup(key)
            finally:
                self._looking_up.discard(replicas)

        if replicas not in self._looking_up:
            self._looking_up.add(replicas)
            self._lookup_due[replicas] = now() + self._timing.explore
            self._background.start(look_up())

    async def _offer(self, keys: Iterable[bytes]) -> dict[bytes, _Offer]:
        offers = {k: _Offer(self._store.shards[k].digest, self._view.replicas(k)) for k in keys}
        by_peer: dict[Contact, list[bytes]] = defaultdict(list)
        for key in offers:
            for peer in offers[key].replicas:
                if peer != self._view.me:
                    by_peer[peer].append(key)

        async def offer(peer: Contact, keys: list[bytes]) -> None:
            with suppress(TrustmeshError):
                digests = [[key, offers[key].digest] for key in keys]
                reply = await self._ask(peer, "offer", digests)
                for key, verdict in zip(
                    keys, wire.fields(reply, "verdicts", len(keys)), strict=True
                ):
                    offers[key].answered_by.add(peer)
                    if verdict == COVERED:
                        offers[key].covered_by.add(peer)
                    elif verdict == NOT_MINE:
                        self._look_up(key, offers[key].replicas)

        await asyncio.gather(
            *(
                offer(peer, keys[start : start + limits.BATCH_ITEMS])
                for peer, keys in by_peer.items()
                for start in range(0, len(keys), limits.BATCH_ITEMS)
            )
        )
        return offers
