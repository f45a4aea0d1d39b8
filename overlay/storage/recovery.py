"""Getting a damaged database back to a sound one that holds every record that is still readable.

A record proves itself by its signature, so nothing that is found has to be taken on trust.

- Where only rows are damaged, just those are taken out.
- Where the file's structure is, the file is set aside, and a new one is filled by carving it.
- After a crash the log is carved too, because SQLite ignores all that follows a damaged frame.

A file that was set aside is deleted only after its records are committed, so a crash at any point
loses nothing. One that may have more to give, as after a read error, stays in quarantine for a
week. It is carved again at every start and mending, and once more before it is deleted.

Every method blocks, and runs in the database's thread.
"""

import logging
import shutil
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from overlay import limits, platform
from overlay.errors import BadInput, Refused, Unavailable
from overlay.records import Record, record_id
from overlay.runtime import remember
from overlay.storage.database import Damaged, Database
from overlay.storage.sqlite_file import Carver, Row

log = logging.getLogger(__name__)

QUARANTINE_FOLDER = "quarantine"
_QUARANTINE_SECONDS = 7 * 86_400
"""Long enough for a person to look at what was damaged."""
_MOST_REFUSED = 100
"""If a file has more whole records that this network refuses, it is quarantined in one piece."""
_ASIDE = ".damaged-"
_WHOLE_FILE = "file-"
"""How a file's name begins in quarantine. A single row's begins with its shard's key."""
_SUFFIXES = ("-wal", "-shm", "")


class Recovery:
    """Mends one database. `verify` reads a record from a stranger, or raises."""

    def __init__(self, database: Database, verify: Callable[[bytes], Record]) -> None:
        self.quarantined = 0
        self._database, self._path, self._verify = database, database.path, verify

    def copy_log(self) -> None:
        """Call this before the database is opened. Only a crash leaves a log behind."""
        if self._path:
            copy = Path(f"{self._path}{_ASIDE}{time.time_ns()}-wal")
            try:
                if (left := Path(f"{self._path}-wal")).stat().st_size:
                    shutil.copyfile(left, copy)
            except OSError:  # There is no log, or no room. SQLite still reads a sound log whole.
                copy.unlink(missing_ok=True)

    def mend(self) -> set[bytes] | None:
        """Take the damaged rows out, and return the keys of those that could be put right.

        None means that the whole file had to be set aside.
        """
        damaged, self._database.damaged_rows = self._database.damaged_rows, {}
        proved = {number: self._proved(row) for number, row in damaged.items()}
        try:
            self._database.replace_rows(proved)
        except Damaged as damage:
            self.set_aside(damage)
            return None
        self._quarantine([damaged[number] for number, record in proved.items() if not record])
        return {record.key for record in proved.values() if record}

    def salvage(self) -> int:
        """Take in the records of the files that any release set aside, and say how many are new."""
        if not self._path:
            return 0
        files = [*self._path.parent.glob(f"{self._path.name}{_ASIDE}*"), *self._kept_files()]
        bases = {f.with_name(f.name.removesuffix("-wal").removesuffix("-shm")) for f in files}
        unproved: dict[bytes, Row] = {}
        total = 0
        for path in sorted(bases):
            is_kept = path.name.startswith(_WHOLE_FILE)
            parts = [part for suffix in _SUFFIXES if (part := Path(f"{path}{suffix}")).is_file()]
            try:
                saved, done = self._carve(path, unproved)
                total += saved
                for part in parts:
                    if done or (is_kept and _has_expired(part)):
                        part.unlink()
                    elif not is_kept:
                        part.touch()
                        part.rename(self._quarantine_folder() / f"{_WHOLE_FILE}{part.name}")
            except OSError as error:
                raise Unavailable(f"{path} could not be salvaged: {error.strerror}") from None
        self._quarantine([row for row in unproved.values() if self._lacks(row.key, row.id)])
        return total

    def has_expired_file(self) -> bool:
        """Whether `salvage` should try a file in quarantine for the last time."""
        return any(map(_has_expired, self._kept_files()))

    def clear_quarantine(self, keep: Collection[bytes]) -> None:
        """Delete the damaged rows that are old, and those of all shards but the ones in `keep`."""
        for path in self._in_quarantine("[0-9a-f][0-9a-f]*"):
            with suppress(OSError, ValueError):
                if _has_expired(path) or bytes.fromhex(path.name.partition("-")[0]) not in keep:
                    path.unlink()

    def _kept_files(self) -> list[Path]:
        return self._in_quarantine(f"{_WHOLE_FILE}*")

    def _in_quarantine(self, pattern: str) -> list[Path]:
        return [*self._path.with_name(QUARANTINE_FOLDER).glob(pattern)] if self._path else []

    def set_aside(self, damage: Damaged) -> None:
        """Start an empty database. The records of the damaged one come back with `salvage`."""
        if not self._path:
            raise damage
        parts = {s: part for s in _SUFFIXES if (part := Path(f"{self._path}{s}")).exists()}
        size = sum(part.stat().st_size for part in parts.values())
        if shutil.disk_usage(self._path.parent).free < size:
            raise Unavailable(f"{damage}; to rebuild it, free {size:,} bytes on its disk")
        log.error("%s. It is rebuilt from the records that can still be read", damage)
        moved = f"{self._path}{_ASIDE}{time.time_ns()}"
        # Elsewhere it is moved before closing, which would fold the log into the damaged file.
        if platform.WINDOWS:  # It cannot move an open file.
            self._database.close()
            parts = {suffix: part for suffix, part in parts.items() if part.exists()}
        for suffix, part in parts.items():
            part.rename(moved + suffix)
        self._database.close()

    def _carve(self, path: Path, unproved: dict[bytes, Row]) -> tuple[int, bool]:
        """Store the file's records. Say how many were new, and whether it has no more to give."""
        batch: dict[bytes, Record] = {}
        refused: dict[bytes, Row] = {}
        size = saved = 0
        is_log = not path.exists()
        carver = Carver(path, lambda key, id_: id_ not in batch and self._lacks(key, id_))
        for row in carver.rows():
            if record := self._proved(row):
                batch[record.id] = record
                size += len(record.data)
            elif record_id(row.data) == row.id:
                remember(refused, row.id, row, _MOST_REFUSED + 1)
            elif not is_log:  # A log alone also has pieces of rows that were deleted on purpose.
                unproved[row.id] = row
            if size >= limits.BATCH_BYTES:
                saved += sum(self._database.insert([*batch.values()]))
                batch.clear()
                size = 0
        if batch:
            saved += sum(self._database.insert([*batch.values()]))
        if saved and is_log:
            log.info("%d records were taken from the log that a crash left", saved)
        elif saved:
            log.warning("%d records were salvaged from %s", saved, path)
        if carver.read_failed or len(refused) > (_MOST_REFUSED if saved else 0):
            cause = "the disk cannot read" if carver.read_failed else "this network does not take"
            log.error(
                "%s holds what %s. It stays in quarantine for a week, and a restart tries it again",
                path,
                cause,
            )
            return saved, False
        unproved.update(refused)
        return saved, True

    def _lacks(self, key: bytes, id_: bytes) -> bool:
        return bool(self._database.missing(key, [id_]))

    def _proved(self, row: Row) -> Record | None:
        try:
            return self._verify(row.data)
        except (BadInput, Refused):
            return None

    def _quarantine(self, rows: list[Row]) -> None:
        if not rows:
            return
        self.quarantined += len(rows)
        log.error(
            "%d damaged records were quarantined, the first of shard %s. They are fetched again "
            "if another node has them; check the disk",
            len(rows),
            rows[0].key.hex()[:8],
        )
        for row in rows if self._path else ():
            with suppress(OSError):
                name = f"{row.key.hex()}-{row.id.hex()}"
                (self._quarantine_folder() / name).write_bytes(row.data)

    def _quarantine_folder(self) -> Path:
        assert self._path
        folder = self._path.with_name(QUARANTINE_FOLDER)
        folder.mkdir(exist_ok=True)
        return folder


def _has_expired(path: Path) -> bool:
    return time.time() - path.stat().st_mtime > _QUARANTINE_SECONDS
