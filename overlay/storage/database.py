"""The SQLite file behind a node's store. Every method blocks, and one thread calls them all."""

import os
import shutil
import sqlite3
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from overlay import limits, platform
from overlay.errors import BadInput, Unavailable
from overlay.records import Record, record_id
from overlay.storage import sqlite_file
from overlay.storage.page_layout import PAGE_BYTES
from overlay.storage.sqlite_file import Row

T = TypeVar("T")

FORMAT_VERSION = 3
"""Every format has the same table, and may hold kinds of record that the one before did not.

Each new format must change the schema too, as `_MARK` does. With a schema that a release knows, it
takes a version that is one bit away from a known one for damage, and opens the file.
"""
_MARK = f"CREATE VIEW format_{FORMAT_VERSION} AS SELECT {FORMAT_VERSION}"
_APPLICATION_ID = 0x544D5348
_TABLE = (
    "CREATE TABLE records "
    "(key BLOB NOT NULL, id BLOB NOT NULL, data BLOB NOT NULL, UNIQUE (key, id))"
)
_INSERT = "INSERT OR IGNORE INTO records VALUES (?, ?, ?)"
_STATEMENT_ROWS = 256
"""Python lets go of the interpreter's lock for each statement, and must then queue for it behind
the threads that check signatures. So one statement deals with many rows."""
_DAMAGE_CODES = (
    *(sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB),
    *(sqlite3.SQLITE_ERROR, sqlite3.SQLITE_TOOBIG),
)
_NO_ROOM_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_INCREMENTAL = 2
_COPY_FILE = "rewritten.sqlite3"
_BUSY_SECONDS = 0.1
"""How long to wait for another program that has the file open, such as a backup."""
_WIPE_PAGES, _VACUUM_PAGES = 4_096, 1_024
"""As many as take a few hundredths of a second, for which writes must wait."""


class Damaged(Unavailable):
    """The file is not what was written."""


class Database:
    """Records by (key, id). With no path it lives in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.damaged_rows: dict[int, Row] = {}
        """By row number, those that the latest inventory found."""
        self._open: sqlite3.Connection | None = None
        self._file: int | None = None
        """For wiping. It stays open, as closing it would release SQLite's locks on the file."""
        self._marked = self._exclusive = False

    def inventory(self) -> Generator[Record, None, None]:
        """Every sound record. The other rows are noted in `damaged_rows`.

        Raises `Damaged` if more than rows are damaged.
        """
        self.damaged_rows = {}
        self.forget_cached_pages()
        with self._connection() as db:
            if (verdict := _pragma(db, "integrity_check(1)")) != "ok":
                raise Damaged(f"the database is damaged: {' '.join(str(verdict).split())}")
            with closing(db.execute("SELECT rowid, key, id, data FROM records")) as rows:
                for number, key, id_, data in rows:
                    if not (type(key) is type(id_) is type(data) is bytes):
                        # SQLite misreads the row, but the record's bytes may still be in the file.
                        raise Damaged("the database is damaged: a row's header is not as written")
                    try:
                        record = Record.parse(data)
                    except BadInput:
                        record = None
                    if record and (record.key, record.id) == (key, id_):
                        yield record
                    else:
                        self.damaged_rows[number] = Row(key, id_, data)

    def replace_rows(self, rows: Mapping[int, Record | None]) -> None:
        """Delete the rows with these numbers, and store the record that some turned out to hold."""
        with self._transaction() as db:
            db.executemany("DELETE FROM records WHERE rowid = ?", [(number,) for number in rows])
            db.executemany(_INSERT, [(r.key, r.id, r.data) for r in rows.values() if r])

    def insert(self, records: Sequence[Record]) -> list[bool]:
        """Commit them all or none, and say which were new."""
        if self._marked and len(records) == 1:
            with self._connection() as db:
                return [_insert(db, records) == 1]
        with self._transaction() as db:
            (last,) = db.execute("SELECT coalesce(max(rowid), 0) FROM records").fetchone()
            if sum(_insert(db, some) for some in _in_statements(records)) == len(records):
                return [True] * len(records)
            added = db.execute("SELECT key, id FROM records WHERE rowid > ?", (last,))
            new = dict.fromkeys(added, True)
            return [new.pop((record.key, record.id), False) for record in records]

    def mark_format(self) -> None:
        """Make earlier releases refuse the file. The first commit after opening does this too."""
        with self._transaction():
            pass

    def check_room(self) -> None:
        """Raises unless the disk has room for the largest record."""
        with self._transaction() as db:
            db.execute("INSERT INTO records VALUES (x'', x'', zeroblob(?))", (limits.RECORD_BYTES,))
            db.execute("DELETE FROM records WHERE key = x''")
        if self._exclusive:
            self.close()

    def delete(self, key: bytes) -> None:
        with self._connection() as db:
            db.execute("DELETE FROM records WHERE key = ?", (key,))

    def remove(self, key: bytes, ids: Sequence[bytes]) -> dict[bytes, int]:
        """Delete these records, and return the size of each that was there."""
        size = "SELECT length(data) FROM records WHERE key = ? AND id = ?"
        with self._transaction() as db:
            sizes = {id_: n for id_ in ids for (n,) in db.execute(size, (key, id_))}
            db.executemany(
                "DELETE FROM records WHERE key = ? AND id = ?", [(key, id_) for id_ in sizes]
            )
        return sizes

    def convert(self) -> None:
        """Rewrite a file of format 1, or one made by hand, so that it can shrink and be carved."""
        with self._connection() as db:
            if not self.path:
                return
            # A plain VACUUM puts its copy in the system's temporary folder, which may be small.
            copy = self.path.with_name(_COPY_FILE)
            _delete_copy(copy)
            other_pages = _pragma(db, "page_size") != PAGE_BYTES
            if _pragma(db, "auto_vacuum") == _INCREMENTAL and not other_pages:
                return
            # It is not begun without room, for the attempt would fill the disk and fail writes.
            needed = 2 * _pragma(db, "page_count") * _pragma(db, "page_size")
            if shutil.disk_usage(self.path.parent).free < needed:
                raise Unavailable(f"to rewrite {self.path}, free {needed:,} bytes on its disk")
            try:
                if other_pages:  # Their size cannot change while there is a log.
                    db.execute("PRAGMA journal_mode = DELETE")
                _choose_layout(db)
                db.execute("VACUUM INTO ?", (str(copy),))
                with closing(sqlite3.connect(copy)) as rewritten:
                    rewritten.backup(db, progress=_require_free)
            finally:
                _delete_copy(copy)
                self.close()  # The next use opens the file with a log again.

    def compact(self) -> bool:
        """Give some free space back, and empty the log, which still holds deleted records' bytes.

        Returns whether there is more to give back.
        """
        with self._connection() as db:
            _empty_log(db)
            if not _pragma(db, "freelist_count") or _pragma(db, "auto_vacuum") != _INCREMENTAL:
                return False
            db.executescript(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")
            _empty_log(db)
            return bool(_pragma(db, "freelist_count"))

    def wipe(self, first_page: int) -> int | None:
        """Zero the old copies of rows in some pages, and return the page to go on from, if any."""
        with self._connection() as db:
            if not self.path or _pragma(db, "page_size") != PAGE_BYTES:  # That is for `convert`.
                return None
            _empty_log(db)
            # Or SQLite would later write its own copy of a page back, with the old bytes in it.
            self.forget_cached_pages()
            db.execute("BEGIN IMMEDIATE")
            try:
                if Path(f"{self.path.resolve()}-wal").stat().st_size:
                    raise Unavailable("another program is writing to the database")
                if self._file is None:
                    self._file = os.open(self.path, os.O_RDWR | platform.BINARY)
                more = sqlite_file.wipe(self._file, first_page, _WIPE_PAGES)
            except OSError as error:
                raise Unavailable(f"the node's storage failed: {error.strerror}") from error
            finally:
                db.rollback()
        return first_page + _WIPE_PAGES if more else None

    def forget_cached_pages(self) -> None:
        with self._connection() as db:
            db.execute("PRAGMA shrink_memory")

    def require_count(self, key: bytes, count: int) -> None:
        query = "SELECT count(*) FROM records WHERE key = ?"
        with self._connection() as db:
            if db.execute(query, (key,)).fetchone() != (count,):
                raise Damaged("the database is damaged: a shard has lost or gained rows")

    def ids_after(self, key: bytes, after: bytes) -> list[bytes]:
        query = "SELECT id FROM records WHERE key = ? AND id > ? ORDER BY id LIMIT ?"
        with self._connection() as db:
            return [id_ for (id_,) in db.execute(query, (key, after, limits.BATCH_ITEMS))]

    def ids_between(self, key: bytes, low: bytes, high: bytes) -> list[bytes]:
        query = "SELECT id FROM records WHERE key = ? AND id BETWEEN ? AND ? ORDER BY id"
        with self._connection() as db:
            return [id_ for (id_,) in db.execute(query, (key, low, high))]

    def missing(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        held: set[bytes] = set()
        with self._connection() as db:
            for some in _in_statements(ids):
                query = (
                    f"SELECT id FROM records WHERE key = ? AND id IN (?{',?' * (len(some) - 1)})"
                )
                held.update(id_ for (id_,) in db.execute(query, (key, *some)))
        return [id_ for id_ in ids if id_ not in held]

    def fetch(self, key: bytes, ids: Sequence[bytes]) -> list[bytes]:
        """One batch of these records, from the first."""
        query = "SELECT id, data FROM records WHERE key = ? AND id = ?"
        with self._connection() as db:
            return _batch(key, (row for id_ in ids for row in db.execute(query, (key, id_))))

    def page(self, key: bytes, after: bytes) -> list[bytes]:
        """One batch of a shard's records, in order of id."""
        query = "SELECT id, data FROM records WHERE key = ? AND id > ? ORDER BY id LIMIT ?"
        # An error's traceback would keep the cursor open, and the log could not be emptied.
        with self._connection() as db, closing(db.cursor()) as rows:
            return _batch(key, rows.execute(query, (key, after, limits.BATCH_ITEMS)))

    def close(self) -> None:
        if self._open:
            self._open.close()
        if self._file is not None:
            os.close(self._file)
        self._open, self._file, self._marked = None, None, False

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._connection() as db:
            db.execute("BEGIN IMMEDIATE")
            with db:
                if not self._marked:
                    db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                    db.execute(_MARK.replace("VIEW", "VIEW IF NOT EXISTS"))
                yield db
            self._marked = True

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            yield self._open or self._connect()
        except UnicodeDecodeError as error:
            raise Damaged(f"the database is damaged: {error}") from error
        except sqlite3.Error as error:
            if _code(error) in _DAMAGE_CODES:
                raise Damaged(f"the database is damaged: {error}") from error
            raise Unavailable(f"the node's storage failed: {error}") from error

    def _connect(self, exclusive: bool = False) -> sqlite3.Connection:
        if self.path:
            _require_sound_header(self.path)
        db = sqlite3.connect(
            self.path or ":memory:",
            timeout=_BUSY_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            if exclusive:
                db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._prepare(db)
        except BaseException as error:
            db.close()
            if (
                not exclusive
                and isinstance(error, sqlite3.Error)
                and _code(error) in _NO_ROOM_CODES
            ):
                # A connection that shares the file with no other needs no room for the log's index.
                return self._connect(exclusive=True)
            raise
        self._open, self._exclusive = db, exclusive
        return db

    def _prepare(self, db: sqlite3.Connection) -> None:
        version = int(_pragma(db, "user_version")) % 2**32
        query = "SELECT sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'"
        schema = [sql for (sql,) in db.execute(query)]
        flipped = any((version ^ known).bit_count() == 1 for known in range(1, FORMAT_VERSION + 1))
        if version > FORMAT_VERSION and not (flipped and {*schema} - {_MARK} == {_TABLE}):
            raise Unavailable(
                f"{self.path} has format version {version}, and this trustmesh reads up to "
                f"{FORMAT_VERSION}: upgrade trustmesh"
            )
        is_new = not schema and _pragma(db, "page_count") <= 1
        if not is_new and _TABLE not in schema:
            raise Damaged("the database is damaged: its table of records is not as it was made")
        if is_new:
            _choose_layout(db)
        db.execute(f"PRAGMA max_page_count = {sqlite_file.MOST_PAGES}")
        db.execute("PRAGMA secure_delete = ON")
        db.execute("PRAGMA cell_size_check = ON")
        if _pragma(db, "journal_mode = WAL") != "wal" and self.path:
            raise Unavailable(
                f"SQLite cannot keep a write-ahead log for {self.path}: put the data folder on a "
                "local disk, not on a network file system"
            )
        db.execute("PRAGMA synchronous = FULL")
        if is_new:
            db.execute(_TABLE)


def _in_statements(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[at : at + _STATEMENT_ROWS] for at in range(0, len(items), _STATEMENT_ROWS))


def _insert(db: sqlite3.Connection, records: Sequence[Record]) -> int:
    """With one statement. Returns how many were new."""
    values = [column for record in records for column in (record.key, record.id, record.data)]
    return db.execute(_INSERT + ", (?, ?, ?)" * (len(records) - 1), values).rowcount


def _choose_layout(db: sqlite3.Connection) -> None:
    """It takes effect in a new file, or at the next VACUUM."""
    db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
    db.execute(f"PRAGMA auto_vacuum = {_INCREMENTAL}")


def _delete_copy(copy: Path) -> None:
    """One that a crash left would keep records that have been erased since."""
    for path in copy, Path(f"{copy}-journal"):
        with suppress(OSError):
            path.unlink()


def _require_free(status: int, *_: int) -> None:
    """Python's `backup` would wait for ever for another program to let go of the file."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise Unavailable("another program is using the database")


def _require_sound_header(path: Path) -> None:
    """SQLite takes another value of this byte to mean a file that it may read and not write."""
    with suppress(OSError), path.open("rb") as file:
        if file.read(19)[18:] not in (b"", b"\1", b"\2"):
            raise Damaged("the database is damaged: its header is not SQLite's")


def _pragma(db: sqlite3.Connection, pragma: str) -> Any:
    return db.execute(f"PRAGMA {pragma}").fetchone()[0]


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF


def _empty_log(db: sqlite3.Connection) -> None:
    if _pragma(db, "wal_checkpoint(TRUNCATE)"):
        raise Unavailable("another program is reading the database")


def _batch(key: bytes, rows: Iterator[tuple[bytes, object]]) -> list[bytes]:
    batch, size = [], 0
    for id_, data in rows:
        if not isinstance(data, bytes) or record_id(data) != id_ or key not in data:
            raise Damaged("the database is damaged: a record does not match its hash or its key")
        batch.append(data)
        size += len(data)
        if size >= limits.BATCH_BYTES:
            break
    return batch
