"""One node's view of the ring: whom it knows, whom it watches, and so who should hold each key.

It watches its leaf set, and the replicas and first stand-in of every shard it holds. Under XOR
these need not be the same nodes. Watched nodes are kept even where the routing table is full.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import chain

from overlay import limits
from overlay.network import Contact, closest
from overlay.routing.table import PrefixTable
from overlay.runtime import remember

_LEAST_WIDTH = 8


class RingView:
    """The nodes that this node knows, and those of them that it watches for failure."""

    def __init__(
        self,
        me: Contact,
        replicas: int,
        held: Callable[[], Collection[bytes]],
        doubt: Callable[[Contact], None],
    ) -> None:
        self.me = me
        self.width = max(_LEAST_WIDTH, 2 * replicas)
        """The size of the leaf set, of a bucket and of a lookup's answer."""
        self.leaving = self._undialable = False
        self.leaf_set: list[Contact] = []
        self.watched: dict[bytes, Contact] = {}
        self._replicas, self._held = replicas, held
        self._table = PrefixTable(me, self.width, doubt)
        self._reach: list[tuple[int, float]] = [(me.position, float("inf"))]
        """For each place watched, how far from it the last watched node is."""
        self._replica_sets: dict[bytes, tuple[Contact, ...]] = {}
        self.needs_rewatch = False
        """Whether a shard has been dropped since the nodes to watch were chosen."""

    def __iter__(self) -> Iterator[Contact]:
        """Every other node that is believed alive."""
        unwatched = (contact for contact in self._table if contact.id not in self.watched)
        return chain(self.watched.values(), unwatched)

    @property
    def stands_aside(self) -> bool:
        """Whether this node is no key's replica, because it is leaving or cannot be dialled."""
        return self.leaving or self._undialable

    def nearest(self, key: bytes, count: int) -> list[Contact]:
        """With this node among them, unless it stands aside."""
        return closest(key, self if self.stands_aside else chain(self, [self.me]), count)

    def replicas(self, key: bytes) -> tuple[Contact, ...]:
        """Root first."""
        found = self._replica_sets.get(key)
        if found is None:
            found = tuple(self.nearest(key, self._replicas))
            remember(self._replica_sets, key, found, limits.TRACKED_KEYS)
        return found

    def knows(self, contact: Contact) -> bool:
        return (self.watched.get(contact.id) or self._table.get(contact)) == contact

    def would_watch(self, contact: Contact) -> bool:
        return any(contact.position ^ place <= reach for place, reach in self._reach)

    def add(self, contact: Contact) -> bool:
        """Whether this changed the nodes watched."""
        if self.watched.get(contact.id) == contact:
            return False
        if self._table.get(contact) != contact:
            self._table.add(contact)
            self._replica_sets.clear()
        if contact.id not in self.watched and not self.would_watch(contact):
            return False
        self.watched[contact.id] = contact
        self.rewatch()
        return True

    def remove(self, contact: Contact) -> None:
        self._table.remove(contact)
        self._replica_sets.clear()
        if self.watched.pop(contact.id, None):
            self.rewatch()

    def leave(self) -> None:
        self.leaving = True
        self._replica_sets.clear()

    def set_undialable(self, undialable: bool) -> None:
        self._undialable = undialable
        self._replica_sets.clear()

    def rewatch(self) -> None:
        """Choose again whom to watch, after the contacts or the shards held have changed."""
        known = list(self)
        self.leaf_set = closest(self.me.id, known, self.width)
        self.watched, self._reach, self.needs_rewatch = {}, [], False
        self._watch(self.me.id, self.leaf_set, self.width)
        for key in self._held():
            self._watch(key, closest(key, known, self._replicas), self._replicas)
        self._replica_sets.clear()

    def watch_shard(self, key: bytes) -> None:
        self._watch(key, closest(key, self, self._replicas), self._replicas)

    def _watch(self, key: bytes, nearest: list[Contact], wanted: int) -> None:
        place = int.from_bytes(key)
        self.watched.update((contact.id, contact) for contact in nearest)
        full = len(nearest) == wanted
        self._reach.append((place, nearest[-1].position ^ place if full else float("inf")))
