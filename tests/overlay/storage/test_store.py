import asyncio
import sqlite3
from contextlib import asynccontextmanager

import pytest

from overlay import limits
from overlay.errors import Busy, Unavailable
from overlay.network import Network
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.storage.database import Database
from overlay.storage.store import Store
from tests.harness import identity, until

KEY = b"k" * 20


def notes(count, size=10):
    return [Record.sign(identity(1), Network(), KEY, "note", i, b"q" * size) for i in range(count)]


@asynccontextmanager
async def opened(path):
    store = Store(Database(path), Runtime())
    try:
        await store.open()
        yield store
    finally:
        await store.close()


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


async def test_a_full_disk_is_never_acknowledged(tmp_path):
    small, large = notes(1), notes(5, size=100_000)
    async with opened(tmp_path / "db") as store:
        await store.add(small)
        await store.read(lambda db: db._open.execute("PRAGMA max_page_count = 40"))
        with pytest.raises(Unavailable, match="full"):
            await store.add(large)
        assert store.shard(KEY).count == len(await store.page(KEY, b"")) == 1
        await store.read(lambda db: db._open.execute("PRAGMA max_page_count = 1000"))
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


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b"qqqq", b"qqqr", 1),
        lambda data: data.replace(b"TABLE records", b"TABLE rekords"),
    ],
    ids=["overwritten", "truncated", "one byte of a record", "schema"],
)
async def test_a_damaged_database_is_set_aside(tmp_path, caplog, damage):
    path = tmp_path / "db"
    async with opened(path) as store:
        await store.add(notes(50, size=500))
    path.write_bytes(damaged := damage(path.read_bytes()))
    async with opened(path) as store:
        assert not store.shards
        assert len(await store.add(notes(1))) == 1
    assert damaged in [kept.read_bytes() for kept in tmp_path.glob("db.damaged-*")]
    assert "damaged" in caplog.text


async def test_damage_found_while_running_is_set_aside(tmp_path):
    async with opened(tmp_path / "db") as store:
        await store.add(notes(3))
        with sqlite3.connect(tmp_path / "db") as other:
            other.execute("UPDATE records SET data = x'00' WHERE rowid = 2")
        other.close()
        with pytest.raises(Unavailable, match="damaged"):
            await store.page(KEY, b"")
        await until(lambda: not store.shards)
        assert len(await store.add(notes(3))) == 3
    assert list(tmp_path.glob("db.damaged-*"))


async def test_a_later_format_is_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / "db") as later:
        later.execute("PRAGMA user_version = 2")
    later.close()
    with pytest.raises(Unavailable, match="format version 2"):
        async with opened(tmp_path / "db"):
            pass
    assert [path.name for path in tmp_path.iterdir()] == ["db"]
