"""The neighbours that have gone, and whether they may hold writes that this node never saw.

A replica set mends itself from whatever nodes are in reach, so both sides of a partition go on
taking writes. Neither can then promise a fresh read. Neither can see the partition, either: only
that several neighbours fell silent at once, without the refusal that a dead process's port gives.
That is taken for a partition until they answer, refuse, or have been away for `DOUBT_SECONDS`.
The doubt outlives a restart, and a replica passes it to those that poll it.

A *stranger* has called us, and has never answered a call of ours. Its silence is no sign of a
partition, for it may be a node that nobody can dial.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from overlay import limits
from overlay.network import Contact, Network, closest
from overlay.runtime import Timing, now, remember

DOUBT_SECONDS = 600.0


@dataclass(frozen=True)
class KnownPeers:
    """What a node remembers of its peers between runs."""

    neighbours: frozenset[Contact] = frozenset()
    lost: frozenset[Contact] = frozenset()
    """Others worth trying, or the sides of a partition would forget each other by restarting."""
    seeds: tuple[str, ...] = ()
    """Those never reached, for the same reason."""


class PartitionDetector:
    """Tracks lost neighbours, and guesses whether they are dead or only cut off."""

    def __init__(self, network: Network, timing: Timing, known: KnownPeers) -> None:
        neighbours, lost = (sorted(each, key=str) for each in (known.neighbours, known.lost))
        self.lost = {contact.id: contact for contact in (*lost, *neighbours)}
        """Dropped from the view, and tried again in turn for ever."""
        self._unaccounted: dict[bytes, Contact] = {}
        """Not heard from since this node started or stalled."""
        self._network, self._together = network, 2 * timing.heartbeat
        self._silent_since: dict[bytes, float] = {}
        self._hand_over = timing.hand_over
        self._missed = {contact.id: (now(), DOUBT_SECONDS) for contact in neighbours}
        """When each was lost, and for how long it may have the only copy of a shard."""
        self._refusing: dict[bytes, None] = {}
        self._strangers: dict[bytes, None] = {}
        self.wake(neighbours)

    @property
    def awaited(self) -> list[Contact]:
        """Those whose absence may yet matter, and so must be looked for after a restart."""
        silent = (self.lost[id_] for id_ in self._lately_silent() if id_ in self.lost)
        return [*self._lately_unaccounted().values(), *silent]

    @property
    def looks_partitioned(self) -> bool:
        if len(self._silent_since) < self._network.majority:
            return False
        times = list(self._lately_silent().values())
        return _bunched(times, self._network.majority, self._together)

    def wake(self, neighbours: Iterable[Contact]) -> None:
        """We have been away, so each of these counts as silent until it answers or refuses."""
        self._awake_since = now()
        for contact in neighbours:
            if not self.is_stranger(contact):
                self._unaccounted[contact.id] = contact
                self.fell_silent(contact)

    def met_stranger(self, contact: Contact) -> None:
        remember(self._strangers, contact.id, None, limits.TRACKED_KEYS)

    def is_stranger(self, contact: Contact) -> bool:
        return contact.id in self._strangers

    def lose(self, contact: Contact) -> None:
        remember(self.lost, contact.id, contact, limits.REMEMBERED_PEERS)
        if not self.is_stranger(contact):
            remember(self._missed, contact.id, (now(), DOUBT_SECONDS), limits.REMEMBERED_PEERS)

    def left(self, contact: Contact) -> None:
        """It is lost, but hands over what it holds."""
        self._missed[contact.id] = now(), self._hand_over

    def next_to_try(self) -> Contact | None:
        contact = next(iter(self.lost.values()), None)
        if contact:
            self.lost[contact.id] = self.lost.pop(contact.id)
        return contact

    def answered(self, contact: Contact) -> bool:
        """Whether it had been lost."""
        for table in self._unaccounted, self._silent_since, self._refusing, self._strangers:
            table.pop(contact.id, None)
        return self.lost.pop(contact.id, None) is not None

    def refused(self, contact: Contact) -> None:
        """It is known not to be running, so it takes no writes."""
        self._silent_since.pop(contact.id, None)
        remember(self._refusing, contact.id, None, limits.REMEMBERED_PEERS)

    def fell_silent(self, contact: Contact) -> None:
        explained = contact.id in self._refusing or self.is_stranger(contact)
        if not (explained or self.is_silent(contact)):
            remember(self._silent_since, contact.id, now(), limits.REMEMBERED_PEERS)

    def is_silent(self, contact: Contact) -> bool:
        return contact.id in self._silent_since

    def may_hide_writes(self, key: bytes, replicas: Sequence[Contact]) -> bool:
        if self.looks_partitioned:
            return True
        # Replicas that we watched die had sent us what they took. Those we never saw go had not.
        gone = [self.lost[id_] for id_ in self._lately_unaccounted() if id_ in self.lost]
        former = closest(key, [*replicas, *gone], self._network.replicas) if gone else ()
        return sum(contact in gone for contact in former) >= self._network.majority

    def may_hide_shard(self, key: bytes, root: Contact, copied: Collection[bytes]) -> bool:
        """Whether a whole replica set went too fast for repair, and none of it has been copied."""
        place = int.from_bytes(key)
        times = sorted(
            at
            for id_, (at, lasting) in self._missed.items()
            if id_ in self.lost and id_ not in copied and now() - at < lasting
            if self.lost[id_].position ^ place < root.position ^ place
        )
        return _bunched(times, self._network.replicas, self._hand_over)

    def _lately_silent(self) -> dict[bytes, float]:
        return {id_: at for id_, at in self._silent_since.items() if now() - at < DOUBT_SECONDS}

    def _lately_unaccounted(self) -> dict[bytes, Contact]:
        if self._unaccounted and now() - self._awake_since > DOUBT_SECONDS:
            self._unaccounted.clear()
        return self._unaccounted


def _bunched(times: Sequence[float], count: int, span: float) -> bool:
    """Whether `count` of these rising times fall within `span`."""
    return any(last - first <= span for first, last in zip(times, times[count - 1 :], strict=False))
