"""Ordinary accidents that a network must come through, on real sockets and real files."""

import asyncio
import resource
import shutil
import signal
import sqlite3
import threading
import time
from contextlib import closing, suppress

import pytest

from nodes import Client, Refused, TrustmeshError, Unavailable
from nodes.community import kinds
from overlay import limits
from overlay.network import Address
from overlay.runtime import Runtime
from overlay.storage import compaction
from tests.harness import cli, identity, settled, until
from tests.overlay.storage.stores import bytes_under

KEY = kinds.community_key("c")


async def rate_each(client, count, service="s"):
    """One record for each rating."""
    return [await client.rate("c", service, 1) for _ in range(count)]


async def stop_all(mesh):
    addresses = {name: Address.parse(node.address) for name, node in mesh.nodes.items()}
    for name in addresses:
        await mesh.stop(name)
    return addresses


async def start_all(mesh, addresses, **settings):
    starts = (mesh.start(name, listen=at, peers=[], **settings) for name, at in addresses.items())
    await asyncio.gather(*starts)


class Clock(Runtime):
    ahead = 0

    def wall_time(self):
        return time.time() + self.ahead


async def test_a_record_dated_a_month_ahead_holds_up_no_repair(mesh, caplog):
    clocks = {name: Clock() for name in range(5)}
    for name, clock in clocks.items():
        await mesh.start(name, runtime=clock)
    await mesh.grow(5)
    client, (first, second, third, *_) = mesh.client(), mesh.nearest("c")
    await rate_each(client, 10)
    await settled(client, "c", 10)

    clocks[first].ahead = 30 * 86_400
    ahead_ms = int(clocks[first].wall_time() * 1000)
    entry = kinds.OwnEntry("s", ahead_ms, {"score": 0}, bytes(kinds.TAG_BYTES))
    record = await client._session.sign("c", kinds.Batch.of([entry]), ahead_ms)
    await client._session.overlay.ask_node(mesh.nodes[first].peer.me, "put", record.data)
    clocks[first].ahead = 0
    await rate_each(client, 10)

    for name in second, third:
        await mesh.stop(name)
    stores = [node.peer.store for node in mesh.nodes.values()]
    await until(lambda: all(store.shard(KEY).count == 21 for store in stores))
    answer = await mesh.client("other").trust("c", "s", model="mean")
    assert (answer.feedback, answer.trust) == (20, 1) and answer.at < time.time() + 60
    assert "dated ahead" in answer.notes[0] and "dated ahead" in caplog.text
    assert [n.peer.store.early_records for name, n in mesh.nodes.items() if name != first] == [1, 1]


async def test_a_flipped_bit_on_each_of_three_nodes_loses_nothing(mesh):
    await mesh.grow(3)
    client = mesh.client()
    await rate_each(client, 20)
    (before, *_) = await settled(client, "c", 20)
    records = await mesh.nodes[0].peer.store.page(KEY, b"")
    addresses = await stop_all(mesh)
    for name in addresses:
        path = mesh.folder / str(name) / "records.sqlite3"
        data = bytearray(path.read_bytes())
        data[data.index(records[name]) + 40 * (name + 1)] ^= 4
        path.write_bytes(data)
    await start_all(mesh, addresses)
    assert [node.peer.store.quarantined for node in mesh.nodes.values()] == [1, 1, 1]
    assert (await settled(client, "c", 20))[0].digest == before.digest


async def test_damage_under_a_running_replica_costs_no_answer(mesh):
    await mesh.grow(3)
    client = mesh.client()
    await rate_each(client, 5)
    await until(lambda: all(n.peer.store.shard(KEY).count == 5 for n in mesh.nodes.values()))
    for name in mesh.nodes:
        with closing(sqlite3.connect(mesh.folder / str(name) / "records.sqlite3")) as db, db:
            row = "SELECT id FROM records WHERE key = ? ORDER BY id LIMIT 1 OFFSET ?"
            db.execute(f"UPDATE records SET data = x'00' WHERE id = ({row})", (KEY, name))
    assert (await client.trust("c", "s")).feedback == 5
    await settled(client, "c", 5)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it changes another process's limits")
async def test_a_replica_with_a_full_disk_is_passed_over_restarts_and_recovers(processes):
    def set_room(pid, size):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    async def is_ready():
        reader, writer = await asyncio.open_connection(*Address.parse(full.http[len("http://") :]))
        with closing(writer):
            writer.write(b"GET /readyz HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
            return b" 200 " in await reader.readline()

    processes.grow(3)
    async with Client(processes.addresses, identity("user")) as client:
        await rate_each(client, 3)
        full = processes.by_id((await settled(client, "c", 3))[0].id)
        set_room(full.process.pid, 0)
        await rate_each(client, 7)
    async with Client([full.address], identity("other")) as other:
        answers = [await other.trust("c", "s") for _ in range(50)]
        assert {(answer.feedback, answer.degraded) for answer in answers} == {(10, False)}

    rest = [node for node in processes.nodes.values() if node is not full]
    for node in rest:
        node.stop()
    for how in signal.SIGKILL, signal.SIGINT:
        full.stop(how)
        flags = {"listen": full.address, "preexec_fn": lambda: set_room(0, 0)}
        full = processes.launch(full.name, "--http=127.0.0.1:0", **flags).wait_until_ready()
        async with Client([full.address], identity("other")) as other:
            answer = await other.trust("c", "s")
            assert (answer.feedback, answer.degraded) == (3, True)

    processes.restart(*(node.name for node in rest))
    assert not await is_ready()
    set_room(full.process.pid, resource.RLIM_INFINITY)
    await until(is_ready)
    async with Client([full.address], identity("other")) as other:
        await settled(other, "c", 10)


async def test_a_full_shard_warns_and_still_takes_vouches_and_observations(
    mesh, monkeypatch, caplog
):
    await mesh.start(0)
    client = mesh.client()
    await mesh.client("friend").rate("c", "s", 1)
    monkeypatch.setattr(limits, "SHARD_BYTES", 16_000)
    await client.rate("c", "s", 1)
    assert not (await client.trust("c", "s")).notes
    with pytest.raises(TrustmeshError, match="limit of 16,000 bytes"):
        await rate_each(client, 200)
    before = await client.trust("c", "s")
    assert "full" in before.notes[0] and "% full" in caplog.text
    await client.vouch("c", identity("friend").id)
    for _ in range(200):
        with suppress(OSError), client.observe("c", "s"):
            raise OSError
    assert (await client.flush(30)).sent == 200
    assert (await client.trust("c", "s")).feedback == before.feedback + 200


@pytest.mark.parametrize("verify", [False, True])
async def test_a_token_gets_all_twenty_writes_or_an_error(mesh, verify):
    await mesh.grow(5)
    writer, order = mesh.client(), mesh.nearest("c")
    addresses = {name: Address.parse(mesh.nodes[name].address) for name in order}
    await rate_each(writer, 10)
    await settled(writer, "c", 10)
    for name in order[:2]:
        await mesh.nodes[name].peer.leave()
        await mesh.stop(name)
    token = (await rate_each(writer, 10))[-1].token
    await stop_all(mesh)
    await start_all(mesh, {name: addresses[name] for name in order[:2]})

    reader = mesh.client("reader")
    assert (await reader.trust("c", "s")).feedback == 10
    asks = [
        lambda: writer.trust("c", "s", verify=verify),
        lambda: reader.trust("c", "s", verify=verify, after=[token]),
    ]
    for outcome in await asyncio.gather(*(ask() for ask in asks), return_exceptions=True):
        assert isinstance(outcome, Unavailable)
    await start_all(mesh, {order[2]: addresses[order[2]]})
    for ask in asks:
        assert (await until(ask)).feedback == 20


async def test_a_replica_that_is_still_filling_is_passed_over(mesh):
    await mesh.grow(4)
    newcomer = mesh.nearest("c")[0]
    await mesh.stop(newcomer)
    await rate_each(mesh.client(), 30)
    await settled(mesh.client(), "c", 30)
    filled = threading.Event()

    class SlowToFill(Runtime):
        def off_loop(self, work, executor=None):
            # Without an executor, the work is the checking of a batch of copied records.
            return super().off_loop(
                work if executor else lambda: filled.wait() and work(), executor
            )

    try:
        peer = (await mesh.start(newcomer, runtime=SlowToFill())).peer
        await until(lambda: peer.reconciler.is_filling(KEY))
        answer = await mesh.client("reader", [peer.me.address]).trust("c", "s")
        assert (answer.feedback, answer.degraded, peer.store.shard(KEY).count) == (30, False, 0)
    finally:
        filled.set()
    await until(lambda: peer.store.shard(KEY).count == 30)


async def test_a_name_that_a_later_unicode_would_fold_stays_valid(mesh, tmp_path):
    """U+1E030 is unassigned in Python 3.11, and folds to a Cyrillic letter from 3.12."""
    name = "a\U0001e030"
    await mesh.start(0)
    client = mesh.client()
    await client.rate(name, name, 1)
    await client.export(name, tmp_path / "signed", signed=True)
    await mesh.grow(3)
    await settled(client, name, 1)
    await stop_all(mesh)
    await mesh.start("empty")
    await (client := mesh.client("other")).restore(tmp_path / "signed")
    assert [a.service for a in (await client.rank(name, verify=True)).services] == [name]


@pytest.mark.parametrize("how", ["retract", "purge"])
async def test_an_erased_import_is_in_no_file_and_never_returns(mesh, tmp_path, monkeypatch, how):
    def is_gone_from(*names):
        with suppress(FileNotFoundError):
            return all(b"secret" not in bytes_under(mesh.folder / str(name)) for name in names)

    monkeypatch.setattr(compaction, "_COMPACT_SECONDS", 0.2)
    terms = {"founders": frozenset([bytes.fromhex(identity("user").id)])}
    await mesh.start(0, terms=terms)
    client = mesh.client()
    await client.admit([identity(name).id for name in range(3)], "node")
    await mesh.grow(3, terms=terms)
    rows = (f"secret rater {n},secret firm {n % 50},1,a secret {n}\n" for n in range(5_000))
    (file := tmp_path / "people.csv").write_text("rater,service,score,comment\n" + "".join(rows))
    await client.rate("c", "s", 1)
    imported = await client.import_file("c", file)
    await settled(client, "c", 5_001)
    await client.backup(tmp_path / "before")
    assert not any(map(is_gone_from, range(3)))
    await mesh.stop(2)
    shutil.copytree(mesh.folder / "2", tmp_path / "old folder")
    size = len(bytes_under(mesh.folder / "0"))

    await getattr(client, how)("c", imported.id)
    await until(lambda: is_gone_from(0, 1))
    await until(lambda: len(bytes_under(mesh.folder / "0")) < size / 3)
    await client.restore(tmp_path / "before")
    await mesh.start(2)
    await until(lambda: is_gone_from(2))
    await mesh.stop(2)
    shutil.copytree(tmp_path / "old folder", mesh.folder / "2", dirs_exist_ok=True)
    await mesh.start(2)
    await settled(client, "c", 1)
    await until(lambda: is_gone_from(0, 1, 2))

    await client.backup(tmp_path / "after")
    await stop_all(mesh)
    await mesh.start("empty", terms=terms)
    await mesh.client().restore(tmp_path / "after")
    assert (await mesh.client().trust("c", "s")).feedback == 1
    assert is_gone_from("empty") and b"secret" not in (tmp_path / "after").read_bytes()


async def test_the_replica_count_changes_only_with_every_node_stopped(mesh):
    await mesh.grow(5)
    client = mesh.client()
    await rate_each(client, 3)
    await client.rate("d", "s", 1)
    await until(lambda: len(mesh.nodes[4].peer._setup.book.load().neighbours) == 4)
    address = Address.parse(mesh.nodes[4].address)
    await mesh.stop(4)
    with pytest.raises(Refused, match=r"keeps 3 replicas, not 5.*stop every node"):
        await mesh.start(4, listen=address, peers=[], terms={"replicas": 5})
    assert (await mesh.start(4, listen=address, peers=[])).peer.network.replicas == 3

    for count, replicas in enumerate([5, 1], 4):
        await start_all(mesh, await stop_all(mesh), terms={"replicas": replicas})
        await mesh.grow(5)
        assert (await client.rate("c", "s", 1)).copies > replicas / 2
        assert (await client.trust("c", "s")).feedback == count
        assert (await client.trust("d", "s")).feedback == 1
        stores = [node.peer.store for node in mesh.nodes.values()]
        await until(lambda s=stores, n=replicas: sum(KEY in each.shards for each in s) == n)


async def test_a_node_left_at_the_old_replica_count_stops(mesh):
    await mesh.grow(2)
    await mesh.client().rate("c", "s", 1)
    await start_all(mesh, {0: (await stop_all(mesh))[0]}, terms={"replicas": 2})
    command = "node", "--data", mesh.folder / "1", "--listen", "127.0.0.1:0"
    refusal = await asyncio.to_thread(cli, *command, status=1, timeout=60)
    assert "keeps 2 replicas, not 3" in refusal.stderr and "stop every node" in refusal.stderr


async def test_two_nodes_with_one_key_both_say_so(processes):
    processes.grow(2)
    witness, original = processes.nodes.values()
    (processes.folder / "clone").mkdir()
    shutil.copy(original.data / "node.key", processes.folder / "clone")
    clone = processes.launch("clone", "--peer", witness.address).wait_until_ready()
    for node in original, clone, witness:
        await until(lambda node=node: "two running nodes have the same key" in node.log)
        assert original.address in node.log and clone.address in node.log

    async with Client([witness.address], identity("user")) as client:

        async def is_known_at(address):
            return [each.address for each in (await client.status()).leaf_set] == [address]

        assert await is_known_at(original.address)
        original.stop()
        await until(lambda: is_known_at(clone.address))


async def test_a_node_that_moves_is_not_taken_for_two(mesh, caplog):
    await mesh.grow(2)
    await mesh.stop(1)
    moved = (await mesh.start(1)).peer.me
    await until(lambda: list(mesh.nodes[0].peer.view) == [moved])
    assert "same key" not in caplog.text
