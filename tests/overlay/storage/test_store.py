import asyncio
import sqlite3

import pytest

from overlay import limits
from overlay.errors import Busy, Unavailable
from overlay.storage import mending
from tests.harness import until
from tests.overlay.storage.stores import KEY, notes, opened


async def test_the_digest_is_of_the_set_and_outlives_a_restart(tmp_path):
    records = notes(20)
    async with opened(tmp_path / "a") as a, opened(tmp_path / "b") as b:
        await asyncio.gather(*(a.add([record]) for record in records))
        await b.add(records[:0:-1])
        assert b.shard(KEY).digest != a.shard(KEY).digest
        assert await b.add(records) == records[:1]
        assert b.shard(KEY).digest == a.shard(KEY).digest
    async with opened(tmp_path / "a") as again:
        assert (again.shard(KEY).digest, again.shard(KEY).count) == (b.shard(KEY).digest, 20)


async def test_a_full_disk_is_never_acknowledged_and_new_room_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(mending, "_ROOM_SECONDS", 0.01)
    small, large = notes(1), notes(5, size=100_000)
    async with opened(tmp_path / "db") as store:
        await store.add(small)
        await store.read(lambda db: db._open.execute("PRAGMA max_page_count = 40"))
        with pytest.raises(Unavailable, match="full"):
            await store.add(large)
        assert store.shard(KEY).count == len(await store.page(KEY, b"")) == 1
        with pytest.raises(Unavailable, match="full"):
            await store.read(lambda db: db.check_room())
        assert "full" in store.write_error and store.failed_writes == 5
        await store.read(lambda db: db._open.execute("PRAGMA max_page_count = 1000"))
        await until(lambda: store.write_error is None)
        assert await store.add(large) == large


async def test_a_shard_that_grew_is_not_dropped(tmp_path):
    first, second = notes(2)
    async with opened(tmp_path / "db") as store:
        await store.add([first])
        confirmed = store.shard(KEY).digest
        await asyncio.gather(store.add([second]), store.drop(KEY, confirmed))
        assert second.data in await store.page(KEY, b"")


async def test_the_write_queue_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WRITE_QUEUE_BYTES", 1_500)
    first, second = notes(2, size=1_000)
    async with opened(tmp_path / "db") as store:
        waiting = store.add([first])
        with pytest.raises(Busy, match="1,500"):
            store.add([second])
        await waiting
        assert await store.add([second]) == [second]


async def test_sqlite_is_opened_as_python_3_15_requires(tmp_path, monkeypatch):
    """From that version, `connect` takes only the path by position."""
    connect, paths = sqlite3.connect, []

    def keywords_only(database, **options):
        paths.append(str(database))
        return connect(database, **options)

    monkeypatch.setattr(sqlite3, "connect", keywords_only)
    async with opened(tmp_path / "records.sqlite3"):
        assert str(tmp_path / "records.sqlite3") in paths
