"""What the overlay needs from a transport: calls between parties that have proved their ids."""

from asyncio import Future
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from overlay.network import Contact, Network


@dataclass(frozen=True, slots=True)
class Caller:
    """Who sent a request. Clients have no contact, so they never enter a routing table."""

    id: bytes
    contact: Contact | None
    source: str = ""
    """The IPv4 address, or the IPv6 /56, that the connection came from."""
    guest: bool = False
    """Whether the key is not admitted, and is served only because the network takes guests."""

    @property
    def party(self) -> bytes | str:
        """Whom limits and turns apply to. Keys are free, so for a guest it is the address."""
        return self.source if self.guest else self.id


Handler: TypeAlias = Callable[[Caller, str, list[Any]], Any]
"""Given a caller, an operation and its arguments, returns the result or a coroutine for it."""


class Transport(Protocol):
    async def meet(self, address: str) -> tuple[Contact, Network]:
        """Find out who is at an address."""

    def call(self, peer: Contact, op: str, args: Sequence[object], timeout: float) -> Future[Any]:
        """The peer's result. Fails with the error it reports, or with `Unreachable`."""

    def progressed_at(self, peer: Contact) -> float:
        """When a large message to or from the peer was last seen to move. Calls wait behind one."""

    def serve(self, handler: Handler) -> None:
        """Start answering requests."""

    async def close(self) -> None: ...
