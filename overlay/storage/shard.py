"""What a node keeps in memory about one shard: its digest, its latest changes, its superseders."""

from collections import OrderedDict
from collections.abc import Sequence
from hashlib import sha256

from overlay import limits
from overlay.records import RECORD_ID_BYTES, Record
from overlay.runtime import remember
from overlay.supersession import Lineage, Superseders

DIGEST_BYTES = 16
EMPTY_DIGEST = bytes(DIGEST_BYTES)
_HISTORY = 1_024
_SUM_MODULUS = 1 << 256
_REMOVED = b"-"


class Shard:
    """What is known of a shard without reading it.

    The digest is a hash of the sum of the ids, so it is cheap to keep up. A writer with much
    computing time could make two sets with one sum, so no record is ever dropped on a digest alone.
    """

    def __init__(self) -> None:
        self.count = 0
        self.size = 0
        self.digest = EMPTY_DIGEST
        self.newest_ms = 0
        """No record here has a later time."""
        self.early: dict[bytes, int] = {}
        """By id, the time of each record that was dated ahead of our clock when it was stored."""
        self.superseders = Superseders()
        self.needless: set[bytes] = set()
        """The records that are known to be superseded, and are still on disk."""
        self.unswept = False
        """Whether it has a tombstone whose records have not been looked for."""
        self.covered: dict[bytes, bytes] = {}
        """By peer, a digest of its copy at a moment when we held all of that copy."""
        self.history_is_whole = True
        """Whether `added_lately` is true of every record."""
        self._sum = 0
        self._history: OrderedDict[bytes, bytes] = OrderedDict()
        """The latest changes: the id, after `_REMOVED` for a removal, and the digest before."""

    def include(self, record: Record, lineage: Lineage, latest_time_ms: float) -> None:
        self._history.pop(_REMOVED + record.id, None)
        self._change(record.id, 1, int.from_bytes(record.id), len(record.data))
        self.newest_ms = max(self.newest_ms, record.time_ms)
        if record.time_ms > latest_time_ms:
            remember(self.early, record.id, record.time_ms, limits.TRACKED_KEYS)
        self.needless.update(self.superseders.add(lineage))
        self.unswept |= bool(lineage.erases)

    def exclude(self, id_: bytes, size: int) -> None:
        self._change(_REMOVED + id_, -1, int.from_bytes(id_), size)
        self.early.pop(id_, None)

    def added_since(self, digests: Sequence[bytes]) -> list[bytes] | None:
        """The ids added since the shard last had one of these digests, if that was lately."""
        ids: list[bytes] = []
        if self.digest in digests:
            return ids
        for change, before in reversed(self._history.items()):
            if len(change) == RECORD_ID_BYTES and self.added_lately(change):
                ids.append(change)
            if before in digests:
                return ids
        return None

    def added_lately(self, id_: bytes) -> bool:
        return id_ in self._history and _REMOVED + id_ not in self._history

    def note_covered(self, peer: bytes, digest: bytes) -> None:
        remember(self.covered, peer, digest, 4 * limits.REPLICAS)

    def _change(self, change: bytes, sign: int, number: int, size: int) -> None:
        self._history.pop(change, None)
        self._history[change] = self.digest
        if len(self._history) > _HISTORY:
            self._history.popitem(last=False)
            self.history_is_whole = False
        self.count += sign
        self.size += sign * size
        self._sum = (self._sum + sign * number) % _SUM_MODULUS
        self.digest = sha256(self._sum.to_bytes(32) + self.count.to_bytes(8)).digest()[
            :DIGEST_BYTES
        ]
