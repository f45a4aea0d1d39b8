"""Tokens, by which a client reads its own writes in any failure.

Replica sets follow who can be reached, so two quorums need not intersect. A token names a write
instead. The replica that gets it with a query holds that record or what superseded it, or fetches
it, or refuses. This needs no clock.
"""

import base64
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from overlay import limits, wire
from overlay.errors import BadInput
from overlay.identity import ID_BYTES
from overlay.runtime import remember
from overlay.supersession import Lineage

_PREFIX = "t1"
_PLAIN_RECORD_BYTES = 128
"""About what a record with one tag takes in a token."""


@dataclass(frozen=True, slots=True)
class Token:
    """Some records of one shard. `str` gives the form that is safe in a URL or a command."""

    key: bytes
    records: tuple[Lineage, ...]

    def __str__(self) -> str:
        return _PREFIX + base64.urlsafe_b64encode(wire.pack(self.to_wire())).decode().rstrip("=")

    @classmethod
    def parse(cls, text: object) -> "Token":
        try:
            if isinstance(text, str) and text.startswith(_PREFIX):
                data = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
                return cls.from_wire(wire.unpack(data))
        except ValueError:
            pass
        raise BadInput(f"{str(text)[:40]!r} is not a whole token, as a receipt gives one")

    def to_wire(self) -> list[Any]:
        return [self.key, [record.to_wire() for record in self.records]]

    @classmethod
    def from_wire(cls, value: object) -> "Token":
        key, records = wire.fields(value, "a token", 2)
        lineages = map(Lineage.from_wire, wire.items(records, "a token", limits.OWN_WRITES))
        return cls(wire.blob(key, "a token's key", ID_BYTES), tuple(lineages))


class OwnWrites:
    """A client's latest acknowledged writes to one shard, and which replica has shown to hold them.

    A replica is asked about each write once. It names its *incarnation*, which changes when it
    restarts or loses a record, and is then asked about all of them again.
    """

    def __init__(self) -> None:
        self.count = 0
        self._latest: deque[Lineage] = deque()
        self._weight = 0
        self._checked: dict[bytes, tuple[Any, int]] = {}
        """By replica, its incarnation and the `count` up to which that holds the writes."""

    @property
    def latest(self) -> Sequence[Lineage]:
        return self._latest

    def add(self, record: Lineage) -> None:
        self.count += 1
        self._latest.append(record)
        self._weight += _weight(record)
        while self._weight > limits.OWN_WRITES and len(self._latest) > 1:
            self._weight -= _weight(self._latest.popleft())

    def unchecked(self, replica: bytes) -> tuple[Any, tuple[Lineage, ...]]:
        """The incarnation that the replica must still have, and the writes to ask it about."""
        incarnation, count = self._checked.get(replica, (None, 0))
        return incarnation, tuple(islice(reversed(self._latest), self.count - count))

    def note_checked(self, replica: bytes, incarnation: Any, count: int) -> None:
        known = self._checked.get(replica)
        if known is None or known[0] != incarnation or known[1] < count:
            remember(self._checked, replica, (incarnation, count), 4 * limits.REPLICAS)

    def forget_checks(self, replica: bytes) -> None:
        self._checked.pop(replica, None)


def _weight(record: Lineage) -> int:
    """A record with many tags or labels counts as several, so that a query stays small."""
    return 1 + (len(record.tags) + sum(map(len, record.erases))) // _PLAIN_RECORD_BYTES
