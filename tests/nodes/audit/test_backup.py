"""Backup and restore say what happened, and never need the whole file in memory."""

import gzip
import io
import json
import os
import tracemalloc
from random import Random

import pytest

from nodes import BadInput, Refused, Unavailable
from nodes.audit import spool
from nodes.community import kinds
from nodes.session import Session
from tests.harness import Mesh, cli


@pytest.fixture
async def client(mesh):
    await mesh.start(0)
    return mesh.client()


@pytest.fixture
def doubt(mesh, client, monkeypatch):
    """Makes the node say that it may lack records."""

    partitions = mesh.nodes[0].peer.membership.partitions
    return lambda: monkeypatch.setattr(partitions, "may_hide_writes", lambda *_: True)


async def test_a_backup_in_doubt_keeps_the_old_file_and_fails(client, doubt, tmp_path):
    await client.rate("c", "s", 1)
    await client.backup(file := tmp_path / "backup.jsonl")
    await client.rate("c", "s", 0)
    good = file.read_bytes()
    doubt()
    for save in (
        client.backup(file),
        client.export("c", file, signed=True),
        client.export("c", file),
    ):
        with pytest.raises(Unavailable, match=r"may be incomplete.*backup.jsonl.incomplete"):
            await save
        assert file.read_bytes() == good
    with pytest.raises(Unavailable, match="may be incomplete"):
        await client.backup(tmp_path / "first.jsonl")
    assert not (tmp_path / "first.jsonl").exists() and not list(tmp_path.glob(".*"))
    assert (await client.backup(io.StringIO())).degraded
    assert (await client.export("c", tmp_path / "new.csv")).degraded
    async with Mesh(tmp_path / "new") as new:
        await new.start(0)
        restored = await new.client().restore(tmp_path / "first.jsonl.incomplete")
    assert restored.count == 2 and "may be incomplete" in restored.warnings[0]


async def test_a_network_that_has_lost_a_community_does_not_overwrite_its_backup(client, tmp_path):
    await client.rate("c", "s", 1)
    await client.backup(file := tmp_path / "backup.jsonl")
    good = file.read_bytes()
    async with Mesh(tmp_path / "rebuilt") as rebuilt:
        await rebuilt.start(0)
        with pytest.raises(Unavailable, match="lacks a community"):
            await rebuilt.client().backup(file)
        assert file.read_bytes() == good
        await rebuilt.client().restore(file)
        assert not (await rebuilt.client().backup(file)).degraded


async def test_restore_says_what_stays_erased(client, tmp_path):
    ids = [(await client.rate("c", "s", 1)).id for _ in range(3)]
    await client.backup(file := tmp_path / "backup.jsonl")
    for id_ in ids[:2]:
        await client.retract("c", id_)
    restored = await client.restore(file)
    assert (restored.count, restored.erased) == (1, 2)
    assert "2 records" in restored.warnings[0] and "stays erased" in restored.warnings[0]
    assert (await client.trust("c", "s")).feedback == 1


@pytest.mark.parametrize("kind", [Refused, Unavailable])
async def test_a_restore_that_stops_says_how_much_it_restored(client, tmp_path, monkeypatch, kind):
    ids = [(await client.rate("a", "s", 1)).id for _ in range(3)]
    await client.rate("b", "s", 1)
    await client.backup(file := tmp_path / "backup.jsonl")
    await client.retract("a", ids[0])
    write = Session.write

    async def write_only_a(session, community, record):
        if community == "b":
            raise kind("not now")
        return await write(session, community, record)

    monkeypatch.setattr(Session, "write", write_only_a)
    with pytest.raises(kind, match=r"not now\. 2 of 4 records were restored"):
        await client.restore(file)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
async def test_a_private_backup_stays_private_when_it_is_replaced(client, tmp_path):
    await client.backup(file := tmp_path / "backup.jsonl")
    file.chmod(0o600)
    await client.backup(file)
    assert file.stat().st_mode & 0o777 == 0o600


async def test_a_huge_wrong_file_is_refused_by_its_first_line(client, tmp_path):
    with (file := tmp_path / "disk.img").open("wb") as out:
        out.truncate(2**31)
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match="not written by"):
            await client.restore(file)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


async def test_a_community_of_many_pages_comes_back_whole(client, tmp_path):
    random, session = Random(1), client._session
    for number in range(6):
        entries = [
            kinds.OwnEntry("s", n, {"q": 0}, random.randbytes(8), comment="x" * 2_000)
            for n in range(250)
        ]
        await session.publish("large", kinds.Batch.of(entries), 1_000 + number)
    await client.register("small", "s", "https://s.example")
    file = tmp_path / "backup.jsonl"
    assert (await client.backup(file)).count == 7
    (packed := tmp_path / "wide.gz").write_bytes(
        gzip.compress(file.read_text().encode("utf-16"), 1)
    )
    async with Mesh(tmp_path / "new") as new:
        await new.start(0)
        assert (await new.client().restore(packed)).count == 7
        await new.client().backup(again := tmp_path / "again.jsonl")
    assert again.read_bytes() == file.read_bytes()


def test_a_backup_is_restored_from_a_pipe(processes, tmp_path):
    processes.grow(1)
    peer = "--peer", processes.addresses[0]
    cli("rate", "c", "s", 1, *peer)
    text = cli("export", "c", "--signed", *peer).stdout
    assert (
        json.loads(cli("restore", "/dev/stdin", "--json", *peer, input=text).stdout)["count"] == 1
    )


async def test_a_full_temporary_folder_is_named_and_no_replica_is_blamed(client, monkeypatch):
    await client.rate("c", "s", 1)
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda **_: io.FileIO("/dev/full", "r+"))
    for job in client.trust("c", "s", verify=True), client.backup(io.StringIO()):
        with pytest.raises(Unavailable, match=r"temporary folder .*No space left.*TMPDIR"):
            await job
