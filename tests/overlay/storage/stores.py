"""Stores over real files, and records to put in them."""

from contextlib import asynccontextmanager
from functools import partial

from overlay.network import Network
from overlay.records import Record
from overlay.runtime import Runtime
from overlay.storage.database import Database
from overlay.storage.store import Store
from overlay.supersession import Lineage
from tests.harness import identity

KEY = b"k" * 20
_AUTHOR, _NETWORK = identity(1), Network()


def note(body, number=0, key=KEY, kind="note", network=_NETWORK):
    return Record.sign(_AUTHOR, network, key, kind, number, body)


def notes(count, size=10):
    return [note(b"q" * size, number) for number in range(count)]


def tombstone(records):
    return note([record.id for record in records], kind="tombstone")


def _lineage(record):
    erases = tuple(record.body) if record.kind == "tombstone" else ()
    return Lineage(record.id, record.author, erases=erases)


@asynccontextmanager
async def opened(path):
    store = Store(Database(path), Runtime(), _lineage, partial(Record.verify, network=_NETWORK))
    try:
        await store.open()
        yield store
    finally:
        await store.close()


async def held(store):
    """The bytes of every record, which must be as many as the store believes."""
    found = [data for key in [*store.shards] async for page in store.pages(key) for data in page]
    assert len(found) == sum(shard.count for shard in store.shards.values())
    return set(found)


def bytes_under(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
