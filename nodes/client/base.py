"""What every part of the client shares: a key, and a session that opens on first use."""

from collections.abc import Iterable

from nodes.client.outbox import Outbox
from nodes.client.session import Session
from nodes.cluster import LocalCluster
from nodes.settings import own_identity, peers_from_environment
from overlay.client import OverlayClient
from overlay.errors import BadInput, Unavailable
from overlay.identity import Identity
from overlay.network import Address
from overlay.runtime import Runtime
from overlay.tcp import TcpTransport


class Base:
    def __init__(
        self, peers: Iterable[str] | str | None = None, identity: Identity | None = None
    ) -> None:
        given = [peers] if isinstance(peers, str) else list(peers or ())
        self._peers = [str(Address.parse(peer)) for peer in given]
        if not isinstance(identity, Identity | None):
            raise BadInput("the identity must be an Identity, such as Identity.open(path)")
        self.identity = identity or own_identity()
        self._open: tuple[Session, Outbox] | None = None

    async def close(self) -> None:
        if self._open:
            (session, _), self._open = self._open, None
            await session.close()

    @property
    def _parts(self) -> tuple[Session, Outbox]:
        if self._open is None:
            peers = self._peers or _default_peers()
            transport = TcpTransport(self.identity, Runtime())
            session = Session(OverlayClient(transport, peers), self.identity)
            self._open = session, Outbox(session)
        return self._open

    @property
    def _session(self) -> Session:
        return self._parts[0]


def _default_peers() -> list[str]:
    peers = peers_from_environment() or LocalCluster().addresses()
    if not peers:
        raise Unavailable(
            "no peer to ask: give --peer HOST:PORT, set TRUSTMESH_PEERS, or start a local cluster "
            "with `trustmesh cluster up`"
        )
    return [str(Address.parse(peer)) for peer in peers]
