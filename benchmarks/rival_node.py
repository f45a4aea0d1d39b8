"""One node of a plain DHT, on loopback: `python -m benchmarks.rival_node KIND [SEED_PORT...]`."""

import asyncio
import logging
import sys
from collections.abc import Sequence
from typing import Any

from overlay.runtime import run

HOST = "127.0.0.1"


async def start_kademlia(seed_ports: Sequence[int]) -> tuple[Any, int]:
    from kademlia.network import Server

    logging.getLogger("kademlia").setLevel(logging.CRITICAL)
    logging.getLogger("rpcudp").setLevel(logging.CRITICAL)
    server = Server(ksize=3)
    await server.listen(0, interface=HOST)
    if seed_ports:
        await server.bootstrap([(HOST, port) for port in seed_ports])
    return server, server.transport.get_extra_info("sockname")[1]


def start_opendht(seed_ports: Sequence[int]) -> tuple[Any, int]:
    """It keeps 8 replicas, with no way to ask for fewer. Its limit on request rates is lifted."""
    import opendht

    config = opendht.DhtConfig()
    config.setRateLimit(-1, -1)
    config.setPeerDiscovery(False, False)
    runner = opendht.DhtRunner()
    runner.run(port=0, ipv4=HOST, ipv6="::1", config=config)
    for port in seed_ports:
        runner.bootstrap(HOST, str(port))
    return runner, runner.getBound().getPort()


async def _serve(kind: str, seed_ports: Sequence[int]) -> None:
    _node, port = (
        await start_kademlia(seed_ports) if kind == "kademlia" else start_opendht(seed_ports)
    )
    print(port, flush=True)
    # Until the benchmark closes our input, or dies.
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    run(_serve(sys.argv[1], [int(port) for port in sys.argv[2:]]))
