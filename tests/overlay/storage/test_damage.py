"""Damage to real files. A record may be lost only if its own bytes were hit.

Set TRUSTMESH_FLIPS for a longer sweep.
"""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from random import Random

import pytest

from overlay.errors import Restarted, Unavailable
from overlay.network import Network
from overlay.storage import database as database_module
from overlay.storage import mending, scrubbing
from overlay.storage.page_layout import PAGE_BYTES
from tests.harness import until
from tests.overlay.storage.stores import KEY, bytes_under, held, note, notes, opened

FLIPS = int(os.environ.get("TRUSTMESH_FLIPS", "12"))
OTHER_KEY = b"o" * 20
FIRST_RELEASE = """
PRAGMA journal_mode = WAL;
CREATE TABLE records (key BLOB NOT NULL, id BLOB NOT NULL, data BLOB NOT NULL, UNIQUE (key, id));
PRAGMA user_version = 1;
"""


@pytest.fixture(scope="module")
def records():
    """In two shards. Most fit in a page, and some overflow it by one page or by several."""
    random = Random(1)
    sizes = [random.randrange(20, 200) for _ in range(90)] + [3_000, 4_100, 9_000, 21_000]
    random.shuffle(sizes)
    return [note(random.randbytes(n), key=random.choice([KEY, OTHER_KEY])) for n in sizes]


def sql(path, statement, *values):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement, values).fetchall()


def flipped(data, bit):
    data = bytearray(data)
    data[bit // 8] ^= 1 << bit % 8
    return bytes(data)


def write_as_first_release(path, records):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(FIRST_RELEASE)
        db.executemany(
            "INSERT INTO records VALUES (?,?,?)", [(r.key, r.id, r.data) for r in records]
        )


async def stopped_files(folder, records):
    async with opened(folder / "made") as store:
        await store.add(records)
    return {"db": (folder / "made").read_bytes()}


async def crashed_files(folder, records):
    """With the later half of the records only in the log, in several commits."""
    async with opened(folder / "made") as store:
        await store._background.close()
        half = len(records) // 2
        await store.read(lambda db: (db.insert(records[:half]), db.compact()))
        for start in range(half, len(records), 12):
            await store.read(lambda db, start=start: db.insert(records[start : start + 12]))
        return {f"db{end}": (folder / f"made{end}").read_bytes() for end in ("", "-wal")}


async def survivors(folder, files):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    async with opened(folder / "db") as store:
        found = await held(store)
        assert await store.add([note("it takes writes")])
        await store.read(lambda db: db.compact())
    assert sql(folder / "db", "PRAGMA integrity_check") == [("ok",)]
    assert sql(folder / "db", "PRAGMA user_version") == [(3,)]
    assert not list(folder.glob("db.damaged-*"))
    return found


def is_hit(record, data, at):
    """Whether the byte at this place is one of the record's. They are random, so 12 tell."""
    near = (data[at - n : at - n + 12] for n in range(12) if at >= n)
    return any(len(piece) == 12 and piece in record.data for piece in near)


def places(part, data, records, random):
    """Bit numbers in a file."""
    pages = range(0, len(data), PAGE_BYTES)
    ranges = {
        "anywhere": [(0, len(data))],
        "header": [(16, 100)],
        "schema": [(100, 112), (PAGE_BYTES - 160, PAGE_BYTES)],
        "page headers": [(at, at + 16) for at in pages[1:]],
        "columns": [(at - 60, at) for r in records if (at := data.find(r.data[:96])) > 0],
        "links": [(at, at + 4) for at in pages if not data[at]],
        "frames": [(0, 32), *((at, at + 24) for at in range(32, len(data), PAGE_BYTES + 24))],
    }[part]
    for start, end in random.choices(ranges, k=FLIPS):
        yield random.randrange(8 * start, 8 * end)


@pytest.mark.parametrize(
    ("make", "name", "part"),
    [
        *(
            (stopped_files, "db", part)
            for part in ("anywhere", "header", "schema", "page headers", "columns", "links")
        ),
        (crashed_files, "db", "anywhere"),
        (crashed_files, "db-wal", "anywhere"),
        (crashed_files, "db-wal", "frames"),
    ],
)
async def test_a_flipped_bit_loses_at_most_the_record_it_is_in(tmp_path, records, make, name, part):
    files, everything = await make(tmp_path, records), {r.data: r for r in records}
    losses = 0
    for bit in places(part, files[name], records, Random(part)):
        found = await survivors(tmp_path / "node", files | {name: flipped(files[name], bit)})
        lost = [record for data, record in everything.items() if data not in found]
        assert found <= everything.keys() and len(lost) <= 1, bit
        # The number that the log gives a page is all that ties the page to its long record.
        in_page_number = name == "db-wal" and (bit // 8 - 32) % (PAGE_BYTES + 24) < 4
        for record in lost:
            is_long = len(record.data) > PAGE_BYTES
            assert is_hit(record, files[name], bit // 8) or (in_page_number and is_long), bit
        losses += len(lost)
    print(f"{FLIPS} flips in {name}, {part}: {losses} records lost")


async def test_a_crash_just_after_a_deletion_is_not_taken_for_damage(tmp_path, caplog):
    long, short = note(b"q" * 9_000), note("short")
    async with opened(tmp_path / "made") as store:
        await store._background.close()
        await store.read(lambda db: (db.insert([long]), db.compact(), db.insert([short])))
        await store.read(lambda db: db.remove(KEY, [long.id]))
        files = {f"db{end}": (tmp_path / f"made{end}").read_bytes() for end in ("", "-wal")}
    assert await survivors(tmp_path / "node", files) == {short.data}
    assert not caplog.text


async def test_a_damaged_size_loses_nothing(tmp_path, records):
    data = (await stopped_files(tmp_path, records[:3]))["db"]
    size_at = data.index(records[1].key + records[1].id + records[1].data[:96]) - 2
    for bit in range(8 * size_at, 8 * size_at + 16):
        assert len(await survivors(tmp_path / "node", {"db": flipped(data, bit)})) == 3


async def test_a_file_that_is_cut_short_keeps_what_is_left_of_it(tmp_path, records):
    data = (await stopped_files(tmp_path, records))["db"]
    for size in Random(1).sample(range(len(data)), FLIPS // 2):
        left = data[:size]
        whole = {r.data for r in records if r.key + r.id + r.data in left}
        long = {r.data for r in records if len(r.data) > PAGE_BYTES}
        assert whole <= await survivors(tmp_path / "node", {"db": left}) <= whole | long


@pytest.mark.parametrize(("version", "bits"), [(1, range(504, 508)), (2, range(480, 512))])
async def test_no_flip_of_the_version_passes_for_a_later_format(tmp_path, records, version, bits):
    write_as_first_release(tmp_path / "made", records[:5])
    sql(tmp_path / "made", f"PRAGMA user_version = {version}")
    data = (tmp_path / "made").read_bytes()
    for bit in bits:
        assert len(await survivors(tmp_path / "node", {"db": flipped(data, bit)})) == 5


async def test_no_flip_of_this_formats_version_passes_for_a_later_one(tmp_path, records):
    data = (await stopped_files(tmp_path, records[:5]))["db"]
    for bit in 480, *range(504, 512):
        assert len(await survivors(tmp_path / "node", {"db": flipped(data, bit)})) == 5


@pytest.mark.parametrize(("version", "change"), [(7, "CREATE TABLE more (x)"), (99, "SELECT 1")])
async def test_a_later_format_is_left_alone(tmp_path, version, change):
    await stopped_files(tmp_path, notes(3))
    sql(path := tmp_path / "made", change)
    sql(path, f"PRAGMA user_version = {version}")
    data = path.read_bytes()
    with pytest.raises(Unavailable, match=f"format version {version}.*upgrade"):
        async with opened(path):
            pass
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [data]


async def test_a_copy_made_from_a_dump_opens_as_it_is(tmp_path, records, caplog):
    await stopped_files(tmp_path, records)
    with closing(sqlite3.connect(tmp_path / "made")) as db:
        dump = "\n".join(db.iterdump())
    with closing(sqlite3.connect(tmp_path / "copy")) as db:
        db.executescript(dump)
    found = await survivors(tmp_path / "node", {"db": (tmp_path / "copy").read_bytes()})
    assert found == {record.data for record in records}
    assert not caplog.text


async def test_what_the_first_release_set_aside_comes_back_if_it_is_signed(tmp_path, records):
    foreign = note("from elsewhere", network=Network("other"))
    write_as_first_release(tmp_path / "old", [*records[:60], foreign])
    write_as_first_release(tmp_path / "new", records[50:])
    old = b"\0" * 100 + (tmp_path / "old").read_bytes()[100:]
    files = {"db": (tmp_path / "new").read_bytes(), "db.damaged-17": old}
    assert await survivors(tmp_path / "node", files) == {record.data for record in records}


async def test_a_file_of_another_network_is_kept_for_a_week(tmp_path, monkeypatch):
    monkeypatch.setattr(scrubbing, "_REST_SECONDS", 0.05)
    foreign = note("from elsewhere", network=Network("other"))
    write_as_first_release(tmp_path / "db.damaged-17", [foreign])
    for _ in range(2):
        async with opened(tmp_path / "db") as store:
            await store._compactor.clear_quarantine()
            assert not store.shards and foreign.data in bytes_under(tmp_path / "quarantine")
    async with opened(tmp_path / "db"):
        os.utime(file := next((tmp_path / "quarantine").iterdir()), (0, 0))
        await until(lambda: not file.exists())


@pytest.mark.parametrize(("count", "quarantined"), [(1, 1), (101, 0)])
async def test_refused_records_among_good_ones_are_kept(tmp_path, count, quarantined):
    foreign = [note("from elsewhere", n, network=Network("other")) for n in range(count)]
    write_as_first_release(tmp_path / "db.damaged-17", [*notes(3), *foreign])
    async with opened(tmp_path / "db") as store:
        assert (len(await held(store)), store.quarantined) == (3, quarantined)
        kept = bytes_under(tmp_path / "quarantine")
        assert all(record.data in kept for record in foreign)


@pytest.mark.parametrize("then", ["a restart", "a week"])
async def test_a_read_error_that_passes_loses_nothing(tmp_path, records, monkeypatch, then):
    def failing(file, size, at):
        if at >= 5 * PAGE_BYTES:
            raise OSError(errno.EIO, "Input/output error")
        return pread(file, size, at)

    async def is_whole():
        return len(await held(store)) == len(records)

    (tmp_path / "db").write_bytes(flipped((await stopped_files(tmp_path, records))["db"], 0))
    pread = os.pread
    monkeypatch.setattr(scrubbing, "_REST_SECONDS", 0.05)
    monkeypatch.setattr(os, "pread", failing)
    async with opened(tmp_path / "db") as store:
        assert 0 < len(await held(store)) < len(records)
        monkeypatch.setattr(os, "pread", pread)
        if then == "a week":
            os.utime(next(tmp_path.glob("quarantine/file-*")), (0, 0))
            await until(is_whole, seconds=5)
    async with opened(tmp_path / "db") as store:
        assert await is_whole() and not list(tmp_path.glob("quarantine/file-*"))


@pytest.mark.parametrize("page_bytes", [1_024, 16_384])
async def test_a_copy_with_another_page_size_can_be_salvaged_later(tmp_path, records, page_bytes):
    write_as_first_release(path := tmp_path / "copy", records)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {page_bytes}; VACUUM")
    async with opened(path) as store:
        await until(lambda: store.read(lambda _: sql(path, "PRAGMA auto_vacuum") == [(2,)]))
        assert await store.add([later := note("later")])
        assert sql(path, "PRAGMA journal_mode") == [("wal",)]
    found = await survivors(tmp_path / "node", {"db": flipped(path.read_bytes(), 0)})
    assert found == {record.data for record in [*records, later]}


def write_with_layout(path, records, page_bytes, reserve):
    """Python cannot ask for reserved bytes, so they are put in the header of an empty file."""
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"PRAGMA page_size = {page_bytes}; PRAGMA user_version = 1")
    empty = bytearray(path.read_bytes())
    empty[20], empty[105:107] = reserve, ((page_bytes - reserve) % 65_536).to_bytes(2)
    path.write_bytes(empty)
    write_as_first_release(path, records)
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]
    return path.read_bytes()


@pytest.mark.parametrize("page_bytes", [1 << bits for bits in range(9, 17)])
async def test_salvage_keeps_every_record_whatever_the_pages_are_like(tmp_path, page_bytes):
    random = Random(page_bytes)
    sizes = [*(int(2 ** (n / 2)) for n in range(8, 35)), *range(250, 1_000, 75)]
    records = [note(random.randbytes(size)) for size in sizes]
    most = min(255, page_bytes - 480)
    for reserve in {0, 12, most, *(random.randint(1, most) for _ in range(FLIPS // 12))}:
        data = write_with_layout(tmp_path / f"made-{reserve}", records, page_bytes, reserve)
        # In the magic word, in the size of a page, and in the number of reserved bytes.
        for bit in 0, 8 * 16 + random.randrange(8), 8 * 20 + random.randrange(8):
            found = await survivors(tmp_path / "node", {"db": flipped(data, bit)})
            assert found == {record.data for record in records}, (reserve, bit)
            assert not (tmp_path / "node" / "quarantine").exists()


async def test_a_log_with_reserved_bytes_is_carved_past_a_damaged_frame(tmp_path, records):
    write_with_layout(tmp_path / "made", [], 2_048, 12)
    with closing(sqlite3.connect(tmp_path / "made", isolation_level=None)) as db:
        db.executemany(
            "INSERT INTO records VALUES (?,?,?)", [(r.key, r.id, r.data) for r in records]
        )
        files = {f"db{end}": (tmp_path / f"made{end}").read_bytes() for end in ("", "-wal")}
    files["db-wal"] = flipped(files["db-wal"], 8 * (32 + 16))  # The first frame's checksum.
    assert await survivors(tmp_path / "node", files) == {record.data for record in records}


def test_rewriting_a_file_uses_no_other_folder(tmp_path):
    """SQLite deletes a temporary file at once, but its folder's time shows that it was made."""
    (data := tmp_path / "data").mkdir(), (elsewhere := tmp_path / "elsewhere").mkdir()
    write_as_first_release(data / "db", notes(30, size=200_000))  # More than SQLite's cache.
    (data / "rewritten.sqlite3").write_text("left by a crash")
    os.utime(elsewhere, (0, 0))
    program = (
        "import pathlib, sys; from overlay.storage.database import Database; "
        "Database(pathlib.Path(sys.argv[1])).convert()"
    )
    env = os.environ | {"SQLITE_TMPDIR": str(elsewhere)}
    subprocess.run([sys.executable, "-c", program, data / "db"], env=env, check=True)
    assert elsewhere.stat().st_mtime == 0 and [*data.iterdir()] == [data / "db"]
    assert sql(data / "db", "PRAGMA auto_vacuum") == [(2,)]
    assert sql(data / "db", "SELECT count(*) FROM records") == [(30,)]


async def test_a_long_mending_that_fails_leaves_time_for_reads(tmp_path, monkeypatch):
    clock, attempts = [0], []

    def no_room(self, rows):
        attempts.append(clock[0])
        clock[0] += 60
        raise Unavailable("the disk is full")

    monkeypatch.setattr(mending, "now", lambda: clock[0])
    monkeypatch.setattr(database_module.Database, "replace_rows", no_room)
    async with opened(tmp_path / "db") as store:
        await store.add(notes(3))
        sql(tmp_path / "db", "UPDATE records SET data = x'00' WHERE rowid = 1")
        while clock[0] < 1_000:
            with pytest.raises(Unavailable):
                await store.page(KEY, b"")
            clock[0] += 20
    assert attempts == [0, 660]


class Listener:
    def __init__(self):
        self.lost = []

    def added(self, record):
        pass

    def dropped(self, key):
        self.lost.append(key)


async def test_a_read_that_meets_damage_takes_out_just_that_row(tmp_path):
    (bad, *good), apart = notes(5), note("apart", key=OTHER_KEY)
    async with opened(tmp_path / "db") as store, opened(tmp_path / "sound") as sound:
        await store.add([bad, *good, apart])
        await sound.add(good)
        store.watchers.append(listener := Listener())
        store.shard(KEY).note_covered(b"peer", b"digest")
        before = store.last_loss(KEY), store.last_loss(OTHER_KEY)
        sql(tmp_path / "db", "UPDATE records SET data = ? WHERE id = ?", b"rot", bad.id)

        with pytest.raises(Restarted):
            await store.page(KEY, b"")
        assert set(await store.page(KEY, b"")) == {record.data for record in good}
        assert store.shard(KEY).digest == sound.shard(KEY).digest
        assert (store.quarantined, listener.lost, store.shard(KEY).covered) == (1, [KEY], {})
        assert store.last_loss(KEY) != before[0] and store.last_loss(OTHER_KEY) == before[1]
        assert bytes_under(tmp_path / "quarantine") == b"rot"
        assert await store.missing(KEY, [bad.id, good[0].id]) == [bad.id]
        assert await store.add([bad]) == [bad]


async def test_one_damaged_row_costs_one_reading_of_the_database(tmp_path):
    async with opened(tmp_path / "db") as store:
        await store.add(notes(5))
        statements = []
        sql(tmp_path / "db", "UPDATE records SET data = x'00' WHERE rowid = 1")
        await store.read(lambda db: db._open.set_trace_callback(statements.append))
        assert len(await until(lambda: held(store))) == 4
        assert statements.count("PRAGMA integrity_check(1)") == 1


async def test_a_reader_does_not_miss_a_row_whose_key_is_damaged(tmp_path):
    records = notes(5)
    async with opened(tmp_path / "db") as store:
        await store.add(records)
        store.watchers.append(listener := Listener())
        sql(tmp_path / "db", "UPDATE records SET key = ? WHERE id = ?", OTHER_KEY, records[2].id)
        with pytest.raises(Restarted):
            await held(store)
        assert (len(await held(store)), store.quarantined, listener.lost) == (5, 0, [KEY])


@pytest.mark.parametrize(
    ("where", "lost"), [("data", 1), ("id in the index", 0), ("key in the index", 0)]
)
async def test_the_scrub_finds_damage_that_nobody_reads(tmp_path, monkeypatch, caplog, where, lost):
    monkeypatch.setattr(scrubbing, "_REST_SECONDS", 0.05)
    records = notes(30)
    data, victim = (await stopped_files(tmp_path, records))["db"], records[7]
    row = data.index(victim.data)
    (entry,) = {data.index(victim.key + victim.id), data.rindex(victim.key + victim.id)} - {
        row - 52
    }
    at = {"data": row + 50, "id in the index": entry + 30, "key in the index": entry + 3}[where]
    async with opened(tmp_path / "made") as store:
        with (tmp_path / "made").open("r+b") as file:
            os.pwrite(file.fileno(), bytes([data[at] ^ 1]), at)
        await until(lambda: store._database.mends)
        assert len(await held(store)) == 30 - lost == 30 - store.quarantined
        assert store.write_error is None and "damaged" in caplog.text


async def test_a_disk_with_no_room_to_rebuild_is_left_as_it_is(tmp_path, records, monkeypatch):
    damaged = flipped((await stopped_files(tmp_path, records))["db"], 0)
    (tmp_path / "made").write_bytes(damaged)
    usage = shutil.disk_usage(tmp_path)._replace(free=1_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(Unavailable, match=f"damaged.*free {len(damaged):,} bytes"):
        async with opened(tmp_path / "made"):
            pass
    assert bytes_under(tmp_path) == damaged


async def test_a_file_system_without_a_write_ahead_log_is_refused(tmp_path, monkeypatch):
    connect = sqlite3.connect

    def without_shared_memory(path, *args, **kwargs):
        return connect(f"file:{path}?vfs=unix-dotfile", *args, uri=True, **kwargs)

    monkeypatch.setattr(database_module.sqlite3, "connect", without_shared_memory)
    with pytest.raises(Unavailable, match="network file system"):
        async with opened(tmp_path / "db"):
            pass
