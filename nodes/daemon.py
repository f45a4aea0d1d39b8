"""A node as a process: its log, its signals and its HTTP gateway."""

import asyncio
import gc
import logging
import signal
import sys
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass, replace
from typing import Any

from nodes.server.config import NodeConfig
from nodes.server.node import Node, running
from overlay import limits, platform
from overlay.errors import BadInput
from overlay.identity import Identity
from overlay.network import OtherReplicaCount
from overlay.runtime import run
from overlay.storage.data_folder import KEY_FILE, PEERS_FILE, read_network

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ready:
    id: str
    address: str
    http: str | None


class _InertFormatter(logging.Formatter):
    """Strangers' words reach the log, and must not forge a line or drive a terminal."""

    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        line = super().formatMessage(record)
        return line if line.isprintable() else repr(line)[1:-1]


Companion = Callable[[Node], AbstractAsyncContextManager[object]]


def invited(config: NodeConfig, code_text: str, *, accepting: bool = True) -> NodeConfig:
    """These settings, with the network and the peers of an invitation's code.

    If `accepting`, the node's key is made and bound to the invitation. That is not repeated for a
    node that has met its peers, so the same command starts it again even while they are down.
    """
    from nodes.client.administration.codes import Code
    from nodes.client.administration.joining import accept, require_role

    code = Code.parse(code_text)
    require_role(code, for_node=True)
    if replace(code.network, **config.terms).tag != code.network.tag:
        raise BadInput(f"the code is for network {code.network}, and the settings name another")
    kept = read_network(config.data)
    has_joined = kept and kept.tag == code.network.tag and (config.data / PEERS_FILE).exists()
    terms = {"name": code.network.name, "founders": code.network.founders, **config.terms}
    config = replace(config, terms=terms, peers=[*config.peers, *code.peers])
    config.network()  # A folder of another network is refused before the code is spent.
    if has_joined or not accepting:
        return config
    joined = run(accept(code, Identity.open(config.data / KEY_FILE)))
    return replace(config, terms={"replicas": joined.replicas, **terms})


def serve(
    config: NodeConfig, announce: Callable[[Ready], None], companion: Companion | None = None
) -> None:
    """Run until SIGTERM or SIGINT. `announce` is called once the node has tried to join.

    The `companion` is entered just before that, and lasts for as long as the node does.
    """
    handler = logging.StreamHandler()
    handler.setFormatter(
        _InertFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in "overlay", "nodes":
        logging.getLogger(package).setLevel(config.log_level.upper())
    # The event loop waits this long for the interpreter after each system call while a fit runs.
    sys.setswitchinterval(0.001)
    platform.allow_open_files(2 * (limits.CONNECTIONS_IN + limits.CONNECTIONS_OUT))
    run(_serve(config, announce, companion))


async def _serve(
    config: NodeConfig, announce: Callable[[Ready], None], companion: Companion | None
) -> None:
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    platform.on_signals(signals.put_nowait, "SIGTERM", "SIGINT")
    if not sys.stderr.isatty():  # A node in a terminal ends with that terminal.
        platform.on_signals(_go_on, "SIGHUP")
    if config.http:
        # Before the node starts, which would stand still for as long as this takes.
        from nodes.web import gateway
    async with AsyncExitStack() as stack:
        node = await stack.enter_async_context(running(config))
        http = None
        if config.http:
            http = await stack.enter_async_context(
                gateway(
                    node,
                    config.http,
                    config.http_token,
                    config.named_tokens,
                    config.http_hosts,
                    config.http_private,
                    origins=config.http_origins,
                    links=config.data if config.http_links else None,
                    public_url=config.http_url,
                )
            )
        gc.freeze()
        stopping = asyncio.ensure_future(signals.get())
        await _first(stopping, asyncio.ensure_future(node.peer.membership.joined.wait()))
        _require_compatible(node)
        log.info("node %s is up in network %s", node.peer.me, node.peer.network)
        if companion:
            await stack.enter_async_context(companion(node))
        announce(Ready(node.identity.id, node.address, http))
        if await stopping == signal.SIGTERM:
            log.info("leaving, once the shards are handed over")
            await _first(
                asyncio.ensure_future(node.peer.leave()), asyncio.ensure_future(signals.get())
            )
    log.info("stopped")


def _go_on(received: signal.Signals) -> None:
    log.warning("%s changes nothing: restart the node to load new settings", received.name)


def _require_compatible(node: Node) -> None:
    """A node whose seed is in another network is misconfigured, and waiting will not mend it."""
    mismatch = node.peer.membership.seeds.mismatch
    # With records it runs on, unless it would serve them as a second network of the same name.
    fatal = isinstance(mismatch, OtherReplicaCount) or not node.peer.store.shards
    if mismatch and fatal and not node.peer.view.watched:
        raise mismatch


async def _first(*futures: asyncio.Future[Any]) -> None:
    await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
