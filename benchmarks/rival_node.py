"""One node of a plain DHT, on loopback: `python -m benchmarks.rival_node KIND [SEED_PORT]`."""

import asyncio
import logging
import sys
from typing import Any

from nodes.loop import run

HOST = "127.0.0.1"


async def start_kademlia(seed_port: int | None) -> tuple[Any, int]:
    from kademlia.network import Server

    logging.getLogger("kademlia").setLevel(logging.CRITICAL)
    logging.getLogger("rpcudp").setLevel(logging.CRITICAL)
    server = Server(ksize=3)
    await server.listen(0, interface=HOST)
    if seed_port:
        await server.bootstrap([(HOST, seed_port)])
    return server, server.transport.get_extra_info("sockname")[1]


def start_opendht(seed_port: int | None) -> tuple[Any, int]:
    """It keeps 8 replicas, with no way to ask for fewer. Its limit on request rates is lifted."""
    import opendht

    config = opendht.DhtConfig()
    config.setRateLimit(-1, -1)
    config.setPeerDiscovery(False, False)
    runner = opendht.DhtRunner()
    runner.run(port=0, ipv4=HOST, ipv6="::1", config=config)
    if seed_port:
        runner.bootstrap(HOST, str(seed_port))
    return runner, runner.getBound().getPort()


async def _serve(kind: str, seed_port: int | None) -> None:
    _node, port = (
        await start_kademlia(seed_port) if kind == "kademlia" else start_opendht(seed_port)
    )
    print(port, flush=True)
    # Until the benchmark closes our input, or dies.
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    run(_serve(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else None))
