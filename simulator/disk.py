"""A machine's disk: SQLite in memory, which can fill up, flip a bit, and be copied."""

from collections.abc import Sequence
from random import Random

from overlay.errors import Unavailable
from overlay.records import Record, record_id
from overlay.routing.partitions import KnownPeers
from overlay.storage.database import Database


class Disk(Database):
    """It outlives the peers that use it, and also holds their remembered peers."""

    def __init__(self) -> None:
        super().__init__(None)
        self.failing = False
        self.flipped: set[bytes] = set()
        """The ids of the records in which a bit was ever flipped here."""
        self._known = KnownPeers()

    def insert(self, records: Sequence[Record]) -> list[bool]:
        self.check_room()
        return super().insert(records)

    def remove(self, key: bytes, ids: Sequence[bytes]) -> dict[bytes, int]:
        self.check_room()
        return super().remove(key, ids)

    def check_room(self) -> None:
        if self.failing:
            raise Unavailable("the node's storage failed: database or disk is full")

    def close(self) -> None:
        pass

    def load(self) -> KnownPeers:
        return self._known

    def save(self, known: KnownPeers) -> None:
        self._known = known

    def ids(self, key: bytes) -> set[bytes]:
        """Of the shard's undamaged rows. Read past the store, which must not be trusted here."""
        with self._connection() as db:
            rows = db.execute("SELECT id, data FROM records WHERE key = ?", (key,))
            return {id_ for id_, data in rows if record_id(data) == id_}

    def copy(self) -> "Disk":
        twin = Disk()
        twin.flipped, twin._known = set(self.flipped), self._known
        with self._connection() as source, twin._connection() as target:
            source.backup(target)
        return twin

    def flip_bit(self, key: bytes, id_: bytes, random: Random) -> None:
        """In any column of this record's row."""
        column, row = random.choice(["data", "data", "id", "key"]), "key = ? AND id = ?"
        with self._connection() as db:
            (value,) = db.execute(
                f"SELECT {column} FROM records WHERE {row}", (key, id_)
            ).fetchone()
            flipped = int.from_bytes(value) ^ 1 << random.randrange(8 * len(value))
            update = f"UPDATE records SET {column} = ? WHERE {row}"
            db.execute(update, (flipped.to_bytes(len(value)), key, id_))
        self.flipped.add(id_)
