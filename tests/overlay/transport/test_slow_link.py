"""Large messages on a link so slow that pings wait behind them for longer than any patience."""

import asyncio
from contextlib import suppress
from random import Random

from nodes.community.kinds import community_key
from overlay.network import Address
from tests.harness import until

BYTES_A_SECOND = 100_000


async def trickle(reader, writer):
    with suppress(OSError):
        while data := await reader.read(8_192):
            await asyncio.sleep(len(data) / BYTES_A_SECOND)
            writer.write(data)
    writer.close()


async def test_an_import_and_a_repair_get_through(mesh, tmp_path, caplog):
    caplog.set_level("INFO")
    random, key, relays = Random(0), community_key("c"), []
    rows = (f"{random.randbytes(20).hex()},s,{time},1\n" for time in range(15_000))
    (file := tmp_path / "rows.csv").write_text("rater,service,time,score\n" + "".join(rows))

    async def relay(reader, writer):
        relays.append(asyncio.current_task())
        with suppress(OSError, asyncio.CancelledError):
            back, forth = await asyncio.open_connection(*Address.parse(far.local_address))
            await asyncio.gather(trickle(reader, forth), trickle(back, writer))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as proxy:
        far = await mesh.start("far", advertise=Address(*proxy.sockets[0].getsockname()))
        assert (await mesh.client(peers=[far.address]).import_file("c", file)).added == 15_000
        assert far.peer.store.shard(key).size > 3.5 * BYTES_A_SECOND
        near = await mesh.start("near", peers=[far.address])
        await until(lambda: near.peer.store.shard(key).digest == far.peer.store.shard(key).digest)
        assert "stopped answering" not in caplog.text
        for task in relays:
            task.cancel()
