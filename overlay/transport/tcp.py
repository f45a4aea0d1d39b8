"""The real transport: TLS 1.3 over TCP, with one pooled connection to each peer."""

import asyncio
import errno
import logging
import socket
import ssl
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

from overlay import limits, platform
from overlay.errors import BadInput, Busy, Gone, TrustmeshError, Unavailable, Unreachable
from overlay.identity import Identity, id_of
from overlay.network import Address, Contact, Network, OtherReplicaCount, source_of
from overlay.runtime import Background, Runtime, now
from overlay.transport import Handler
from overlay.transport.connection import Inbound, Outbound
from overlay.transport.handshake import Greeting, dialer_context, listener_context
from overlay.transport.parties import Parties
from overlay.transport.resolver import Place, is_unknown_name, resolve

log = logging.getLogger(__name__)
_SWEEP_SECONDS = 0.5
_HEAD_START_SECONDS = 0.25


def bind(address: Address) -> socket.socket:
    """A listening socket, or an error that says what is in the way."""
    try:
        # Where a name has both, IPv4 is the one that everything can reach.
        family, *_, place = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
        listener = socket.create_server(place[:2], family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        # Bad input ends with the status after which systemd does not start a node again.
        kind = BadInput if is_unknown_name(error) else Unavailable
        raise kind(f"cannot listen on {address}: {_cause(error)}") from None
    listener.setblocking(False)
    return listener


async def require_same_replicas(
    identity: Identity, runtime: Runtime, network: Network, addresses: Collection[str]
) -> None:
    """Raises if a node of this network runs at one of these addresses with another count.

    Nodes with different counts refuse each other, and would go on as two networks.
    """

    async def ask(address: str) -> None:
        transport = TcpTransport(identity, runtime)
        try:
            _, theirs = await transport.meet(address)
        except TrustmeshError:
            return
        finally:
            await transport.close()
        if theirs.tag == network.tag:
            network.require_same(theirs, f"the node at {address}")

    for outcome in await asyncio.gather(*map(ask, addresses), return_exceptions=True):
        if outcome:
            raise outcome


class TcpTransport:
    """A node gives its socket and advertised address. A client gives neither, and may leave the
    network to be learned from the first node it meets."""

    def __init__(
        self,
        identity: Identity,
        runtime: Runtime,
        network: Network | None = None,
        listener: socket.socket | None = None,
        advertised: str | None = None,
        *,
        reply_limit: int | None = None,
    ) -> None:
        self._identity, self._runtime, self._network = identity, runtime, network
        self._listener, self._advertised = listener, advertised
        usual_limit = limits.NODE_REPLY_BYTES if listener else limits.CLIENT_REPLY_BYTES
        self._reply_limit = reply_limit or usual_limit
        self._dialer_context = dialer_context()
        self._pool: dict[bytes, Outbound] = {}
        self._outbound: list[Outbound] = []
        self._inbound: dict[Inbound, asyncio.Task[None]] = {}
        self.parties = Parties()
        self._closed = False
        self._background = Background()
        self._background.repeat(self._sweep)

    async def meet(self, address: str) -> tuple[Contact, Network]:
        link = self._dial(address, expected=None)
        greeting, key = await asyncio.shield(link.greeted)
        # Kept under the id, so a node stays reachable by this address whatever it advertises.
        pooled = self._pool.get(id_of(key))
        if pooled is None or pooled.closed:
            self._pool[id_of(key)] = link
        else:
            link.hang_up(Unreachable("there is a connection already"))
        return Contact(id_of(key), greeting.address), greeting.network

    def call(
        self, peer: Contact, op: str, args: Sequence[object], timeout: float
    ) -> asyncio.Future[Any]:
        link = self._pool.get(peer.id)
        if link is None or link.closed or not (link.greeted.done() or link.address == peer.address):
            link = self._pool[peer.id] = self._dial(peer.address, peer.id)
        if link.closed:
            return link.greeted
        return link.call(op, args, timeout)

    def progressed_at(self, peer: Contact) -> float:
        link = self._pool.get(peer.id)
        return link.progressed_at if link and not link.closed else float("-inf")

    def heard_at(self) -> float:
        """When anything last came from any node that this end has dialled. Any thread may ask."""
        return max((link.heard_at for link in self._outbound.copy()), default=float("-inf"))

    def serve(self, handler: Handler) -> None:
        self._background.repeat(partial(self._accept, handler, listener_context(self._identity)))

    async def close(self) -> None:
        self._closed = True
        work = [task for link in self._inbound for task in link.cancel_work()]
        for link in [*self._outbound, *self._inbound]:
            link.hang_up(Unreachable("the connection was closed"))
        await self._background.close()
        await asyncio.gather(*work, return_exceptions=True)
        if self._listener:
            self._listener.close()

    def _dial(self, address: str, expected: bytes | None) -> Outbound:
        link = Outbound(address, partial(self._answer, address, expected), self._reply_limit)
        if self._closed:
            link.hang_up(Unreachable("the connection was closed"))
        else:
            self._outbound.append(link)
            self._background.start(self._connect(link))
        return link

    def _answer(self, at: str, expected: bytes | None, greeting: Greeting, key: bytes) -> list[Any]:
        if expected not in (None, id_of(key)):
            raise Gone(f"the node at {at} does not hold the key of the id it was known by")
        if self._network is None:
            if expected:  # It was dialled on a hint, and only a seed says which network is meant.
                return greeting.hello(self._identity, key, self._advertised)
            self._network = greeting.network
            self._drop_other_networks()
        try:
            self._network.require_same(greeting.network, f"the node at {at}")
        except OtherReplicaCount:
            if self._listener:
                raise
            # A client takes a new count as it took the first: from a seed, and from no other node.
            if expected:
                raise Gone(f"the node at {at} now keeps another number of replicas") from None
            self._network = greeting.network
        if self._listener:
            greeting.require_same_clock(self._runtime.wall_time())
        return greeting.hello(self._identity, key, self._advertised)

    def _drop_other_networks(self) -> None:
        for link in self._outbound:
            greeted = link.greeted.done() and not link.closed
            if greeted and link.greeted.result()[0].network != self._network:
                link.hang_up(Gone(f"the node at {link.address} is of another network"))

    async def _connect(self, link: Outbound) -> None:
        loop = asyncio.get_running_loop()
        cause = f"got no answer from DNS within {limits.HANDSHAKE_SECONDS} s"
        try:
            async with asyncio.timeout(limits.HANDSHAKE_SECONDS):
                places = await resolve(*Address.parse(link.address))
                cause = f"did not answer within {limits.HANDSHAKE_SECONDS} s"
                sock = await _open_socket(places)
                cause = f"accepted the connection but said nothing for {limits.HANDSHAKE_SECONDS} s"
                await loop.create_connection(
                    lambda: link, sock=sock, ssl=self._dialer_context, server_hostname=""
                )
                await asyncio.wait([link.greeted])
        except TimeoutError:
            link.hang_up(Unreachable(f"{link.address} {cause}"))
        except (OSError, ValueError) as error:
            kind = Gone if isinstance(error, ConnectionRefusedError) else Unreachable
            link.hang_up(kind(f"cannot reach {link.address}: {_cause(error)}"))

    async def _accept(self, handler: Handler, context: ssl.SSLContext) -> None:
        assert self._listener and self._network and self._advertised
        try:
            sock, place = await asyncio.get_running_loop().sock_accept(self._listener)
        except OSError as error:
            log.warning("cannot accept a connection: %s", _cause(error))
            await asyncio.sleep(_SWEEP_SECONDS)
            return
        if len(self._inbound) >= limits.CONNECTIONS_IN:
            # A new connection always gets in. Otherwise silent sockets could keep everyone out.
            idlest = self.parties.least_deserving(self._inbound)
            idlest.hang_up(Busy(f"over the limit of {limits.CONNECTIONS_IN} connections"))
            self._inbound.pop(idlest).cancel()
        greeting = Greeting.fresh(self._network, self._advertised, self._runtime.wall_time())
        link = Inbound(
            greeting,
            self._identity.public_key,
            handler,
            source_of(place[0]),
            self.parties.greeted,
            self.parties.throttled,
        )
        self._inbound[link] = self._background.start(self._attend(link, sock, context))
        await asyncio.sleep(0)

    async def _attend(self, link: Inbound, sock: socket.socket, context: ssl.SSLContext) -> None:
        try:
            await self.parties.await_turn(link, sock)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: link, sock, ssl=context, ssl_handshake_timeout=limits.HANDSHAKE_SECONDS
            )
            await asyncio.wait([link.gone])
        except OSError as error:
            log.debug("a connection failed before its handshake: %s", error)
        finally:
            self._inbound.pop(link, None)

    async def _sweep(self) -> None:
        await asyncio.sleep(_SWEEP_SECONDS)
        moment = now()
        for inbound in list(self._inbound):
            patience = limits.IDLE_SECONDS * 2 if inbound.caller else limits.HANDSHAKE_SECONDS
            if moment - inbound.last_used > patience and not inbound.is_working:
                inbound.hang_up(Unavailable(f"the connection was silent for {patience} s"))
        self._outbound.sort(key=lambda link: -link.last_used)
        for rank, link in enumerate(self._outbound):
            link.expire(moment)
            spare = rank >= limits.CONNECTIONS_OUT or moment - link.last_used > limits.IDLE_SECONDS
            if spare and not link.is_working:
                link.hang_up(Unreachable("the connection was idle"))
        self._outbound = [link for link in self._outbound if not link.closed]
        self._pool = {id_: link for id_, link in self._pool.items() if not link.closed}


async def _open_socket(places: list[Place]) -> socket.socket:
    """Connect to the first of a name's addresses that answers.

    As in Happy Eyeballs (RFC 8305), each gets a head start, and goes on while the next is tried.
    """
    waiting, attempts = places[::-1], list[asyncio.Task[socket.socket]]()
    try:
        while True:
            if waiting:
                family, *_, place = waiting.pop()
                attempts.append(asyncio.create_task(_connected(family, place)))
            timeout = _HEAD_START_SECONDS if waiting else None
            await asyncio.wait(attempts, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            for attempt in [attempt for attempt in attempts if attempt.done()]:
                attempts.remove(attempt)
                if not attempt.exception() or not (attempts or waiting):
                    return attempt.result()
    finally:
        for attempt in attempts:
            attempt.cancel()
            attempt.add_done_callback(_close_unused)


def _close_unused(attempt: asyncio.Task[socket.socket]) -> None:
    if not (attempt.cancelled() or attempt.exception()):
        attempt.result().close()


async def _connected(family: int, place: tuple[Any, ...]) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_STREAM)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(sock, place)
    except BaseException:
        sock.close()
        raise
    return sock


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return "it does not speak TLS 1.3, so it is not a trustmesh node's port"
    if is_unknown_name(error):
        return "the host name is not known"
    if isinstance(error, socket.gaierror):
        return f"DNS failed for now ({error.strerror})"
    if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
        return "the port is already in use"
    if isinstance(error, OSError) and error.errno:
        return platform.error_text(error).lower()
    return str(error) or "the connection was closed"
