"""The SQLite file behind a node's store. Every method blocks, and one thread calls them all."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from overlay import limits
from overlay.errors import Unavailable
from overlay.records import Record, record_id

FORMAT_VERSION = 1
_APPLICATION_ID = 0x544D5348
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (key BLOB NOT NULL, id BLOB NOT NULL, data BLOB NOT NULL, UNIQUE (key, id));
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Damaged(Unavailable):
    """The file is not what was written."""


class Database:
    """Records by (key, id). With no path it lives in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._open: sqlite3.Connection | None = None

    def inventory(self) -> Iterator[tuple[bytes, bytes, bytes]]:
        """The key, id and bytes of every record, each checked against its hash."""
        with self._connection() as db:
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                raise Damaged(f"the database is damaged: {verdict}")
            for key, id_, data in db.execute("SELECT key, id, data FROM records"):
                yield key, id_, _intact(id_, data)

    def insert(self, records: Sequence[Record]) -> list[bool]:
        """Commit them all or none, and say which were new."""
        insert = "INSERT OR IGNORE INTO records VALUES (?, ?, ?)"
        with self._connection() as db:
            if len(records) == 1:
                (only,) = records
                return [db.execute(insert, (only.key, only.id, only.data)).rowcount == 1]
            db.execute("BEGIN IMMEDIATE")
            with db:
                return [db.execute(insert, (r.key, r.id, r.data)).rowcount == 1 for r in records]

    def delete(self, key: bytes) -> None:
        with self._connection() as db:
            db.execute("DELETE FROM records WHERE key = ?", (key,))

    def remove(self, key: bytes, ids: Sequence[bytes]) -> dict[bytes, int]:
        """Delete these records, and return the size of each that was there."""
        size = "SELECT length(data) FROM records WHERE key = ? AND id = ?"
        with self._connection() as db:
            sizes = {id_: n for id_ in ids for (n,) in db.execute(size, (key, id_))}
            db.execute("BEGIN IMMEDIATE")
            with db:
                db.executemany(
                    "DELETE FROM records WHERE key = ? AND id = ?", [(key, id_) for id_ in sizes]
                )
        return sizes

    def compact(self) -> None:
        """Give deleted records' space back, and empty the log, which still holds their bytes."""
        with self._connection() as db:
            db.executescript("PRAGMA incremental_vacuum")
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def ids_after(self, key: bytes, after: bytes) -> list[bytes]:
        query = "SELECT id FROM records WHERE key = ? AND id > ? ORDER BY id LIMIT ?"
        with self._connection() as db:
            return [id_ for (id_,) in db.execute(query, (key, after, limits.BATCH_ITEMS))]

    def ids_between(self, key: bytes, low: bytes, high: bytes) -> list[bytes]:
        query = "SELECT id FROM records WHERE key = ? AND id BETWEEN ? AND ? ORDER BY id"
        with self._connection() as db:
            return [id_ for (id_,) in db.execute(query, (key, low, high))]

    def missing(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        query = "SELECT 1 FROM records WHERE key = ? AND id = ?"
        with self._connection() as db:
            return [id_ for id_ in ids if db.execute(query, (key, id_)).fetchone() is None]

    def fetch(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        """One batch of these records, from the first."""
        query = "SELECT id, data FROM records WHERE key = ? AND id = ?"
        with self._connection() as db:
            return _batch(row for id_ in ids for row in db.execute(query, (key, id_)))

    def page(self, key: bytes, after: bytes) -> list[bytes]:
        """One batch of a shard's records, in order of id."""
        query = "SELECT id, data FROM records WHERE key = ? AND id > ? ORDER BY id LIMIT ?"
        with self._connection() as db:
            return _batch(db.execute(query, (key, after, limits.BATCH_ITEMS)))

    def set_aside(self) -> Path | None:
        """Move the files out of the way, and say where to. The next use starts an empty one."""
        moved = None
        if self.path:
            moved = self.path.with_name(f"{self.path.name}.damaged-{time.time_ns()}")
            # Before closing, which would fold the log into the damaged file and delete it.
            for suffix in ("-wal", "-shm", ""):
                if (part := Path(f"{self.path}{suffix}")).exists():
                    part.rename(f"{moved}{suffix}")
        self.close()
        return moved

    def close(self) -> None:
        if self._open:
            self._open.close()
            self._open = None

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            yield self._open or self._connect()
        except UnicodeDecodeError as error:
            raise Damaged(f"the database is damaged: {error}") from error
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF in _DAMAGE_CODES:
                raise Damaged(f"the database is damaged: {error}") from error
            raise Unavailable(f"the node's storage failed: {error}") from error

    def _connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self.path or ":memory:", isolation_level=None, check_same_thread=False)
        try:
            self._prepare(db)
        except BaseException:
            db.close()
            raise
        self._open = db
        return db

    def _prepare(self, db: sqlite3.Connection) -> None:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise Unavailable(
                f"{self.path} has format version {version}, and this trustmesh reads up to "
                f"{FORMAT_VERSION}: upgrade trustmesh"
            )
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA secure_delete = ON")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(_SCHEMA)


def _intact(id_: bytes, data: object) -> bytes:
    if not isinstance(data, bytes) or record_id(data) != id_:
        raise Damaged("the database is damaged: a record does not match its hash")
    return data


def _batch(rows: Iterator[tuple[bytes, bytes]]) -> list[bytes]:
    batch, size = [], 0
    for id_, data in rows:
        batch.append(_intact(id_, data))
        size += len(data)
        if size >= limits.BATCH_BYTES:
            break
    return batch
