"""What a tombstone erases must be in no file of a store that is still running."""

import os
import re
import shutil
import sqlite3
from contextlib import closing, suppress
from random import Random

import pytest

from overlay.errors import Unavailable
from overlay.storage import compaction, pruning
from overlay.storage.database import Damaged, Database
from tests.harness import until
from tests.overlay.storage.stores import KEY, bytes_under, held, note, opened, tombstone
from tests.overlay.storage.test_damage import sql, write_as_first_release


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(pruning, "_PRUNE_SECONDS", 0.01)
    monkeypatch.setattr(compaction, "_COMPACT_SECONDS", 0.05)


def named(count):
    """Record n holds the name <n> many times."""
    random = Random(1)
    return [note(b"<%05d>" % n * random.randint(10, 100)) for n in range(count)]


def names_under(folder):
    with suppress(FileNotFoundError):
        return {int(name) for name in re.findall(rb"<(\d{5})>", bytes_under(folder))}


async def test_no_copy_is_left_where_sqlite_has_moved_rows_between_pages(tmp_path):
    records = named(3_000)
    kept = set(Random(2).sample(range(3_000), 600))
    async with opened(tmp_path / "db") as store:
        await store.add(records)
        size = len(bytes_under(tmp_path))
        await store.add([tombstone(r for n, r in enumerate(records) if n not in kept)])
        await until(lambda: names_under(tmp_path) == kept, seconds=20)
        assert len(bytes_under(tmp_path)) < size / 2
        await store.add([note("later", number) for number in range(50)])
    assert names_under(tmp_path) == kept
    async with opened(tmp_path / "db") as store:
        assert (len(await held(store)), store.quarantined) == (651, 0)


async def test_the_free_pages_of_the_first_release_are_emptied(tmp_path):
    records = named(300)
    write_as_first_release(tmp_path / "db", [*records, tombstone(records[1:100])])
    with closing(sqlite3.connect(tmp_path / "db")) as db, db:
        db.execute("PRAGMA secure_delete = OFF")
        db.execute("DELETE FROM records WHERE rowid BETWEEN 101 AND 300")
    assert len(names_under(tmp_path)) > 250
    async with opened(tmp_path / "db"):
        await until(lambda: names_under(tmp_path) == {0})
        await until(lambda: (tmp_path / "db").stat().st_size < 30_000)


async def test_erasure_waits_for_another_program_that_is_reading(tmp_path):
    records = named(20)
    async with opened(tmp_path / "db") as store:
        await store.add(records)
        with closing(sqlite3.connect(tmp_path / "db", isolation_level=None)) as backup:
            backup.execute("BEGIN")
            backup.execute("SELECT count(*) FROM records").fetchall()
            await store.add([tombstone(records[1:])])
            await until(lambda: store.shard(KEY).count == 2)
            with pytest.raises(Unavailable, match="another program"):
                await store.read(lambda db: db.compact())
        await until(lambda: names_under(tmp_path) == {0})


async def test_neither_quarantine_nor_a_file_set_aside_keeps_a_name(tmp_path):
    records = named(3)
    write_as_first_release(tmp_path / "db.damaged-17", records)
    async with opened(tmp_path / "db") as store:
        damaged = records[1].data[1:]
        sql(tmp_path / "db", "UPDATE records SET data = ? WHERE id = ?", damaged, records[1].id)
        await until(lambda: held(store))
        assert names_under(tmp_path / "quarantine") == {1}
        await store.add([tombstone(records[1:])])
        await until(lambda: names_under(tmp_path) == {0})


@pytest.mark.parametrize("moment", ["before the lock", "under the lock"])
def test_wiping_never_zeroes_what_another_program_writes(tmp_path, monkeypatch, moment):
    path, late, pwrite = tmp_path / "db", note(b"late" * 100), os.pwrite
    database, written = Database(path), []

    def write():
        with suppress(sqlite3.OperationalError):
            other.execute("INSERT INTO records VALUES (?,?,?)", (late.key, late.id, late.data))
            written.append(late)

    def at_the_worst_moment(*arguments):
        if not written:
            write()
        other.execute("PRAGMA wal_checkpoint")
        return pwrite(*arguments)

    with closing(database), closing(sqlite3.connect(path, 0, isolation_level=None)) as other:
        database.insert([kept := note("kept"), gone := note("gone")])
        other.execute("PRAGMA secure_delete = OFF")
        other.execute("DELETE FROM records WHERE id = ?", (gone.id,))
        monkeypatch.setattr(os, "pwrite", at_the_worst_moment)
        if moment == "before the lock":
            monkeypatch.setattr(database, "forget_cached_pages", write)
        with suppress(Unavailable):
            database.wipe(0)
        assert sql(path, "SELECT data FROM records") == [(r.data,) for r in [kept, *written]]
        monkeypatch.undo()
        database.wipe(0)
    assert gone.data[-20:] not in path.read_bytes()


async def test_erasure_does_not_wait_for_room_to_convert_the_file(tmp_path, monkeypatch, caplog):
    records, usage = named(5), shutil.disk_usage(tmp_path)
    write_as_first_release(tmp_path / "db", records)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1_000))
    async with opened(tmp_path / "db") as store:
        await store.add([tombstone(records[1:])])
        await until(lambda: names_under(tmp_path) == {0}, seconds=5)
        await until(lambda: "to rewrite" in caplog.text)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        await until(lambda: sql(tmp_path / "db", "PRAGMA auto_vacuum") == [(2,)])


def test_a_read_that_met_damage_does_not_keep_the_log_from_being_emptied(tmp_path):
    first, *others = sorted(named(5), key=lambda record: record.id)
    with closing(Database(tmp_path / "db")) as database:
        database.insert([first, *others])
        sql(tmp_path / "db", "UPDATE records SET data = x'00' WHERE id = ?", first.id)
        with pytest.raises(Damaged) as kept:
            database.page(KEY, b"")
        database.compact()
        assert kept.value and (tmp_path / "db-wal").stat().st_size == 0


def test_space_is_given_back_in_steps(tmp_path):
    with closing(Database(tmp_path / "db")) as database:
        database.insert([note(b"q" * 1_000_000, number) for number in range(6)])
        database.delete(KEY)
        assert database.compact() and (tmp_path / "db").stat().st_size > 1_000_000
        assert not database.compact() and (tmp_path / "db").stat().st_size < 30_000


async def test_salvage_does_not_bring_back_what_was_erased(tmp_path):
    records = named(3)
    write_as_first_release(tmp_path / "db", [tombstone(records[1:])])
    write_as_first_release(tmp_path / "db.damaged-17", records)
    async with opened(tmp_path / "db") as store:
        await until(lambda: names_under(tmp_path) == {0})
        assert len(await held(store)) == 2
